import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createCipheriv } from 'node:crypto';
import avro from 'avsc';
import fc from 'fast-check';
import lz4 from 'lz4-napi';
import { describe, expect, test } from 'vitest';
import { toRows } from '../../src/core/batch/batch.js';
import { fromValues } from '../../src/core/batch/from-values.js';
import { sequence } from '../../src/core/batch/reshape.js';
import { spanAt, spansOf } from '../../src/core/batch/spans.js';
import { BINARY } from '../../src/core/batch/types.js';
import { avroMessages } from '../../src/formats/messages/avro.js';
import { csvMessages } from '../../src/formats/messages/csv.js';
import { codecOf } from '../../src/clients/kafka/codecs.js';
import { committedBatches } from '../../src/clients/kafka/committed.js';
import { bodyOf, decodeBatches, headersAt } from '../../src/clients/kafka/decode.js';
import { draftBatch, encodeHeaders, stamp } from '../../src/clients/kafka/encode.js';
import { checksumOf } from '../../src/clients/kafka/checksum.js';
import { messagesOf } from '../../src/kernels/decode-records.js';
import { NotCovered } from '../../src/kernels/memory.js';
import { CODEC_NAMES, HEADER } from '../../src/kernels/record-batch.js';
import { project } from '../support/command.js';
import { damage, forAll, orRefused, patient, REFUSED, textOf } from '../support/fuzz.js';
import { useReaders } from '../support/reading.js';

const { session, write, batch, stream } = useReaders();
const spans = (values) => spansOf(fromValues(values, BINARY, 'value'));
const someBytes = fc
  .oneof(fc.uint8Array(), textOf(['a'.repeat(40), 'b'], 8))
  .map((given) => Buffer.from(given));

describe("Kafka's record batches", patient, () => {
  const library = (path) => createRequire(import.meta.url)(`kafkajs/src/protocol/${path}`);
  const records = fc.array(
    fc.record(
      {
        key: fc.option(someBytes),
        value: fc.option(someBytes),
        timestamp: fc.integer({ min: 0, max: 2 ** 50 }),
        headers: fc.uniqueArray(fc.tuple(fc.stringMatching(/^h\w{0,3}$/), someBytes), {
          selector: ([name]) => name,
          maxLength: 2,
        }),
      },
      { noNullPrototype: true },
    ),
    { minLength: 1, maxLength: 5 },
  );
  const codecs = fc.constantFrom(...CODEC_NAMES);

  async function encoded(given, codec) {
    const messages = {
      keys: spans(given.map(({ key }) => key)),
      values: spans(given.map(({ value }) => value)),
      headers: spans(given.map(({ headers }) => encodeHeaders(headers))),
      timestamps: Float64Array.from(given, ({ timestamp }) => timestamp),
    };
    return Buffer.concat(stamp(await draftBatch(messages, sequence(given.length), 0, codec)));
  }

  async function decoded(bytes) {
    const { batches } = committedBatches({ records: bytes, aborted: [] });
    return listed(decodeBatches(batches, await Promise.all(batches.map(bodyOf))));
  }

  /** Gives `undefined` if the kernels give up. */
  function decodedByKernels(bytes, offsets = { from: 0, to: Infinity }) {
    const { batches } = committedBatches({ records: bytes, aborted: [] });
    try {
      return listed(messagesOf({ bytes: Buffer.concat(batches), offsets }));
    } catch (error) {
      if (!(error instanceof NotCovered)) throw error;
    }
  }

  function listed(messages) {
    for (const { bytes: all, starts, ends } of [messages.keys, messages.values, messages.headers])
      expect(ends.every((end, row) => starts[row] <= end && end <= all.length)).toBe(true);
    return Array.from(messages.timestamps, (timestamp, row) => ({
      key: spanAt(messages.keys, row) ?? null,
      value: spanAt(messages.values, row) ?? null,
      timestamp,
      headers: [...headersAt(messages, row)],
    }));
  }

  test('are read back, by us under every codec and by kafkajs', () =>
    forAll(60, [records, codecs], async (given, codec) => {
      expect(await decoded(await encoded(given, codec))).toEqual(given);
      const Decoder = library('decoder');
      const theirs = await library('recordBatch/v0/decoder')(new Decoder(await encoded(given, 'none')));
      expect(
        theirs.records.map(({ key, value, timestamp, headers }) => ({
          ...{ key, value },
          ...{ timestamp: Number(timestamp), headers: Object.entries(headers) },
        })),
      ).toEqual(given);
    }));

  test('are read by the kernels, from any offset up to any other', () =>
    forAll(
      200,
      [fc.array(fc.tuple(records, codecs), { minLength: 1, maxLength: 3 }), fc.nat(9), fc.nat(15)],
      async (lists, from, to) => {
        const [all, batches] = [[], []];
        for (const [list, codec] of lists) {
          // The kernels give up on timestamps that are thousands of years apart.
          const given = list.map((record) => ({ ...record, timestamp: record.timestamp % 2 ** 47 }));
          batches.push(await encoded(given, codec));
          batches.at(-1).writeBigInt64BE(BigInt(all.length));
          all.push(...given);
        }
        expect(decodedByKernels(Buffer.concat(batches), { from, to })).toEqual(all.slice(from, to));
      },
    ));

  test('that are damaged on the way are refused, or are left to be fetched again', () =>
    forAll(300, [records, codecs, damage], async (given, codec, harm) => {
      const bytes = harm(await encoded(given, codec));
      expect([given, [], REFUSED]).toContainEqual(await orRefused(() => decoded(bytes)));
    }));

  test('that were damaged before they got their checksum stay within their bytes', () =>
    forAll(700, [records, codecs, damage], async (given, codec, harm) => {
      const sound = await encoded(given, codec);
      const bytes = Buffer.concat([sound.subarray(0, HEADER.count), harm(sound.subarray(HEADER.count))]);
      bytes.writeInt32BE(bytes.length - HEADER.leaderEpoch, HEADER.length);
      bytes.writeUInt32BE(checksumOf(bytes), HEADER.crc);
      const before = process.memoryUsage().arrayBuffers;
      const found = await orRefused(() => decoded(bytes));
      expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 28);
      // The libraries also check fields that the kernels have no use for.
      const byKernels = await orRefused(() => decodedByKernels(bytes));
      if (byKernels && (found !== REFUSED || codec === 'none')) expect(byKernels).toEqual(found);
    }));
});

describe('compression', patient, () => {
  test('large LZ4 frames, which we cut into blocks, are read as the library wrote them', async () => {
    const { decompress } = await codecOf('lz4');
    const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(
      Buffer.alloc(2 ** 20 + 1),
    );
    const lengths = fc.constantFrom(0, 1, 2 ** 14 - 1, 2 ** 14, 2 ** 16, 2 ** 20 - 1, 2 ** 20, 2 ** 20 + 1);
    const runs = fc.array(fc.tuple(lengths, fc.boolean()), { minLength: 1, maxLength: 3 });
    await forAll(25, [runs], (given) => {
      const plain = Buffer.concat(
        given.map(([length, isNoise]) => (isNoise ? noise.subarray(0, length) : Buffer.alloc(length, 'abc'))),
      );
      expect(plain.equals(decompress(lz4.compressFrameSync(plain)))).toBe(true);
    });
  });

  test('a zstd frame may expand a great deal, but not claim what it cannot hold', async () => {
    const { compress, decompress } = await codecOf('zstd');
    expect(decompress(await compress(Buffer.alloc(2 ** 23)))).toHaveLength(2 ** 23);
    // One states a size of a gigabyte, and the other a window of that.
    for (const header of ['a000000040', '00a0'])
      expect(() => decompress(Buffer.from(`28b52ffd${header}010000`, 'hex'))).toThrow('too much memory');
  });
});

describe('messages', patient, () => {
  const context = { options: {}, database: session.engine.database, warn() {} };
  async function decoded(format, shape, messages, more = {}) {
    const names = shape.columns.map(({ name }) => name);
    const { rows, problems } = await format.decoder(shape, Object.assign(context, more))(
      spans(messages),
      names,
    );
    return toRows(rows).map((row, at) => problems.get(at) ?? row);
  }

  test('of Avro are what avsc wrote, whatever their neighbours are', async () => {
    const fields = {
      n: 'long',
      s: ['null', 'string'],
      bytes: 'bytes',
      list: { type: 'array', items: 'int' },
      map: { type: 'map', values: 'boolean' },
      kind: { type: 'enum', name: 'Kind', symbols: ['a', 'b'] },
    };
    const schema = {
      type: 'record',
      name: 'Row',
      fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
    };
    const type = avro.Type.forSchema(schema);
    const registry = { schema: async (id) => (id === 1 ? { schema: JSON.stringify(schema) } : undefined) };
    const framed = (body) => Buffer.concat([Buffer.of(0, 0, 0, 0, 1), body]);
    const rows = fc.record({
      n: fc.integer({ min: -(2 ** 50), max: 2 ** 50 }),
      s: fc.option(fc.string({ unit: 'grapheme' })),
      bytes: fc.uint8Array({ maxLength: 3 }).map((bytes) => Buffer.from(bytes)),
      list: fc.array(fc.integer(), { maxLength: 3 }),
      map: fc.dictionary(fc.constantFrom('x', 'y'), fc.boolean()),
      kind: fc.constantFrom('a', 'b'),
    });
    const shape = await avroMessages.shapeOf([framed(Buffer.of())], undefined, { registry });
    await forAll(300, [rows, damage, fc.boolean()], async (row, harm, isDeclared) => {
      const body = type.toBuffer(row);
      const own = isDeclared ? { columns: shape.columns } : shape;
      const [harmed, sound] = await decoded(avroMessages, own, [framed(harm(body)), framed(body)], {
        registry,
      });
      expect(harmed).toBeDefined();
      expect({ ...sound, bytes: Buffer.from(sound.bytes) }).toEqual({
        ...row,
        map: new Map(Object.entries(row.map)),
      });
    });
  });

  test('of CSV are each read as they would be alone', () => {
    const shape = { columns: ['a', 'b'].map((name) => ({ name, key: name, type: 'string' })) };
    const messages = fc.option(textOf([...'a,,"" \n\r', 'a,b'], 5).map((text) => Buffer.from(text)));
    const rowsOf = async (some) =>
      (await decoded(csvMessages(','), shape, some)).map((row) =>
        typeof row === 'string' ? 'rejected' : row,
      );
    return forAll(100, [fc.array(messages, { minLength: 2, maxLength: 4 })], async (given) => {
      const alone = [];
      for (const message of given) alone.push(...(await rowsOf([message])));
      expect(alone).toHaveLength(given.length);
      expect(await rowsOf(given)).toEqual(alone);
    });
  });
});

test.for([
  ['avro', 60, damage],
  ['parquet', 20, damage],
  ['arrow', 60, damage],
])('a damaged .%s file gives all its rows, or is refused', patient, async ([extension, runs, harms]) => {
  const path = write(extension, '');
  await session
    .sql("SELECT n, 'text ' || n AS s, [n, n] AS list FROM range(20) t(n)")
    .write.save(path, { mode: 'overwrite' });
  const sound = readFileSync(path);
  expect(await batch(path)).toHaveLength(20);
  await forAll(runs, [harms], async (harm) => {
    const bytes = harm(sound);
    const rows = await orRefused(() => batch(write(extension, bytes)));
    // An Avro file that is cut just after its header is a sound one, with no rows.
    const isHeader = extension === 'avro' && bytes.length === sound.indexOf(sound.subarray(-16)) + 16;
    if (rows !== REFUSED && !isHeader) expect(rows).toHaveLength(20);
  });
});

/** Gives a function that changes some bytes of a copy in place, so that the lengths and offsets around them still lead a parser there. */
const overwrites = fc
  .array(
    fc.tuple(
      fc.noBias(fc.nat(2 ** 20)),
      fc.oneof(
        fc.uint8Array({ minLength: 1, maxLength: 1 }),
        fc
          .constantFrom('00', 'ff', 'ffffff7f', 'ffffffff', 'feffffff0f')
          .map((hex) => Buffer.from(hex, 'hex')),
      ),
    ),
    { minLength: 1, maxLength: 2 },
  )
  .map((edits) =>
    Object.assign(
      (given) => {
        const bytes = Buffer.from(given);
        for (const [place, added] of edits) Buffer.from(added).copy(bytes, place % bytes.length);
        return bytes;
      },
      { [fc.toStringMethod]: () => fc.stringify(edits) },
    ),
  );

// Damage to a value may go unnoticed, unless a checksum covers it. No damage may crash, hang, or change the number of rows.
test.for([
  ['pyarrow-case-file.arrow', 120, false],
  ['pyarrow-case-lz4.arrow', 60, false],
  ['pyarrow-case-zstd.arrow', 60, false],
  ['fastavro-case-unions.avro', 80, false],
  ['fastavro-case-namespaces.avro', 40, false],
  ['fastavro-zstandard.avro', 40, false],
  ['pyarrow-case-gzip.pq', 30, false],
  ['pyarrow-v2-sparse.parquet', 30, false],
  ['xlsxwriter-chart-1904.xlsx', 60, true],
])(
  '%s with some bytes changed gives all its rows, or is refused',
  patient,
  async ([name, runs, hasChecksums]) => {
    const sound = readFileSync(project(`tests/formats/foreign/${name}`));
    const extension = name.split('.')[1];
    const expected = await stream(write(extension, sound));
    await forAll(runs, [overwrites], async (harm) => {
      const rows = await orRefused(() => stream(write(extension, harm(sound))));
      if (rows !== REFUSED)
        expect(hasChecksums ? rows : rows.length).toEqual(hasChecksums ? expected : expected.length);
    });
  },
);
