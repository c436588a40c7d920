import { existsSync } from 'node:fs';
import { replay } from 'freshet';
import { onTestFinished } from 'vitest';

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

/** Starts a job that lasts for one test. Its output `out`, its rejections and its warnings gather in lists. */
export async function watched(start, topology, options = {}) {
  const seen = { rows: [], rejected: [], warnings: [] };
  const job = await start(
    { name: 'job', ...topology },
    { ...options, onWarning: (text) => seen.warnings.push(text) },
  );
  job.done.catch(() => {});
  onTestFinished(() =>
    job.stop().then(
      () => {},
      () => {},
    ),
  );
  job.output('out').subscribe({ next: (row) => seen.rows.push(row), error() {} });
  job.output('rejected').subscribe({ next: (row) => seen.rejected.push(row), error() {} });
  return { ...seen, job };
}

/** Replays one source through one query, and perhaps into a sink. */
export async function replayed(source, { query = 'FROM e', sink = 'none', ...options } = {}) {
  const seen = await watched(
    replay,
    { sources: { e: source }, queries: { out: query } },
    { ...options, sinks: { out: sink, ...options.sinks } },
  );
  return { ...seen, summary: await seen.job.done };
}

/** A source that holds these rows, and any that are added to the list. */
export const listSource = (rows, schema) => ({
  schema,
  from: {
    id: 'list',
    read: async ({ position = 0, limit }) => ({
      rows: rows.slice(position, position + limit),
      position: Math.min(rows.length, position + limit),
    }),
  },
});

export const range = (from, to) => Array.from({ length: to - from }, (_, at) => from + at);

/** The rows that some changes leave. It throws if one takes back a row that is not there. */
export function folded(changes) {
  const held = new Map();
  for (const { __diff: diff, ...row } of changes) {
    const text = JSON.stringify(row, (_, value) => (typeof value === 'bigint' ? String(value) : value));
    if (diff !== -1) held.set(text, [...(held.get(text) ?? []), row]);
    else if (!held.get(text)?.pop()) throw new Error(`a row was taken back that was never given: ${text}`);
  }
  return [...held.values()].flat();
}
