import type { Field, RecordBatch } from 'apache-arrow';
import type { Spans } from '../../core/batch/spans.js';
import { FreshetError } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { EventTimeColumn } from '../../core/source.js';
import type { TextEncoding } from '../../core/text-encoding.js';
import type { DecodedRows, ReadContext } from '../file-format.js';
import type { RecordDecoder } from '../text/record-decoder.js';
import type { Records } from '../text/records.js';
import type { ColumnSpec } from '../values/column-spec.js';
import type { PinnedOptions } from '../values/pinned-options.js';
import type { EncodeOptions } from '../write-options.js';
import { csvMessages } from './csv.js';
import type { Registry } from './registry.js';
import { bytesMessages, jsonMessages, textMessages } from './text.js';

/** What a source found out about its messages. It is pinned, so that the stream's columns never change by themselves. */
export type MessageShape = { columns: ColumnSpec[]; detail?: Json; options?: PinnedOptions };

export interface MessageContext extends ReadContext {
  registry?: Registry;
}

/** Decodes the columns named in `wanted`. A message that is null becomes a row of nulls, and may be among the problems. */
export interface MessageDecoder {
  (values: Spans, wanted: readonly string[]): Promise<DecodedRows>;
  /** Set if each message is one record of text, which the kernels can decode where it lies in its record batch. */
  text?: { readonly decoder: RecordDecoder; readonly recordsOf: (values: Spans) => Records };
}

/** The value of a message: as SQL over the row's columns, or from a function. The kernels give the same bytes with `encoding`. */
export type MessageEncoder =
  { sql: string; encoding?: TextEncoding } | { encode(rows: RecordBatch): Promise<Uint8Array[]> };

/** How one row is written in one message. */
export interface MessageFormat {
  /** `declared` are the columns that the user gave, if any. Gives `undefined` if the sample does not tell the columns. */
  shapeOf(
    sample: readonly Buffer[],
    declared: readonly ColumnSpec[] | undefined,
    context: MessageContext,
    eventTime: EventTimeColumn | undefined,
  ): Promise<MessageShape | undefined>;
  decoder(shape: MessageShape, context: MessageContext): MessageDecoder;
  encoder(
    fields: readonly Field[],
    options: Omit<EncodeOptions, 'format'>,
    target: { topic: string; registry?: Registry },
  ): MessageEncoder;
  /** Whether a message that is null is a row like any other. */
  readonly holdsNull: boolean;
}

/** A format that needs no library. */
export function builtInFormat(name = 'json'): MessageFormat | undefined {
  if (name === 'json' || name === 'jsonl') return jsonMessages;
  if (name === 'csv' || name === 'tsv') return csvMessages(name === 'csv' ? ',' : '\t');
  if (name === 'text') return textMessages;
  return name === 'bytes' ? bytesMessages : undefined;
}

export async function messageFormat(name?: string, registry?: Registry): Promise<MessageFormat> {
  const format = builtInFormat(name);
  if (format) return format;
  if (name !== 'avro')
    throw new FreshetError(`a message cannot be ${name}; use json, csv, tsv, text, bytes, avro or debezium`);
  if (!registry)
    throw new FreshetError('Avro messages need a schema registry; set kafka.registry to its address');
  return (await import('./avro.js')).avroMessages;
}
