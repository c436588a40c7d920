// Tables as reports hold them: with units, totals, margins and notes.
import { appendFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { replay, run } from 'freshet';
import iconv from 'iconv-lite';
import { describe, expect, test, vi } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { folder, newSession } from '../support/files.js';
import { replayed } from '../support/jobs.js';

const HEADER = ['id', 'city', 'amount'];
const ROWS = [
  { id: 1, city: 'Zürich', amount: 1.5 },
  { id: 2, city: 'Oslo', amount: 2.25 },
  { id: 3, city: 'Lima', amount: 4 },
];
const CELLS = ROWS.map((row) => Object.values(row));
const TOTAL = ['Total', null, 7.75];

const csv = (rows) => rows.map((cells) => `${cells.join(',')}\n`).join('');

async function workbook(...sheets) {
  const path = folder().path('book.xlsx');
  await writeWorkbook(sheets.map((data, at) => ({ sheet: `Sheet ${at + 1}`, data }))).toFile(path);
  return path;
}

const SAVED = {
  xlsx: workbook,
  CSV: (rows) => folder().write('data.csv', csv(rows)),
  'CSV with CRLF and blank last lines': (rows) =>
    folder().write('data.csv', `${csv(rows)}\n\n`.replaceAll('\n', '\r\n')),
  'gzipped CSV': (rows) => folder().write('data.csv.gz', gzipSync(csv(rows))),
  'UTF-16': (rows) => folder().write('data.csv', iconv.encode(csv(rows), 'utf-16le', { addBOM: true })),
};

const topologyOf = (from, options, filter = 'true') => ({
  name: 'test',
  sources: { file: { from, ...options } },
  queries: { all: `FROM file WHERE ${filter}` },
});

async function inBatch(path, options = {}, filter = 'true') {
  const session = newSession();
  return { rows: await session.read.load(path, options).where(filter).collect(), warnings: session.warnings };
}

async function inStream(path, options = {}, filter = 'true') {
  const [rows, warnings] = [[], []];
  const job = await replay(topologyOf(path, options, filter), {
    onWarning: (message) => warnings.push(message),
  });
  job.output('all').subscribe((row) => rows.push(row));
  await job.done;
  return { rows, warnings };
}

describe.each([
  ['in batch', inBatch],
  ['in a stream', inStream],
])('%s', (_, read) => {
  const CLEAN = { rows: ROWS, warnings: [] };
  const warningsOf = async (path, options) => (await read(path, options)).warnings.join('\n');

  test.each(Object.keys(SAVED))('units and totals in %s get warnings whose options work', async (kind) => {
    const path = await SAVED[kind]([HEADER, [null, null, 'kg'], ...CELLS, TOTAL, ['Source: us', null, null]]);
    expect(await warningsOf(path)).toMatch(/row 2 from the end .*"Total.*7.75.*skipFooter to 2/);
    expect(await warningsOf(path, { skipFooter: 2 })).toMatch(/line 2 has "kg".*skipRowsAfterHeader to 1/);
    expect(await read(path, { skipFooter: 2, skipRowsAfterHeader: 1 })).toEqual(CLEAN);
  });

  test('totals are noticed, and left out, far past the sample', async () => {
    const cells = Array.from({ length: 50_000 }, (_, id) => [id, 'Zürich', 0.5]);
    const text = csv([HEADER, [null, null, 'kg'], ...cells, [null, 'Total', 25_000]]);
    const dir = folder({ 'data.csv': text, 'data.csv.gz': gzipSync(text) });
    expect(await warningsOf(dir.path('data.csv'))).toMatch(/the last row .*,Total,25000.*skipFooter to 1/);
    for (const name of ['data.csv', 'data.csv.gz']) {
      const { rows, warnings } = await read(dir.path(name), { skipFooter: 1, skipRowsAfterHeader: 1 });
      expect([rows.length, rows.at(-1), warnings]).toEqual([
        50_000,
        { id: 49_999, city: 'Zürich', amount: 0.5 },
        [],
      ]);
    }
  });

  test.each([
    ['gzip', 'Total', (text) => gzipSync(text), {}],
    ['UTF-16', 'Total', (text) => iconv.encode(text, 'utf-16le', { addBOM: true }), {}],
    ['a code page', 'Итого', (text) => iconv.encode(text, 'windows-1251'), { encoding: 'windows-1251' }],
  ])('totals are noticed at the end of a large file in %s', async (_, label, encode, options) => {
    const cells = Array.from({ length: 50_000 }, (_, id) => [id, 'Oslo', 0.5]);
    const path = folder().write(
      'data.csv',
      encode(csv([HEADER, ...cells, [null, label, 25_000], [], [null, 'Source: us', null]])),
    );
    for (const skipFooter of [0, 1])
      expect((await read(path, { ...options, skipFooter })).warnings).toEqual([
        expect.stringMatching(`row 3 from the end .*,${label},25000.*skipFooter to 3`),
      ]);
    const { rows, warnings } = await read(path, { ...options, skipFooter: 3 });
    expect([rows.length, warnings]).toEqual([50_000, []]);
  });

  test.each([
    'Gesamt',
    'Summe:',
    'Total général',
    'TOTALE',
    'Totaal',
    'Razem',
    'ИТОГО',
    '合計',
    '총계',
    'Total 2024',
  ])('a row labelled %s gets a warning whose option works', async (label) => {
    const path = await SAVED.CSV([HEADER, ...CELLS, [null, label, 7.75], [null, 'Average', 2.58]]);
    expect((await read(path)).warnings).toEqual([expect.stringMatching(`${label}.*skipFooter to 2`)]);
    expect(await read(path, { skipFooter: 2 })).toEqual(CLEAN);
  });

  test('data that only resembles totals gets no warning', async () => {
    const titles = ['Total Recall', 'Dim Sum', 'Summer', 'Totally', 'Total Eclipse'];
    const path = await SAVED.CSV([['title', 'year'], ...titles.map((title) => [title, 1990])]);
    expect(await warningsOf(path)).toBe('');
  });

  test.each(['xlsx', 'CSV'])('subtotals in %s get a warning whose way out works', async (kind) => {
    const [first, second] = [
      ['Subtotal', null, 3.75],
      ['Subtotal', null, 4],
    ];
    const path = await SAVED[kind]([HEADER, CELLS[0], CELLS[1], first, CELLS[2], second, TOTAL]);
    expect(await warningsOf(path)).toMatch(/row 2 from the end .*skipFooter to 2/);
    expect(await warningsOf(path, { skipFooter: 2 })).toMatch(
      /line 4 looks like a subtotal.*nullValue to "Subtotal" and keep the rows where "id" IS NOT NULL/,
    );
    expect(await read(path, { skipFooter: 2, nullValue: 'Subtotal' }, '"id" IS NOT NULL')).toEqual(CLEAN);
  });

  test('the filter for subtotals keeps the rows that have no value where the labels are', async () => {
    const cells = [
      [1, null, 1],
      [2, 'Oslo', 2],
      [null, 'North Total', 3],
      [3, 'Lima', 4],
      [null, 'South Total', 4],
    ];
    const more = Array.from({ length: 6 }, (_, at) => [4 + at, 'Rome', 1]);
    const path = await SAVED.CSV([HEADER, ...cells, ...more]);
    const [, filter] = /line 4 looks like a subtotal.*keep the rows where (.*)/.exec(await warningsOf(path));
    expect((await read(path, {}, filter)).rows.map(({ id }) => id)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9]);
  });

  test.each([
    ['a person', 'name,age\nAnn,30\nSuma,12\nBob,40\nSomme,3\n'],
    ['a firm', 'company,v\nShell,10\nBP,20\nTotal,7\nEni,4\n'],
  ])('%s that is named like a total, and has no sum, gets no warning', async (_, text) => {
    const session = newSession();
    expect(await session.read.csv(folder().write('data.csv', text)).count()).toBe(4);
    expect(session.warnings).toEqual([]);
  });

  test.each([
    [
      'full-width years are headings',
      'k,２０２３,２０２４\na,1,2\n',
      [{ k: 'a', '２０２３': 1, '２０２４': 2 }],
    ],
    ['a grade is text', 'g\n1\n2-\n3\n', [{ g: '1' }, { g: '2-' }, { g: '3' }], 'holds "2-"'],
    ['a dash for a minus is text', 'v\n1\n–5\n', [{ v: '1' }, { v: '–5' }], 'holds "–5"'],
    ['a header could be data', 'a,(5)\nb,3\n', [{ a: 'b', '(5)': 3 }], 'set the option header to false'],
  ])('%s', async (_, text, rows, warning) => {
    const session = newSession();
    expect(await session.read.csv(folder().write('data.csv', text)).collect()).toEqual(rows);
    expect(session.warnings).toEqual(warning ? [expect.stringContaining(warning)] : []);
  });

  const FENCED = {
    'data.csv': csv([HEADER, ...CELLS]),
    'data.jsonl': ROWS.map((row) => `${JSON.stringify(row)}\n`).join(''),
    'data.json': `${JSON.stringify(ROWS, null, 2)}\n`,
    'data.md': `${JSON.stringify(ROWS, null, 2)}\n`,
  };

  test.each(Object.entries(FENCED))('%s in a Markdown block is read as it is without', async (name, text) => {
    const saved = [
      `\`\`\`\n${text}\`\`\`\n`,
      `\ufeff\r\n\`\`\`csv\r\n${text.replaceAll('\n', '\r\n')}\`\`\`\r\n\r\n`,
      `~~~ json\n${text}~~~`,
      `\`\`\`\n${text}`,
      Buffer.from(`\ufeff\`\`\`\n${text}\`\`\`\n`, 'utf16le'),
      gzipSync(`\`\`\`\n${text}\`\`\`\n`),
    ];
    for (const contents of saved) {
      const path = folder().write(name, contents);
      expect(await read(path)).toEqual(CLEAN);
      const stream = await replayed({ from: path });
      expect([stream.rows, stream.warnings]).toEqual([ROWS, []]);
    }
  });

  test('a Markdown block past the sample loses its fences, and lines of text keep theirs', async () => {
    const path = folder().write('data.csv', `\`\`\`\nid,city\n${'1,Oslo\n'.repeat(200_000)}\`\`\`\n`);
    const session = newSession();
    expect([await session.read.csv(path).count(), session.warnings]).toEqual([200_000, []]);
    expect(await session.read.text(path).count()).toBe(200_003);
  });

  test('prose below a Markdown block gets a warning whose option works', async () => {
    const path = folder().write('data.csv', `\`\`\`\n${FENCED['data.csv']}\`\`\`\nThat is all.\n`);
    expect(await warningsOf(path)).toMatch(/end of a code block.*skipFooter to 2/);
    expect(await read(path, { skipFooter: 2 })).toEqual(CLEAN);
  });

  test('spaces around a name get a warning whose option works', async () => {
    const cells = [
      HEADER,
      ...CELLS.map(([id, city, ...others], at) => [id, at ? city : ` ${city} `, ...others]),
    ];
    for (const path of [folder().write('data.csv', csv(cells)), await workbook(cells)]) {
      expect(await warningsOf(path)).toMatch(/"city" has spaces around.*option trim/);
      expect(await read(path, { trim: true })).toEqual(CLEAN);
      expect((await read(path, { trim: false })).warnings).toEqual([]);
    }
  });

  test("a sheet's empty columns are no part of its table", async () => {
    const moved = [HEADER, ...CELLS].map(([id, ...others]) => [null, null, id, null, ...others]);
    expect(await read(await workbook([[], ...moved]))).toEqual(CLEAN);
    expect((await read(await workbook([['Sales\nby city'], [], ...moved]))).rows).toEqual(ROWS);
    const schema = 'id int, city string, amount double';
    expect(await read(await workbook(moved.slice(1)), { schema })).toEqual(CLEAN);
  });

  test('a column with no name stays if it has a value, however late, or if the schema counts it', async () => {
    const cells = Array.from({ length: 600 }, (_, id) => [id === 599 ? 'late' : null, id, 'Oslo', 1]);
    expect((await read(await workbook([[null, ...HEADER], ...cells]))).rows.at(-1)._c0).toBe('late');
    const schema = 'margin string, id int, city string, amount double';
    const { rows } = await read(await workbook(CELLS.map((row) => [null, ...row])), { schema });
    expect(rows).toEqual(ROWS.map((row) => ({ margin: null, ...row })));
  });

  test('a sheet of notes before the data gets a warning whose option works', async () => {
    const path = await workbook([['Notes'], ['Exported today']], [['n'], [1]], [HEADER, ...CELLS]);
    expect(await warningsOf(path)).toMatch(/2 rows of 1 column;.*4 rows of 3 columns.*sheet to 'Sheet 3'/);
    expect(await read(path, { sheet: 'Sheet 3' })).toEqual(CLEAN);
  });

  test.each(['xlsx', 'CSV'])('serial dates in %s get a warning whose option works', async (kind) => {
    const path = await SAVED[kind]([
      ['Order Date', 'paidAt', 'salary', 'day'],
      [45_306, 45_306.5, 45_306, 15],
    ]);
    const epochUnit = 'Order Date excel, paidAt excel';
    expect(await warningsOf(path)).toContain(
      `such as 45306; if they are a spreadsheet's dates, set the option epochUnit to '${epochUnit}', and add ', salary excel' if that holds dates too`,
    );
    const [day, noon] = [new Date('2024-01-15'), new Date('2024-01-15T12:00Z')];
    expect(await read(path, { epochUnit })).toEqual({
      rows: [{ 'Order Date': day, paidAt: noon, salary: 45_306, day: 15 }],
      warnings: [],
    });
  });

  test.each(['xlsx', 'CSV'])('serials among dates in %s get a warning whose option works', async (kind) => {
    for (const [written, time] of [
      ['2024-01-13', '2024-01-13'],
      ['2024-01-13 10:30:00', '2024-01-13T10:30Z'],
    ]) {
      const path = await SAVED[kind]([
        ['id', 'due'],
        [1, written],
        [2, 45_306],
      ]);
      expect(await warningsOf(path)).toMatch(/"due" is read as text.*45306.*epochUnit to 'due excel'/);
      expect(await read(path, { epochUnit: 'due excel' })).toEqual({
        rows: [
          { id: 1, due: new Date(time) },
          { id: 2, due: new Date('2024-01-15') },
        ],
        warnings: [],
      });
    }
  });

  test('a zero among serials leaves their warning on, and other numbers get none', async () => {
    const saved = (values) => SAVED.CSV([['id', 'order_date'], ...values.entries()]);
    expect(await warningsOf(saved([0, 45_304, 45_305, 45_306]))).toMatch(
      /such as 45304.*'order_date excel'; 0 then becomes a date too/,
    );
    expect((await read(saved([0, 12, 45_306, 700]))).warnings).toEqual([]);
  });

  test("a workbook's totals are shown as their cells", async () => {
    expect(await warningsOf(await workbook([HEADER, ...CELLS, TOTAL]))).toContain('data: "Total,,7.75";');
    expect(await warningsOf(await workbook([HEADER, TOTAL, ...CELLS]))).toContain('data: "Total,,7.75";');
  });

  test.each([
    ['data.csv', 'id,city\n1,"Oslo "\n'],
    ['data.csv', 'id,city\n1,Oslo\u00a0\n'],
    ['data.jsonl', '{"id":1,"city":"Oslo "}\n'],
  ])('the warning about spaces in %s says how to end it', async (name, text) => {
    const path = folder().write(name, text);
    expect(await warningsOf(path)).toContain('set the option trim to false to end this warning');
    expect((await read(path, { trim: false })).warnings).toEqual([]);
  });

  test('quantities in quotes in JSON get a warning whose way out works, and codes get none', async () => {
    const path = folder().write(
      'data.jsonl',
      '{"userId":"9","zip":"10115","qty":"7"}\n{"userId":"10","zip":"80331","qty":"1200"}\n',
    );
    expect((await read(path)).warnings).toEqual([
      expect.stringMatching(/"qty" .*in quotes, like "7".*schema/),
    ]);
    expect(await read(path, { schema: 'qty int' })).toEqual({
      rows: [{ qty: 7 }, { qty: 1200 }],
      warnings: [],
    });
  });

  test('an option that the format has no use for gets a warning', async () => {
    const path = folder().write('data.jsonl', '{"n":1}\n');
    expect(await warningsOf(path, { skipRowsAfterHeader: 1, sheet: 2 })).toMatch(
      /skipRowsAfterHeader is ignored[^]*sheet is ignored/,
    );
  });
});

test('totals are noticed in a large gzipped file that a batch query reads in place', async () => {
  // The kernels do not read decimal commas, so no copy is made.
  const text = `city;amount\n${'Oslo;0,5\n'.repeat(70_000)}Summe;35000,0\n`;
  const session = newSession();
  const frame = session.read.load(folder().write('data.csv.gz', gzipSync(text)));
  expect(await frame.selectExpr('sum(amount) AS total').collect()).toEqual([{ total: 70_000 }]);
  expect(session.warnings).toEqual([expect.stringMatching(/the last row .*Summe.*skipFooter to 1/)]);
});

test('a source that is no file refuses a footer', async () => {
  const job = replay(topologyOf('kafka://127.0.0.1:1/topic', { skipFooter: 1 }));
  await expect(job.then(({ done }) => done)).rejects.toThrow('skipFooter is for files');
});

test('the last lines of a growing file are held back until more follow', async () => {
  const dir = folder({ 'data.csv': csv([HEADER, CELLS[0], CELLS[1]]) });
  const topology = topologyOf(dir.path('data.csv'), { skipFooter: 1 });
  const job = await run(topology, { checkpoint: dir.path('checkpoint') });
  const rows = [];
  job.output('all').subscribe((row) => rows.push(row));
  try {
    await vi.waitFor(() => expect(rows).toEqual(ROWS.slice(0, 1)), 20_000);
    appendFileSync(dir.path('data.csv'), csv([CELLS[2], TOTAL]));
    await vi.waitFor(() => expect(rows).toEqual(ROWS), 20_000);
  } finally {
    await job.stop();
  }
  expect(rows).toEqual(ROWS);
});

test('a column that a checkpoint has as text stays text', async () => {
  const dir = folder({ 'in/1.csv': 'v\n(1)\n(2)\n' });
  const valuesOf = async () => {
    const job = await replay(topologyOf(dir.path('in/')), {
      checkpoint: dir.path('state'),
      keepOpen: true,
      onWarning: () => {},
    });
    const values = [];
    job.output('all').subscribe(({ v }) => values.push(v));
    await job.done;
    return values;
  };
  expect(await valuesOf()).toEqual(['(1)', '(2)']);
  appendFileSync(dir.path('in/1.csv'), '3\n');
  expect(await valuesOf()).toEqual(['3']);
});

async function readCsv(text, options = {}) {
  const session = newSession();
  const rows = await session.read.csv(folder().write('data.csv', text), options).collect();
  return { rows, warnings: session.warnings };
}

test.each(['All,Total,6', 'TOTAL (EUR):,,6', 'Total for all cities,x,6', '**Total**,x,6'])(
  'the total %s is noticed',
  async (line) => {
    const { warnings } = await readCsv(`city,kind,v\nOslo,a,1\nRome,b,2\nBern,c,3\n${line}\n`);
    expect(warnings).toEqual([expect.stringContaining('the last row looks like a row of totals')]);
  },
);

test('skipFooter does not count a closing fence', async () => {
  const text = '```csv\ncity,v\nOslo,1\nRome,2\nTotal,3\n```\n';
  expect((await readCsv(text)).warnings).toEqual([expect.stringContaining('skipFooter to 1')]);
  expect(await readCsv(text, { skipFooter: 1 })).toMatchObject({ warnings: [], rows: [{ v: 1 }, { v: 2 }] });
});

test('a special space around a name gets a warning, with trim too', async () => {
  const { warnings } = await readCsv('city,v\nOslo,1\nOslo\u00a0,2\n', { trim: true });
  expect(warnings).toEqual([expect.stringContaining('chr(160)')]);
});
