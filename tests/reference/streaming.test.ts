import { replay } from 'freshet';
import { test } from 'vitest';
import { folder, newSession } from '../support/files.js';
import { answers, sparkFile, table, withReference } from '../support/reference.js';

const DELAYS =
  'window_start, window_end, origin, count(*) AS n, sum(delay) AS total, avg(delay) AS mean, min(delay) AS least, max(delay) AS most, stddev(delay) AS stddev';
const OVER =
  'OVER (PARTITION BY origin ORDER BY departed RANGE BETWEEN INTERVAL 2 HOURS PRECEDING AND CURRENT ROW)';
const BY_WINDOW = ['window_start', 'origin'];

/** Each case's query, and the order of its first rows. */
const CASES = {
  tumbling: [`SELECT ${DELAYS} FROM tumble(departures, departed, INTERVAL 1 HOUR) GROUP BY ALL`, BY_WINDOW],
  hopping: [
    `SELECT ${DELAYS} FROM hop(departures, departed, INTERVAL 15 MINUTE, INTERVAL 1 HOUR) GROUP BY ALL`,
    BY_WINDOW,
  ],
  session: [
    `SELECT ${DELAYS} FROM session(departures, departed, INTERVAL 1830 SECOND) GROUP BY ALL`,
    BY_WINDOW,
  ],
  window_over_window: [
    `WITH quarters AS (SELECT window_start, origin, count(*) AS n FROM tumble(departures, departed, INTERVAL 15 MINUTE) GROUP BY ALL)
     SELECT window_start, window_end, origin, count(*) AS quarters, max(n) AS busiest, sum(n) AS n FROM tumble(quarters, window_start, INTERVAL 1 HOUR) GROUP BY ALL`,
    BY_WINDOW,
  ],
  distinct_count: [
    `SELECT window_start, window_end, origin, count(DISTINCT destination) AS destinations, size(collect_set(airline)) AS airlines
     FROM tumble(departures, departed, INTERVAL 1 HOUR) GROUP BY ALL`,
    BY_WINDOW,
  ],
  interval_left_join: [
    `SELECT d.id, d.departed, d.origin, a.id AS inbound_id, a.landed AS inbound_landed, a.delay AS inbound_delay, int(a.id IS NULL) AS unmatched
     FROM departures d LEFT JOIN arrivals a
       ON d.origin = a.destination AND d.airline = a.airline AND a.landed BETWEEN d.departed - INTERVAL 10 MINUTES AND d.departed`,
    ['departed', 'id', 'inbound_id'],
  ],
  deduplicated: [
    `SELECT DISTINCT ON (origin, airline, date_trunc('hour', departed)) * FROM ttl(departures, INTERVAL 1 HOUR)`,
    ['departed', 'id'],
  ],
  rolling_range: [
    `SELECT id, departed, origin, count(*) ${OVER} AS n, sum(delay) ${OVER} AS total, avg(int(delay >= 15)) ${OVER} AS late_share FROM departures`,
    ['origin', 'departed', 'id'],
  ],
};

withReference("Structured Streaming's answers", () => {
  test.each([700, 100_000])('in batches of %d', async (batchSize) => {
    const dir = folder();
    const { check, finish } = answers('streaming');
    const from = sparkFile('events.csv.gz');
    const topology = {
      name: 'reference',
      sources: {
        departures: { from, eventTime: 'departed', lateness: '10 minutes' },
        arrivals: { from, eventTime: 'landed', sort: true },
      },
      queries: Object.fromEntries(Object.entries(CASES).map(([name, [sql]]) => [name, sql])),
      sinks: Object.fromEntries(Object.keys(CASES).map((name) => [name, dir.path(`${name}.parquet`)])),
    };
    check('events.count', (await (await replay(topology, { batchSize })).done).read.departures);

    for (const [name, [, order]] of Object.entries(CASES)) {
      const result = newSession().read.parquet(dir.path(`${name}.parquet`));
      const columns = await result.schema();
      const sums = (pattern, term) =>
        result
          .selectExpr(
            columns
              .filter(({ type }) => pattern.test(type))
              .map((column) => `sum(${term(column.name)}) AS "${column.name}"`),
          )
          .first();
      check(`${name}.count`, await result.count());
      check(`${name}.sums`, await sums(/int|double|decimal/, (column) => `"${column}"`));
      check(`${name}.epoch_second_sums`, await sums(/timestamp/, (column) => `unix_timestamp(${column})`));
      check(`${name}.first`, await table(result.orderBy(order).limit(20)));
    }
    finish();
  });
});
