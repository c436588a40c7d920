import { appendFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { folder, newSession, tuples } from '../support/files.js';
import { range, replayed } from '../support/jobs.js';
import { useReaders } from '../support/reading.js';
import { served } from '../support/service.js';

const { session, write, batch, stream } = useReaders();

/** Enough records to fill the sample, so that a batch query leaves the file to DuckDB's reader. */
const filler = (members) => `{${members},"pad":"${'x'.repeat(2 ** 16)}"}\n`.repeat(9);

/** The last row of a query over these records, which must be the same in batch, in a stream and in a large file. */
async function lastRow(record, schema, list, members) {
  const found = [];
  for (const from of [write('jsonl', record), write('jsonl', filler(members) + record)]) {
    session.read.json(from, { schema }).createOrReplaceTempView('e');
    const query = `SELECT ${list} FROM e`;
    found.push(await session.sql(query).collect(), (await replayed({ from, schema }, { query })).rows);
  }
  const rows = found.map((all) => tuples(all).at(-1));
  for (const row of rows) expect(row).toEqual(rows[0]);
  return rows[0];
}

describe('a number keeps its digits', () => {
  test.each([
    ['decimal(18,2)', '99999999999999.99', '99999999999999.99'],
    ['decimal(38,18)', '-1234567.123456789012', '-1234567.123456789012000000'],
    ['decimal(38,18)', '1.2345678901234567891e3', '1234.567890123456789100'],
    ['bigint', '9007199254740993.0', '9007199254740993'],
    ['string', '1.123456789012345678', '1.123456789012345678'],
    [
      'string',
      '{"a": [1.123456789012345678, "1.123456789012345678"]}',
      '{"a":[1.123456789012345678,"1.123456789012345678"]}',
    ],
    ['struct<a:array<decimal(20,18)>>', '{"a":[1.123456789012345678]}', "{'a': [1.123456789012345678]}"],
    ['map<string,decimal(20,18)>', '{"a":1.123456789012345678}', '{a=1.123456789012345678}'],
  ])('as %s: %s', async (type, json, text) => {
    const members = `"x":${type.includes('<') ? '{}' : 1}`;
    expect(await lastRow(`{"x":${json}}`, `x ${type}`, 'x::VARCHAR', members)).toEqual([text]);
  });

  test('in get_json_object, and in the JSON of a CSV field', async () => {
    const json = '{"a":99999999999999.99,"b":[1]}';
    const query = `SELECT get_json_object($json, '$.a'), get_json_object($json, '$.b[*]'), get_json_object(NULL, '$')`;
    expect(tuples(await session.sql(query, { json }).collect())).toEqual([
      ['99999999999999.99', ['1'], null],
    ]);
    const path = write('csv', `n,x\n1,"${json.replaceAll('"', '""')}"\n`);
    const frame = session.read.csv(path, { schema: 'x struct<a:decimal(18,2)>' }).selectExpr('x.a::VARCHAR');
    expect(tuples(await frame.collect())).toEqual([['99999999999999.99']]);
  });
});

test("a map's keys and values are read as columns are", async () => {
  const lines = [
    '{"t":{"1":"2024-03-01T23:30:00-05:00"}}',
    '{"n":{"a":2.7}}',
    '{"t":{"x":null}}',
    '{"n":{"a":1,"a":2}}',
    '{"n":{}}',
  ];
  expect(
    await stream(write('jsonl', lines.join('\n')), { schema: 't map<int,timestamp>, n map<string,int>' }),
  ).toEqual([
    { t: new Map([[1, new Date('2024-03-02T04:30Z')]]), n: null },
    ...Array(3).fill(expect.stringContaining('is not a valid map')),
    { t: null, n: new Map() },
  ]);
});

test('what is written is valid JSON, with every digit', async () => {
  const dir = folder({ 'in.csv': 'a,b\n0.123456789012345678,-0.5\n' });
  const schema = 'a decimal(18,18), b decimal(38,38)';
  const query = `SELECT a, b, {l: [a, NULL], n: ['nan'::DOUBLE, 1.5], none: NULL::STRUCT(x DOUBLE)} AS s, MAP {'k': -a} AS m FROM e`;
  const own = newSession();
  own.read.csv(dir.path('in.csv'), { schema }).createTempView('e');
  await own.sql(query).write.json(dir.path('batch.jsonl'));
  await replayed({ from: dir.path('in.csv'), schema }, { query, sink: dir.path('stream.jsonl') });
  const a = '0.123456789012345678';
  const line = `{"a":${a},"b":"-.5${'0'.repeat(37)}","s":{"l":[${a},null],"n":["nan",1.5],"none":null},"m":{"k":-${a}}}`;
  expect([dir.lines('batch.jsonl'), dir.lines('stream.jsonl')]).toEqual([[line], [line]]);
  expect((await batch(dir.path('batch.jsonl'), { schema }))[0].b).toBe(-0.5);
});

describe('under a schema, a key matches in any case', () => {
  const schema = 'id int, device struct<name:string>';
  test.each([
    ['{"ID":1,"Device":{"NAME":"a"}}', [1, 'a']],
    ['{"ID":1,"id":2,"device":{"Name":"a","name":"b"}}', [2, 'b']],
    ['{"id":null,"ID":1,"DEVICE":{"other":1}}', [null, null]],
  ])('%s', async (record, row) => {
    expect(await lastRow(record, schema, 'id, device.name', '"id":0,"device":{"name":""}')).toEqual(row);
  });

  test('in a column that the sample often lacks, and a record that is no object is still an error', async () => {
    expect(await lastRow('{"ID":1}', schema, 'id', '"other":0')).toEqual([1]);
    await expect(batch(write('jsonl', `${filler('"other":0')}[1]`), { schema })).rejects.toThrow(
      'line 10: not a valid JSON object',
    );
  });
});

describe('the layout of a JSON file', () => {
  const ROWS = [{ n: 1 }, { n: 2 }, { n: 3 }];
  test.each([
    ['objects with nothing between them', 'json', '{"n":1}{"n":2}{"n":3}'],
    ['several objects on each line', 'jsonl', '{"n":1} {"n":2}\n{"n":3}\n'],
    ['an object that goes on after its first member', 'json', '{"n":1\n}\n{"n":2}\n{"n":3}'],
    ['lines that end with commas', 'json', '{"n":1},\n{"n":2},\n{"n":3},\n'],
    ['comments above an array', 'json', '// exported today\r\n\r\n# by hand\n[{"n":1},{"n":2},{"n":3}]'],
    ['a comment above lines', 'jsonl', '// exported today\n{"n":1}\n{"n":2}\n{"n":3}\n'],
  ])('%s', async (_, extension, text) => {
    const path = write(extension, text);
    expect([await batch(path), await stream(path, {}, 2)]).toEqual([ROWS, ROWS]);
  });

  test('objects with nothing between them are read across slices and restarts', async () => {
    const objects = (from, to) =>
      range(from, to)
        .map((n) => `{"n":${n},"s":"}{"}`)
        .join('');
    const dir = folder({ 'in.json': `${objects(0, 60_000)}{"n":600` });
    const run = () =>
      replayed(dir.path('in.json'), { checkpoint: dir.path('state'), keepOpen: true, batchSize: 7000 });
    const first = await run();
    appendFileSync(dir.path('in.json'), `00,"s":""}${objects(60_001, 60_005)}`);
    expect([...first.rows, ...(await run()).rows].map(({ n }) => n)).toEqual(range(0, 60_005));
  });

  test.each([
    ['indented lines', {}, '  {"n":1}\n\t{"n":\n  {"n":2}\n  {"n":3}\n'],
    ['a first line that is cut short', { format: 'jsonl' }, '{\n{"n":1}\n{"n":2}\n{"n":3}\n'],
    ['two objects on a line', { format: 'jsonl' }, '{"n":8}{"n":9}\n{"n":1}\n{"n":2}\n{"n":3}\n'],
    ['a line of a log', {}, '[INFO] started\n{"n":1}\n{"n":2}\n{"n":3}\n'],
    ['an array that starts with null', {}, '[null, {"n":1}, {"n":2},\n{"n":3}]'],
    ['an indented array that starts with text', {}, '[\n  "a]",\n  {"n":1},\n  {"n":2},\n  {"n":3}\n]'],
  ])('one bad record costs no other: %s', async (_, options, text) => {
    const records = await stream(write('json', text), options);
    expect([records.length, records.filter((record) => typeof record !== 'string')]).toEqual([4, ROWS]);
  });

  test('a format that does not fit is reported, and so are lines above the records', async () => {
    const own = newSession();
    expect(await own.read.load(write('jsonl', JSON.stringify(ROWS))).collect()).toEqual(ROWS);
    expect(own.warnings).toEqual([]);
    expect(
      await own.read.load(write('json', JSON.stringify(ROWS, null, 1)), { format: 'jsonl' }).collect(),
    ).toEqual(ROWS);
    expect(own.warnings).toEqual([expect.stringContaining('not one a line')]);
    const titled = write('json', `Export\n${JSON.stringify(ROWS, null, 1)}`);
    await expect(stream(titled)).rejects.toThrow(/line 1: .*skipRows/);
    expect(await stream(titled, { skipRows: 1 })).toEqual(ROWS);
  });
});

describe('a field that the first records did not have', () => {
  async function afterRestart(first, later, source = {}, options = {}) {
    const dir = folder({ 'in.jsonl': first });
    const run = (more) =>
      replayed(
        { from: dir.path('in.jsonl'), ...more },
        { checkpoint: dir.path('state'), keepOpen: true, ...options },
      );
    expect((await run({ nullValue: source.nullValue })).summary.droppedFields).toBeUndefined();
    appendFileSync(dir.path('in.jsonl'), later);
    return run(source);
  }
  const FIRST = '{"id":1,"c":{"a":1,"l":[{"x":1}]}}\n';
  const LATER = [
    '{"id":2,"c":{"a":1,"b":2},"channel":"app"}',
    '{"channel":"web","id":" 3","c":{"l":[{"y":1},{"y":2}]}}',
    '{"id":4,"ch\\u0061nnel":null,"ID":5,}',
    '{"id":5,"cut":',
  ].join('\n');

  test.each([
    [{}, 1],
    [{}, 100],
    [{ nullValue: 'none' }, 100],
  ])('is counted and named, with %j in batches of %d', async (source, batchSize) => {
    const { summary, warnings, rows } = await afterRestart(FIRST, `${LATER}\n`, source, { batchSize });
    expect(rows.map(({ id }) => id)).toEqual([2, 3, 4]);
    expect(summary.droppedFields).toEqual({ e: { channel: 3, ID: 1, 'c.b': 1, 'c.l.y': 1 } });
    expect(warnings.filter((text) => text.includes('is dropped'))).toHaveLength(4);
    expect(warnings).toContainEqual(expect.stringMatching(/source "e": the field "c.b" .* schema/));
  });

  test('is kept once a schema has it, and what a schema leaves out is not reported', async () => {
    const schema = 'id bigint, channel string, c struct<b:int>';
    const { summary, rows } = await afterRestart(
      FIRST,
      '{"id":2,"c":{"a":1,"b":2},"channel":"app","more":1}\n',
      { schema },
    );
    expect([rows, summary.droppedFields]).toEqual([[{ id: 2, channel: 'app', c: { b: 2 } }], undefined]);
  });

  test('is counted on worker threads, in a sorted read, and within bounds if keys are data', async () => {
    const line = (n, more = '') => `{"t":"2024-01-01 00:00:00","n":${n}${more}}\n`;
    const from = write('jsonl', line(0).repeat(20_000) + line(1, ',"late":1').repeat(150_000));
    for (const source of [{ from }, { from, eventTime: 't', sort: true }]) {
      const { summary } = await replayed(source, { query: 'SELECT n FROM e WHERE n > 1', threads: 2 });
      expect(summary.droppedFields).toEqual({ e: { late: 150_000 } });
    }
    const many = await afterRestart(
      line(0),
      range(0, 500)
        .map((n) => line(n, `,"k${n}":1`))
        .join(''),
    );
    expect(Object.keys(many.summary.droppedFields.e)).toHaveLength(101);
    expect([many.summary.droppedFields.e['(others)'], many.warnings.length]).toEqual([400, 11]);
  });

  test('shows in the metrics, the status and the summary of the command', async () => {
    const dir = folder({ 'in/1.jsonl': '{"n":1}\n', 'in/2.jsonl': '{"n":2,"late":1}\n' });
    const topology = { name: 'job', sources: { e: dir.path('in') }, queries: { out: 'FROM e' } };
    const { stdout } = await freshet([
      'replay',
      dir.write('job.json', JSON.stringify(topology)),
      '--sink',
      'out=none',
    ]);
    expect(stdout).toContain('dropped   fields of e: late 1\n');
    const service = await served(topology, { onWarning() {} });
    await service.written(2);
    expect((await service.get('/metrics')).text).toContain(
      'freshet_dropped_fields_total{source="e",field="late"} 1',
    );
    expect((await service.get('/status')).body.droppedFields).toEqual({ e: { late: 1 } });
  });

  test("as is a later CSV file's further column", async () => {
    const dir = folder({ '1.csv': 'a,b\n1,x\n', '2.csv': 'B,extra,a\ny,!,2\nz,!,3\n' });
    const { summary, rows } = await replayed(dir.root);
    expect([tuples(rows).join(' '), summary.droppedFields]).toEqual(['1,x 2,y 3,z', { e: { extra: 2 } }]);
  });
});

test.each([
  [
    'jsonl',
    '{"n":1,"x":null}\n',
    '{"n":2,"x":"word"}\n{"n":3,"x":2.5}\n{"n":4,"x":{"a":1}}\n',
    ['word', '2.5', '{"a":1}'],
  ],
  ['csv', 'n,x\n1,\n', '2,word\n3,2.5\n', ['word', '2.5']],
])(
  'a column of %s that is null throughout the sample takes any later value, and a job that reads it is told',
  async (format, first, later, values) => {
    const dir = folder({ [`1.${format}`]: first, [`2.${format}`]: first + later });
    const { rows, warnings } = await replayed(dir.root);
    expect(rows.map(({ x }) => x)).toEqual([null, null, ...values]);
    expect(warnings).toEqual([expect.stringMatching(/no value for "x".*schema/)]);
    expect((await replayed(dir.root, { query: 'SELECT n FROM e' })).warnings).toEqual([]);
  },
);
