import avro from 'avsc';
import { expect, test, vi } from 'vitest';
import { freshet } from '../support/command.js';
import { folder } from '../support/files.js';
import { listSource, replayed } from '../support/jobs.js';
import { unwire, wire } from '../support/kafka.js';
import { standInRegistry } from '../support/registry.js';

const framed = (id, schema, record) =>
  Buffer.concat([Buffer.of(0, 0, 0, 0, id), avro.Type.forSchema(schema).toBuffer(record)]).toString('latin1');

export function formatTests(kafka) {
  const holding = async (values) => {
    const topic = await kafka.topic();
    await kafka.send(
      topic,
      values.map((value) => ({ value, key: 'k' })),
    );
    return topic;
  };
  const offsetsOf = (rejected) => rejected.map(({ position }) => Number(position.split(':')[1]));

  test('JSON is nested, keeps 64-bit integers, and loses only the messages that are bad', async () => {
    const good = wire('\n{\n "id": 9007199254740993, "who": {"name": "Zoë", "tags": ["a"]}\n}\n');
    const topic = await holding([
      good,
      '{"id": 1',
      '[1]',
      '',
      '{"id": 2, "x": "\xff"}',
      '{"id": 3}\xc3',
      '\xa9',
      '{"id": 4}',
    ]);
    const { rows, rejected } = await replayed(kafka.url(topic));
    expect(rows).toMatchObject([
      { id: 9007199254740993n, who: { name: 'Zoë', tags: ['a'] } },
      { id: 4, who: null },
    ]);
    expect(offsetsOf(rejected)).toEqual([1, 2, 3, 4, 5, 6]);
    expect(rejected[0]).toMatchObject({
      position: `${topic}/0:1`,
      reason: 'undecodable',
      raw: Uint8Array.from(Buffer.from('{"id": 1')),
    });
  });

  test('JSON keeps long decimals under a schema, and has its new fields counted without one', async () => {
    const exact = kafka.url(await holding(['{"Amount":99999999999999.99,"ts":1709294400}']));
    const source = { from: exact, schema: 'amount decimal(18,2), ts timestamp' };
    expect((await replayed(source, { query: 'SELECT amount::VARCHAR AS amount, ts FROM e' })).rows).toEqual([
      { amount: '99999999999999.99', ts: new Date('2024-03-01T12:00Z') },
    ]);
    const growing = await holding([...Array(1000).fill('{"c":{"a":1}}'), '{"c":{"b":1},"late":1}']);
    expect((await replayed(kafka.url(growing))).summary.droppedFields).toEqual({ e: { late: 1, 'c.b': 1 } });
  });

  test('a CSV message that has no value is a row of nulls', async () => {
    const read = async (values, schema) =>
      (await replayed({ from: kafka.url(await holding(values)), format: 'csv', schema })).rows;
    expect(await read(['1', '', '""', '2\n'], 'n int')).toEqual([
      { n: 1 },
      { n: null },
      { n: null },
      { n: 2 },
    ]);
    expect(await read([','], 'n int, s string')).toEqual([{ n: null, s: null }]);
  });

  test('a tombstone is rejected, unless it has a column', async () => {
    const topic = await holding(['{"n":1}', null]);
    expect((await replayed(kafka.url(topic))).rejected[0].detail).toContain('set kafka.columns.tombstone');
    const { rows } = await replayed(`${kafka.url(topic)}?columns.tombstone=gone&columns.key=k`);
    expect(rows).toEqual([
      { n: 1, k: 'k', gone: false },
      { n: null, k: 'k', gone: true },
    ]);
  });

  test('an open quote in a CSV message does not run into the next', async () => {
    const topic = await holding([
      '1,"a\nb"',
      '2,"open',
      '3,close"',
      '4,x\n5,y',
      '',
      'six,z',
      '7',
      '8,last\r\n',
    ]);
    const { rows, rejected } = await replayed({
      from: kafka.url(topic),
      format: 'csv',
      schema: 'n int, s string',
    });
    expect(rows).toEqual([
      { n: 1, s: 'a\nb' },
      { n: 3, s: 'close"' },
      { n: 8, s: 'last' },
    ]);
    expect(offsetsOf(rejected)).toEqual([1, 3, 4, 5, 6]);
  });

  test('CSV, text and bytes are written as they are read', async () => {
    const written = async (format, query) => {
      const topic = kafka.name();
      await replayed(
        listSource(
          [
            { n: 1, s: 'a,"é"' },
            { n: 2, s: null },
          ],
          'n int, s string',
        ),
        { query, sink: `${kafka.url(topic)}?format=${format}` },
      );
      return (await kafka.read(topic)).map(({ value }) => value && unwire(value));
    };
    expect(await written('csv', 'FROM e')).toEqual(['1,"a,""é"""', '2,']);
    expect(await written('text&key=n', 'FROM e')).toEqual(['a,"é"', null]);
    expect(await written('bytes', 'SELECT encode(s) AS b FROM e')).toEqual(['a,"é"', null]);
    await expect(written('text', 'FROM e')).rejects.toThrow('holds one column, and there are 2');
  });

  test('Avro follows its schema as it evolves', async () => {
    const record = (...fields) => ({ type: 'record', name: 'Order', fields });
    const registry = await standInRegistry('user:secret');
    const schemas = Object.assign(registry.schemas, [
      record({ name: 'id', type: 'int' }, { name: 'item', type: 'string' }, { name: 'old', type: 'int' }),
      record(
        { name: 'id', type: 'long' },
        { name: 'product', aliases: ['item'], type: 'string' },
        { name: 'count', type: 'int', default: 1 },
      ),
    ]);
    const topic = await holding([
      framed(1, schemas[0], { id: 1, item: 'tea', old: 5 }),
      framed(2, schemas[1], { id: 2, product: 'jam', count: 3 }),
      framed(9, 'int', 1),
      framed(2, 'int', 1),
      '{"id": 3}',
    ]);
    const source = { from: kafka.url(topic), format: 'avro', kafka: { registry: registry.url } };
    await expect(replayed(source)).rejects.toThrow('put user:password in SCHEMA_REGISTRY_USER_INFO');

    vi.stubEnv('SCHEMA_REGISTRY_USER_INFO', 'user:secret');
    registry.outages = 3;
    const options = { checkpoint: folder().root, keepOpen: true };
    const { rows, rejected } = await replayed(source, options);
    expect(rows).toEqual([
      { id: 1, product: 'tea', count: 1 },
      { id: 2, product: 'jam', count: 3 },
    ]);
    expect(rejected.map(({ detail }) => detail)).toEqual([
      'the registry has no schema 9',
      expect.stringContaining('not valid Avro'),
      'it does not start with the id of a schema',
    ]);

    schemas.push(
      record({ name: 'note', type: 'string' }, ...schemas[1].fields),
      record({ name: 'id', type: 'string' }),
    );
    await kafka.send(topic, [
      { value: framed(3, schemas[2], { note: '', id: 4, product: 'ham', count: 2 }) },
      { value: framed(4, schemas[3], { id: 'x' }) },
    ]);
    const later = await replayed(source, options);
    expect([later.rows, offsetsOf(later.rejected)]).toEqual([[{ id: 4, product: 'ham', count: 2 }], [6]]);
    const declared = await replayed({ ...source, schema: 'id double, old int' });
    expect(declared.rows).toEqual([
      { id: 1, old: 5 },
      { id: 2, old: null },
      { id: 4, old: null },
    ]);
    vi.unstubAllEnvs();
  });

  test('Avro is written under the schema that it registers', async () => {
    const registry = await standInRegistry();
    const topic = kafka.name();
    const rows = [{ n: 5, at: new Date(1234), tags: ['a'] }];
    const url = `${kafka.url(topic)}?format=avro&registry=${registry.url}`;
    await replayed(listSource(rows, 'n bigint, at timestamp, tags array<string>'), { sink: url });
    const message = Buffer.from((await kafka.read(topic))[0].value, 'latin1');
    expect([registry.subjects, [...message.subarray(0, 5)]]).toEqual([[`${topic}-value`], [0, 0, 0, 0, 1]]);
    expect({ ...avro.Type.forSchema(registry.schemas[0]).fromBuffer(message.subarray(5)) }).toEqual({
      n: 5,
      at: 1_234_000,
      tags: ['a'],
    });
    expect((await replayed(url)).rows).toEqual(rows);
  });

  test('freshet produce loads a file, in order of time and at a pace if asked', async () => {
    const dir = folder({
      'in.csv': 'k;t\nb;2024-01-01 01:00:00\na;2024-01-01 00:00:00\nc;2024-01-01 02:00:00\n',
    });
    const topic = kafka.name();
    const flags = ['--key', 'k', '--event-time', 't', '--sort', '--speed', '3600x', '--json'];
    const { stdout, stderr } = await freshet(['produce', dir.path('in.csv'), kafka.url(topic), ...flags]);
    expect([stderr, JSON.parse(stdout).written]).toEqual(['', { messages: 3 }]);
    const records = await kafka.read(topic);
    expect(records.map(({ key }) => key)).toEqual(['a', 'b', 'c']);
    expect(records[0].value).toBe('{"k":"a","t":"2024-01-01 00:00:00"}');
    // The second row is due after a second. A lone last time may be mistyped, so the third does not wait longer.
    expect(JSON.parse(stdout).seconds).toBeGreaterThan(1);
  });
}
