import { appendFileSync } from 'node:fs';
import { replay, tumble } from 'freshet';
import { describe, expect, test } from 'vitest';
import { folder, tuples } from '../support/files.js';
import { replayed, watched } from '../support/jobs.js';
import { useReaders } from '../support/reading.js';

const { session, write, batch, stream } = useReaders();
const at = (iso) => new Date(`${iso}Z`);
const NOON = at('2024-03-01T12:00');
const jsonLines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');

/** The values of `t`, which a batch and a stream must read alike from CSV and from JSON, at the top and nested. */
async function read(texts, type, unit) {
  const lines = (line) => texts.map(line).join('\n');
  const top = { schema: `n int, t ${type}`, epochUnit: unit && { t: unit } };
  const nested = { schema: `r struct<t:array<${type}>>`, epochUnit: unit && `r.t ${unit}` };
  const found = [];
  for (const [path, options] of [
    [write('csv', `n,t\n${lines((text) => `1,${text}`)}`), top],
    [
      write(
        'jsonl',
        lines((text) => `{"t":${text}}`),
      ),
      top,
    ],
    [
      write(
        'jsonl',
        lines((text) => `{"t":"${text}"}`),
      ),
      top,
    ],
    [
      write(
        'jsonl',
        lines((text) => `{"r":{"t":[${text}]}}`),
      ),
      nested,
    ],
  ]) {
    for (const rows of [await batch(path, options), await stream(path, options, 2)])
      found.push(rows.map((row) => row.r?.t[0] ?? row.t));
  }
  for (const values of found) expect(values).toEqual(found[0]);
  return found[0];
}

describe('a time that is a number', () => {
  test('is read by its size, whatever stands beside it', async () => {
    const texts = [
      '1709294400',
      '1709294400250',
      '1709294400250000',
      '1709294400250000999',
      '1709294400.25',
      '1.7092944E9',
    ];
    const later = at('2024-03-01T12:00:00.250');
    expect(await read(texts, 'timestamp')).toEqual([NOON, later, later, later, later, NOON]);
    expect(await read(['19783', '1709294400000'], 'date')).toEqual([
      at('2024-03-01T00:00'),
      at('2024-03-01T00:00'),
    ]);
  });

  test.each([
    ['seconds', 'timestamp', '-1.5', '1969-12-31T23:59:58.500'],
    ['milliseconds', 'timestamp', '1709294400', '1970-01-20T18:48:14.400'],
    ['microseconds', 'timestamptz', '5000', '1970-01-01T00:00:00.005'],
    ['nanoseconds', 'timestamp', '-2000000', '1969-12-31T23:59:59.998'],
    ['milliseconds', 'date', '-1', '1969-12-31T00:00'],
    ['days', 'date', '-3653', '1960-01-01T00:00'],
    ['excel', 'date', '45306', '2024-01-15T00:00'],
    ['excel', 'timestamp', '45306.3958333333', '2024-01-15T09:30'],
  ])('is read in %s as a %s, if the option says so', async (unit, type, text, iso) => {
    expect(await read([text], type, unit)).toEqual([at(iso)]);
  });

  test('keeps its microseconds', async () => {
    const path = write('jsonl', '{"t":1709294400.123456}\n{"t":1709294400123457}\n{"t":1709294400123458999}');
    const frame = session.read.json(path, { schema: 't timestamp' }).selectExpr('epoch_us(t) % 1000000');
    expect(tuples(await frame.collect()).flat()).toEqual([123456, 123457, 123458]);
  });

  test.each([
    ['t timestamp', '{"t":86400000}', "'t seconds'"],
    ['t timestamp', '{"t":202403011200}', "'t seconds'"],
    ['t date', '{"t":45306}', "'t days'"],
    ['r struct<a:timestamp,b:date>', '{"r":{"a":1709294400,"b":12}}', "'r.b days'"],
  ])('is refused if its unit is in doubt: %s, %s', async (schema, line, hint) => {
    const path = write('jsonl', line);
    expect(await stream(path, { schema })).toEqual([expect.stringContaining(`epochUnit, like ${hint}`)]);
    await expect(batch(path, { schema })).rejects.toThrow('epochUnit');
  });

  test('is not guessed where it may be the digits of a date', async () => {
    const [path, schema] = [write('csv', 'n,t\n1,2024030112\n'), 'n int, t timestamp'];
    await expect(batch(path, { schema })).rejects.toThrow(
      "epochUnit to 't seconds', or timestampFormat to 'yyyyMMddHH'",
    );
    expect(await batch(path, { schema, epochUnit: 't seconds' })).toEqual([
      { n: 1, t: new Date(2024030112000) },
    ]);
    const mistyped = write('csv', 'n,t\n1,2024030112\n2,2024133112\n');
    expect(await stream(mistyped, { schema, timestampFormat: 'yyyyMMddHH' })).toEqual([
      { n: 1, t: NOON },
      expect.stringContaining('not a valid'),
    ]);
  });

  test('needs no schema if the option names its column, and is else a number', async () => {
    const path = write('jsonl', jsonLines([{ t: 5, r: { born: 1 }, id: 1709294400 }]));
    const rows = [{ t: new Date(5000), r: { born: at('1970-01-02T00:00') }, id: 1709294400 }];
    for (const reader of [batch, stream]) {
      expect(await reader(path, { epochUnit: 't seconds, r.born days' })).toEqual(rows);
      await expect(reader(path, { epochUnit: { tt: 'seconds' } })).rejects.toThrow(
        'no date or timestamp "tt"',
      );
      await expect(reader(path, { epochUnit: 'seconds' })).rejects.toThrow('name the one that is meant');
    }
    expect(() => session.read.json(path, { epochUnit: 't second' })).toThrow('did you mean "seconds"');
  });

  test('one unit for all leaves dates in days', async () => {
    const options = { schema: 't timestamp, d date', epochUnit: 'milliseconds' };
    expect(await stream(write('jsonl', '{"t":5,"d":19783}'), options)).toEqual([
      { t: new Date(5), d: at('2024-03-01T00:00') },
    ]);
  });

  test('the options that settle a time take effect after a restart', async () => {
    const dir = folder({ 'in.csv': 'n,t\n1,1709294400\n' });
    const run = async (options) => {
      const source = { from: dir.path('in.csv'), eventTime: 't', ...options };
      return (await replayed(source, { checkpoint: dir.path('state'), keepOpen: true })).rows;
    };
    expect(await run({})).toEqual([{ n: 1, t: NOON }]);
    appendFileSync(dir.path('in.csv'), '2,7\n3,01.03.2024 12h\n');
    expect(await run({ epochUnit: 't seconds', timestampFormat: "dd.MM.yyyy HH'h'" })).toEqual([
      { n: 2, t: new Date(7000) },
      { n: 3, t: NOON },
    ]);
  });
});

describe('the event time', () => {
  const SECONDS = [0, 1, 4, 5, 9];
  const counts = (time) =>
    `SELECT second(window_start), count(*) FROM tumble(e, ${time}, INTERVAL 5 SECONDS) GROUP BY window_start`;
  const events = (row) => write('jsonl', jsonLines(SECONDS.map((second) => row(1709294400 + second))));
  const COUNTED = [
    [0, 3],
    [5, 2],
  ];

  test('may be a number', async () => {
    const from = events((ts) => ({ ts }));
    expect(tuples((await replayed({ from, eventTime: 'ts' }, { query: counts('ts') })).rows)).toEqual(
      COUNTED,
    );
    // A computed column that replaces it still gets the number.
    const source = { from, eventTime: 'ts', computed: { ts: 'epoch_ms(ts * 1000)' } };
    expect(tuples((await replayed(source, { query: counts('ts') })).rows)).toEqual(COUNTED);
  });

  test('that is no time gets ways out that work', async () => {
    const from = events((ts) => ({ r: { ts: ts - 1709294400 } }));
    const { message } = await replayed({ from, eventTime: 'r.ts' }).catch((error) => error);
    const [, epochUnit, value] = /epochUnit: "(.*?)".*event_time: '(.*)' \} and eventTime: event_time/.exec(
      message,
    );
    const byUnit = await replayed({ from, eventTime: 'r.ts', epochUnit }, { query: counts('r.ts') });
    expect(tuples(byUnit.rows)).toEqual(COUNTED);
    const computed = { from, eventTime: 'event_time', computed: { event_time: value } };
    expect(tuples((await replayed(computed, { query: counts('event_time') })).rows)).toEqual([[0, 5]]);
    await expect(replayed({ from, eventTime: 'r.tz' })).rejects.toThrow('no field "tz" (did you mean "ts"?)');
  });

  const nested = (options = {}) => ({
    from: events((ts) => ({ id: ts % 10, payload: { source: { ts: ts * 1000 } } })),
    eventTime: 'Payload.source.ts',
    ...options,
  });

  test.each([
    [counts('payload.source.ts'), COUNTED],
    [counts('e.payload.source.ts'), COUNTED],
    [counts('"payload.source.ts"'), COUNTED],
    [counts('t').replace('(e,', '((SELECT payload.source.ts AS t FROM e),'), COUNTED],
    [
      'SELECT count(*) FROM session(e, payload.source.ts, INTERVAL 2 SECONDS) GROUP BY window_start',
      [[2], [2], [1]],
    ],
    ['SELECT lag(id) OVER (ORDER BY payload.source.ts) FROM e', [[null], [0], [1], [4], [5]]],
    [
      'SELECT a.id, b.id FROM e a JOIN e b ON b.payload.source.ts BETWEEN a.payload.source.ts + INTERVAL 1 SECOND AND a.payload.source.ts + INTERVAL 2 SECONDS',
      [
        [0, 1],
        [4, 5],
      ],
    ],
  ])('may be a nested field: %s', async (query, rows) => {
    expect(tuples((await replayed(nested(), { query, batchSize: 2 })).rows)).toEqual(rows);
  });

  test('that is nested can be sorted by and used from code, and a row that lacks it is rejected', async () => {
    const from = write(
      'jsonl',
      jsonLines([{ r: { t: '2024-03-01 12:00:06' } }, { r: null }, { r: { t: '2024-03-01 12:00:01' } }]),
    );
    const seen = await watched(replay, {
      sources: { e: { from, eventTime: 'r.t', sort: true } },
      build: ({ e }) => ({ out: e.groupBy(tumble('r.t', '5 seconds')).count().select('count') }),
    });
    await seen.job.done;
    expect([tuples(seen.rows), seen.rejected.map(({ reason }) => reason)]).toEqual([[[1], [1]], ['no time']]);
  });

  test('is not taken from a struct that has been replaced', async () => {
    const replaced = `(SELECT * REPLACE ({source: {ts: TIMESTAMP '2000-01-01'}} AS payload) FROM e)`;
    const query = counts('payload.source.ts').replace('(e,', `(${replaced},`);
    await expect(replayed(nested(), { query })).rejects.toThrow('must go by the event time');
  });
});

test('digits with a leading zero are no count of days', async () => {
  const from = folder().write('in.csv', 'n,d\n1,010324\n2,19783\n');
  const { rows, rejected } = await replayed({ from, schema: 'n int, d date' });
  expect([rows, rejected.length]).toEqual([[{ n: 2, d: new Date('2024-03-01') }], 1]);
});
