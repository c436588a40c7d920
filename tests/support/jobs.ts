import { existsSync } from 'node:fs';

/** CSV lines of events, one a minute from midnight: the time, one of three keys, and the minute's number. */
export const minuteLines = (from, to) =>
  Array.from(
    { length: to - from },
    (_, at) =>
      `${new Date(Date.UTC(2024, 0, 1, 0, from + at)).toISOString()},k${(from + at) % 3},${from + at}\n`,
  ).join('');

export const minuteFile = (from, to) => `t,k,v\n${minuteLines(from, to)}`;

export const HOURLY =
  'SELECT hour(window_start) AS hour, sum(v) AS total FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY window_start';

/** A topology as text, which reads `in.csv` as `e` and writes one query to `out.csv`. */
export const jobFile = (out = HOURLY, source = {}, more = {}) =>
  JSON.stringify({
    name: 'job',
    sources: { e: { from: 'in.csv', eventTime: 't', ...source } },
    queries: { out },
    sinks: { out: 'out.csv' },
    ...more,
  });

/** What HOURLY gives for whole hours of `minuteLines`. */
export const hourlyLines = (hours) => [
  'hour,total',
  ...Array.from({ length: hours }, (_, hour) => `${hour},${3600 * hour + 1770}`),
];

export const linesSoFar = (dir, name) => (existsSync(dir.path(name)) ? dir.lines(name) : []);
