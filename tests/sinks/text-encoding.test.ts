import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { afterAll, expect, test, vi } from 'vitest';
import { fieldsOf, selectColumns, sliceRows } from '../../src/core/batch/batch.js';
import { spanAt, spansOf } from '../../src/core/batch/spans.js';
import { messageFormat } from '../../src/formats/messages/message-format.js';
import { copySql, outputFor } from '../../src/formats/write-options.js';
import { fileSink } from '../../src/sinks/file/file-sink.js';
import { textEncoder } from '../../src/sinks/file/text-encoder.js';
import { messageMaker } from '../../src/sinks/kafka/messages.js';
import { BatchQuery, BatchTable } from '../../src/sql/duckdb/batch-table.js';
import { Database } from '../../src/sql/duckdb/database.js';
import { quoteName } from '../../src/sql/quote.js';

const database = new Database({ forMicroBatches: true, threads: 1 });
afterAll(() => database.close());

const COLUMNS = {
  flag: 'n % 3 = 0',
  text: `['', 'a#b', 'NA', 'x,"y"', '=1', chr(10) || 'é'][n % 7]`,
  price: '(n / 7)::DECIMAL(9, 2)',
  ratio: `CASE n % 5 WHEN 0 THEN 'nan'::DOUBLE ELSE n / 7 END`,
  moment: `TIMESTAMPTZ '2020-01-01' + to_milliseconds(n * 999)`,
  single: `(CASE n % 5 WHEN 0 THEN 'inf'::DOUBLE ELSE pow(n / 7, n) END)::FLOAT`,
  unsigned: '18446744073709551615::UBIGINT - n::UBIGINT',
  bytes: `encode('é,"' || n)`,
  clock: `TIME '01:02:03.5' + to_seconds(n)`,
  span: 'to_days(n::INT) + to_seconds(n)',
  list: `[n / 3, NULL, 'nan'::DOUBLE]`,
  record: `{'a': 'x"' || n, 'b': 1.50::DECIMAL(20, 2), 'c': DATE '2020-01-01'}`,
  lookup: `MAP {'k': n}`,
  // Only the last rows are too large for the kernels.
  huge: 'n::HUGEINT << (3 * n)::INT',
  debt: `('-' || repeat('7', n) || '0.25')::DECIMAL(38, 3)`,
  share: `('0.' || repeat('0', 30 - n) || '3')::DECIMAL(31, 31)`,
  tiny: `('-0.' || repeat('0', 30 - n) || '3')::DECIMAL(38, 38)`,
};

async function sample() {
  const selected = Object.entries(COLUMNS).map(
    ([name, sql], at) => `CASE WHEN n <> ${at} THEN ${sql} END AS ${name}`,
  );
  const rows = await database.use((connection) =>
    connection.query(`SELECT ${selected} FROM range(30) AS t(n)`),
  );
  return {
    rows,
    fields: fieldsOf(rows),
    batches: [sliceRows(rows, 0, 3), sliceRows(rows, 3, 19), sliceRows(rows, 19)],
  };
}

test.each([
  ['a.csv', {}],
  ['a.csv', { header: false, sep: ':', nullValue: 'NA' }],
  ['a.csv', { formulaSafe: true }],
  ['a.tsv.gz', {}],
  ['a.jsonl', {}],
  ['a.jsonl.gz', {}],
])('%s with %j has the text of COPY, for columns of every type', async (name, options) => {
  const { rows, fields, batches } = await sample();
  const output = outputFor(name, options, fields);
  const table = await BatchTable.create(database, fields);
  const path = database.scratch.path('copy');
  await table.holding(rows, () =>
    table.connection.execute(copySql(quoteName(table.name), fields, path, output)),
  );
  const encoder = await textEncoder(fields, output, database);
  const pieces = await Promise.all([encoder.header(), ...batches.map((batch) => encoder.encode(batch))]);
  await encoder.close();
  const text = (bytes) => (output.gzip ? gunzipSync(bytes) : bytes).toString();
  expect(text(Buffer.concat(pieces))).toBe(text(readFileSync(path)));
});

test.each([
  ['json', {}],
  ['csv', {}],
  ['csv', { sep: '.', nullValue: 'NA' }],
])('%s messages with %j have the text that their SQL gives', async (name, options) => {
  const { fields, batches } = await sample();
  const encoder = (await messageFormat(name)).encoder(fields, options, { topic: 'a' });
  const make = await messageMaker({ fields }, {}, { isSingle: false, encoderOf: () => encoder }, database);
  const query = await BatchQuery.create(database, fields, (table) => `SELECT ${encoder.sql} FROM ${table}`);
  const texts = (spans) => Array.from(spans.starts, (_, row) => spanAt(spans, row).toString());
  for (const rows of batches)
    expect(texts((await make(rows)).messages.values)).toEqual(
      texts(spansOf((await query.run(rows)).data.children[0])),
    );
});

test('plain columns are written without DuckDB, and only then does a file sink offer its encoding', async () => {
  const { rows: all, fields: allFields } = await sample();
  const rows = selectColumns(all, ['flag', 'text', 'price', 'ratio', 'moment']);
  const fields = fieldsOf(rows);
  const unused = { connect: vi.fn() };
  const encoder = await textEncoder(fields, outputFor('a.csv', {}, fields), unused);
  expect(Buffer.from(await encoder.header()).toString()).toBe('flag,text,price,ratio,moment\n');
  await encoder.encode(rows);
  expect(unused.connect).not.toHaveBeenCalled();

  const offer = (path, columns = fields, updating = false) =>
    fileSink({ path, identity: path, isFolder: false }, {}, unused).encoding(columns, updating);
  expect(offer('a.tsv')).toMatchObject({ format: 'csv', separator: '\t' });
  for (const path of ['a.csv.gz', 'a.parquet', 'a.unknown', 'folder']) expect(offer(path)).toBeUndefined();
  expect(offer('a.csv', allFields)).toBeUndefined();
  expect(offer('a.csv', fields, true)).toBeUndefined();
});
