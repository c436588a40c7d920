import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { toDoubles } from '../../src/core/batch/numbers.js';
import { toJsonText } from '../../src/core/json.js';
import { dataOf } from '../../src/kernels/arrow.js';
import { toValues } from '../../src/core/batch/to-values.js';
import { detectTable } from '../../src/formats/csv/detect-table.js';
import { csvSyntax, textFields } from '../../src/formats/csv/fields.js';
import { detectLayout } from '../../src/formats/json/detect-layout.js';
import { detectEncoding } from '../../src/formats/text/encoding.js';
import { measureLongRecord } from '../../src/formats/text/long-record.js';
import { splitRecords } from '../../src/formats/text/records.js';
import { Evidence } from '../../src/formats/values/evidence.js';
import { inferColumns } from '../../src/formats/values/inference.js';
import {
  damage,
  forAll,
  orRefused,
  patient,
  pieceSizes,
  REFUSED,
  splitInPieces,
  textOf,
} from '../support/fuzz.js';
import { decode, decoderOf } from '../support/kernels.js';
import { useReaders } from '../support/reading.js';

const { session, write, batch, stream } = useReaders();
const ignore = () => {};
const splitter = (syntax) => (bytes, limit, atEnd) => splitRecords(syntax, bytes, limit, atEnd);
const csvSplitter = (syntax, width) => splitter(csvSyntax(syntax, width));
const lineSplitter = (keepBlank) => splitter({ kind: 'lines', keepBlank });
const objectSplitter = splitter({ kind: 'objects' });
const limits = fc.constantFrom(1, 2, Infinity);

/** Checks that the scan for a record that is too long to hold ends the first record of `text` where the splitter does. */
async function expectSameEnd(syntax, text, sizes) {
  const bytes = Buffer.from(text);
  async function* pieces() {
    for (let [at, n] = [0, 0]; at < bytes.length; n++)
      yield bytes.subarray(at, (at += sizes[n % sizes.length]));
  }
  const { consumed, lines, problems } = splitRecords(syntax, bytes, 1, true);
  if (/cut short/.test(problems.get(0))) return;
  const long = await measureLongRecord(syntax, pieces(), true);
  expect(long.consumed).toBe(consumed);
  expect(long.problem.includes('quote')).toBe(/quote/.test(problems.get(0)));
  if (consumed < bytes.length && syntax.kind !== 'objects') expect(long.lines).toBe(lines);
}

describe('CSV', patient, () => {
  const NOISE = [...'aa1,,,;\t""\\# \n\n\ré\0', '""', '\r\n', '1,5', '2024-01-02', 'true'];
  const separators = fc.constantFrom(',', ';', '\t', '|');
  const syntaxes = fc.record({
    sep: fc.constantFrom(',', ',', '\t', ' '),
    quote: fc.constantFrom('"', '"', ''),
    escape: fc.constantFrom('"', '\\'),
    comment: fc.constantFrom('', '#'),
    trim: fc.boolean(),
    keepEmptyRows: fc.boolean(),
  });
  const cellsOf = (syntax, width) => (records, row) => ({
    cells: textFields(records, [...Array(width).keys()], syntax).map((texts) => toValues(texts)[row]),
  });
  /** Rows of text, each with a first cell that is never empty. */
  const tables = fc
    .integer({ min: 1, max: 4 })
    .chain((width) =>
      fc.array(fc.array(textOf(NOISE, 4), { minLength: width, maxLength: width }), { minLength: 1 }),
    )
    .map((rows) => rows.map((cells, at) => [`r${at}`, ...cells]));
  const csvOf = (rows, sep, lineEnd) =>
    rows
      .map((cells) => cells.map((text) => (/^\w*$/.test(text) ? text : `"${text.replaceAll('"', '""')}"`)))
      .map((cells) => cells.join(sep) + lineEnd)
      .join('');
  const lineEnds = fc.constantFrom('\n', '\r\n', '\r');

  test('any text splits alike however it arrives, and no line of it is lost', () =>
    forAll(
      800,
      [textOf(NOISE), syntaxes, fc.integer({ min: 1, max: 3 }), pieceSizes, limits],
      (text, syntax, width, sizes, limit) => {
        const [split, bytes] = [csvSplitter(syntax, width), Buffer.from(text)];
        const whole = splitInPieces(split, bytes, [Infinity], Infinity, cellsOf(syntax, width));
        expect(splitInPieces(split, bytes, sizes, limit, cellsOf(syntax, width))).toEqual(whole);
        for (const { start, raw } of whole) bytes.fill(' ', start, start + raw.length);
        expect(String(bytes).replace(syntax.comment ? /^#.*/gm : '', '')).toMatch(/^[\s,"]*$/);
      },
    ));

  test('a long record ends where a short one would', () =>
    forAll(1500, [textOf(NOISE), syntaxes, pieceSizes], (text, syntax, sizes) =>
      expectSameEnd(csvSyntax(syntax), `x${syntax.sep}${text}`, sizes),
    ));

  test('what was written is split back', () =>
    forAll(300, [tables, separators, lineEnds, pieceSizes], (rows, sep, lineEnd, sizes) => {
      const [syntax, width] = [{ sep, quote: '"', escape: '"', comment: '', trim: false }, rows[0].length];
      const bytes = Buffer.from(csvOf(rows, sep, lineEnd));
      const found = splitInPieces(csvSplitter(syntax, width), bytes, sizes, 3, cellsOf(syntax, width));
      expect(found.map(({ cells }) => cells.map((cell) => cell ?? ''))).toEqual(rows);
    }));

  test('the dialect and the encoding of a table are found, and DuckDB reads the same from it', () =>
    forAll(
      12,
      [tables, separators, lineEnds, fc.constantFrom('utf-8', 'utf-16le', 'utf-16be'), fc.boolean()],
      async (given, sep, lineEnd, encoding, addBOM) => {
        const rows = given.map((cells) => cells.map((text) => text.replaceAll('\0', '')));
        const text = csvOf([rows[0].map((_, at) => `name${at}`), ...rows], sep, lineEnd);
        const theirs = await session
          .sql(
            `FROM read_csv($path, sep = $sep, quote = '"', escape = '"', header = true, all_varchar = true)`,
            {
              ...{ path: write('csv', text), sep },
            },
          )
          .collect();
        const path = write('csv', iconv.encode(text, encoding, { addBOM }));
        expect(await batch(path, { inferSchema: false })).toEqual(theirs);
        expect(await stream(path, { inferSchema: false }, 2)).toEqual(theirs);
      },
    ));

  test('detection settles on something, or says why not', () =>
    forAll(1000, [textOf([...NOISE, 'sep=;', '\xff', 'Total']), fc.boolean()], (text, atEnd) =>
      orRefused(() => {
        const bytes = Buffer.from(text, 'latin1');
        detectEncoding(bytes, ignore);
        expect(detectTable({ bytes, atEnd }, {}, ignore)?.start.offset ?? 0).toBeLessThanOrEqual(
          bytes.length,
        );
      }),
    ));

  // Past the sample, it is DuckDB that splits a batch's file, and not we.
  test.each([
    ['in the sample', 30, ''],
    ['past the sample', 6, `${'x'.repeat(2 ** 16)},y\n`.repeat(9)],
  ])('a batch and a stream agree on noise %s', (_, runs, filler) => {
    const cell = fc.oneof(
      textOf(NOISE, 3),
      textOf(NOISE, 3).map((text) => `"${text}"`),
    );
    const lines = fc.array(
      fc.tuple(cell, cell).map((cells) => cells.join()),
      { maxLength: 3 },
    );
    return forAll(runs, [lines], async (given) => {
      const path = write('csv', `a,b\nx,y\n${filler}${given.join('\n')}`);
      const options = { header: true };
      const [rows, records] = [
        await orRefused(() => batch(path, options)),
        await orRefused(() => stream(path, options)),
      ];
      if (records === REFUSED) return expect(rows).toBe(REFUSED);
      // A batch gives a short row nulls, and stops at any other that a stream rejects.
      const isRejected = (record) => typeof record === 'string';
      if (rows === REFUSED) return expect(records.some(isRejected)).toBe(true);
      const tail = (all) => all.slice(filler ? 10 : 0);
      expect(tail(rows)).toEqual(
        tail(records).map((record) =>
          /^expected \d+ fields, found 1/.test(isRejected(record) && record) ? expect.anything() : record,
        ),
      );
    });
  });
});

describe('numbers and times', patient, () => {
  /** The value that the kernels read from a line, or NaN if they leave it to DuckDB. */
  function parsed(kind, text) {
    const decoder = decoderOf({ kind: 'lines', keepBlank: true }, [kind]);
    const { uncovered, columns } = decode(decoder, Buffer.from(`${text}\n`));
    return uncovered.length > 0 ? NaN : toDoubles(dataOf(columns[0]))[0];
  }
  const times = fc.date({ min: new Date('1700-01-01'), max: new Date('2200-01-01'), noInvalidDate: true });

  test('a number that is read directly is the one that JavaScript reads', () =>
    forAll(2000, [textOf([...'0123456789', '00', '99', '.', '-', 'e', ' '], 7)], (text) => {
      for (const type of ['int', 'bigint', 'double']) {
        const value = parsed(type, text);
        const expected = type === 'double' ? Number(text) : Number(text) + 0;
        if (/^-?[1-9]\d{0,8}$/.test(text) || !Number.isNaN(value)) expect(value).toBe(expected);
        if (type === 'int' && !Number.isNaN(value)) expect(value | 0).toBe(value + 0 || 0);
      }
    }));

  test('a time that is read directly is the one that Date reads', () =>
    forAll(1500, [times, fc.nat(23), fc.constantFrom(...'01239-:.Z ')], (time, at, typo) => {
      expect(parsed('timestamp', time.toISOString())).toBe(time.getTime() * 1000);
      const text = [...time.toISOString()].with(at, typo).join('');
      const micros = parsed('timestamp', text);
      // Date rolls 30 February over, so the text is compared, and not the number.
      if (Number.isSafeInteger(micros) && !/-\d\d\dZ?$/.test(text))
        expect(new Date(Math.floor(micros / 1000)).toISOString().slice(0, 23)).toBe(
          text.replace(' ', 'T').slice(0, 23),
        );
    }));

  test('inference gives a type for any values, or says why not', () => {
    const pieces = [...'0119.,-/: eT+', '2024', '12', '000', 'Jan', 'PM', 'NaN', 'true', '9'.repeat(19)];
    return forAll(800, [fc.array(textOf(pieces, 6)), fc.constantFrom(',', ';')], (texts, separator) => {
      const evidence = Object.assign(new Evidence(), { separator });
      for (const text of ['', ...texts]) evidence.of('x').texts.add(text);
      return orRefused(() => expect(inferColumns(evidence, {}, ignore, 'stream')).toHaveLength(1));
    });
  });

  test('they come back from the spellings of several countries', () =>
    forAll(
      12,
      [
        fc.array(fc.tuple(fc.integer(), times), { minLength: 1 }),
        fc.constantFrom('en-GB', 'de-DE', 'fr-FR', 'de-CH'),
      ],
      async (given, locale) => {
        const rows = given.map(([cents, time]) => ({
          x: cents / 100,
          t: new Date(time.setUTCMilliseconds(0)),
        }));
        const lines = rows.map(({ x, t }) => [
          x.toLocaleString(locale, { minimumFractionDigits: 2 }),
          t.toLocaleString(locale, { timeZone: 'UTC' }),
        ]);
        const path = write('csv', ['x;t', ...lines.map((cells) => cells.join(';'))].join('\n'));
        expect(await batch(path, { dayFirst: true })).toEqual(rows);
        expect(await stream(path, { dayFirst: true })).toEqual(rows);
      },
    ));
});

describe('JSON', patient, () => {
  const NOISE = [...'{{}}[]""\\:, \n\r1-.é', '"a":', '"b":', '{"a":', 'null', '1e5', '"x"', '\\"', '}\n'];
  const objects = fc.dictionary(fc.constantFrom('a', 'b', 'ab', 'é', '"'), fc.jsonValue({ maxDepth: 2 }));

  test('any text splits alike however it arrives', () =>
    forAll(700, [textOf(NOISE), pieceSizes, limits], (text, sizes, limit) => {
      const bytes = Buffer.from(text);
      for (const split of [objectSplitter, lineSplitter(true), lineSplitter(false)])
        expect(splitInPieces(split, bytes, sizes, limit)).toEqual(splitInPieces(split, bytes));
      const lines = splitInPieces(lineSplitter(true), bytes).map(({ raw }) => raw);
      expect(lines).toEqual(
        bytes
          .toString('latin1')
          .match(/(?!$)[^\r\n]*(\r\n?|\n|$)/g)
          ?.map(chomp) ?? [],
      );
    }));
  const chomp = (line) => line.replace(/[\r\n]+$/, '');

  test('a long record ends where a short one would', () =>
    forAll(700, [textOf(NOISE), pieceSizes], async (text, sizes) => {
      await expectSameEnd({ kind: 'objects' }, `{${text}`, sizes);
      await expectSameEnd({ kind: 'lines', keepBlank: false }, `{${text}`, sizes);
    }));

  test('the layout of sound objects is found, and that of any text is settled', () =>
    forAll(
      500,
      [
        fc.array(objects, { minLength: 1 }),
        fc.nat(2),
        fc.constantFrom('', ' ', '\n', '\r\n  ', ','),
        textOf(NOISE),
      ],
      (given, indent, between, noise) => {
        const joined = given.map((object) => JSON.stringify(object, null, indent)).join(between);
        const bytes = Buffer.from(between === ',' ? `[${joined}]` : joined);
        const { dialect } = detectLayout({ bytes, atEnd: true }, {}, ignore);
        const found = splitInPieces(dialect.lines ? lineSplitter(false) : objectSplitter, bytes);
        expect(found.map(({ raw }) => JSON.parse(Buffer.from(raw, 'latin1')))).toEqual(
          JSON.parse(JSON.stringify(given)),
        );
        const layout = detectLayout({ bytes: Buffer.from(noise), atEnd: true }, {}, ignore);
        expect(layout === undefined).toBe(noise.trim() === '');
      },
    ));

  test('long numbers keep their digits among any strings, under keys in any case', () => {
    const numbers = fc.stringMatching(/^-?[1-9]\d{0,17}\.\d{15,18}$/);
    const strings = textOf([...'"\\{}:, é1.', '1234567890.1234567890', '\\"']);
    const rows = fc.tuple(numbers, strings, fc.constantFrom('n', 'N'));
    return forAll(12, [fc.array(rows, { minLength: 1 })], async (given) => {
      const lines = given.map(([n, s, key]) => {
        const members = `"s":${JSON.stringify(s)},"${key}":${n}`;
        return `{${members},"in":[{${members}}]}`;
      });
      const expected = given.map(([n, s]) => ({ s, n, in: [{ s, n }] }));
      const [path, schema] = [
        write('jsonl', lines.join('\n')),
        's string, n string, in array<struct<s:string,n:string>>',
      ];
      expect(await batch(path, { schema })).toEqual(expected);
      expect(await stream(path, { schema }, 3)).toEqual(expected);
    });
  });

  test('the kernels count the keys that no column has', () =>
    forAll(500, [fc.array(fc.tuple(objects, fc.option(damage)), { maxLength: 5 })], (given) => {
      const syntax = { kind: 'lines', keepBlank: false };
      const bytes = Buffer.concat(
        given.flatMap(([object, harm]) => [(harm ?? Buffer.from)(JSON.stringify(object)), Buffer.from('\n')]),
      );
      const { otherKeys } = decode({ ...decoderOf(syntax, ['int']), keys: ['a'], otherKeys: 'count' }, bytes);
      const records = splitRecords(syntax, bytes, Infinity, true);
      const expected = new Map();
      for (let row = 0; row < records.count; row++) {
        if (records.problems.has(row) || otherKeys.unread.includes(row)) continue;
        for (const key of Object.keys(JSON.parse(records.raw(row))))
          if (key !== 'a') expected.set(key, (expected.get(key) ?? 0) + 1);
      }
      expect(otherKeys.counts).toEqual(expected);
    }));

  test('an array is split into its objects', () =>
    forAll(200, [fc.array(objects), fc.nat(2), pieceSizes], (given, indent, sizes) => {
      const text = JSON.stringify(given, null, indent);
      const found = splitInPieces(objectSplitter, Buffer.from(text), sizes, 2);
      expect(found.map(({ raw }) => JSON.parse(Buffer.from(raw, 'latin1')))).toEqual(JSON.parse(text));
    }));

  test('members that the kernels find are those of JSON.parse, and they find those of any sound object', async () => {
    const keys = ['a', 'b', 'é'];
    const decoder = {
      ...decoderOf({ kind: 'lines', keepBlank: false }, ['string', 'string', 'string']),
      keys,
    };
    const texts = fc.dictionary(fc.constantFrom(...keys), fc.option(fc.string({ unit: 'grapheme' })), {
      minKeys: 1,
    });
    let damagedAndRead = 0;
    await forAll(1500, [texts, fc.jsonValue({ maxDepth: 2 }), fc.option(damage)], (given, other, harm) => {
      const sound = JSON.stringify({ ...given, other });
      const bytes = (harm ?? Buffer.from)(sound);
      const { count, consumed, flaws, uncovered, columns } = decode(decoder, bytes, 1);
      const isRead = count === 1 && flaws.length === 0 && uncovered.length === 0;
      if (!harm && !/e[+-]\d{3}/.test(sound)) expect(isRead).toBe(true);
      if (!isRead) return;
      damagedAndRead += Number(Boolean(harm));
      const expected = JSON.parse(bytes.subarray(0, consumed));
      expect(columns.map((column) => toValues(dataOf(column))[0])).toEqual(
        keys.map((key) => expected[key]?.toString() ?? null),
      );
    });
    expect(damagedAndRead).toBeGreaterThan(0);
  });

  test('a damaged line of a stream costs no other', () => {
    const rows = fc.record({
      n: fc.integer(),
      x: fc.double({ noNaN: true, noDefaultInfinity: true }),
      s: fc.string({ unit: 'grapheme' }),
    });
    return forAll(
      25,
      [fc.array(fc.tuple(rows, fc.option(damage, { freq: 2 }))), limits],
      async (given, limit) => {
        const lines = [[{ n: 0, x: 0.5, s: '' }], ...given]
          .map(([row, harm]) => (harm ?? Buffer.from)(JSON.stringify(row)).toString('latin1'))
          .filter((line) => /\S/.test(line) && !/[\r\n]/.test(line))
          .map((line) => Buffer.from(`${line}\n`, 'latin1'));
        const options = { schema: 'n int, x double, s string', encoding: 'utf-8' };
        const records = await stream(write('jsonl', Buffer.concat(lines)), options, Math.min(limit, 1000));
        expect(records).toHaveLength(lines.length);
        const sound = new Set(given.map(([row]) => `${JSON.stringify(row)}\n`));
        lines.forEach((line, at) => sound.has(String(line)) && expect(records[at]).toEqual(JSON.parse(line)));
      },
    );
  });

  test('objects of any shape are read, each as one row', () => {
    const keys = fc.constantFrom(
      'a',
      'A',
      '',
      'a.b',
      '__proto__',
      '/',
      '~',
      '*',
      '"',
      "'",
      '0',
      '-',
      '\0',
      ' ',
    );
    const shapes = fc.letrec((tie) => ({
      object: fc.dictionary(keys, tie('value'), { maxKeys: 3 }),
      value: fc.oneof(
        { maxDepth: 3 },
        fc.jsonValue({ maxDepth: 0 }),
        tie('object'),
        fc.array(tie('value'), { maxLength: 2 }),
      ),
    })).object;
    return forAll(15, [fc.array(shapes, { maxLength: 3 })], async (given) => {
      const path = write('jsonl', [{ id: 1 }, ...given].map((row) => JSON.stringify(row)).join('\n'));
      const rows = await batch(path);
      expect(rows).toHaveLength(given.length + 1);
      expect(await stream(path)).toEqual(rows);
      const leaves = (value) =>
        typeof value === 'object' ? Object.values(value ?? {}).flatMap(leaves) : [value];
      for (const number of leaves(given).filter((leaf) => typeof leaf === 'number' && leaf !== 0))
        expect(toJsonText(rows).replaceAll('e+', 'e')).toContain(
          String(number).replace(/e.*/, '').slice(0, 5),
        );
    });
  });
});

test('long runs of one character do not stall detection', async () => {
  const cutShort = `{"a":"${'\\"'.repeat(200_000)}\n{"a":"b"}\n`;
  expect(await stream(write('jsonl', cutShort))).toEqual([expect.any(String), { a: 'b' }]);
  for (const filler of [' ', '0', '"', '1,', '1:']) {
    const a = `x${filler.repeat(200_000)}x`;
    expect(await batch(write('csv', `a;b\n${a};1\n`), { sep: ';' })).toEqual([{ a, b: 1 }]);
  }
});
