// A click log, with the columns click.at, user.id and campaign.id. The log of the tutorial that this follows is not public:
// `jiti examples/make-clicks.ts clicks.csv` writes one like it.
import { col, Session } from 'freshet';
import { paths } from './arguments.js';

const [path] = paths('clicks.csv');
const session = new Session({ appName: 'clicks' });

// With no header, the columns are _c0, _c1 and _c2, and the line of names is a row like any other.
const raw = session.read.csv(path, { header: false, inferSchema: false });
console.log(await raw.head(5));

const log = raw.withColumnsRenamed({ _c0: 'access_time', _c1: 'userID', _c2: 'campaignID' });
log.createOrReplaceTempView('whole_log_table');
await log.filter(col('access_time').gt('2015-05-01')).show(5);
await session.sql("SELECT * FROM whole_log_table where campaignID == 'Campaign047'").show(5);

for (const number of [1, 2, 3]) {
  const campaign = `Campaign${String(number).padStart(3, '0')}`;
  const clicks = await session
    .sql('SELECT * FROM whole_log_table WHERE campaignID = $campaign', { campaign })
    .count();
  console.log(`${campaign}: ${clicks} clicks`);
}

await session
  .sql(
    `SELECT count(*) as first_count
     FROM (SELECT userID, min(access_time) as first_access_date FROM whole_log_table GROUP BY userID) subquery_alias
     WHERE first_access_date < '2015-04-28'`,
  )
  .show();
