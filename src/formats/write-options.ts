import { DataType, type Field } from 'apache-arrow';
import * as z from 'zod';
import { FreshetError } from '../core/errors.js';
import { requireNamed } from '../core/names.js';
import { namesOption } from '../core/options.js';
import { childrenOf, isHugeint, isText } from '../core/batch/types.js';
import { quoteName, quoteNames, quoteText, sqlType } from '../sql/quote.js';
import { formatOfName } from './file-names.js';
import { FORMAT_NAMES, type FormatName, separatorOption } from './read-options.js';

export type WritableFormat = Exclude<FormatName, 'xlsx'>;

/** How to write a file. */
export interface EncodeOptions {
  /** By default, the file's extension tells. A further `.gz` compresses a text file. */
  format?: WritableFormat;
  /** Writes a folder, with one `column=value` folder in it for each value of these columns. */
  partitionBy?: string | string[];
  /** Whether a CSV starts with the names of its columns. It does by default. */
  header?: boolean;
  /** What stands between fields. The default is a comma, or a tab for `'tsv'`. */
  sep?: string;
  /** What a CSV has for null. The default is nothing, or `""` if there is only one column. */
  nullValue?: string;
  /** Puts an apostrophe before text that a spreadsheet would run as a formula. */
  formulaSafe?: boolean;
}

export const writeOptionFields = {
  format: z.enum(FORMAT_NAMES).exclude(['xlsx']).optional(),
  partitionBy: namesOption.optional(),
  header: z.boolean().optional(),
  sep: separatorOption.optional(),
  nullValue: z.string().optional(),
  formulaSafe: z.boolean().optional(),
} satisfies Record<keyof EncodeOptions, z.ZodType>;

/** Write options with everything settled. */
export interface Output extends Omit<EncodeOptions, 'partitionBy'> {
  format: WritableFormat;
  gzip: boolean;
  partitionBy: string[];
  /** For Parquet. Without it, DuckDB chooses. */
  rowGroupRows?: number;
}

export function outputFor(
  path: string,
  options: EncodeOptions,
  fields: readonly Field[],
  fallback?: WritableFormat,
): Output {
  const format = options.format ?? formatOfName(path) ?? (/\.txt(\.gz)?$/i.test(path) ? 'text' : fallback);
  if (!format)
    throw new FreshetError(
      `cannot tell the format of ${path}; end its name with .csv, .jsonl or .parquet, or set the option format`,
    );
  if (format === 'xlsx')
    throw new FreshetError(
      'xlsx can be read but not written; write a .csv, with formulaSafe if a spreadsheet will open it',
    );
  const partitionBy = [options.partitionBy ?? []].flat().map((name) => requireNamed(fields, name).name);
  if (partitionBy.length === fields.length)
    throw new FreshetError('partitionBy names every column, which leaves none for the files');
  if (format === 'text' && fields.length - partitionBy.length !== 1) {
    throw new FreshetError(
      `a text file holds one column, and there are ${fields.length}; select one, or write a CSV`,
    );
  }
  return { ...options, format, partitionBy, gzip: /\.gz$/i.test(path) && isLineBased(format) };
}

/** Whether rows can be added to the end of a file of this format. */
export function isLineBased(format: WritableFormat): boolean {
  return format !== 'parquet' && format !== 'arrow' && format !== 'avro';
}

export function extensionOf({ format }: Output): string {
  return format === 'text' ? 'txt' : format;
}

/** A column in a type that Parquet keeps exactly. DuckDB would write its 128-bit integers as doubles. */
export function storable({ name, type }: Field): string {
  const hasHugeint = (part: DataType): boolean =>
    isHugeint(part) || childrenOf(part).some((child) => hasHugeint(child.type));
  if (!hasHugeint(type)) return quoteName(name);
  return `CAST(${quoteName(name)} AS ${sqlType(type).replace(/"(?:[^"]|"")*"|HUGEINT/g, (word) => (word === 'HUGEINT' ? 'DECIMAL(38, 0)' : word))})`;
}

/** A column as it goes into JSON. */
export function jsonValueSql({ name, type }: Field): string {
  return validJson(quoteName(name), type, 0);
}

/** JSON has no word for NaN or infinity, and DuckDB leaves out the 0 before the point of a long decimal that has no whole digits. */
function validJson(value: string, type: DataType, depth: number): string {
  if (DataType.isFloat(type))
    return `CASE WHEN isfinite(${value}) THEN to_json(${value}) ELSE to_json(CAST(${value} AS VARCHAR)) END`;
  if (DataType.isDecimal(type) && type.precision === type.scale && type.precision > 15)
    return `CAST(${value} AS ${type.precision < 38 ? `DECIMAL(${type.precision + 1}, ${type.scale})` : 'VARCHAR'})`;

  const item = `item${depth}`;
  const children = childrenOf(DataType.isMap(type) ? childrenOf(type)[0].type : type);
  if (DataType.isStruct(type)) {
    const given = children.map(({ name }) => `${value}[${quoteText(name)}]`);
    const parts = children.map((child, at) => validJson(given[at], child.type, depth));
    if (parts.every((part, at) => part === given[at])) return value;
    return `CASE WHEN ${value} IS NOT NULL THEN struct_pack(${children.map(({ name }, at) => `${quoteName(name)} := ${parts[at]}`)}) END`;
  }
  const part = children.length > 0 ? validJson(item, children.at(-1)!.type, depth + 1) : item;
  if (part === item) return value;
  const each = (list: string): string => `list_transform(${list}, lambda ${item}: ${part})`;
  return DataType.isMap(type) ? `map(map_keys(${value}), ${each(`map_values(${value})`)})` : each(value);
}

/** Whether a row of nulls would be a blank line, which readers pass over. It is then written as `""`. */
export function quotesNulls(fields: readonly Field[], { format, nullValue, partitionBy }: Output): boolean {
  return (
    (format === 'csv' || format === 'tsv') &&
    nullValue === undefined &&
    fields.length - partitionBy.length === 1
  );
}

function written(
  field: Field,
  { format, formulaSafe, partitionBy }: Output,
  nullsAreQuoted: boolean,
): string {
  const name = quoteName(field.name);
  const { type } = field;
  if (format === 'parquet' || partitionBy.includes(field.name)) return `${storable(field)} AS ${name}`;
  if (format === 'json' || format === 'jsonl') return `${jsonValueSql(field)} AS ${name}`;
  const isNested = childrenOf(type).length > 0;
  const safe =
    formulaSafe && isText(type)
      ? `regexp_replace(${name}, ${quoteText(FORMULA_START.source)}, '''\\0')`
      : name;
  const value = isNested ? `to_json(${jsonValueSql(field)})` : safe;
  const heading = formulaSafe ? quoteName(field.name.replace(FORMULA_START, "'$&")) : name;
  return `${nullsAreQuoted ? `coalesce(CAST(${value} AS VARCHAR), '')` : value} AS ${heading}`;
}

/** The key under which a Parquet file holds its columns' metadata. */
export const METADATA_KEY = 'freshet_columns';

const FORMULA_START = /^ *[=+\-@\t\r]/;

/** A statement that has DuckDB write the rows of `from` to a file, or to a folder of partitions whose files are called `stem`. */
export function copySql(
  from: string,
  fields: readonly Field[],
  path: string,
  output: Output,
  stem = 'part',
): string {
  const { format, header = true, nullValue = '', sep = format === 'tsv' ? '\t' : ',', partitionBy } = output;
  const options =
    format === 'parquet'
      ? ['FORMAT parquet', ...(output.rowGroupRows ? [`ROW_GROUP_SIZE ${output.rowGroupRows}`] : [])]
      : format === 'json' || format === 'jsonl'
        ? ['FORMAT json']
        : format === 'text'
          ? ['FORMAT csv', 'HEADER false', `QUOTE ''`, `ESCAPE ''`]
          : [
              'FORMAT csv',
              `HEADER ${header}`,
              `DELIMITER ${quoteText(sep)}`,
              `NULLSTR ${quoteText(nullValue)}`,
            ];
  const annotated = fields.filter(({ metadata }) => metadata.size > 0);
  if (format === 'parquet' && annotated.length > 0) {
    const text = JSON.stringify(annotated.map(({ name, metadata }) => [name, [...metadata]]));
    options.push(`KV_METADATA {${METADATA_KEY}: ${quoteText(text)}}`);
  }
  if (format !== 'parquet') options.push(`COMPRESSION ${output.gzip ? 'gzip' : 'uncompressed'}`);
  if (partitionBy.length === 0) options.push('USE_TMP_FILE false');
  else
    options.push(
      `PARTITION_BY (${quoteNames(partitionBy)})`,
      `FILENAME_PATTERN ${quoteText(`${stem}-{i}`)}`,
      `FILE_EXTENSION '${extensionOf(output)}'`,
    );
  return `COPY (SELECT ${fields.map((field) => written(field, output, quotesNulls(fields, output))).join(', ')} FROM ${from}) TO ${quoteText(path)} (${options.join(', ')})`;
}

/** For files that only we read. */
export const PARQUET: Output = { format: 'parquet', gzip: false, partitionBy: [] };
