import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import { column, selectColumns, takeRows } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { nullSpans, type Spans, spansOf } from '../../core/batch/spans.js';
import { toValues } from '../../core/batch/to-values.js';
import { MILLISECOND } from '../../core/duration.js';
import { FreshetError, within } from '../../core/errors.js';
import { namesOf, requireNamed } from '../../core/names.js';
import type { SinkContext } from '../../core/sink.js';
import { BINARY, childrenOf, isTemporal } from '../../core/batch/types.js';
import type { MessageEncoder } from '../../formats/messages/message-format.js';
import { jsonObjectSql, plainSql } from '../../formats/messages/text.js';
import { encodeHeaders } from '../../clients/kafka/encode.js';
import type { KafkaSinkOptions } from '../../clients/kafka/options.js';
import { encodeRows } from '../../kernels/encode-text.js';
import type { Messages } from '../../kernels/record-batch.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { quoteName, quoteText } from '../../sql/quote.js';
import { RowEncoder } from '../row-encoder.js';
import { keyColumns, netChanges } from '../upserts.js';
import { changeEvents } from './debezium.js';

/** Makes the messages of a batch. `origins` gives the row that each came from, unless they are one to one. */
export type MessageMaker = (rows: RecordBatch) => Promise<{ messages: Messages; origins?: Int32Array }>;

export async function messageMaker(
  context: SinkContext,
  options: KafkaSinkOptions,
  /** With `isSingle`, a value holds one column, so the key's and the timestamp's are left out of it. */
  format: { isSingle: boolean; isDebezium: boolean; encoderOf(fields: readonly Field[]): MessageEncoder },
  database: Database,
): Promise<MessageMaker> {
  const { fields, updating } = context;
  const key = keyColumns(context, options.key, 'kafka.key');
  const headers = await within('kafka.headers', () =>
    [options.headers ?? []].flat().map((name) => requireNamed(fields, name)),
  );
  const time =
    options.timestamp === undefined
      ? undefined
      : await within('kafka.timestamp', () => requireNamed(fields, options.timestamp!));
  if (time && !isTemporal(time.type)) throw new FreshetError(`kafka.timestamp: "${time.name}" is not a time`);

  const elsewhere = format.isSingle && fields.length > 1 ? [...headers, ...(key ?? []), time] : headers;
  const inValue = fields.filter((field) => !elsewhere.includes(field));
  if (inValue.length === 0) throw new FreshetError("no column is left for the message's value");
  const valuesOf = await valueMaker(inValue, format.encoderOf(inValue), database);
  const selected = [
    `${key ? (format.isDebezium && key.length > 0 ? jsonObjectSql(key) : keySql(key, context.name)) : 'NULL::VARCHAR'} AS key`,
    ...headers.map((field, at) => `${headerSql(field)} AS h${at}`),
  ];
  const read = fields.filter((field) => key?.includes(field) || headers.includes(field));
  const query =
    key || headers.length > 0
      ? await BatchQuery.create(
          database,
          read.length > 0 ? read : [fields[0]],
          (table) => `SELECT ${selected} FROM ${table}`,
        )
      : undefined;

  const eventsOf = async (
    given: RecordBatch,
    kept: RecordBatch,
    changes: ReturnType<typeof netChanges> | undefined,
  ): Promise<ReturnType<typeof changeEvents>> => {
    const after = await valuesOf(kept);
    if (!changes) return changeEvents(kept, after, undefined, context.name);
    const old = await valuesOf(takeRows(given, changes.replaced));
    const before = {
      ...old,
      starts: old.starts.map((start, row) => (changes.replaced[row] < 0 ? -1 : start)),
    };
    return changeEvents(kept, after, { before, deletes: changes.deletes }, context.name);
  };

  return async (given) => {
    const changes = updating ? netChanges(given, key!) : undefined;
    const kept = changes ? takeRows(given, changes.kept) : given;
    const events = format.isDebezium ? await eventsOf(given, kept, changes) : undefined;
    const rows = events ? takeRows(kept, events.origins) : kept;
    const [others, values] = await Promise.all([query?.run(rows), events?.values ?? valuesOf(rows)]);
    const [keys, ...headerValues] = others?.data.children ?? [];
    const messages = {
      keys: keys ? spansOf(keys) : nullSpans(rows.numRows),
      values:
        changes && !events
          ? { ...values, starts: values.starts.map((start, row) => (changes.deletes[row] ? -1 : start)) }
          : values,
      headers: headerSpans(headers, headerValues, rows.numRows),
      timestamps: time
        ? toDoubles(column(rows, time.name)).map((micros) =>
            micros >= 0 ? Math.floor(micros / MILLISECOND) : NaN,
          )
        : new Float64Array(rows.numRows).fill(-1),
    };
    return { messages, origins: events?.origins.map((row) => changes?.kept[row] ?? row) ?? changes?.kept };
  };
}

async function valueMaker(
  fields: readonly Field[],
  encoder: MessageEncoder,
  database: Database,
): Promise<(rows: RecordBatch) => Promise<Spans>> {
  if (!('sql' in encoder))
    return async (rows) =>
      spansOf(fromValues(await encoder.encode(selectColumns(rows, namesOf(fields))), BINARY, 'value'));
  const prepare = (): Promise<BatchQuery> =>
    BatchQuery.create(database, fields, (table) => `SELECT ${encoder.sql} AS value FROM ${table}`);
  const kernels = encoder.encoding && (await RowEncoder.create(fields, encoder.encoding, database));
  let query = kernels ? undefined : prepare();
  await query;
  return async (rows) => {
    const text = await kernels?.encode(rows, encodeRows);
    if (!text) return spansOf((await (await (query ??= prepare())).run(rows)).data.children[0]);
    return { bytes: text.bytes, starts: text.offsets.subarray(0, -1), ends: text.offsets.subarray(1) };
  };
}

/** The one row of an aggregate with no groups has the output's name for a key. */
function keySql(key: readonly Field[], output: string): string {
  return key.length === 0 ? quoteText(output) : key.length === 1 ? plainSql(key[0]) : jsonObjectSql(key);
}

function headerSql(field: Field): string {
  if (!DataType.isMap(field.type)) return plainSql(field);
  const isBinary = DataType.isBinary(childrenOf(childrenOf(field.type)[0].type)[1].type);
  return `${quoteName(field.name)}::MAP(VARCHAR, ${isBinary ? 'BLOB' : 'VARCHAR'})`;
}

type HeaderValue = string | Uint8Array | null;

/** A column that is null gives no header. */
function headerSpans(fields: readonly Field[], columns: readonly Data[], count: number): Spans {
  if (fields.length === 0) return nullSpans(count);
  const values = columns.map(toValues) as (HeaderValue | Map<string, HeaderValue>)[][];
  const encoded = Array.from({ length: count }, (_, row) => {
    const entries = fields.flatMap(({ name }, c): [string, HeaderValue][] => {
      const value = values[c][row];
      return value === null ? [] : value instanceof Map ? [...value] : [[name, value]];
    });
    return encodeHeaders(
      entries.map(([name, value]) => [name, typeof value === 'string' ? Buffer.from(value) : value]),
    );
  });
  return spansOf(fromValues(encoded, BINARY, 'headers'));
}
