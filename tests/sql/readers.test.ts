// Offsets in the text that DuckDB's own readers give.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { folder, newSession, tuples } from '../support/files.js';

const ZONED = '2024-03-01 23:30:00-05:00';
const INSTANT = new Date('2024-03-02T04:30:00Z');
const SAME_TIME = 'make_timestamp(2024, 3, 2, 4, 30, 0)';

/** Runs a script beside the empty table `u`. `<csv>` and `<json>` are readers of one row of text, and `@` is their folder. */
async function after(script: string) {
  const files = folder({ 'z.csv': `id,t\n1,${ZONED}\n`, 'z.jsonl': `{"id":1,"t":"${ZONED}"}\n` });
  const session = newSession();
  const statements = `CREATE SCHEMA x; CREATE TABLE u (id INT PRIMARY KEY, t TIMESTAMP); ${script}`
    .replaceAll('<csv>', "read_csv('@/z.csv', all_varchar = true)")
    .replaceAll('<json>', "read_json('@/z.jsonl', columns = { id: 'INT', t: 'VARCHAR' })")
    .replaceAll('@', files.root);
  let rows;
  for (const sql of statements.split(';')) rows = tuples(await session.sql(sql).collect());
  return { rows, warnings: session.warnings, files, session };
}

test.each([
  'INSERT INTO u (FROM <csv>)',
  'INSERT INTO u (FROM <json>)',
  "INSERT INTO u (FROM read_csv('@/z.csv'))",
  "INSERT INTO u FROM read_csv('@/z.csv')",
  "INSERT INTO u (FROM '@/z.csv')",
  'INSERT INTO u (t, id) (SELECT read_csv.t, id FROM <csv>)',
  'INSERT INTO u BY NAME (SELECT t, id FROM <csv>) RETURNING id',
  'INSERT INTO u SELECT * FROM <csv> RETURNING t',
  'INSERT INTO u SELECT id, t::TIMESTAMP FROM <csv> ON CONFLICT DO NOTHING',
  `INSERT INTO u (SELECT * FROM <csv> WHERE 'é' <> t AND t = ${SAME_TIME})`,
  `INSERT INTO u VALUES (1, NULL); INSERT INTO u FROM <csv> ON CONFLICT DO UPDATE SET t = excluded.t`,
  `INSERT INTO u VALUES (1, NULL); INSERT INTO u FROM <csv> ON CONFLICT DO UPDATE SET t = '${ZONED}'`,
  `INSERT INTO u VALUES (1, NULL); UPDATE u SET t = '${ZONED}' FROM <csv> z WHERE u.t IS DISTINCT FROM '${ZONED}'`,
  'WITH c AS (FROM <csv>) INSERT INTO u FROM c',
  'WITH c AS (SELECT id, t::TIMESTAMP FROM <csv>) INSERT INTO u FROM c',
  'CREATE VIEW x.v AS FROM <csv>; INSERT INTO u (FROM x.v)',
  'CREATE VIEW v AS FROM <csv>; INSERT INTO u (FROM v)',
  `CREATE VIEW x.v AS FROM <csv>; CREATE VIEW x.w AS FROM x.v; INSERT INTO u FROM x.w WHERE t = ${SAME_TIME}`,
])('%s stores the instant', async (script) => {
  const { rows, warnings } = await after(`${script}; FROM u`);
  expect({ rows, warnings }).toEqual({ rows: [[1, INSTANT]], warnings: [] });
});

test('COPY writes the instant, under the names that its query gives', async () => {
  const { files, warnings } = await after(
    "COPY (SELECT t::TIMESTAMP x, t::TIMESTAMP FROM <csv>) TO '@/o.csv'",
  );
  expect(readFileSync(files.path('o.csv'), 'utf8')).toBe(
    'x,CAST(t AS TIMESTAMP)\n2024-03-02 04:30:00,2024-03-02 04:30:00\n',
  );
  expect(warnings).toEqual([]);
});

// The text in the guillemets is cast as the warning says.
test.each([
  'INSERT INTO u VALUES (1, NULL); UPDATE u SET t = «z.t» FROM <csv> z; SELECT t FROM u',
  'MERGE INTO u USING <json> z ON false WHEN NOT MATCHED THEN INSERT VALUES (1, «z.t»); SELECT t FROM u',
  `FROM query($$SELECT ${SAME_TIME} FROM <csv> WHERE «t» = ${SAME_TIME}$$)`,
  "FROM query('SELECT «t»::TIMESTAMP FROM read_csv(''@/z.csv'', all_varchar = true)')",
  `CREATE VIEW x.v AS SELECT ${SAME_TIME} FROM <csv> WHERE «t» = ${SAME_TIME}; FROM x.v`,
  'CREATE VIEW main.v AS SELECT «t»::TIMESTAMP FROM <csv>; FROM v',
  `CREATE MACRO m() AS TABLE SELECT ${SAME_TIME} FROM <csv> WHERE «t» = ${SAME_TIME}; FROM m()`,
  `CREATE MACRO f(t) AS «t»::TIMESTAMP; SELECT f(t) FROM <csv>`,
  `CREATE MACRO f(t) AS «t» = ${SAME_TIME}; SELECT ${SAME_TIME} FROM <csv> WHERE f(t)`,
  "CREATE VIEW x.v AS SELECT «t»::TIMESTAMP t FROM <csv>; COPY x.v TO '@/o.csv'; FROM '@/o.csv'",
  "COPY (PIVOT <csv> ON id USING max(«t»::TIMESTAMP)) TO '@/o.parquet'; FROM '@/o.parquet'",
  'PIVOT <csv> ON id USING max(«t»::TIMESTAMP)',
  'CREATE TABLE k AS SELECT t FROM <csv>; ALTER TABLE k ALTER t TYPE TIMESTAMP USING «t»; FROM k',
  `CREATE TABLE k AS SELECT 1; ALTER TABLE k ADD COLUMN t TIMESTAMP DEFAULT «'${ZONED}'»; SELECT t FROM k`,
])('%s warns until the text is cast', async (script) => {
  expect((await after(script.replace(/«(.*)»/, '$1'))).warnings).toEqual([expect.stringContaining('offset')]);
  const { rows, warnings } = await after(script.replace(/«(.*)»/, '$1::TIMESTAMPTZ::TIMESTAMP'));
  expect({ rows, warnings }).toEqual({ rows: [[INSTANT]], warnings: [] });
});

test.each([
  "SELECT t FROM read_csv('@/z.csv', types = { t: timestamp })",
  "SELECT t FROM read_json('@/z.jsonl', columns = { t: timestamp })",
  "INSERT INTO u (FROM read_csv('@/z.csv', types = { t: timestamp })); SELECT t FROM u",
  "CREATE VIEW x.v AS SELECT t FROM read_csv('@/z.csv', types = { t: 'timestamp' }); FROM x.v",
  "FROM query($$SELECT t FROM read_csv('@/z.csv', types = { t: timestamp })$$)",
])('%s warns until it asks for zoned times', async (script) => {
  expect((await after(script)).warnings).toEqual([expect.stringContaining('ask it for TIMESTAMPTZ')]);
  const { rows, warnings } = await after(script.replace('timestamp', 'timestamptz'));
  expect({ rows, warnings }).toEqual({ rows: [[INSTANT]], warnings: [] });
});

test.each([`t::TIMESTAMP > '2024-03-02'`, `t = ${SAME_TIME}`])(
  'CHECK (%s) warns until the text is cast',
  async (check) => {
    expect((await after(`CREATE TABLE k (t VARCHAR CHECK (${check}))`)).warnings).toEqual([
      expect.stringMatching(/CHECK constraint of "k".*TIMESTAMPTZ/),
    ]);
    const { rows, warnings } = await after(
      `CREATE TABLE k (t VARCHAR CHECK (t::TIMESTAMPTZ${check.slice(1)})); INSERT INTO k VALUES ('${ZONED}')`,
    );
    expect({ rows, warnings }).toEqual({ rows: [[1]], warnings: [] });
  },
);

test('a statement that cannot be checked says so, unless it makes no timestamp', async () => {
  const macro = 'CREATE MACRO m(path) AS TABLE FROM read_csv(path, all_varchar = true)';
  expect((await after(`${macro}; INSERT INTO u (FROM m('@/z.csv'))`)).warnings).toEqual([
    expect.stringContaining('cannot be checked'),
  ]);
  expect(await after(`${macro}; FROM m('@/z.csv')`)).toMatchObject({ rows: [['1', ZONED]], warnings: [] });
});

test('a view keeps its reader while several queries of it are checked at once', async () => {
  const { session } = await after('CREATE VIEW x.v AS FROM <csv>');
  const queries = [1, 2, 3].map((n) => session.sql(`SELECT ${n} FROM x.v WHERE t = ${SAME_TIME}`).collect());
  expect((await Promise.all(queries)).map(tuples)).toEqual([[[1]], [[2]], [[3]]]);
  expect(session.warnings).toEqual([]);
});

test('a cast of a comparison is no obstacle to the check', async () => {
  const { rows, warnings } = await after(
    'INSERT INTO u (id) VALUES (2); UPDATE u SET id = (id > 1)::INT + (id BETWEEN 1 AND 3 AND t IS NULL)::INT + 5; SELECT id FROM u',
  );
  expect([rows, warnings]).toEqual([[[7]], []]);
});
