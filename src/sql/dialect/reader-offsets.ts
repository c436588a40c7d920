// DuckDB's own readers and a PIVOT that lists no values make timestamps of text with no cast that a plan would show, so these only get a warning.
import type { Connection } from '../duckdb/connection.js';
import { codeTokens } from './spelling.js';
import { type Expression, isExpression, nodesIn, tableFunctions } from './syntax.js';

const LOCAL_TIME = /\b(timestamp(_m?s)?|datetime)\b(?! with time zone)/i;
/** A cast of a zoned time, in the text that `codeOf` gives. It keeps the instant. */
const VIA_ZONED_TIME = /(timestamptz|with time zone)( (\) )?(: :|as) timestamp\w*)+/gi;
const TYPE_OPTIONS = /^(types|dtypes|column_types|columns|auto_type_candidates)$/i;

/** For each call of `read_csv` or `read_json` that is told to read a column as a timestamp with no zone. */
export function readerWarnings(tree: unknown): string[] {
  // The parser takes a type that is not in quotes for the name of a column.
  const namesTime = (part: object): boolean =>
    isExpression(part) && LOCAL_TIME.test(String(part.value?.value ?? part.column_names));
  const asksForTimes = (option: Expression): boolean =>
    TYPE_OPTIONS.test(option.alias || (option.left?.column_names?.[0] ?? '')) &&
    nodesIn(option).some(namesTime);
  return tableFunctions(tree).flatMap(({ function_name: name = '', children = [] }) =>
    /^read_(csv|(nd)?json)/i.test(name) && children.some(asksForTimes)
      ? `${name} ignores offsets in a column that it reads as a TIMESTAMP; to apply them, ask it for TIMESTAMPTZ`
      : [],
  );
}

/** A statement's tokens with a space between each two, and with its strings emptied. */
function codeOf(sql: string): string {
  return codeTokens(sql)
    .map(({ token }) => (token.startsWith("'") ? "''" : token))
    .join(' ');
}

/** For a statement that has no plan, if it names such a cast. */
export function castWarning(sql: string, place: string): string | undefined {
  return new RegExp(`(: ?:| as) ${LOCAL_TIME.source}`, 'i').test(codeOf(sql).replace(VIA_ZONED_TIME, ''))
    ? `a cast to TIMESTAMP in ${place} ignores any offset in text; to apply that, cast the text to TIMESTAMPTZ`
    : undefined;
}

/** For `COPY ... FROM` into timestamps, and for a type that is one. */
export async function commandWarning(command: string, connection: Connection): Promise<string | undefined> {
  const code = codeOf(command);
  if (/^create (or replace )?type /i.test(code))
    return castWarning(command, 'a reader that is given this type');
  const [, table, columns = '*'] = /^copy ([^(]+?) (?:\( (.+?) \) )?from /i.exec(code) ?? [];
  if (!table || /parquet/i.test(command)) return undefined;
  const types = await connection.rows(`DESCRIBE SELECT ${columns} FROM ${table}`);
  const column = types.find(({ column_type: type }) => LOCAL_TIME.test(type as string));
  return (
    column &&
    `COPY ignores any offset in the text of "${column.column_name as string}"; to apply that, use INSERT INTO ${table} FROM 'FILE'`
  );
}
