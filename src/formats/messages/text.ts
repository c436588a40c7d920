import { DataType, type Field } from 'apache-arrow';
import { isUtf8 } from 'node:buffer';
import { batchOf } from '../../core/batch/batch.js';
import { asBuffer } from '../../core/batch/layout.js';
import { viewOf } from '../../core/batch/reshape.js';
import { type Spans, spansColumn } from '../../core/batch/spans.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import type { EventTimeColumn } from '../../core/source.js';
import { BINARY, childrenOf } from '../../core/batch/types.js';
import { quoteName } from '../../sql/quote.js';
import { jsonFormat } from '../json/json-format.js';
import { MAX_RECORD_BYTES, TOO_LONG } from '../limits.js';
import { NOT_UTF8 } from '../text/encoding.js';
import { linesFormat } from '../text/lines.js';
import { RecordDecoder } from '../text/record-decoder.js';
import { CR, LF, NULL_MESSAGE, Records, SPACE, TAB } from '../text/records.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { Evidence } from '../values/evidence.js';
import { inferColumns } from '../values/inference.js';
import { jsonValueSql } from '../write-options.js';
import type { MessageContext, MessageDecoder, MessageFormat, MessageShape } from './message-format.js';

/** Each message as a record of text. One that is null or not UTF-8 has a problem. */
export function textRecords({ bytes, starts, ends }: Spans): Records {
  const records = new Records(asBuffer(bytes), starts.slice(), ends.slice(0, starts.length));
  const view = viewOf(bytes);
  for (let row = 0; row < starts.length; row++) {
    if (starts[row] < 0) {
      records.starts[row] = records.ends[row] = 0;
      records.problems.set(row, NULL_MESSAGE);
    } else if (ends[row] - starts[row] > MAX_RECORD_BYTES) records.problems.set(row, TOO_LONG);
    if (!isAscii(view, starts[row], ends[row]) && !isUtf8(records.raw(row)))
      records.problems.set(row, NOT_UTF8);
  }
  return records;
}

/** It spares most messages a call into native code. */
function isAscii(bytes: DataView, from: number, to: number): boolean {
  if (from < 0) return true;
  let bits = 0;
  let at = from;
  for (; at + 4 <= to; at += 4) bits |= bytes.getInt32(at, true);
  for (; at < to; at++) bits |= bytes.getUint8(at);
  return (bits & 0x80808080) === 0;
}

function jsonRecords(values: Spans): Records {
  const records = textRecords(values);
  const { bytes, starts, ends, count } = records;
  const isSpace = (byte: number): boolean => byte === SPACE || byte === LF || byte === CR || byte === TAB;
  for (let row = 0; row < count; row++)
    while (starts[row] < ends[row] && isSpace(bytes[starts[row]])) starts[row]++;
  return records;
}

function textDecoder(decoder: RecordDecoder, recordsOf: (values: Spans) => Records): MessageDecoder {
  const decode: MessageDecoder = (values, wanted) => decoder.decode(recordsOf(values), wanted);
  decode.text = { decoder, recordsOf };
  return decode;
}

export function inferred(
  evidence: Evidence,
  declared: readonly ColumnSpec[] | undefined,
  { options, warn }: MessageContext,
  eventTime: EventTimeColumn | undefined,
): MessageShape | undefined {
  if (declared?.length === 0) return { columns: [] };
  if (!declared && evidence.fields.size === 0) return undefined;
  const schema = declared && Object.fromEntries(declared.map(({ name, type }) => [name, type]));
  return { columns: inferColumns(evidence, { ...options, schema }, warn, 'stream', eventTime) };
}

export function jsonObjectSql(fields: readonly Field[]): string {
  return `to_json(struct_pack(${fields.map((field) => `${quoteName(field.name)} := ${jsonValueSql(field)}`)}))::VARCHAR`;
}

/** A column as text, or as it is if it is binary. */
export function plainSql(field: Field): string {
  const { name, type } = field;
  if (DataType.isBinary(type)) return quoteName(name);
  return childrenOf(type).length > 0
    ? `to_json(${jsonValueSql(field)})::VARCHAR`
    : `${quoteName(name)}::VARCHAR`;
}

export const jsonMessages: MessageFormat = {
  holdsNull: false,
  shapeOf(sample, declared, context, eventTime) {
    const evidence = new Evidence();
    for (const message of sample) evidence.addRecord(message.toString());
    return Promise.resolve(inferred(evidence, declared, context, eventTime));
  },
  decoder({ columns }, context) {
    const extraction = jsonFormat.extraction({ lines: true }, columns, context.warn, context.options);
    return textDecoder(new RecordDecoder(extraction, columns, context), jsonRecords);
  },
  encoder: (fields) => ({
    sql: jsonObjectSql(fields),
    encoding: { format: 'json', names: namesOf(fields), separator: ',', nullText: '', asMessages: true },
  }),
};

function onlyColumn<T>(format: string, columns: readonly T[]): T {
  if (columns.length === 1) return columns[0];
  throw new FreshetError(
    `a message of ${format} holds one column, and there are ${columns.length}; keep one, or use json`,
  );
}

/** The whole message, as the column `value` unless the schema names another. */
export const textMessages: MessageFormat = {
  holdsNull: true,
  shapeOf: (_sample, declared = [{ name: 'value', key: 'value', type: 'string' }]) =>
    Promise.resolve({ columns: [onlyColumn('text', declared)] }),
  decoder({ columns }, context) {
    const decoder = new RecordDecoder(
      linesFormat.extraction(null, columns, context.warn, context.options),
      columns,
      context,
    );
    return textDecoder(decoder, textRecords);
  },
  encoder: (fields) => ({ sql: plainSql(onlyColumn('text', fields)) }),
};

export const bytesMessages: MessageFormat = {
  holdsNull: true,
  shapeOf(_sample, declared = [{ name: 'value', key: 'value', type: 'binary' }]) {
    if (onlyColumn('bytes', declared).type !== 'binary')
      throw new FreshetError(
        `the format bytes gives a binary column; declare "${declared[0].name}" so, or use the format text`,
      );
    return Promise.resolve({ columns: [...declared] });
  },
  decoder:
    ({ columns: [{ name }] }) =>
    (values) => {
      const rows = batchOf([[name, spansColumn(BINARY, values)]], values.starts.length);
      return Promise.resolve({ rows, problems: new Map(), whole: () => Promise.resolve(rows) });
    },
  encoder: (fields) => ({ sql: plainSql(onlyColumn('bytes', fields)) }),
};
