import { count, countDistinct, defineTopology, first, max, sessionWindow } from 'freshet';

/** Each user's visits, and how many users were first seen on each day. */
export default defineTopology({
  name: 'click-sessions',
  params: { gap: '30 minutes' },
  sources: {
    clicks: {
      from: 'samples/clicks.csv',
      eventTime: 'click.at',
      lateness: '5 minutes',
      idleAfter: '1 minute',
      whenIdle: 'advance',
    },
  },
  queries: {
    // An updating output: its file always holds the present table.
    newcomers: `
      SELECT CAST(first_click AS DATE) AS day, count(*) AS users
      FROM (SELECT "user.id", min("click.at") AS first_click FROM clicks GROUP BY ALL)
      GROUP BY ALL`,
  },
  build: ({ clicks }, { params }) => ({
    sessions: clicks
      .groupBy(sessionWindow('click.at', params.gap), 'user.id')
      .agg(
        count().as('clicks'),
        countDistinct('campaign.id').as('campaigns'),
        first('campaign.id').as('entered_by'),
        max('click.at').as('last_click'),
      ),
  }),
  sinks: { sessions: '../out/clicks/sessions.csv', newcomers: '../out/clicks/newcomers.csv' },
});
