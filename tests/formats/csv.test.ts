import { gzipSync } from 'node:zlib';
import { replay } from 'freshet';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { folder, newSession, tuples } from '../support/files.js';
import { seeded } from '../support/random.js';

async function inBatch(path, options = {}) {
  const session = newSession();
  return { rows: await session.read.load(path, options).collect(), warnings: session.warnings };
}

async function inStream(path, options = {}, batchSize = 2) {
  const result = { rows: [], rejected: [], warnings: [] };
  const topology = {
    name: 'test',
    sources: { file: { from: path, ...options } },
    queries: { all: 'SELECT * FROM file' },
  };
  const job = await replay(topology, { batchSize, onWarning: (message) => result.warnings.push(message) });
  job.output('all').subscribe((row) => result.rows.push(row));
  job.output('rejected').subscribe((row) => result.rejected.push(row));
  await job.done;
  return result;
}

const file = (contents, name = 'data.csv') => folder().write(name, contents);

const CLEAN =
  'id,day,name,price,ok\n1,2024-01-05,Zoë,1234.5,true\n2,2024-01-15,"Lee, Al",,false\n3,2024-02-25,"say ""hi""",0.25,true\n';
const ROWS = [
  { id: 1, day: new Date('2024-01-05'), name: 'Zoë', price: 1234.5, ok: true },
  { id: 2, day: new Date('2024-01-15'), name: 'Lee, Al', price: null, ok: false },
  { id: 3, day: new Date('2024-02-25'), name: 'say "hi"', price: 0.25, ok: true },
];
const separated = (sep) => CLEAN.replace(/,(?! Al)/g, sep);
const dated = (pattern) => CLEAN.replace(/(\d{4})-(\d\d)-(\d\d)/g, pattern);

const SAVED = {
  clean: CLEAN,
  gzip: gzipSync(CLEAN),
  'a byte-order mark': `\ufeff${CLEAN}`,
  'UTF-16': iconv.encode(separated('\t'), 'utf-16le', { addBOM: true }),
  'UTF-16 with no mark': iconv.encode(CLEAN, 'utf-16be'),
  'windows-1252': iconv.encode(CLEAN, 'windows-1252'),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  CR: CLEAN.replaceAll('\n', '\r'),
  'mixed line ends': CLEAN.replace('\n', '\r\n'),
  'no last line end': CLEAN.trimEnd(),
  semicolons: separated(';'),
  bars: separated('|'),
  'spaces after separators': separated(', '),
  'a line that names the separator': `sep=;\n${separated(';')}`,
  'title rows': `Prices,,,,\n,,,,\n${CLEAN}`,
  'notes above': `Exported,2024-03-01\nBy,someone\n\n${CLEAN}`,
  comments: `# made by hand\n# twice\n${CLEAN}`,
  'blank rows': `${CLEAN.replace('\n2', '\n\n   \n,,,,\n2')},,,,\n\n`,
  'trailing separators': CLEAN.replaceAll('\n', ',\n'),
  'trailing separators below the header': CLEAN.replace(/(true|false)\n/g, '$1,\n'),
  'decimal commas': separated(';').replaceAll('.', ','),
  'thousands commas': CLEAN.replace('1234.5', '"1,234.5"'),
  'thousands points': separated(';').replace('1234.5', '1.234,5').replace('0.25', '0,25'),
  'n/a': CLEAN.replace(',,false', ',n/a,FALSE'),
  'backslash escapes': CLEAN.replace('""hi""', '\\"hi\\"'),
  'day first': dated('$3/$2/$1'),
  'month first': dated('$2/$3/$1'),
  'dotted dates': dated('$3.$2.$1'),
  'month names': dated((_, year, month, day) => `${day} ${['Jan', 'Feb'][month - 1]} ${year}`),
};

describe('a CSV as people save it', () => {
  test.each(Object.keys(SAVED))('%s', async (name) => {
    const path = file(SAVED[name]);
    expect((await inBatch(path)).rows).toEqual(ROWS);
    expect(await inStream(path)).toMatchObject({ rows: ROWS, rejected: [] });
  });

  test('what is guessed is said', async () => {
    expect((await inBatch(file(CLEAN))).warnings).toEqual([]);
    expect((await inBatch(file(SAVED['windows-1252']))).warnings).toEqual([
      expect.stringContaining('windows-1252'),
    ]);
    expect((await inBatch(file(SAVED['title rows']))).warnings).toEqual([
      expect.stringContaining('skipRows'),
    ]);
    expect((await inBatch(file(`${CLEAN}4,2024-03-01,x,about 5,true\n`))).warnings).toEqual([
      expect.stringContaining('"about 5"'),
    ]);
  });

  test.each([
    ['d\n01/02/2024\n03/04/2024\n', 'dayFirst', { dayFirst: true }, new Date('2024-02-01')],
    ['d;x\n1.234;a\n5;b\n', 'decimal', { decimal: ',' }, 1234],
    [
      iconv.encode('d,x\nПривет,1\nМосква,2\n', 'windows-1251'),
      'encoding',
      { encoding: 'windows-1251' },
      'Привет',
    ],
  ])('what is ambiguous is an error that names its option (%#)', async (contents, option, options, first) => {
    const path = file(contents);
    await expect(inBatch(path)).rejects.toThrow(option);
    await expect(inStream(path)).rejects.toThrow(option);
    expect((await inBatch(path, options)).rows[0].d).toEqual(first);
    expect((await inStream(path, options)).rows[0].d).toEqual(first);
  });

  test.each([
    [
      'codes and long ids keep their digits',
      'a,b,c,d\n0005,1234567890123456789,12345678901234567890123,+4915112345678\n',
      {},
      [{ a: '0005', b: 1234567890123456789n, c: '12345678901234567890123', d: '+4915112345678' }],
    ],
    ['names that repeat or are empty', 'a,A,,b\n1,2,3,4\n', {}, [{ a: 1, A_1: 2, _c2: 3, b: 4 }]],
    [
      'no header',
      '1,x\n2,y\n',
      {},
      [
        { _c0: 1, _c1: 'x' },
        { _c0: 2, _c1: 'y' },
      ],
    ],
    ['years as headings', 'country,2019,2020\nFiji,3,4\n', {}, [{ country: 'Fiji', 2019: 3, 2020: 4 }]],
    ['one column of decimal commas', 'price\n1,5\n2,25\n', {}, [{ price: 1.5 }, { price: 2.25 }]],
    [
      'NA in a column of text is text',
      'code,n\nNA,NA\nZA,1\n',
      {},
      [
        { code: 'NA', n: null },
        { code: 'ZA', n: 1 },
      ],
    ],
    [
      'offsets',
      't\n2024-01-01T10:00+02:00\n2024-01-01 10:00:00.5Z\n',
      {},
      [{ t: new Date('2024-01-01T08:00Z') }, { t: new Date('2024-01-01T10:00:00.5Z') }],
    ],
    [
      'a zone',
      't\n2024-07-01 12:00:00\n',
      { timezone: 'America/New_York' },
      [{ t: new Date('2024-07-01T16:00Z') }],
    ],
    [
      'a pattern',
      't\n20240105 1030\n',
      { timestampFormat: 'yyyyMMdd HHmm' },
      [{ t: new Date('2024-01-05T10:30Z') }],
    ],
    ['a twelve-hour clock', 't\n1/25/2024 1:05 PM\n', {}, [{ t: new Date('2024-01-25T13:05Z') }]],
    ['a schema, by name', 'b,a,c\n0005,x,9\n', { schema: 'a string, b int' }, [{ a: 'x', b: 5 }]],
    ['a schema, by position', 'x,0005\n', { schema: 'a string, b int' }, [{ a: 'x', b: 5 }]],
    [
      'a value for null',
      'a,b\n-999,-999\n1,x\n',
      { nullValue: '-999' },
      [
        { a: null, b: null },
        { a: 1, b: 'x' },
      ],
    ],
  ])('%s', async (_, contents, options, rows) => {
    const path = file(contents);
    expect((await inBatch(path, options)).rows).toEqual(rows);
    expect((await inStream(path, options)).rows).toEqual(rows);
  });

  test('what was detected can be passed back', async () => {
    const session = newSession();
    const path = file(SAVED['thousands points']);
    const detected = await session.read.detect(path);
    expect(detected).toMatchObject({
      format: 'csv',
      sep: ';',
      header: true,
      decimal: ',',
      encoding: 'utf-8',
      schema: { id: 'int', day: 'date', price: 'double' },
    });
    expect(await session.read.load(path, detected).collect()).toEqual(ROWS);
  });
});

describe('far into a large file', () => {
  const COUNT = 50_000;
  const large = (last, encoding = 'utf8') =>
    file(
      Buffer.from(
        `id,n,spare,name\n${Array.from({ length: COUNT }, (_, id) => `${id},${id % 7},,some text\n`).join('')}${last}`,
        encoding,
      ),
    );

  test.each([
    ['a fraction', '1,2.5,,x\n', 'double', 2.5],
    ['a large integer', '1,5000000000,,x\n', 'bigint', 5e9],
    ['a code', '1,007,,x\n', 'string', '007'],
    ['a word', '1,many,,x\n', 'string', 'many'],
  ])('%s widens its column in batch', async (_, last, type, value) => {
    const path = large(last);
    expect((await newSession().read.csv(path).filter("name = 'x'").first()).n).toBe(value);
    expect((await newSession().read.csv(path).schema())[1].type).toBe(type);
  });

  test('and is rejected with its line in a stream', async () => {
    const { rows, rejected } = await inStream(large('1,2.5,,x\n2,NA,,y\n'), {}, 100_000);
    expect(rows).toHaveLength(COUNT + 1);
    expect(rejected).toMatchObject([
      {
        position: `data.csv:${COUNT + 2}`,
        reason: 'undecodable',
        detail: 'column "n": "2.5" is not a valid bigint',
      },
    ]);
    expect(Buffer.from(rejected[0].raw).toString()).toBe('1,2.5,,x');
  });

  test.each([
    ['a first value of a column', '1,1,42,x\n', [1, 1, 42, 'x']],
    ['blank rows', '\n  \n,,,\n1,1,,x\n,,,\n', [1, 1, null, 'x']],
    ['another line end', '1,1,,y\r\n1,1,,x\r', [1, 1, null, 'x'], 1],
    ['a trailing separator', '1,1,,x,\n', [1, 1, null, 'x']],
    ['a short row', '1,1', [1, 1, null, null]],
    ['a first accent in a code page', '1,1,,café\n', [1, 1, null, 'café']],
  ])('%s is read as it would be at the start', async (_, last, row, extra = 0) => {
    const { rows } = await inBatch(large(last, 'latin1'));
    expect([rows.length, tuples(rows.slice(-1))[0]]).toEqual([COUNT + 1 + extra, row]);
  });

  test('a row with too many fields is an error that names its line', async () => {
    await expect(inBatch(large('1,1,,x,y\n'))).rejects.toThrow(
      `line ${COUNT + 2}: expected 4 fields, found 5`,
    );
  });
});

describe('damage', () => {
  test.each([1, 100])(
    'a bad record never takes its neighbours with it (batches of %d)',
    async (batchSize) => {
      const bytes = Buffer.concat([
        Buffer.from('n,s\n1,"two\nlines"\n2,"open\n3,ok\n4\n5,'),
        Buffer.from([0xff, 0xfe, 0x81]),
        Buffer.from('\nx,six\n7,é\n'),
      ]);
      const { rows, rejected } = await inStream(file(bytes), { schema: 'n int, s string' }, batchSize);
      expect(tuples(rows)).toEqual([
        [1, 'two\nlines'],
        [3, 'ok'],
        [7, 'é'],
      ]);
      expect(rejected.map(({ position }) => position)).toEqual(
        [4, 6, 7, 8].map((line) => `data.csv:${line}`),
      );
    },
  );

  test('limits are refused by name', async () => {
    await expect(inBatch(file(`${Array.from({ length: 10_001 }, (_, n) => `c${n}`)}\n`))).rejects.toThrow(
      'the limit is 10000',
    );
    const long = file(`a,b\n1,x\n2,${'y'.repeat(40e6)}\n3,z\n`);
    await expect(inBatch(long)).rejects.toThrow('line 3: the record is longer than the limit');
    expect(await inStream(long)).toMatchObject({
      rows: [{ a: 1 }, { a: 3 }],
      rejected: [{ position: 'data.csv:3' }],
    });
  });

  test('files that are no table say so', async () => {
    const ragged = file('a,b\nc\nd,e,f\ng,h,i,j\nk,l,m,n,o\n');
    await expect(newSession().read.csv(ragged).count()).rejects.toThrow("format 'text'");
    expect((await inBatch(ragged)).rows).toHaveLength(5);
    await expect(inBatch(file(gzipSync(CLEAN).subarray(0, 40)))).rejects.toThrow('cut short');
    await expect(
      inBatch(file(Buffer.from(Array.from({ length: 900 }, (_, n) => (n * 7) % 26)))),
    ).rejects.toThrow('not a text file');
    await expect(inBatch(file(''))).rejects.toThrow('empty');
  });
});

test('the direct decoders agree with the conversion in SQL', async () => {
  const random = seeded(3);
  const digits = (most) =>
    String(random.int(1, 9)) +
    Array.from({ length: random.int(0, most - 1) }, () => random.int(0, 9)).join('');
  const lines = Array.from({ length: 3000 }, () => {
    const time = new Date(random.int(-8e9, 7e9) * 1000)
      .toISOString()
      .slice(0, 19)
      .replace('T', random.pick(['T', ' ']));
    const sign = random.pick(['', '-']);
    return [
      sign + digits(9),
      sign + digits(15),
      `${sign}${random.pick(['0', digits(7)])}.${digits(7)}`,
      time + random.pick(['', 'Z', `.${digits(6)}`]),
    ].join(',');
  });
  const path = file(`a,b,c,d\n${lines.join('\n')}\n`);
  const schema = 'a int, b bigint, c double, d timestamp';
  // With a nullValue, every column goes through SQL.
  const [direct, converted] = [
    await inStream(path, { schema }, 500),
    await inStream(path, { schema, nullValue: 'never' }, 500),
  ];
  expect(direct.rows).toHaveLength(lines.length);
  expect(direct.rows).toEqual(converted.rows);
  expect(direct.rows).toEqual((await inBatch(path, { schema })).rows);
});

describe('JSON', () => {
  const LINES =
    '{"id":1234567890123456789,"at":"2024-01-05T10:00:00Z","code":"007","tags":["a"],"in":{"x":1.5}}\n{"id":2,"tags":[],"in":null,"extra":true}\n';
  const RECORDS = [
    {
      id: 1234567890123456789n,
      at: new Date('2024-01-05T10:00Z'),
      code: '007',
      tags: ['a'],
      in: { x: 1.5 },
      extra: null,
    },
    { id: 2, at: null, code: null, tags: [], in: null, extra: true },
  ];
  test.each(
    Object.entries({
      lines: LINES,
      'an array': `[${LINES.trim().replace('\n', ',')}]`,
      indented: `[\n${LINES.trim().replace('\n', ',\n').replaceAll(',"', ',\n  "')}\n]\n`,
      Windows: iconv.encode(`${LINES.replaceAll('\n', '\r\n')}  \r\n`, 'utf-16le', { addBOM: true }),
      gzip: gzipSync(LINES),
    }),
  )('%s', async (_, contents) => {
    const path = file(contents, 'data.json');
    expect((await inBatch(path)).rows).toEqual(RECORDS);
    expect((await inStream(path)).rows).toEqual(RECORDS);
  });

  test('a bad line is an error in batch, and is rejected alone in a stream', async () => {
    const path = file('{"n":1}\n{"n":\n[2]\n{"n":3}\n', 'data.jsonl');
    await expect(inBatch(path)).rejects.toThrow('line 2: not a valid JSON object');
    expect(await inStream(path)).toMatchObject({
      rows: [{ n: 1 }, { n: 3 }],
      rejected: [{ position: 'data.jsonl:2' }, { position: 'data.jsonl:3' }],
    });
  });

  test('keys and types that first appear far into the file are found in batch', async () => {
    const path = file(
      `${'{"n":1,"in":{"a":1},"pad":"xxxxxxxxxxxxxxxx"}\n'.repeat(20_000)}{"n":1.5,"in":{"a":1,"b":"new"},"late":7}\n`,
      'data.jsonl',
    );
    expect((await inBatch(path)).rows.at(-1)).toEqual({ n: 1.5, in: { a: 1, b: 'new' }, pad: null, late: 7 });
    expect(await newSession().read.json(path).selectExpr('sum(late) AS late').first()).toEqual({ late: 7 });
    expect(await newSession().read.json(path).columns()).toEqual(['n', 'in', 'pad', 'late']);
  });

  test('nesting past the limit is refused', async () => {
    await expect(inBatch(file(`${'{"a":'.repeat(200)}1${'}'.repeat(200)}\n`, 'data.jsonl'))).rejects.toThrow(
      'nested deeper',
    );
  });
});

test.each(['$12.50', '12 €', '12.5%'])(
  'numbers like %s stay text, and the reader is told',
  async (amount) => {
    const { rows, warnings } = await inBatch(
      file(`id,amount,phone\n1,${amount},(555) 0100\n2,${amount},(555) 0101\n`),
    );
    expect(rows[0]).toEqual({ id: 1, amount, phone: '(555) 0100' });
    expect(warnings).toEqual([expect.stringMatching(/"amount" is read as text.*make plain numbers/)]);
  },
);

describe.each([
  ['in batch', inBatch],
  ['in a stream', inStream],
])('numbers as reports write them, %s', (_, read) => {
  const fileOf = (texts) => file(`id,v\n${texts.map((text, id) => `${id},"${text}"\n`).join('')}`);
  const columnOf = async (texts, options) => {
    const { rows, warnings } = await read(fileOf(texts), options);
    return { values: rows.map(({ v }) => v), warnings };
  };

  test.each([
    { texts: ['−12.5', '3', '-1'], values: [-12.5, 3, -1] },
    { texts: ['−1.234,5', '−2,5'], values: [-1234.5, -2.5] },
    { texts: ['１２', '－３', '１，２００'], values: [12, -3, 1200] },
    { texts: ['１２．５', 'n/a'], values: [12.5, null] },
  ])('$texts are numbers', async ({ texts, values }) => {
    expect(await columnOf(texts)).toEqual({ values, warnings: [] });
  });

  test.each(['(1,212.50)', '1212.50-'])(
    '%s is negative, with a warning whose way out works',
    async (text) => {
      expect(await columnOf([text, '3'])).toEqual({
        values: [-1212.5, 3],
        warnings: [
          expect.stringMatching(/"v" is read as numbers, with .* as -1,?212.50;.*string in the schema/),
        ],
      });
      expect(await columnOf([text, '3'], { schema: 'v string' })).toEqual({
        values: [text, '3'],
        warnings: [],
      });
    },
  );

  test.each([
    { texts: ['(1)', '(2)'], numbers: [-1, -2] },
    { texts: ['(1)', '−2', '3'], numbers: [-1, -2, 3] },
    { texts: ['1-', '-2', '3'], numbers: [-1, -2, 3] },
  ])('$texts are text until they are declared, as the warning says', async ({ texts, numbers }) => {
    expect(await columnOf(texts)).toEqual({
      values: texts,
      warnings: [expect.stringContaining('declare it as a number')],
    });
    expect((await columnOf(texts, { schema: 'v int' })).values).toEqual(numbers);
  });

  test.each([[['００５', '１２']], [['１'.repeat(25), '２']], [['1，2', '3，4']]])(
    '%j keep their text',
    async (texts) => expect(await columnOf(texts)).toEqual({ values: texts, warnings: [] }),
  );

  test('a first row of them is no header', async () => {
    expect(tuples((await read(file('−1,２\n3,4\n5,6\n'))).rows).flat()).toEqual([-1, 2, 3, 4, 5, 6]);
  });

  test('one word among equal numbers gets a warning whose option works', async () => {
    const texts = ['5', '5', 'unknown', '5'];
    const line = read === inBatch ? ' in line 4' : '';
    expect((await columnOf(texts)).warnings).toEqual([expect.stringContaining(`holds "unknown"${line}`)]);
    expect(await columnOf(texts, { nullValue: 'unknown' })).toEqual({
      values: [5, 5, null, 5],
      warnings: [],
    });
    expect((await columnOf(['A', '5', 'A', 'A'])).warnings).toEqual([]);
    const json = file('{"v":5}\n{"v":5}\n{"v":"unknown"}\n{"v":5}\n', 'data.jsonl');
    expect((await read(json)).warnings).toEqual([expect.stringMatching(/"unknown".*nullValue/)]);
  });
});

test('brackets that first come past the sample are not taken for a sign beside a typeset minus', async () => {
  const path = file(`v,pad\n${`−1,${'x'.repeat(100)}\n`.repeat(6000)}(2),x\n`);
  expect((await inBatch(path)).rows.at(-1).v).toBe('(2)');
  expect((await inStream(path)).rejected).toMatchObject([{ position: 'data.csv:6002' }]);
});

describe('rows that have no value', () => {
  const valuesOf = ({ rows }) => tuples(rows).flat();

  test.each([
    ['int', [1, null, 2, null]],
    ['string', [null, 'a', null]],
    ['array<int>', [[1], null]],
  ])('the nulls of a single %s column are written and read back', async (type, values) => {
    const [dir, schema] = [folder(), `x ${type}`];
    const frame = newSession().createDataFrame(
      values.map((x) => ({ x })),
      schema,
    );
    await frame.write.csv(dir.path('batch.csv'));
    const sinks = { out: dir.path('stream.csv') };
    const sources = { e: { from: dir.path('batch.csv'), schema } };
    await (
      await replay({ name: 'copy', sources, queries: { out: 'FROM e' }, sinks })
    ).done;
    // This is how Python's csv module and pandas write such a row.
    expect(dir.read('batch.csv')).toContain('\n""\n');
    expect(dir.read('stream.csv')).toBe(dir.read('batch.csv'));
    expect(await inBatch(sinks.out, { schema })).toEqual({ rows: values.map((x) => ({ x })), warnings: [] });
  });

  test.each([0, 300_000])(
    'a blank line of a single column is passed over with a warning, after %d rows',
    async (count) => {
      const path = file(`x\n${'7\n'.repeat(count)}1\n\n2\n`);
      for (const read of [inBatch, (...given) => inStream(given[0], given[1], 100_000)]) {
        const [plain, kept] = [await read(path), await read(path, { keepEmptyRows: true })];
        expect([valuesOf(plain).slice(count), plain.warnings]).toEqual([
          [1, 2],
          [expect.stringContaining('keepEmptyRows')],
        ]);
        expect([valuesOf(kept).slice(count), kept.warnings]).toEqual([[1, null, 2], []]);
      }
    },
  );

  test("a single column's null is found far into a large file", async () => {
    const { rows, warnings } = await inBatch(file(`x\n${'7\n'.repeat(300_000)}""\n1\n`));
    expect([rows.slice(300_000), warnings]).toEqual([[{ x: null }, { x: 1 }], []]);
  });

  test('blank lines at the end need no warning, and keepEmptyRows keeps a row of separators', async () => {
    for (const read of [inBatch, inStream]) {
      expect(await read(file('x\r\n1\r\n2\r\n\r\n\r\n'))).toMatchObject({
        rows: [{ x: 1 }, { x: 2 }],
        warnings: [],
      });
      expect(valuesOf(await read(file('a,b\n1,2\n,\n\n'), { keepEmptyRows: true }))).toEqual([
        1,
        2,
        null,
        null,
      ]);
    }
  });

  test("a large file's row is kept if its only values are in fields that the schema leaves out", async () => {
    const path = file(`a,b\n${'1,some text\n'.repeat(60_000)},kept\n,\n`);
    const { rows } = await inBatch(path, { schema: 'a int' });
    expect([rows.length, rows.at(-1)]).toEqual([60_001, { a: null }]);
  });
});
