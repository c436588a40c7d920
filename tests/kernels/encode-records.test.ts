import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { encodeHeaders, partitionOfDraft } from '../../src/clients/kafka/encode.js';
import { fromValues } from '../../src/core/batch/from-values.js';
import { spansOf } from '../../src/core/batch/spans.js';
import { BINARY } from '../../src/core/batch/types.js';
import { draftRecords, loadRecords } from '../../src/kernels/encode-records.js';
import { withMemory } from '../../src/kernels/memory.js';
import { HEADER, readLong, splitBatches } from '../../src/kernels/record-batch.js';
import { seeded } from '../support/random.js';

const library = (path) => createRequire(import.meta.url)(`kafkajs/src/${path}`);
const kafkaJsRecord = library('protocol/recordBatch/record/v0');
const murmur2 = library('producer/partitioners/default/murmur2');
const spans = (values) => spansOf(fromValues(values, BINARY, 'value'));

test('records go to the partitions, and have the bytes, that kafkajs gives them', () => {
  const random = seeded(1);
  const bytes = (length) => Buffer.from(Array.from({ length }, (_, at) => (at < 9 ? random.int(0, 255) : 7)));
  const part = () =>
    random.chance(0.2) ? null : bytes(random.pick([0, 63, 64, random.int(1, 40), random.int(1, 9000)]));
  for (let round = 0; round < 30; round++) {
    const topic = { partitions: random.int(1, 7), batchBytes: 12_000, isCompacted: round % 5 === 0 };
    const records = Array.from({ length: random.int(1, 200) }, () => ({
      key: part(),
      value: part(),
      headers: random.chance(0.3) ? { name: bytes(random.int(0, 80)) } : undefined,
      timestamp: random.chance(0.05)
        ? NaN
        : 2 ** 45 + random.pick([-1, 1]) * random.int(0, 2 ** random.int(0, 45)),
    }));
    const messages = {
      keys: spans(records.map(({ key }) => key)),
      values: spans(records.map(({ value }) => value)),
      headers: spans(records.map(({ headers }) => (headers ? encodeHeaders(Object.entries(headers)) : null))),
      timestamps: Float64Array.from(records, ({ timestamp }) => timestamp),
    };
    let turn = random.int(0, 9);
    const drafts = withMemory(() => draftRecords(loadRecords(messages), topic, turn, false));

    const causes = new Map(drafts.refused.map(({ row, cause }) => [row, cause]));
    const waiting = Array.from({ length: topic.partitions }, () => []);
    records.forEach((record, row) => {
      const { key, value, timestamp } = record;
      if (causes.get(row) === 'too large') return expect(key.length + value.length).toBeGreaterThan(11_800);
      const cause = !key && topic.isCompacted ? 'no key' : Number.isNaN(timestamp) ? 'no time' : undefined;
      expect(causes.get(row)).toBe(cause);
      if (!cause) waiting[(key ? murmur2(key) & 0x7fffffff : ++turn) % topic.partitions].push(record);
    });
    for (const draft of splitBatches(Buffer.from(drafts.bytes))) {
      const own = waiting[partitionOfDraft(draft)].splice(0, draft.readInt32BE(HEADER.count));
      const times = own.map(({ timestamp }) => timestamp);
      const expected = own.map(
        (record, offsetDelta) =>
          kafkaJsRecord({ ...record, offsetDelta, timestampDelta: record.timestamp - times[0] }).buffer,
      );
      expect(draft.toString('hex', HEADER.records)).toBe(Buffer.concat(expected).toString('hex'));
      expect([HEADER.baseTimestamp, HEADER.maxTimestamp].map((at) => readLong(draft, at))).toEqual([
        times[0],
        Math.max(...times),
      ]);
      expect(draft.length).toBeLessThanOrEqual(topic.batchBytes);
    }
    expect(waiting.flat()).toEqual([]);
  }
});
