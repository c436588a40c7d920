import type { PanelSpec } from 'freshet';

/** A flight is taken to need 30 minutes, and one more for every 8 miles. "Now" is the latest take-off. */
const IN_THE_AIR = `(
  SELECT * FROM scores
  WHERE departed + to_minutes(30 + distance // 8) > (SELECT max(departed) FROM scores)
)`;

const lastHours = (hours: number): string =>
  `(SELECT * FROM hourly WHERE window_end > (SELECT max(window_end) FROM hourly) - INTERVAL ${hours} HOUR)`;

/** The operations board of the flight job. */
export const panels: PanelSpec[] = [
  {
    title: 'Flights in the air',
    kind: 'number',
    query: `SELECT count(*), count(DISTINCT destination) AS destinations FROM ${IN_THE_AIR}`,
  },
  {
    title: 'Expected to land late',
    kind: 'number',
    query: `SELECT round(sum(score)), round(100 * avg(score))::INT || '%' AS "of those in the air" FROM ${IN_THE_AIR}`,
  },
  {
    title: 'On time, last 24 hours',
    kind: 'number',
    query: `SELECT round(100 - 100 * sum(late) / sum(flights), 1) || '%', sum(flights) AS landings FROM ${lastHours(24)}`,
  },
  {
    title: 'Delay, last 24 hours',
    kind: 'number',
    query: `SELECT round(sum(mean_delay * flights) / sum(flights), 1) || ' min', max(worst_delay) AS "min at worst"
FROM ${lastHours(24)}`,
  },
  {
    title: 'Delay by hour',
    kind: 'line',
    query: `SELECT window_start AS "hour of landing", sum(mean_delay * flights) / sum(flights) AS "mean delay, minutes"
FROM ${lastHours(48)}
GROUP BY 1 HAVING sum(flights) >= 20 ORDER BY 1`,
  },
  {
    title: 'The worst airports now',
    kind: 'bar',
    query: `SELECT origin, round(sum(mean_delay * flights) / sum(flights)) AS "minutes of delay, by origin, over 3 hours"
FROM ${lastHours(3)}
GROUP BY 1 HAVING sum(flights) >= 10 ORDER BY 2 DESC, 1 LIMIT 9`,
  },
  {
    title: 'The riskiest flights in the air',
    kind: 'table',
    query: `SELECT origin || ' → ' || destination AS route, strftime(departed, '%H:%M') AS departed,
  distance AS miles, round(100 * score)::INT AS "% chance of landing late"
FROM ${IN_THE_AIR}
ORDER BY score DESC, id LIMIT 8`,
  },
  {
    title: 'Landings by hour',
    kind: 'bar',
    query: `SELECT strftime(window_start, '%H:%M') AS hour, sum(flights - late) AS "on time", sum(late) AS late
FROM ${lastHours(24)}
GROUP BY window_start ORDER BY window_start`,
  },
];
