// The values in JSON text, as SQL. `assembly/json.ts` finds the same ones in plain records.
import { DataType } from 'apache-arrow';
import { foldCase } from '../../core/names.js';
import { exactTexts } from '../../sql/duckdb/json-digits.js';
import { literal, withValue } from '../../sql/quote.js';
import type { ReadOptions } from '../read-options.js';
import { childSpecs, type ColumnSpec, typeOf } from './column-spec.js';

const CAPITALS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';

/** Whether a column could tell a long number from the nearest double. An inferred one takes such a number for a double anyway. */
export function needsDigits(spec: ColumnSpec): boolean {
  const [type, children] = [typeOf(spec), childSpecs(spec)];
  if (children.length > 0) return children.some(needsDigits);
  return (
    DataType.isDecimal(type) || (spec.declared === true && !DataType.isFloat(type) && !DataType.isBool(type))
  );
}

/** The list of texts that `paths` finds in `json`, for these columns. */
export function jsonTextsSql(json: string, paths: string, specs: readonly ColumnSpec[]): string {
  return specs.some(needsDigits) ? exactTexts(json, paths) : `json_extract_string(${json}, ${paths})`;
}

/**
 * The fields of the object `json` as a list of text, in the order of `specs`. Under a schema, an object that lacks a column's key
 * may have it in another case. Without one, such a key is a column of its own.
 */
export function jsonFieldsSql(json: string, specs: readonly ColumnSpec[], { schema }: ReadOptions): string {
  const keys = specs.map(({ key }) => key);
  const pointers = keys.map((key) => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`);
  const found = jsonTextsSql(json, literal(pointers), specs);
  if (schema === undefined) return found;

  const folded = `list_transform(keys, lambda key: translate(key, '${CAPITALS}', '${foldCase(CAPITALS)}'))`;
  const place = `list_position(folded, ${literal(keys.map(foldCase))}[place])`;
  const inOtherCase = `CASE WHEN list_contains(keys, ${literal(keys)}[place]) OR ${place} IS NULL THEN text
    ELSE (${jsonTextsSql(json, `'$.*'`, specs)})[${place}] END`;
  // `translate` is slow, so `lower` first rules out nearly all objects.
  const lowered = `list_transform(${literal(keys)}, lambda known: lower(known))`;
  const isOtherCase = `CASE WHEN NOT list_contains(${literal(keys)}, key) THEN list_contains(${lowered}, lower(key)) END`;
  const completed = `CASE WHEN NOT list_contains(list_transform(keys, lambda key: ${isOtherCase}), true) THEN found
    ELSE ${withValue('folded', folded, `list_transform(found, lambda text, place: ${inOtherCase})`)} END`;
  return withValue(
    'found',
    found,
    `CASE WHEN list_count(found) = ${keys.length} THEN found ELSE ${withValue('keys', `json_keys(${json})`, completed)} END`,
  );
}
