import type { Data, Field, RecordBatch } from 'apache-arrow';
import { toValues } from '../../core/batch/to-values.js';
import {
  column,
  type NamedColumn,
  selectColumns,
  fromSoundRows,
  sideBySide,
  withColumns,
} from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { spansOf } from '../../core/batch/spans.js';
import { BINARY, STRING } from '../../core/batch/types.js';
import { CHANGE_FIELDS } from '../../core/change-records.js';
import { namesOf } from '../../core/names.js';
import type { RowChange } from '../../formats/debezium/envelopes.js';
import type { DecodedRows, ReadContext } from '../../formats/file-format.js';
import { jsonMessages } from '../../formats/messages/text.js';
import type { ColumnSpec } from '../../formats/values/column-spec.js';

/** Adds the columns that say what each record does. `nameOf` gives the column for a name in `kept`. */
export function withChanges(
  rows: RecordBatch,
  changes: readonly Pick<RowChange, 'change' | 'kept' | 'link'>[],
  nameOf = (name: string): string => name,
): RecordBatch {
  const values = [
    changes.map(({ change }) => change ?? null),
    changes.map(({ kept }) => (kept ? JSON.stringify(kept.map(nameOf)) : null)),
    changes.map(({ link }) => link ?? null),
  ];
  return withColumns(
    rows,
    CHANGE_FIELDS.map(({ name, type }, at) => [name, fromValues(values[at], type, name)]),
  );
}

/** Makes a function that decodes the JSON of changes into `columns`, and their metadata into `metadata`. */
export function changeDecoder(
  columns: readonly ColumnSpec[],
  metadata: readonly Field[],
  context: ReadContext,
): (changes: readonly RowChange[]) => Promise<Omit<DecodedRows, 'whole'>> {
  const binary = columns.filter(({ type }) => type === 'binary');
  const asText = columns.map((spec) => (binary.includes(spec) ? { ...spec, type: 'string' } : spec));
  const decode = jsonMessages.decoder({ columns: asText }, context);
  return async (changes) => {
    const texts = fromValues(
      changes.map(({ json }) => json),
      STRING,
      'json',
    );
    const { rows: read, problems, droppedFields } = await decode(spansOf(texts), namesOf(columns));
    const bytes = binary.map(({ name }): NamedColumn => [
      name,
      fromBase64(column(read, name), name, problems),
    ]);
    const rows = selectColumns(withColumns(read, bytes), namesOf(columns));
    if (metadata.length === 0) return { rows, problems, droppedFields };
    const objects = changes.map((own) =>
      Object.fromEntries(metadata.map(({ name }, at) => [name, own.metadata?.[at]])),
    );
    return { rows: sideBySide(rows, fromSoundRows(objects, metadata, problems)), problems, droppedFields };
  };
}

function fromBase64(texts: Data, name: string, problems: Map<number, string>): Data {
  const values = (toValues(texts) as (string | null)[]).map((text, row) => {
    const bytes = text === null ? null : Buffer.from(text, 'base64');
    if (bytes && bytes.toString('base64') !== text)
      problems.set(row, `"${name}" is binary, and its value is not base64`);
    return bytes;
  });
  return fromValues(values, BINARY, name);
}
