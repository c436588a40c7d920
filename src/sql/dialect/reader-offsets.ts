// DuckDB's own readers and a macro's body make timestamps of text with no cast that a plan would show, so these only get a warning.
import type { Connection } from '../duckdb/connection.js';
import { isBlank, tokenize } from './spelling.js';
import { type Expression, isExpression, nodesIn, tableFunctions } from './syntax.js';

const LOCAL_TIME = /\b(timestamp(_m?s)?|datetime)\b(?! with time zone)/i;
/** A query that reads a file may have no plan. The casts of any other are found in its plan, when it is read. */
const READS_FILE = /\bread_\w+\s*\(|\b(from|join)\s*'/i;
const TYPE_OPTIONS = /^(types|dtypes|column_types|columns)$/i;

/** For each call of `read_csv` in a query that is told to read a column as a timestamp with no zone, and each `query()` that names one. */
export function readerWarnings(tree: unknown): string[] {
  const asksForTimes = (option: Expression): boolean =>
    TYPE_OPTIONS.test(option.alias || (option.left?.column_names?.[0] ?? '')) &&
    nodesIn(option).some((part) => isExpression(part) && LOCAL_TIME.test(String(part.value?.value)));
  return tableFunctions(tree).flatMap(({ function_name: name = '', children = [] }) => {
    if (/^read_(csv|(nd)?json)/i.test(name) && children.some(asksForTimes))
      return `${name} ignores offsets in a column that it reads as a TIMESTAMP; to apply them, ask it for TIMESTAMPTZ`;
    const text = String(children[0]?.value?.value);
    return /^query$/i.test(name) && LOCAL_TIME.test(text) && READS_FILE.test(text)
      ? castWarning('query()')
      : [];
  });
}

function castWarning(place: string): string {
  return `a cast to TIMESTAMP in ${place} ignores any offset in text; to apply that, cast the text to TIMESTAMPTZ`;
}

/** For `COPY ... FROM` into timestamps, and for a macro, a type or a view of DuckDB's own that casts to one. */
export async function commandWarning(command: string, connection: Connection): Promise<string | undefined> {
  const tokens = tokenize(command).filter((token) => !isBlank(token));
  const code = tokens.map((token) => (token.startsWith("'") ? "''" : token)).join(' ');
  const kind = /^create (?:or replace )?(macro|function|view|type) /i.exec(code)?.[1].toLowerCase();
  if (kind === 'view' && !READS_FILE.test(code)) return undefined;
  if (kind) {
    const place =
      { view: 'a view of another schema', type: 'a reader that is given this type' }[kind] ?? 'a macro';
    return new RegExp(`(: ?:| as) ${LOCAL_TIME.source}`, 'i').test(code) ? castWarning(place) : undefined;
  }
  const [, table, columns = '*'] = /^copy ([^(]+?) (?:\( (.+?) \) )?from /i.exec(code) ?? [];
  if (!table || /parquet/i.test(command)) return undefined;
  const types = await connection.rows(`DESCRIBE SELECT ${columns} FROM ${table}`);
  const column = types.find(({ column_type: type }) => LOCAL_TIME.test(type as string));
  return (
    column &&
    `COPY ignores any offset in the text of "${column.column_name as string}"; to apply that, use INSERT INTO ${table} FROM 'FILE'`
  );
}
