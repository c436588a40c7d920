import type { Data } from 'apache-arrow';
import type { TopicPartition } from '../../clients/kafka/cluster.js';
import { type NamedColumn, withColumns } from '../../core/batch/batch.js';
import { spanAt } from '../../core/batch/spans.js';
import { isText } from '../../core/batch/types.js';
import type { RecordsDecoder } from '../../core/kernel-plan.js';
import { once } from '../../core/once.js';
import type { Slice, SliceResult } from '../../core/slice.js';
import type { DecodedRows } from '../../formats/file-format.js';
import type { MessageDecoder } from '../../formats/messages/message-format.js';
import { slicedRows } from '../../formats/slices.js';
import { problemsOf } from '../../formats/text/records.js';
import { dataOf, valueTypeOf } from '../../kernels/arrow.js';
import { messagesOf } from '../../kernels/decode-records.js';
import type { FetchedMessages } from '../../kernels/record-batch.js';
import { type PartColumn, partValues } from './parts.js';

const TOMBSTONE = 'it is a tombstone; to read those as rows, set kafka.columns.tombstone';

/** Rows, and the messages that they came from, which may have to be decompressed again. */
export type MessageRows = DecodedRows & { readonly messages: () => FetchedMessages };

/** Makes a source's rows of its messages: the columns of the value, and then those of the other parts. */
export class RowDecoder {
  private readonly decoders = new Map<string, RecordsDecoder>();
  private readonly keepsTombstones: boolean;

  constructor(
    private readonly decode: MessageDecoder,
    private readonly parts: readonly PartColumn[],
    holdsNull: boolean,
  ) {
    this.keepsTombstones = holdsNull || parts.some(({ part }) => part === 'tombstone');
  }

  /** What the kernels are to do for the columns in `wanted`, if they can read this format in its record batches. */
  kernelDecoder(wanted: readonly string[]): RecordsDecoder | undefined {
    const key = JSON.stringify(wanted);
    if (this.decode.text && !this.decoders.has(key)) {
      const values = this.decode.text.decoder.kernelDecoder(wanted);
      const all = this.parts.filter(({ field }) => wanted.includes(field.name));
      const covered = all.flatMap(({ part, field: { name, type } }) =>
        part === 'offset' || part === 'timestamp' || (part === 'key' && isText(type))
          ? { part, name, type: valueTypeOf(type)! }
          : [],
      );
      this.decoders.set(key, {
        ...{ kind: 'records', values, parts: covered.map(({ part }) => part) },
        columns: [...values.columns, ...covered],
        isComplete: values.isComplete && covered.length === all.length,
      });
    }
    return this.decoders.get(key);
  }

  async ofMessages(
    from: TopicPartition,
    messages: FetchedMessages,
    wanted: readonly string[],
  ): Promise<MessageRows> {
    return this.withParts(await this.decode(messages.values, wanted), from, () => messages, wanted);
  }

  /** `found` is what a fragment made of the slice, with `kernelDecoder(wanted)`. */
  async ofSlice(
    from: TopicPartition,
    { slice, found }: { slice: Slice; found: SliceResult },
    wanted: readonly string[],
  ): Promise<MessageRows> {
    const { decoder, recordsOf } = this.decode.text!;
    const messages = once(() => messagesOf(slice));
    const records = once(() => recordsOf(messages().values));
    decoder.warnOfUnsampled(wanted);
    const decoded = await slicedRows(
      found,
      async (columns) => {
        const values = await decoder.complete(
          { ...found, columns },
          problemsOf(found.flaws),
          records,
          wanted,
        );
        const known = this.kernelDecoder(wanted)!.columns.map(({ name }, at) => [name, columns[at]] as const);
        const parts = known.slice(decoder.kernelDecoder(wanted).columns.length);
        return this.withParts(
          values,
          from,
          messages,
          wanted,
          new Map(parts.map(([name, own]) => [name, dataOf(own)])),
        );
      },
      () => this.ofMessages(from, messages(), wanted),
    );
    return {
      ...decoded,
      messages,
      droppedFields: decoded.droppedFields ?? decoder.otherFields(found, records),
    };
  }

  /** `known` has the columns of parts that have been decoded already. */
  private withParts(
    { rows, problems, droppedFields, whole }: DecodedRows,
    from: TopicPartition,
    messages: () => FetchedMessages,
    wanted: readonly string[],
    known?: ReadonlyMap<string, Data>,
  ): MessageRows {
    for (const row of problems.keys()) {
      const { keys, values } = messages();
      if (values.starts[row] >= 0) continue;
      if (this.keepsTombstones) problems.delete(row);
      else problems.set(row, `${TOMBSTONE} (its key: ${spanAt(keys, row)?.toString('utf8', 0, 200)})`);
    }
    const added = this.parts.flatMap((part): NamedColumn[] => {
      const { name } = part.field;
      if (!wanted.includes(name)) return [];
      return known?.has(name) ? [[name, known.get(name)!]] : partValues([part], from, messages(), problems);
    });
    return {
      ...{ rows: withColumns(rows, added), problems, droppedFields, messages },
      whole: async () => withColumns(await whole(), partValues(this.parts, from, messages(), new Map())),
    };
  }
}
