import { replay } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../scripts/servers/postgres.js';
import { randomChange, randomQuery, SOURCES } from '../support/changing-tables.js';
import { expectSameRows } from '../support/compare.js';
import { asAvro, startDebezium, withoutSchema } from '../support/debezium.js';
import { folder, newSession } from '../support/files.js';
import { folded, listSource, range, replayed, watched } from '../support/jobs.js';
import { unwire, wire } from '../support/kafka.js';
import { sqlAt, withPostgres } from '../support/postgres.js';
import { seeded } from '../support/random.js';
import { standInRegistry } from '../support/registry.js';

export function changeTests(kafka) {
  const record = (key, row, partition = 0) => ({ key, value: row && wire(JSON.stringify(row)), partition });
  const tableOf = async (source, options) => {
    const { rows, rejected } = await replayed(source, options);
    expect(rejected).toEqual([]);
    return folded(rows);
  };

  test.each([
    ['its text', String],
    ['a JSON object', (id) => JSON.stringify({ id })],
  ])('a tombstone deletes the row whose key is %s', async (_, keyOf) => {
    const topic = await kafka.topic();
    const changes = [
      [1, 'a'],
      [2, 'b'],
      [1, null],
      [3, 'c'],
      [2, 'B'],
      [4, null],
    ];
    await kafka.send(
      topic,
      changes.map(([id, v]) => record(keyOf(id), v && { id, v })),
    );
    expectSameRows(await tableOf({ from: kafka.url(topic), key: 'id' }), [
      { id: 2, v: 'B' },
      { id: 3, v: 'c' },
    ]);
  });

  test('a key in two partitions needs a version, and a delete keeps it', async () => {
    const topic = await kafka.topic(2);
    await kafka.send(topic, [
      record('1', { id: 1, n: 5 }),
      record('1', { id: 1, n: 4 }, 1),
      record('2', { id: 2, n: 7 }),
      record('2', null),
      record('2', { id: 2, n: 7 }),
    ]);
    await expect(replayed({ from: kafka.url(topic), key: 'id' })).rejects.toThrow(
      /the key \{"id":1\} is in two partitions.*version/,
    );
    expect(await tableOf({ from: kafka.url(topic), key: 'id', version: 'n' })).toEqual([{ id: 1, n: 5 }]);
  });

  test('format: debezium writes each change with the row before it, and can be read back', async () => {
    const topic = kafka.name();
    const events = [
      { op: 'c', after: { id: 1, v: 'a' } },
      { op: 'c', after: { id: 2, v: 'b' } },
      { op: 'u', after: { id: 1, v: 'é' } },
      { op: 'd', before: { id: 2 } },
    ];
    const sink = `${kafka.url(topic)}?format=debezium`;
    await replayed(
      { ...listSource(events, 'id int, v string'), format: 'debezium', key: 'id' },
      { sink, batchSize: 1 },
    );
    const written = (await kafka.read(topic)).map(({ key, value }) => [
      key,
      value && JSON.parse(unwire(value)),
    ]);
    expect(written).toMatchObject([
      ['{"id":1}', { op: 'c', before: null, after: { id: 1, v: 'a' }, ts_ms: expect.any(Number) }],
      ['{"id":2}', { op: 'c' }],
      ['{"id":1}', { op: 'u', before: { id: 1, v: 'a' }, after: { id: 1, v: 'é' } }],
      ['{"id":2}', { op: 'd', before: { id: 2, v: 'b' }, after: null }],
      ['{"id":2}', null],
    ]);
    expect(await tableOf({ from: sink, key: 'id' })).toEqual([{ id: 1, v: 'é' }]);
  });

  test('a cluster gives the tables of a single process, and its topics end with the right row for each key', async () => {
    const random = seeded(Number(process.env.FRESHET_SEED ?? 1));
    const sources = {};
    for (const [name, source] of Object.entries(SOURCES)) {
      const [topic, rows] = [await kafka.topic(3), new Map()];
      // As Debezium does, it sends a changed key as a delete and a create.
      const records = range(0, name === 'e' ? 25 : 120).flatMap((at) => {
        const before = new Map(rows);
        const change = randomChange(random, name, rows, 20);
        if (name === 'e') return record(null, change, at % 3);
        const gone = [...before.keys()].filter((id) => !rows.has(id));
        const deletes = gone.flatMap((id) => [
          record(`{"id":${id}}`, { op: 'd', before: { id } }, id % 3),
          record(`{"id":${id}}`, null, id % 3),
        ]);
        return [
          ...deletes,
          ...(change.after ? [record(null, { op: 'u', after: change.after }, change.after.id % 3)] : []),
        ];
      });
      await kafka.send(topic, records);
      sources[name] = { ...source, from: kafka.url(topic) };
    }
    const queries = {
      out: 'SELECT a.id, a.v, b.g FROM a LEFT JOIN b ON a.k = b.id',
      ...Object.fromEntries(range(0, 8).map((at) => [`q${at}`, randomQuery(random)])),
    };
    const [name, topic] = [kafka.name(), await kafka.topic(2)];
    const tablesOf = async (options) => {
      const { job } = await watched(replay, { name, sources, queries }, options);
      const changes = Object.keys(queries).map(() => []);
      Object.keys(queries).forEach((own, at) => job.output(own).subscribe((row) => changes[at].push(row)));
      await job.done;
      return changes.map(folded);
    };
    const single = await tablesOf({});
    const shared = await tablesOf({ cluster: true, batchSize: 20, sinks: { out: kafka.url(topic) } });
    Object.values(queries).forEach((query, at) => expectSameRows(shared[at], single[at], query));
    const latest = new Map(
      (await kafka.read(topic)).map(({ key, value }) => [key, value && JSON.parse(value)]),
    );
    expectSameRows([...latest.values()].filter(Boolean), single[0]);
    expect(single[0].length).toBeGreaterThan(5);
  });

  withPostgres('the real Debezium', () => {
    test('its events give the rows that Postgres holds, from a file and from Kafka, in JSON and in Avro', async () => {
      const server = await startPostgres();
      onTestFinished(() => server.stop());
      const [table, sql] = [`test_${Date.now()}`, (text) => sqlAt(server.url, text)];
      const large = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)";
      const row = (
        id,
      ) => String.raw`(${id}, 'é "x"', ${id}, -12.34 * ${id}, 0.001, 0.1, true, '2024-01-02', '2024-01-02 03:04:05.000006', '2024-01-02 03:04:05.007',
        '2024-01-02 03:00+02', '03:04:05.5', '{1,NULL}', '\x00ff', ${large}, decode(${large}, 'hex'), to_jsonb(${large}))`;
      await sql(`CREATE TABLE ${table} (id int PRIMARY KEY, s text NOT NULL, small smallint NOT NULL, amount numeric(10,2), free numeric, d float8, yes bool,
        day date, micros timestamp, millis timestamp(3), zoned timestamptz, clock time, ints int[], b bytea, large text, blob bytea, document jsonb);
        INSERT INTO ${table} VALUES ${row(1)}`);
      const recordsUpTo = startDebezium(server.url, table);
      await recordsUpTo('"op":"r"');
      await sql(`INSERT INTO ${table} VALUES ${row(2)}`);
      await recordsUpTo('"op":"c"');
      await sql(`TRUNCATE ${table}`);
      await sql(
        `INSERT INTO ${table} VALUES ${[3, 4, 5, 6].map(row)}; INSERT INTO ${table} (id, s, small) VALUES (7, '', 0)`,
      );
      await sql(
        `UPDATE ${table} SET small = 30 WHERE id = 3; UPDATE ${table} SET id = 40 WHERE id = 4; DELETE FROM ${table} WHERE id = 5`,
      );
      await sql(`UPDATE ${table} SET s = 'the end' WHERE id = 6`);
      const records = await recordsUpTo('the end');
      expect(records.map(({ value }) => value).join()).toContain('__debezium_unavailable_value');

      const frame = newSession().read.postgres(server.url, { table });
      const expected = await frame.collect();
      const schema = Object.fromEntries((await frame.schema()).map(({ name, type }) => [name, type]));
      const dir = folder();
      const fileOf = (name, respell) =>
        dir.write(name, records.map(({ value }) => `${respell(value)}\n`).join(''));
      const registry = await standInRegistry();
      const topicOf = async (encode) => {
        const topic = await kafka.topic();
        const bytes = (json) =>
          json === null ? null : Buffer.from(encode(json, registry)).toString('latin1');
        await kafka.send(
          topic,
          records.map(({ key, value }) => ({ key: bytes(key), value: bytes(value) })),
        );
        return kafka.url(topic);
      };
      const bare = fileOf('bare.jsonl', withoutSchema);
      for (const source of [
        { from: fileOf('wrapped.jsonl', (json) => json) },
        { from: bare, schema },
        { from: await topicOf((json) => json), version: 'source.lsn' },
        { from: await topicOf(withoutSchema), schema },
        { from: await topicOf(asAvro), kafka: { registry: registry.url } },
      ]) {
        const query = `SELECT ${Object.keys(schema).map((name) => `"${name}"`)} FROM e`;
        expectSameRows(
          await tableOf({ ...source, format: 'debezium', key: 'id' }, { query }),
          expected,
          source.from,
        );
      }

      const inferred = await replayed(
        { from: bare, format: 'debezium', key: 'id' },
        { query: 'SELECT id, small, length(large) AS size FROM e' },
      );
      expectSameRows(
        folded(inferred.rows),
        await frame.selectExpr('id', 'small', 'length(large) AS size').collect(),
      );
      expect(inferred.warnings).toContainEqual(
        expect.stringContaining('"amount" looks like decimals in base64'),
      );
    });
  });
}
