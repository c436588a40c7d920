// Where DuckDB's types, nested ones too, hold timestamps and text.
import { sameName } from '../../core/names.js';
import { type LogicalType, nodesIn } from './syntax.js';

/** The types to which DuckDB casts text without applying its offset. */
export const LOCAL_TIME_TYPE = /^TIMESTAMP(_S|_SEC|_MS)?$/;
export const ZONED_TIME = 'TIMESTAMP WITH TIME ZONE';

/** What a list, a map or a struct holds. The fields of a row have empty names. */
interface Contents {
  child_type?: LogicalType;
  child_types?: { first: string; second: LogicalType }[];
}

export function holds(type: LogicalType, id: RegExp): boolean {
  return nodesIn(type).some((part) => id.test((part as Partial<LogicalType>).id ?? ''));
}

/** `type` with `id` in the place of each timestamp that has no zone. */
export function withTimesAs(type: LogicalType, id: string): LogicalType {
  return mapLeaves(type, type, (leaf) => (LOCAL_TIME_TYPE.test(leaf.id) ? { id } : leaf));
}

/** Whether a cast makes a timestamp of text, and so drops its offset. */
export function dropsOffset(from: LogicalType, to: LogicalType): boolean {
  let drops = false;
  mapLeaves(to, from, (leaf, source) => {
    drops ||= LOCAL_TIME_TYPE.test(leaf.id) && holds(source, /^(VARCHAR|ENUM)$/);
    return leaf;
  });
  return drops;
}

/** If a cast writes the timestamps in a nested value as text: `to`, with those timestamps left as they are. */
export function keepingTimes(from: LogicalType, to: LogicalType): LogicalType | undefined {
  let isKept = false;
  const kept = mapLeaves(to, from, (leaf, source) => {
    if (leaf === to || leaf.id !== 'VARCHAR' || !source.id.startsWith('TIMESTAMP')) return leaf;
    isKept = true;
    return source;
  });
  return isKept ? kept : undefined;
}

/** SQL cannot spell the type of a row, but a struct with any names is cast to and from it by position. */
export function withFieldNames(type: LogicalType): LogicalType {
  const copy = structuredClone(type);
  for (const { child_types: fields } of nodesIn(copy) as Contents[])
    if (fields?.every(({ first }) => first === '')) fields.forEach((own, at) => (own.first = `v${at}`));
  return copy;
}

/** A copy of `type` with new leaves. `replace` is also given the part of `other` that a cast would pair with the leaf. */
function mapLeaves(
  type: LogicalType,
  other: LogicalType,
  replace: (leaf: LogicalType, other: LogicalType) => LogicalType,
): LogicalType {
  const [own, theirs] = [type, other].map(({ type_info: info }) => (info ?? {}) as Contents);
  const contents: Contents = {};
  if (own.child_type) contents.child_type = mapLeaves(own.child_type, theirs.child_type ?? other, replace);
  else if (!own.child_types) return replace(type, other);
  else {
    const fields = other.id === 'STRUCT' ? theirs.child_types : undefined;
    contents.child_types = own.child_types.map(({ first, second }, at) => {
      const named = first ? fields?.find((field) => sameName(field.first, first)) : undefined;
      return { first, second: mapLeaves(second, (named ?? fields?.at(at))?.second ?? other, replace) };
    });
  }
  return { ...type, type_info: { ...type.type_info, ...contents } };
}
