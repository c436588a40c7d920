// Casts a stored column to the type that is wanted, in SQL. DuckDB's own casts are too forgiving to use bare: they round, read
// "0x1F" as 31, drop the offset of a timestamp, and put a null in place of an item that does not fit.
import { DataType, type Field } from 'apache-arrow';
import { childrenOf, isInteger, isNumeric, isTemporal, isText, sameType } from '../../core/batch/types.js';
import { findNamed } from '../../core/names.js';
import { quoteName, quoteText, sqlType } from '../../sql/quote.js';
import { type ColumnSpec, typeOf } from '../values/column-spec.js';

export interface Cast {
  value: string;
  /** True where the value does not survive the cast. It is left out if every value does. */
  misfit?: string;
}

const NUMBER = String.raw`(?i)\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)\s*`;
const STARTS_WITH_YEAR = String.raw`(?is)\s*-?(\d{4}.*|infinity\s*)`;

/** Gives the columns names by position, so that none hides DuckDB's own `file_row_number`. */
export function aliased(scan: string, stored: readonly Field[]): string {
  return `${scan} stored(${stored.map((_, at) => `c${at}`).join(', ')})`;
}

/** A column of an `aliased` scan. A type that the user chose may round, unless it is an integer; one that was inferred may not. */
export function converted(spec: ColumnSpec, stored: readonly Field[]): Cast & { message: string } {
  const source = findNamed(stored, spec.key);
  if (!source) return { ...missing(typeOf(spec)), message: 'NULL' };
  const name = `stored.c${stored.indexOf(source)}`;
  return {
    ...checkedCast(name, source.type, typeOf(spec), !spec.declared),
    message: `${quoteText(`column "${spec.name}": "`)} || CAST(${name} AS VARCHAR) || ${quoteText(`" is not a valid ${spec.type}`)}`,
  };
}

function missing(type: DataType): Cast {
  return { value: `CAST(NULL AS ${sqlType(type)})` };
}

/** With `isExact`, a value must also come back unchanged from the cast. */
export function checkedCast(sql: string, from: DataType, to: DataType, isExact: boolean, depth = 0): Cast {
  if (sameType(from, to)) return { value: `TRY_CAST(${sql} AS ${sqlType(to)})` };
  const [sources, targets] = [childrenOf(from), childrenOf(to)];
  if (from.typeId !== to.typeId || targets.length === 0) return scalarCast(sql, from, to, isExact);

  if (DataType.isStruct(to)) {
    const parts = targets.map(({ name, type }) => {
      const source = findNamed(sources, name);
      if (!source) return missing(type);
      const own = `struct_extract_at(${sql}, ${sources.indexOf(source) + 1})`;
      return checkedCast(own, source.type, type, isExact, depth);
    });
    const packed = parts.map(({ value }, at) => `${quoteName(targets[at].name)} := ${value}`);
    return {
      value: `CASE WHEN ${sql} IS NOT NULL THEN struct_pack(${packed.join(', ')}) END`,
      misfit: parts.flatMap(({ misfit }) => (misfit ? `(${misfit})` : [])).join(' OR ') || undefined,
    };
  }
  const item = `item${depth}`;
  const each = (body: string): string =>
    `list_transform(${DataType.isMap(to) ? `map_entries(${sql})` : sql}, lambda ${item}: ${body})`;
  const own = checkedCast(item, sources[0].type, targets[0].type, isExact, depth + 1);
  const misfit = own.misfit && `coalesce(list_contains(${each(own.misfit)}, true), false)`;
  if (!DataType.isMap(to)) return { value: each(own.value), misfit };
  return {
    value: `CASE WHEN NOT ${misfit ?? 'false'} THEN map_from_entries(${each(own.value)}) END`,
    misfit,
  };
}

function scalarCast(stored: string, from: DataType, to: DataType, isExact: boolean): Cast {
  const cast = (value: string, type: DataType): string => `TRY_CAST(${value} AS ${sqlType(type)})`;
  // DuckDB's type may be one that Arrow lacks, such as a UUID.
  const sql = cast(stored, from);
  const unless = (value: string, change?: string): Cast => ({
    value,
    misfit: `${sql} IS NOT NULL AND (${value} IS NULL${change ? ` OR ${change}` : ''})`,
  });
  if (isText(from) && DataType.isBinary(to)) return { value: `encode(${sql})` };
  if (DataType.isBinary(from) && isText(to)) return unless(`TRY(decode(${sql}))`);
  if (childrenOf(to).length > 0) return unless(`TRY(CAST(${sql} AS ${sqlType(to)}))`);
  if (isText(to) || alwaysFits(from, to)) return { value: cast(sql, to) };

  if (isText(from)) {
    const spelled = (pattern: string, value: string): string =>
      `CASE WHEN regexp_full_match(${sql}, ${quoteText(pattern)}) THEN ${value} END`;
    if (isTemporal(to)) {
      const instant = `TRY_CAST(${sql} AS TIMESTAMPTZ)`;
      const value = spelled(STARTS_WITH_YEAR, cast(DataType.isDate(to) ? sql : instant, to));
      return unless(value, isExact && DataType.isDate(to) ? `${value} <> ${instant}` : undefined);
    }
    if (!isNumeric(to)) return unless(cast(sql, to));
    const value = spelled(NUMBER, cast(sql, to));
    // A float is compared by its shortest text, so that "0.1" fits.
    const rounds = `TRY_CAST(CAST(${value} AS VARCHAR) AS DOUBLE) <> TRY_CAST(${sql} AS DOUBLE)`;
    const losesZeros = `regexp_matches(${sql}, '^\\s*[+-]?0\\d')`;
    return unless(value, isExact ? `${rounds} OR ${losesZeros}` : isInteger(to) ? rounds : undefined);
  }
  const value = cast(sql, to);
  const back = cast(
    DataType.isFloat(to) && DataType.isDecimal(from) ? `CAST(${value} AS VARCHAR)` : value,
    from,
  );
  const mustReturn = isExact || (isInteger(to) && isNumeric(from));
  return unless(value, mustReturn ? `${back} IS DISTINCT FROM ${sql}` : undefined);
}

/** Whether the types alone show that a cast keeps every value. */
export function alwaysFits(from: DataType, to: DataType): boolean {
  if (DataType.isInt(from) && DataType.isInt(to))
    return to.bitWidth > from.bitWidth && (to.isSigned || !from.isSigned);
  if (DataType.isFloat(to) && to.ArrayType === Float64Array)
    return DataType.isFloat(from) || (DataType.isInt(from) && from.bitWidth <= 32);
  return DataType.isTimestamp(from) && DataType.isTimestamp(to);
}
