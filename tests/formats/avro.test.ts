import { readFileSync } from 'node:fs';
import { constants, deflateRawSync, gzipSync } from 'node:zlib';
import avro from 'avsc';
import { describe, expect, test } from 'vitest';
import { toRows } from '../../src/core/batch/batch.js';
import { fromValues } from '../../src/core/batch/from-values.js';
import { spansOf } from '../../src/core/batch/spans.js';
import { BINARY } from '../../src/core/batch/types.js';
import { avroMessages } from '../../src/formats/messages/avro.js';
import { declaredColumns } from '../../src/formats/values/column-spec.js';
import { project } from '../support/command.js';
import { folder, newSession } from '../support/files.js';

// foreign/make-avro.py wrote the inputs, with fastavro.
const foreign = (name) => project(`tests/formats/foreign/fastavro-${name}`);
const NOON = new Date('2024-01-05T12:00:00.250Z');

describe('messages', () => {
  const topics = JSON.parse(readFileSync(foreign('messages.json'), 'utf8'));

  /** Each message of a topic as a Kafka source decodes it: its row, or the reason for which it is rejected. */
  async function read(topic, schema = undefined) {
    const warnings = [];
    const context = {
      registry: { schema: async (id) => topics[topic][id - 1] },
      warn: (message) => warnings.push(message),
    };
    const messages = topics[topic].flatMap(({ bodies }, at) =>
      bodies.map((body) => Buffer.concat([Buffer.of(0, 0, 0, 0, at + 1), Buffer.from(body, 'hex')])),
    );
    const shape = await avroMessages.shapeOf(messages, declaredColumns({ schema }), context);
    const { rows, problems } = await avroMessages.decoder(shape, context)(
      spansOf(fromValues(messages, BINARY, 'value')),
      shape.columns.map(({ name }) => name),
    );
    const records = toRows(rows).map((row, at) => (problems.has(at) ? { rejected: problems.get(at) } : row));
    return {
      records,
      values: records.map((row) => ('rejected' in row ? row : Object.values(row)[0])),
      warnings,
    };
  }
  const rejected = (text) => ({ rejected: expect.stringContaining(text) });

  test.each([
    ['scale', [12.34, -1.5, rejected("cannot hold '0.000001'"), -7.5, 12.34]],
    ['timestamp-unit', [NOON, new Date('2024-01-05'), rejected('time-micros'), NOON]],
    ['time-unit', ['12:00:00.25', '12:00:00.25']],
    ['nested-unit', [[new Map([['k', NOON]])], [new Map([['k', NOON]])]]],
    ['enum', ['GREEN', rejected('"BLUE"'), 'RED']],
    ['made-required', [1, rejected('null'), 2]],
    ['made-nullable', [1, 2, null, 3]],
    ['union-narrowed', [1, rejected('string'), null, 2]],
    ['bytes-to-string', ['é', rejected('UTF-8'), 'x']],
    ['namespace', [1, 2, rejected('Other'), 4]],
  ])('are read as the newest schema: %s', async (topic, expected) => {
    const { values, warnings } = await read(topic);
    expect([values, warnings]).toEqual([expected, []]);
  });

  test.each([
    ['enum-default', ['RED', 'OTHER', 'RED'], '"BLUE"'],
    ['annotation-added', [new Date(1500), NOON], 'timestamp-millis'],
  ])('warn where a value takes its meaning from the newest schema: %s', async (topic, expected, cause) => {
    const { values, warnings } = await read(topic);
    expect([values, warnings]).toEqual([expected, [expect.stringContaining(cause)]]);
  });

  test('get the defaults of the fields that they lack, and a field that is left out is named', async () => {
    const { records, warnings } = await read('defaults');
    expect(records[0]).toEqual({
      ...{ id: 1, price: 12.34, at: new Date(1500), note: 'none', most: 2n ** 63n - 1n },
      place: { city: 'Bern', tags: [1] },
    });
    expect(warnings).toEqual([expect.stringMatching(/^schema 1: .*"gone"/)]);
  });

  test.each([
    ['scale', 'v decimal(12,6)', [12.34, -1.5, 0.000001, -7.5, 12.34]],
    ['scale', 'V double', [12.34, -1.5, 0.000001, -7.5, 12.34]],
    ['enum', 'v string', ['GREEN', 'BLUE', 'RED']],
    ['made-required', 'v bigint', [1, null, 2]],
    ['union-narrowed', 'v string', ['1', 'x', null, '2']],
    ['namespace', 'v int', [1, 2, 3, 4]],
  ])('of %s are all kept under the schema "%s"', async (topic, schema, expected) => {
    const { values, warnings } = await read(topic, schema);
    expect([values, warnings]).toEqual([expected, []]);
  });

  test('that lack a declared column give null, and say so', async () => {
    const { values, warnings } = await read('enum', 'w string');
    expect(values).toEqual([null, null, null]);
    expect(warnings).toEqual([1, 2].map((id) => expect.stringMatching(`^schema ${id}: .*"w"`)));
  });
});

describe('files', () => {
  const read = (name, session = newSession()) => session.read.avro(foreign(`case-${name}.avro`)).collect();

  test('keep types apart by their namespaces, and may have any characters in a name', async () =>
    expect(await read('namespaces')).toEqual([
      { first: { n: NOON }, second: { n: 1.25 }, again: { n: NOON }, größe: 'RED', colour: 'RED' },
    ]));

  test('give a wide union as text, with logical types applied and the name of each record', async () => {
    const rows = await read('unions');
    expect(rows.map(({ v }) => v)).toEqual([null, 'x', 'NaN', '2024-01-05 12:00:00.25', '12.34']);
    expect(rows.slice(0, 2).map(({ event }) => event)).toEqual(
      ['Created', 'Deleted'].map(
        (name) => `{"@type":"shop.${name}","id":4611686018427387905,"on":"2024-01-05"}`,
      ),
    );
  });

  test('ignore a logical type on the wrong base type, and say so', async () => {
    const session = newSession();
    expect(await read('wrong-base', session)).toEqual([{ a: 'soon', b: 1500, c: 1.5, d: 7, e: '12.34' }]);
    expect(session.warnings).toEqual([...'abce'].map((name) => expect.stringContaining(`field "${name}"`)));
  });

  test('do not wrap a time of day round midnight', () =>
    expect(read('past-midnight')).rejects.toThrow('is of type time, and cannot hold 90000000'));
});

describe('a small file that stands for a great deal', () => {
  const long = (value) => avro.Type.forSchema('long').toBuffer(value);
  const sized = (bytes) => Buffer.concat([long(Buffer.byteLength(bytes)), Buffer.from(bytes)]);
  const SYNC = Buffer.alloc(16, 7);
  const recordOf = (type) => ({ type: 'record', name: 'Row', fields: [{ name: 'v', type }] });
  const header = (codec, schema) =>
    Buffer.concat([
      ...[Buffer.from('Obj\x01'), long(2)],
      ...['avro.schema', JSON.stringify(schema), 'avro.codec', codec].map(sized),
      ...[long(0), SYNC],
    ]);
  const read = (bytes) => newSession().read.avro(folder().write('t.avro', bytes)).count();
  const fileOf = (codec, block, schema = recordOf('long')) =>
    Buffer.concat([header(codec, schema), long(1), sized(block), SYNC]);
  const repeated = (bytes, count) => Buffer.concat(Array(count).fill(bytes));
  const hex = (digits) => Buffer.from(digits, 'hex');

  const zeros = () => deflateRawSync(Buffer.alloc(2 ** 24), { finishFlush: constants.Z_FULL_FLUSH });
  /** A block of zstd that stands for 128 KiB of zeros, and the same as a frame's last. */
  const [RUN, LAST_RUN] = [hex('02001000'), hex('03001000')];
  test.each([
    ['deflate', 'one stream', () => Buffer.concat([repeated(zeros(), 40), hex('0300')])],
    [
      'zstandard',
      'a frame of no stated size',
      () => Buffer.concat([hex('28b52ffd0038'), repeated(RUN, 5000), LAST_RUN]),
    ],
    [
      'zstandard',
      'a frame that states its size',
      () => Buffer.concat([hex('28b52ffd803800000040'), repeated(RUN, 8191), LAST_RUN]),
    ],
    ['zstandard', 'many frames', () => repeated(Buffer.concat([hex('28b52ffd0038'), LAST_RUN]), 5000)],
  ])('is refused at the limit: %s, in %s', (codec, _, block) =>
    expect(read(fileOf(codec, block()))).rejects.toThrow('limit of 512 MiB'),
  );

  test('is refused if it is gzipped whole', () => {
    const start = gzipSync(Buffer.concat([header('null', recordOf('long')), long(1), long(2 ** 40)]));
    return expect(
      read(Buffer.concat([start, repeated(gzipSync(Buffer.alloc(2 ** 24)), 40)])),
    ).rejects.toThrow('limit of 512 MiB');
  });

  test('is refused if a block of snappy states more than it can hold', () =>
    expect(read(fileOf('snappy', hex('ffffffff07000000000000')))).rejects.toThrow('damaged'));

  test('is refused if one record has too many values', () => {
    const block = deflateRawSync(Buffer.concat([long(2 ** 25), Buffer.alloc(2 ** 25 + 1)]));
    return expect(read(fileOf('deflate', block, recordOf({ type: 'array', items: 'long' })))).rejects.toThrow(
      'limit of 16777216 values',
    );
  });

  test('is refused if its types double at each level', () => {
    let type = { type: 'record', name: 'T0', fields: [{ name: 'a', type: 'null' }] };
    for (let level = 1; level < 40; level++)
      type = {
        type: 'record',
        name: `T${level}`,
        fields: [
          { name: 'a', type },
          { name: 'b', type: type.name },
        ],
      };
    return expect(read(header('null', type))).rejects.toThrow('over 200000 types');
  });
});
