import { mayHaveLongNumber } from '../../sql/duckdb/json-digits.js';
import { literal, quoteName } from '../../sql/quote.js';
import { MAX_COLUMNS, MAX_RECORD_BYTES } from '../limits.js';
import type { ReadOptions } from '../read-options.js';
import { recordsColumn } from '../text/lines.js';
import { CR, LF } from '../text/records.js';
import type { NativeReader, ScanContext, ScannedFiles, TextFormat } from '../text/text-format.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { objectKeys } from '../values/evidence.js';
import { jsonFieldsSql, needsDigits } from '../values/json-fields.js';
import { detectLayout, type JsonDialect, syntaxOf } from './detect-layout.js';

const NOT_AN_OBJECT = 'not a valid JSON object';

const needsNoEscape = (key: string): boolean => JSON.stringify(key) === `"${key}"`;

/** A key that needs an escape, or feeds two columns, is left to DuckDB. So is a text of null, which it compares with a respelled number. */
function findsValues(columns: readonly ColumnSpec[], { nullValue }: ReadOptions): boolean {
  const keys = columns.map(({ key }) => key);
  return new Set(keys).size === keys.length && keys.every(needsNoEscape) && nullValue === undefined;
}

function readerOptions({ paths, gzip }: ScannedFiles): string {
  return `${paths}, format = 'newline_delimited', compression = '${gzip ? 'gzip' : 'uncompressed'}',
    hive_partitioning = false, maximum_object_size = ${MAX_RECORD_BYTES}`;
}

function fieldsSql(
  from: string,
  record: string,
  columns: readonly ColumnSpec[],
  options: ReadOptions,
): string {
  const texts = columns.map((_, c) => `fields[${c + 1}] AS t${c}, `).join('');
  const fields = jsonFieldsSql(
    record,
    columns.length > 0 ? columns : [{ name: '', key: 'any', type: 'string' }],
    options,
  );
  return `SELECT *, ${texts}CASE WHEN fields IS NULL THEN '${NOT_AN_OBJECT}' END AS problem
    FROM (SELECT *, CASE WHEN starts_with(ltrim(${record}, ' \t'), '{') THEN TRY(${fields}) END AS fields FROM ${from})`;
}

/**
 * `read_json` is three times as fast as `fieldsSql`, but it finds no key in another case, and rounds long numbers. Under a schema,
 * it serves only if the sample has a value in every column of every record, so that a null or a long number can fail the query.
 */
function canReadDirectly(columns: readonly ColumnSpec[], { options, sample }: ScanContext): boolean {
  // It cannot name a column after every key.
  if (columns.some(({ name, key }) => name !== key)) return false;
  const isPlain = ({ key, type }: ColumnSpec): boolean => {
    const field = sample?.fields.get(key);
    return (
      field !== undefined && field.count === sample!.count && !field.sawNull && !type.includes('decimal')
    );
  };
  return !options.schema || columns.every(isPlain);
}

function checkedText(spec: ColumnSpec): string {
  const text = quoteName(spec.key);
  const isLong = needsDigits(spec)
    ? `WHEN CASE WHEN strlen(${text}) > 15 AND contains(${text}, '.') THEN ${mayHaveLongNumber(text)} END THEN error('a long number')`
    : '';
  return `CASE WHEN ${text} IS NULL THEN error('a key is missing') ${isLong} ELSE ${text} END`;
}

const reader: NativeReader<JsonDialect> = {
  isPlain: ({ bytes, count, ends }, { dialect, start }) =>
    dialect.lines && start.offset === 0 && count > 0 && (bytes[ends[0]] !== CR || bytes[ends[0] + 1] === LF),

  scan(files, _dialect, columns, context) {
    const { options } = context;
    if (!canReadDirectly(columns, context)) {
      const fields = fieldsSql(`read_json_objects(${readerOptions(files)})`, 'json', columns, options);
      const texts = columns.map(
        (_, c) => `CASE WHEN problem IS NULL THEN t${c} ELSE error(problem) END AS t${c}`,
      );
      return `SELECT ${texts} FROM (${fields})`;
    }
    const types = literal(Object.fromEntries(columns.map(({ key }) => [key, 'VARCHAR'])));
    const texts = columns.map(
      (spec, c) => `${options.schema ? checkedText(spec) : quoteName(spec.key)} AS t${c}`,
    );
    return `SELECT ${texts} FROM read_json(${readerOptions(files)}, records = true, columns = ${types})`;
  },
};

/** JSON Lines, an array of objects, or objects one after another. */
export const jsonFormat: TextFormat<JsonDialect> = {
  reader,
  syntax: syntaxOf,
  describe: ({ lines }) => ({ format: lines ? 'jsonl' : 'json' }),

  detect: detectLayout,

  observe(records, _dialect, evidence) {
    for (let row = 0; row < records.count; row++) {
      if (!records.problems.has(row)) evidence.addRecord(records.raw(row).toString());
    }
  },

  findsValues,

  extraction(dialect, columns, _warn, options) {
    const isPlain = findsValues(columns, options);
    const keys = new Set(columns.map(({ key }) => key));
    return {
      syntax: syntaxOf(dialect),
      keys: [...keys].filter(needsNoEscape),
      otherFieldsOf: (record) => (objectKeys(record.toString()) ?? []).filter((key) => !keys.has(key)),
      placeOf: (spec) => (isPlain ? columns.indexOf(spec) : undefined),
      inputs: (records, _columns, rows) => [recordsColumn(records, rows)],
      inputOf: () => 0,
      problemOf: (record) => (objectKeys(record.toString()) ? undefined : NOT_AN_OBJECT),
      textSql: (table, wanted) => fieldsSql(table, 'x0', wanted, options),
    };
  },

  examples(records) {
    const from =
      typeof records === 'string'
        ? `(${records}) records(json)`
        : `read_json_objects(${readerOptions(records)})`;
    return `SELECT key, any_value(json)::VARCHAR AS example FROM (SELECT json, unnest(json_keys(json)) AS key FROM ${from})
      GROUP BY key ORDER BY key LIMIT ${MAX_COLUMNS + 1}`;
  },
};
