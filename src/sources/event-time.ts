import { DataType, type Field } from 'apache-arrow';
import { FreshetError } from '../core/errors.js';
import { findNamed, namesOf, requireNamed } from '../core/names.js';
import type { SourceReader } from '../core/source.js';
import { childrenOf, isNumeric, isTemporal, typeName } from '../core/batch/types.js';
import type { Dialect } from '../sql/dialect/dialect.js';
import { quoteName } from '../sql/quote.js';
import { withComputed } from './computed.js';

/** Finds the column of event times. A nested field is copied into a column of its own, which is named like `payload.ts`. */
export async function withEventTime(
  reader: SourceReader,
  path: string,
  dialect: Dialect,
): Promise<{ reader: SourceReader; name: string }> {
  const fields = fieldsAlong(reader.fields, path);
  const name = namesOf(fields).join('.');
  const sql = namesOf(fields).map(quoteName).join('.');
  const { type } = fields.at(-1)!;
  if (!isTemporal(type)) {
    const [option, value] = isNumeric(type)
      ? [
          `in text, give its unit, like epochUnit: "${name} seconds", and in any schema declare it as timestamp`,
          `epoch_ms(CAST(${sql} AS BIGINT))`,
        ]
      : [
          'in text, declare it as timestamp in the schema, or set timestampFormat',
          `CAST(${sql} AS TIMESTAMP)`,
        ];
    throw new FreshetError(
      `"${name}" is of type ${typeName(type)}, and not a time; ${option}; or compute one${isNumeric(type) ? ', here from milliseconds' : ''}, like computed: { event_time: '${value}' } and eventTime: event_time`,
    );
  }
  return { name, reader: fields.length > 1 ? await withComputed(reader, { [name]: sql }, dialect) : reader };
}

/** The column that a path starts with, and each field below it. A name that itself has dots comes first. */
function fieldsAlong(columns: readonly Field[], path: string, kind = 'column'): Field[] {
  const [first, ...others] = path.split('.');
  const parent = others.length > 0 && !findNamed(columns, path) ? findNamed(columns, first) : undefined;
  if (!parent || !DataType.isStruct(parent.type)) return [requireNamed(columns, path, kind)];
  return [parent, ...fieldsAlong(childrenOf(parent.type), others.join('.'), 'field')];
}
