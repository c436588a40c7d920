// Warnings for the places where DuckDB converts text to a timestamp, and drops its offset, with no expression that could be corrected.
import { DataType, type Field } from 'apache-arrow';
import { isText } from '../../core/batch/types.js';
import { sameName } from '../../core/names.js';
import { HAS_OFFSET } from './corrections.js';
import { nodesIn, type TableRef } from './syntax.js';

const REMEDY = 'cast the text to TIMESTAMPTZ';
/** A string literal, with what comes before and after it if that gives it a zoned type. */
const LITERAL = /(timestamptz\s*)?('(?:[^']|'')*')(\s*(?:::|as\s)\s*timestamptz)?/gi;

const isLocalTime = ({ type }: Field): boolean => DataType.isTimestamp(type) && !type.timezone;
const isTextField = ({ type }: Field): boolean => isText(type);

/** For a join by `USING` or `NATURAL` on a name that is text in one of the query's tables and a timestamp in another. */
export function joinWarning(tree: unknown, columns: readonly Field[]): string | undefined {
  const doubtful = columns.filter(
    (time) =>
      isLocalTime(time) && columns.some((text) => isTextField(text) && sameName(text.name, time.name)),
  );
  if (doubtful.length === 0) return undefined;
  const joins = (nodesIn(tree) as TableRef[]).filter(({ type }) => type === 'JOIN');
  const key = doubtful.find(({ name }) =>
    joins.some(
      (join) => join.ref_type === 'NATURAL' || join.using_columns?.some((own) => sameName(own, name)),
    ),
  );
  return (
    key &&
    `the join compares text with timestamps in "${key.name}", which ignores any offset in the text; join with ON, or ${REMEDY}`
  );
}

/** For a command that changes a table with these columns. `inserted` are those of its query, if it has one. */
export function commandWarning(
  command: string,
  columns: readonly Field[],
  inserted: readonly Field[] = [],
): string | undefined {
  if (!columns.some(isLocalTime)) return undefined;
  const literal = [...command.matchAll(LITERAL)].find(
    ([, before, text, after]) => !before && !after && HAS_OFFSET.test(text),
  )?.[2];
  if (literal)
    return `the offset of ${literal} is ignored where it becomes a TIMESTAMP; to apply it, ${REMEDY}`;
  const hasSpareText = inserted.filter(isTextField).length > columns.filter(isTextField).length;
  return hasSpareText
    ? `text that is inserted into a TIMESTAMP column loses any offset; to apply it, ${REMEDY}`
    : undefined;
}
