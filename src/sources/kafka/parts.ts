import type { Data, Field } from 'apache-arrow';
import type { NamedColumn } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { bitsColumn, fixedColumn } from '../../core/batch/layout.js';
import { int64Column } from '../../core/batch/numbers.js';
import { take } from '../../core/batch/reshape.js';
import { spansColumn } from '../../core/batch/spans.js';
import { MILLISECOND } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { findNamed } from '../../core/names.js';
import { MESSAGE_KEY, TOMBSTONE } from '../../core/change-records.js';
import { BINARY, BOOLEAN, childrenOf, field, isText, parseType } from '../../core/batch/types.js';
import { textRecords } from '../../formats/messages/text.js';
import type { ColumnSpec } from '../../formats/values/column-spec.js';
import type { TopicPartition } from '../../clients/kafka/cluster.js';
import { headersAt } from '../../clients/kafka/decode.js';
import { type KafkaSourceOptions, MESSAGE_PARTS, type MessagePart } from '../../clients/kafka/options.js';
import type { FetchedMessages } from '../../kernels/record-batch.js';

/** The types that each part can be declared with. The first is the default. */
const TYPES: Record<MessagePart, string[]> = {
  key: ['string', 'binary'],
  headers: ['map<string,string>', 'map<string,binary>'],
  topic: ['string'],
  partition: ['int'],
  offset: ['bigint'],
  timestamp: ['timestamp'],
  tombstone: ['boolean'],
};

/** A column that holds a part of each message other than its value. */
export interface PartColumn {
  part: MessagePart;
  field: Field;
}

export const TABLE_PARTS: readonly PartColumn[] = [
  { part: 'key', field: field(MESSAGE_KEY, BINARY) },
  { part: 'tombstone', field: field(TOMBSTONE, BOOLEAN) },
];

export function partColumns(
  { columns = {} }: KafkaSourceOptions,
  declared: readonly ColumnSpec[] = [],
): PartColumn[] {
  return MESSAGE_PARTS.flatMap((part) => {
    const name = columns[part];
    if (name === undefined) return [];
    const type = findNamed(declared, name)?.type ?? TYPES[part][0];
    if (!TYPES[part].includes(type)) {
      throw new FreshetError(
        `column "${name}" holds the message's ${part}, so its type is ${TYPES[part].join(' or ')}; cast it in a computed column`,
      );
    }
    return { part, field: field(name, parseType(type)) };
  });
}

/** The values of these columns. `problems` is told of a key that should be text and is not. */
export function partValues(
  columns: readonly PartColumn[],
  from: TopicPartition,
  messages: FetchedMessages,
  problems: Map<number, string>,
): NamedColumn[] {
  const { keys, values, offsets, timestamps } = messages;
  const valuesOf = ({ part, field: { name, type } }: PartColumn): Data => {
    switch (part) {
      case 'key': {
        const misfits = isText(type)
          ? [...textRecords(keys).problems.keys()].filter((row) => keys.starts[row] >= 0)
          : [];
        for (const row of misfits)
          problems.set(row, `its key is not text; declare the column "${name}" binary`);
        return spansColumn(type, keys, misfits);
      }
      case 'headers': {
        const asText = isText(childrenOf(childrenOf(type)[0].type)[1].type);
        const headersOf = (_: number, row: number): unknown =>
          new Map(
            [...headersAt(messages, row)].map(([key, value]) => [key, asText ? value?.toString() : value]),
          );
        return fromValues(Array.from(offsets, headersOf), type, name);
      }
      case 'topic':
        return take(fromValues([from.topic], type, name), new Int32Array(offsets.length));
      case 'partition':
        return fixedColumn(type, new Int32Array(offsets.length).fill(from.partition));
      case 'offset':
        return int64Column(offsets, type);
      case 'timestamp':
        return int64Column(
          timestamps.map((time) => time * MILLISECOND),
          type,
          Uint8Array.from(timestamps, (time) => Number(time >= 0)),
        );
      case 'tombstone':
        return bitsColumn(
          type,
          Uint8Array.from(values.starts, (start) => Number(start < 0)),
        );
    }
  };
  return columns.map((column) => [column.field.name, valuesOf(column)]);
}
