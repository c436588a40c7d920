// Large, regular text files, which a batch query reads from a decoded copy or through DuckDB's reader.
import { appendFileSync, readdirSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Scratch } from '../../src/core/files.js';
import { Connection } from '../../src/sql/duckdb/connection.js';
import { folder, newSession, tuples } from '../support/files.js';

const COLUMNS = {
  id: ['bigint', 'n'],
  flag: ['boolean', 'n % 3 = 0'],
  tiny: ['tinyint', 'n % 200 - 100'],
  small: ['smallint', 'n % 60000 - 30000'],
  plain: ['int', '-n'],
  ratio: ['double', 'n / 7'],
  price: ['decimal(9,2)', 'n / 4 - 99'],
  // The last values are past 64 bits, so the kernels leave their rows to DuckDB.
  debt: ['decimal(30,3)', 'CASE WHEN n < 59990 THEN -n ELSE n::HUGEINT << 60 END'],
  day: ['date', `DATE '1969-01-01' + n::INT`],
  seen: ['timestamp', `TIMESTAMP '1969-12-31' + to_microseconds(n * 7654321)`],
  moment: ['timestamptz', `TIMESTAMPTZ '2020-01-01' + to_seconds(n)`],
  note: ['string', `repeat('é', n % 20) || [',', '"', chr(10), 'x'][n % 4 + 1]`],
};
const SCHEMA = Object.entries(COLUMNS)
  .map(([name, [type]]) => `${name} ${type}`)
  .join(', ');
const ROWS = `SELECT ${Object.entries(COLUMNS).map(
  ([name, [type, sql]], at) =>
    `CASE WHEN ${at} = 0 OR n % 13 <> ${at} THEN CAST(${sql} AS ${type}) END AS ${name}`,
)} FROM range(60000) t(n)`;

async function opened(name, options = {}) {
  const [dir, temp] = [folder(), folder()];
  const session = newSession({ tempDir: temp.path(''), ...options });
  await session.sql(ROWS).write.save(dir.path(name));
  session.read.load(dir.path(name), { schema: SCHEMA }).createOrReplaceTempView('file');
  return {
    ask: async (sql) => tuples(await session.sql(sql).collect()),
    isCopied: () => readdirSync(temp.path(''), { recursive: true }).some((file) => file.endsWith('decoded')),
  };
}

const DIFFERENCES = `SELECT count(*), count(*) FILTER (got IS DISTINCT FROM want) FROM file got POSITIONAL JOIN (${ROWS}) want`;

test.each([
  ['a.csv', 1],
  ['a.csv', 3],
  ['a.csv.gz', 2],
  ['a.jsonl', 2],
])('%s is decoded on %i threads once a query needs all its rows', async (name, threads) => {
  const { ask, isCopied } = await opened(name, { threads });
  expect(await ask('SELECT id FROM file WHERE id > 5 LIMIT 2')).toEqual([[6], [7]]);
  expect(isCopied()).toBe(false);
  expect(await ask('SELECT max(id) FROM file LIMIT 2')).toEqual([[59_999]]);
  expect(isCopied()).toBe(true);
  expect(await ask(DIFFERENCES)).toEqual([[60_000, 0]]);
});

test.each(['a.csv', 'a.jsonl'])('%s gives the same rows if there is no room for a copy', async (name) => {
  const reserve = vi.spyOn(Scratch.prototype, 'reserve').mockReturnValue(false);
  onTestFinished(() => reserve.mockRestore());
  const { ask, isCopied } = await opened(name);
  expect(await ask(DIFFERENCES)).toEqual([[60_000, 0]]);
  expect(isCopied()).toBe(false);
});

test('a copy that cannot be written leaves the file to DuckDB', async () => {
  const { ask } = await opened('a.csv');
  const { path } = Scratch.prototype;
  const broken = vi.spyOn(Scratch.prototype, 'path').mockImplementation(function (suffix) {
    return path.call(this, suffix === 'decoded' ? 'missing/decoded' : suffix);
  });
  onTestFinished(() => broken.mockRestore());
  expect(await ask(DIFFERENCES)).toEqual([[60_000, 0]]);
  expect(broken).toHaveBeenCalledWith('decoded');
});

const numbered = (count, line) => Array.from({ length: count }, (_, row) => `${line(row)}\n`).join('');

test('a late byte that is not UTF-8 is met by a query of a later column, and the session goes on', async () => {
  const late = Buffer.from('1,x,Z\xfcrich\n', 'latin1');
  const fileWith = (city) =>
    folder().write(
      'a.csv',
      Buffer.concat([Buffer.from(`a,b,city\n${numbered(90_000, (row) => `${row},x,${city}`)}`), late]),
    );
  const session = newSession();
  session.read.csv(fileWith('Bern')).createTempView('latin');
  session.read.csv(fileWith('Genève')).createTempView('mixed');
  const ask = (table) => session.sql(`SELECT city FROM ${table} WHERE city LIKE 'Z%' LIMIT 5`).collect();
  await expect(ask('mixed')).rejects.toThrow('line 90002');
  expect(await ask('latin')).toEqual([{ city: 'Zürich' }]);
});

test.each([
  [
    'is rewritten once',
    (path, turn) => turn === 0 && writeFileSync(path, `v\n${numbered(299_999, () => 2)}`),
    599_998,
    [],
  ],
  [
    'grows',
    (path, turn) => turn === 0 && appendFileSync(path, '5\n'),
    300_000,
    ['changed while it was read'],
  ],
  [
    'keeps being rewritten',
    (path, turn) => writeFileSync(path, `v\n${numbered(300_000 - turn - 1, () => 2)}`),
    undefined,
    [],
  ],
])(
  'a file that %s during a query gives the answer of one version, or says so',
  async (_, change, total, warnings) => {
    const path = folder().write('a.csv', `v\n${numbered(300_000, () => 1)}`);
    const { query } = Connection.prototype;
    let turn = 0;
    const changing = vi.spyOn(Connection.prototype, 'query').mockImplementation(async function (
      sql,
      ...rest
    ) {
      const rows = await query.call(this, sql, ...rest);
      if (rows.schema.fields[0]?.name === 'total' && rows.numRows === 1) change(path, turn++);
      return rows;
    });
    onTestFinished(() => changing.mockRestore());
    const session = newSession();
    const answer = session.read.csv(path).selectExpr('sum(v) AS total').collect();
    if (total) expect(await answer).toEqual([{ total }]);
    else await expect(answer).rejects.toThrow('keeps being rewritten');
    expect(session.warnings).toEqual(warnings.map((text) => expect.stringContaining(text)));
  },
);
