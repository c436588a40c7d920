import { DataType } from 'apache-arrow';
import { field } from '../../core/batch/types.js';
import { uniqueNames } from '../../core/names.js';
import type { EventTimeColumn } from '../../core/source.js';
import { mustBeBase64, typeOf } from '../../formats/debezium/connect-types.js';
import { Envelopes, rowSchemaOf } from '../../formats/debezium/envelopes.js';
import type { Payload } from '../../formats/debezium/payloads.js';
import type { ReadContext } from '../../formats/file-format.js';
import { jsonMembers } from '../../formats/json/members.js';
import { jsonMessages } from '../../formats/messages/text.js';
import * as specs from '../../formats/values/column-spec.js';

/** What the first change events showed. It is pinned, so that the table's columns never change by themselves. */
export type DebeziumShape = {
  columns: specs.ColumnSpec[];
  /** The keys whose values were seen to be base64, in events that have no schema. */
  base64: string[];
};

/** The columns are those declared, or else those of the events' schema, or else inferred. It gives nothing if no event has a row. */
export async function shapeOf(
  sample: readonly Payload[],
  context: ReadContext,
  eventTime: EventTimeColumn | undefined,
): Promise<DebeziumShape | undefined> {
  const envelopes = new Envelopes({
    key: undefined,
    version: undefined,
    metadata: [],
    respellers: new Map(),
  });
  const changes = sample.flatMap((payload) => {
    const found = envelopes.changesOf(payload);
    return typeof found === 'string' ? [] : found.map((own) => ({ ...own, schema: rowSchemaOf(payload) }));
  });
  const added = changes.filter(({ change }) => change === undefined);
  const rows = (added.length > 0 ? added : changes).map(({ json }) => json);
  const values = new Map<string, string[]>();
  for (const { json, schema } of added)
    for (const [key, value] of (schema ? undefined : jsonMembers(json)) ?? [])
      if (value !== 'null') (values.get(key) ?? values.set(key, []).get(key)!).push(value);
  const base64 = [...values].flatMap(([key, own]) => (own.some(mustBeBase64) ? key : []));

  const declared = specs.declaredColumns(context.options);
  const described = changes.findLast(({ schema }) => schema?.fields)?.schema!.fields;
  if (described && !declared) {
    const names = uniqueNames(described.map((own) => own.field!));
    return {
      base64,
      columns: described.map((own, at) => ({
        ...specs.specOf(field(names[at], typeOf(own))),
        key: own.field!,
      })),
    };
  }
  const messages = rows.map((json) => Buffer.from(json));
  const columns = (await jsonMessages.shapeOf(messages, declared, context, eventTime))?.columns;
  for (const column of declared ? [] : (columns ?? [])) {
    const own = values.get(column.key) ?? [];
    const mayBeDecimal =
      own.some((json) => json.endsWith('="')) && own.every((json) => /^"[\w+/=]{4,24}"$/.test(json));
    if (mayBeDecimal && DataType.isUtf8(specs.typeOf(column)))
      context.warn(
        `"${column.name}" looks like decimals in base64, and the events do not say their scale, so it is read as text; declare it in the source's schema, like ${column.name} decimal(12,2)`,
      );
  }
  return columns && { columns, base64: base64.filter((key) => columns.some((own) => own.key === key)) };
}
