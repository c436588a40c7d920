import type { RecordBatch } from 'apache-arrow';
import { compressDrafts, partitionOfDraft } from '../../clients/kafka/encode.js';
import { column } from '../../core/batch/batch.js';
import { asBuffer } from '../../core/batch/layout.js';
import type { EncodedRows, RecordEncoding, TopicLayout } from '../../core/output-encoding.js';
import type { Refuse } from '../../core/sink.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import {
  draftRecords,
  type Drafts,
  loadRecords,
  recordsOfRows,
  type RecordVectors,
} from '../../kernels/encode-records.js';
import { ifCovered, withMemory } from '../../kernels/memory.js';
import { type CodecName, HEADER, splitBatches, writeLong } from '../../kernels/record-batch.js';
import { loadVector, type Vector } from '../../kernels/vector.js';
import type { MessageMaker } from './messages.js';
import type { SinkTopic } from './sink-topic.js';

/** Turns a sink's rows into drafts of record batches, end to end. Calls must come in the order of the rows. */
export class DraftMaker {
  /** The partition of the last record that had no key. */
  private turn = 0;
  private current?: RecordEncoding;

  /** Rows that `encoding` does not cover go through `makeMessages`. */
  constructor(
    private readonly topic: SinkTopic,
    private readonly codec: CodecName,
    private readonly makeMessages: MessageMaker,
    encoding: RecordEncoding | undefined,
  ) {
    this.current = encoding;
  }

  /** With the topic's layout as it was last seen. */
  get encoding(): RecordEncoding | undefined {
    const { layout } = this.topic;
    if (this.current && layout && !isSameLayout(this.current.topic, layout))
      this.current = { ...this.current, topic: layout };
    return this.current;
  }

  async encode(rows: RecordBatch, refuse: Refuse): Promise<Uint8Array> {
    const { current: encoding } = this;
    const layout = await this.topic.facts();
    const draft = (records: RecordVectors): Drafts =>
      draftRecords(records, layout, this.turn, this.codec === 'lz4');
    let drafts = encoding && ifCovered(() => draft(recordsOfRows(encoding, loaderOf(rows))));
    let origins: Int32Array | undefined;
    if (!drafts) {
      const made = await this.makeMessages(rows);
      [drafts, origins] = [withMemory(() => draft(loadRecords(made.messages))), made.origins];
    }
    for (const refusal of drafts.refused)
      refuse(origins?.[refusal.row] ?? refusal.row, reasonOf(refusal, layout));
    return this.finish(drafts.bytes, drafts.keyless, layout);
  }

  /** Takes over what a fragment has made, unless the topic has changed since. */
  async adopt({ bytes, topic, keyless = 0 }: EncodedRows): Promise<Uint8Array | undefined> {
    const layout = await this.topic.facts();
    if (!isSameLayout(topic, layout)) return undefined;
    // The fragment did not know whose turn it was. Either all of its records took turns, or none did.
    for (const draft of keyless > 0 ? splitBatches(asBuffer(bytes)) : [])
      writeLong(draft, HEADER.baseOffset, (partitionOfDraft(draft) + this.turn) % layout.partitions);
    return this.finish(bytes, keyless, layout);
  }

  private finish(bytes: Uint8Array, keyless: number, { partitions }: TopicLayout): Promise<Uint8Array> {
    this.turn = (this.turn + keyless) % partitions;
    return compressDrafts(bytes, this.codec);
  }
}

function isSameLayout(a: TopicLayout | undefined, b: TopicLayout): boolean {
  return a?.partitions === b.partitions && a.batchBytes === b.batchBytes && a.isCompacted === b.isCompacted;
}

/** Copies each column into the kernels' memory when it is first asked for. */
function loaderOf(rows: RecordBatch): (name: string) => Vector {
  const loaded = new Map<string, Vector>();
  return (name) => {
    const data = column(rows, name);
    if (!loaded.has(name)) loaded.set(name, loadVector(buffersOf(data, valueTypeOf(data.type)!)));
    return loaded.get(name)!;
  };
}

function reasonOf({ cause, size }: Drafts['refused'][number], { batchBytes }: TopicLayout): string {
  switch (cause) {
    case 'too large':
      return `as a message it has about ${size} bytes, and the topic's max.message.bytes is ${batchBytes}`;
    case 'no key':
      return 'it has no key, and the topic is compacted; set kafka.key';
    case 'no time':
      return 'its kafka.timestamp is null, or before 1970';
  }
}
