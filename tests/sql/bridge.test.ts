import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { newSession } from '../support/files.js';

const int = (bits) =>
  fc
    .bigInt(-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n)
    .map((n) => (Number.isSafeInteger(Number(n)) ? Number(n) : n));
const decimal = (digits, scale) =>
  fc
    .integer({ min: 1 - 10 ** Math.min(digits, 9), max: 10 ** Math.min(digits, 9) - 1 })
    .map((n) => n / 10 ** scale);
const date = fc.date({ min: new Date('0100-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });

const LEAVES = [
  ['boolean', fc.boolean()],
  ['tinyint', int(8)],
  ['smallint', int(16)],
  ['int', int(32)],
  ['bigint', int(64)],
  ['hugeint', int(127)],
  ['float', fc.float()],
  ['double', fc.double()],
  ['decimal(4,1)', decimal(4, 1)],
  ['decimal(9,2)', decimal(9, 2)],
  ['decimal(18,3)', decimal(18, 3)],
  ['decimal(38,0)', int(120)],
  [
    'string',
    fc.oneof(
      fc.string({ unit: 'binary', maxLength: 8 }),
      fc.string({ unit: 'binary-ascii', size: 'medium' }),
    ),
  ],
  ['binary', fc.uint8Array({ maxLength: 40 })],
  ['date', date.map((time) => new Date(time.toISOString().slice(0, 10)))],
  ['timestamp', date],
  ['interval', fc.record({ months: int(16), days: int(16), micros: int(48) }, { noNullPrototype: true })],
];

/** A type's name with a generator of its values, any of which may be null. */
function typed(depth) {
  const leaf = fc.constantFrom(...LEAVES);
  const inner = depth > 0 && typed(depth - 1);
  const list = inner && inner.map(([name, values]) => [`array<${name}>`, fc.array(values, { maxLength: 4 })]);
  const struct =
    inner &&
    fc
      .tuple(inner, inner)
      .map(([a, b]) => [
        `struct<a:${a[0]},b:${b[0]}>`,
        fc.record({ a: a[1], b: b[1] }, { noNullPrototype: true }),
      ]);
  return (inner ? fc.oneof(leaf, list, struct) : leaf).map(([name, values]) => [
    name,
    fc.option(values, { freq: 5 }),
  ]);
}

describe('the bridge between Arrow and DuckDB', () => {
  test('round-trips any value of any type, across the ends of chunks', async () => {
    const session = newSession();
    const cases = typed(3).chain(([type, values]) =>
      fc.tuple(
        fc.constant(type),
        fc.array(values, { minLength: 1, maxLength: 12 }),
        fc.constantFrom(1, 7, 2049, 4500),
      ),
    );
    const property = fc.asyncProperty(cases, async ([type, values, length]) => {
      const rows = Array.from({ length }, (_, n) => ({ n, x: values[n % values.length] }));
      const frame = session.createDataFrame(rows, { n: 'int', x: type });
      expect(await frame.collect()).toEqual(rows);
      // A sort makes DuckDB read the values, and lay them out anew.
      expect(await frame.filter('n % 3 = 0').orderBy('n').collect()).toEqual(
        rows.filter(({ n }) => n % 3 === 0),
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 80 });
  });

  test('gives DuckDB the values that were meant, and not merely ones that come back the same', async () => {
    const row = {
      d: -12.5,
      big: -(2n ** 100n),
      day: new Date('1969-12-31'),
      at: '2024-02-29 23:59:59.000001',
      text: 'é'.repeat(5000),
      s: null,
      l: [1, null],
    };
    const frame = newSession().createDataFrame(
      [row],
      'd decimal(5,2), big hugeint, day date, at timestamp, text string, s struct<a:int>, l array<int>',
    );
    const [seen] = await frame
      .selectExpr(
        'd::VARCHAR d',
        'big::VARCHAR big',
        'day::VARCHAR AS day',
        '"at"::VARCHAR AS "at"',
        'length(text) n',
        's.a',
        'l::VARCHAR l',
      )
      .collect();
    expect(seen).toEqual({
      d: '-12.50',
      big: '-1267650600228229401496703205376',
      day: '1969-12-31',
      at: '2024-02-29 23:59:59.000001',
      n: 5000,
      a: null,
      l: '[1, NULL]',
    });
  });

  test('carries text of megabytes', async () => {
    const rows = [{ x: 'a'.repeat(3e6) }, { x: '' }, { x: 'b'.repeat(13) }];
    expect(await newSession().createDataFrame(rows).collect()).toEqual(rows);
  });

  test('turns the types that Arrow lacks into their nearest kin', async () => {
    const sql = `SELECT '00000000-0000-0000-0000-000000000001'::UUID id, 'b'::ENUM('a', 'b') e, [1, 2]::INT[2] pair, '2020-01-01'::TIMESTAMP_NS t, MAP {'k': 1} m`;
    expect(await newSession().sql(sql).collect()).toEqual([
      {
        id: '00000000-0000-0000-0000-000000000001',
        e: 'b',
        pair: [1, 2],
        t: new Date('2020-01-01'),
        m: new Map([['k', 1]]),
      },
    ]);
  });

  test('reports an error that strikes part-way through a streamed result', async () => {
    const frame = newSession().sql(
      `SELECT CASE WHEN range = 400000 THEN error('boom') ELSE range END AS n FROM range(500000)`,
    );
    const drain = async () => {
      for await (const row of frame) void row;
    };
    await expect(drain()).rejects.toThrow('boom');
  });
});
