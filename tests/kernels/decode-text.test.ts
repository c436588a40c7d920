import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { csvFormat } from '../../src/formats/csv/csv-format.js';
import { jsonFormat } from '../../src/formats/json/json-format.js';
import { RecordDecoder } from '../../src/formats/text/record-decoder.js';
import { splitRecords } from '../../src/formats/text/records.js';
import { allocateFilled, withMemory } from '../../src/kernels/memory.js';
import { Database } from '../../src/sql/duckdb/database.js';
import { randomDouble, randomLong, randomString } from '../support/columns.js';
import { damage, forAll, patient, textOf } from '../support/fuzz.js';
import { decode, decoderOf, exactValues } from '../support/kernels.js';
import { seeded } from '../support/random.js';

const ROWS = 1500 * Number(process.env.FRESHET_FUZZ ?? 1);
const database = new Database({ threads: 1, forMicroBatches: true });
afterAll(() => database.close());

const digits = (random, most) => Array.from({ length: random.int(1, most) }, () => random.int(0, 9)).join('');
const sign = (random) => random.pick(['', '-']);
const instant = (random) => new Date(random.int(-62e12, 253e12)).toISOString();
const whole = (most) => (random) => String(randomLong(random, most) / 2n);
const time = (random) =>
  instant(random).slice(0, 10) +
  random.pick([
    () => '',
    () =>
      random.pick('T ') +
      instant(random)
        .slice(11, random.pick([16, 19]))
        .replace(/(?<=:..:..)$/, random.pick(['', `.${digits(random, 9)}`])) +
      random.pick(['', '', 'Z', '+02:00', '-0330', '+14']),
  ])();

/** Spellings that the kernels must read themselves. */
const COMMON = {
  string: randomString,
  boolean: (random) => random.pick(['true', 'false', 'TRUE', 'False']),
  tinyint: whole(8),
  smallint: whole(16),
  int: whole(32),
  bigint: whole(64),
  hugeint: whole(64),
  double: (random) => String((random.next() - 0.5) * 10 ** random.int(-30, 14)),
  'decimal(9,2)': (random) => `${sign(random)}${random.int(0, 9999999)}.${digits(random, 2)}`,
  'decimal(30,12)': (random) => `${sign(random)}${random.int(0, 999)}.${digits(random, 12)}`,
  date: (random) => instant(random).slice(0, 10),
  timestamp: time,
  timestamptz: time,
};

function unusual(random, type) {
  const common = COMMON[type](random);
  const at = random.int(0, common.length);
  return random.pick([
    () => common.slice(0, at) + random.pick([...'0159.-+:eE TZx']) + common.slice(at + random.int(0, 1)),
    () => common.slice(0, at),
    () =>
      random.pick([
        'NA',
        'n/a',
        'Null',
        '-',
        '\\N',
        ' ',
        '-0',
        '-0.0',
        '007',
        '1e400',
        'nan',
        '2023-02-29',
        '-999',
      ]),
    () => `${sign(random)}${digits(random, 21)}`,
    () => `${digits(random, 16)}.${digits(random, 20)}`,
    () => `${random.int(1, 9)}.${digits(random, 18)}e${random.int(-330, 330)}`,
    // Half-way between two doubles.
    () => `${(2n ** 53n + BigInt(2 * random.int(0, 1e9) + 1)) * 5n}`.replace(/^./, '$&.') + 'e15',
    () => String(randomDouble(random)),
    () => COMMON[random.pick(Object.keys(COMMON))](random),
  ])();
}

const DIALECT = { sep: ',', quote: '"', escape: '"', comment: '', trim: false, names: ['n', 'x'] };
const ascii = (json) =>
  json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
const FORMATS = {
  csv: [
    csvFormat,
    DIALECT,
    (text, random) =>
      `1,${/^[\w.:+-]*$/.test(text) && random.chance(0.8) ? text : `"${text.replaceAll('"', '""')}"`}`,
  ],
  json: [
    jsonFormat,
    { lines: true },
    (text, random) => {
      const isBare = /^(-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?|true|false)$/.test(text) && random.chance(0.7);
      const value = isBare ? text : random.pick([ascii, String])(JSON.stringify(text));
      return random.pick([`{"n":1,"x":${value}}`, `{ "x" : ${value} , "y": [{}] }`]);
    },
  ],
};

/** The kernels must read the value of each even row themselves, and give what SQL gives for every row. */
async function expectAgreement(name, bytes, texts, columns, options) {
  const [format, dialect] = FORMATS[name];
  const extraction = format.extraction(dialect, columns, () => {}, options);
  const records = splitRecords(extraction.syntax, bytes, Infinity, true);
  const [ours, sql] = [extraction, { ...extraction, keys: undefined, placeOf: () => undefined }].map(
    (way) => new RecordDecoder(way, columns, { database, options, warn() {} }),
  );

  const left = [...decode(ours.kernelDecoder(['x']), bytes).uncovered];
  // JSON that has an escaped NUL is left to DuckDB.
  expect(left.filter((row) => row % 2 === 0 && !texts[row].includes('\0')).map((row) => texts[row])).toEqual(
    [],
  );
  const outcomes = [];
  for (const decoder of [ours, sql]) {
    const { rows, problems } = await decoder.decode(records, ['x']);
    outcomes.push(
      exactValues(rows.data.children[0]).map((value, row) => [texts[row], problems.get(row) ?? value]),
    );
  }
  expect(outcomes[0]).toHaveLength(ROWS);
  expect(outcomes[0]).toEqual(outcomes[1]);
}

describe.each(Object.keys(FORMATS))('values in %s', patient, (name) => {
  const [, , recordOf] = FORMATS[name];

  test.each(Object.keys(COMMON))(
    'the kernels read the common spellings of %s, and agree with SQL on all',
    async (type) => {
      const random = seeded(Number(process.env.FRESHET_SEED ?? 1));
      for (const [declared, options] of [
        [false, {}],
        [true, name === 'csv' ? { nullValue: ['-999', 'x'] } : {}],
      ]) {
        const texts = Array.from({ length: ROWS }, (_, row) =>
          row % 2 ? unusual(random, type) : COMMON[type](random),
        );
        const bytes = Buffer.from(texts.map((text) => `${recordOf(text, random)}\n`).join(''));
        const columns = [{ name: 'x', key: 'x', type, declared }];
        await expectAgreement(name, bytes, texts, columns, options);
      }
    },
  );
});

describe('times as numbers', patient, () => {
  const UNITS = { seconds: 0, milliseconds: 3, microseconds: 6, nanoseconds: 9 };
  const EDGES = [315532800, 4102444800, 253402300800, -62135596800, 3652, 29220, 2932897, -719162, 0];

  test.each([undefined, 'days', ...Object.keys(UNITS)])(
    'the kernels read the counts of %s, and agree with SQL on all',
    async (unit) => {
      const random = seeded(Number(process.env.FRESHET_SEED ?? 1));
      const zeros = () => UNITS[unit] ?? random.pick(Object.values(UNITS));
      const common = () =>
        unit === 'days'
          ? String(random.int(-30000, 30000))
          : `${random.int(32e7, 41e8)}${String(random.int(1e9, 2e9)).slice(1, 1 + zeros())}${random.pick(['', `.${digits(random, 9)}`])}`;
      const odd = () =>
        random.pick([
          () =>
            String(
              BigInt(random.pick(EDGES)) * 10n ** BigInt(random.pick([0, zeros()])) -
                BigInt(random.int(0, 1)),
            ),
          () =>
            `${sign(random)}${digits(random, 21)}${random.pick(['', '.', `.${digits(random, 14)}`, 'e3'])}`,
          () => unusual(random, 'timestamp'),
        ])();
      for (const type of ['timestamp', 'date']) {
        const texts = Array.from({ length: ROWS }, (_, row) => (row % 2 ? odd() : common()));
        const bytes = Buffer.from(texts.map((text) => `1,"${text.replaceAll('"', '""')}"\n`).join(''));
        const [columns, options] = [
          [{ name: 'x', key: 'x', type, declared: true }],
          { epochUnit: unit && { x: unit } },
        ];
        await expectAgreement('csv', bytes, texts, columns, options);
      }
    },
  );
});

describe('any bytes', patient, () => {
  const types = ['string', 'int', 'double', 'timestamp', 'decimal(9,2)', 'boolean', 'date'];
  const csv = { kind: 'csv', ...DIALECT, width: 2 };
  const keys = types.map((_, at) => 'abcdefg'[at]);
  const decoders = [
    ...types.map((type) => decoderOf(csv, [type, type])),
    decoderOf({ ...csv, escape: '\\', comment: '#', trim: true }, ['string', 'string']),
    { ...decoderOf({ kind: 'lines', keepBlank: false }, types), keys },
    { ...decoderOf({ kind: 'objects' }, types), keys },
    ...['count', 'uncoverOtherCase'].map((otherKeys) => {
      const { columns, ...decoder } = decoderOf({ kind: 'objects' }, ['timestamp', 'date']);
      return {
        ...decoder,
        columns: columns.map((column) => ({ ...column, epoch: 'detected' })),
        keys: ['a', 'B'],
        otherKeys,
      };
    }),
    decoderOf({ ...csv, width: 1, keepEmptyRows: true }, ['int']),
  ];
  const NOISE = [
    ...[
      ...'{}[]""\\:,, \n\r#1-.eé',
      '""',
      '\\u',
      '\\ud83d',
      'true',
      'null',
      '2024-01-02',
      ' 03:04:05',
      '+01',
      '12345678',
    ],
    ...keys.map((key) => `{"${key}":`),
    '{"a":"x","b":1,"c":1.5,"d":"2024-01-02"}\n',
    `${'x'.repeat(61)},`,
  ];

  test('never trap, and what lies beyond them in memory has no effect', () =>
    forAll(700, [textOf(NOISE, 20), fc.option(damage), fc.boolean()], (text, harm, atEnd) => {
      const bytes = (harm ?? Buffer.from)(text);
      for (const decoder of decoders) {
        const [first, ...others] = [...'\0"1\n}'].map((filler) => {
          withMemory(() => allocateFilled(2 ** 15, filler.charCodeAt(0)));
          return JSON.stringify(decode(decoder, bytes, Infinity, atEnd), (_, part) =>
            ArrayBuffer.isView(part) ? part.join() : part instanceof Map ? [...part] : part,
          );
        });
        for (const other of others) expect(other).toBe(first);
      }
    }));
});
