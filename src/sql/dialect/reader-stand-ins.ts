// DuckDB cannot serialise a plan that has its CSV or JSON reader. An empty table with the same columns gives a plan with the same casts.
import { stat } from 'node:fs/promises';
import type { Connection } from '../duckdb/connection.js';
import { ignoreSqlError } from '../duckdb/errors.js';
import { quoteName, quoteText } from '../quote.js';
import { closingBracket, codeTokens, type PlacedToken, textOf, unquote } from './spelling.js';

/** New text for the characters from `start` up to `end`. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

const READER = /^"?(read_(csv|json|ndjson)\w*|sniff_csv)"?$/i;
const TEXT_FILE = /^['"](?:.*\/)?([^.]*).*\.(csv|tsv|json|jsonl|ndjson)(\.gz|\.zst)?['"]$/is;
/** What may follow a table that has no alias. */
const AFTER_TABLE =
  /^([,);]?|where|join|left|right|full|inner|cross|natural|asof|positional|semi|anti|on|using|group|order|having|limit|offset|fetch|qualify|window|union|intersect|except|returning|select|when|tablesample|pivot|unpivot)$/i;

export function edited(sql: string, edits: readonly Edit[]): string {
  return edits.reduceRight(
    (rest, { start, end, text }) => rest.slice(0, start) + text + rest.slice(end),
    sql,
  );
}

/** The edits, in order, that replace a statement's readers, those in the text of `query()` too. Each reader is added to `readers`. */
export async function standIns(sql: string, connection: Connection, readers: string[]): Promise<Edit[]> {
  const tokens = codeTokens(sql);
  const edits: Edit[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const { token, start, end } = tokens[at];
    const inner =
      token === '(' && /^"?query"?$/i.test(tokens[at - 1]?.token) && textOf(tokens[at + 1]?.token);
    if (inner) {
      const text = quoteText(edited(inner, await standIns(inner, connection, readers)));
      edits.push({ start: end, end: tokens[++at].end, text });
      continue;
    }
    const found = readerAt(tokens, at, sql);
    if (!found) continue;
    const reader = sql.slice(start, tokens[found.last].end);
    const columns = await connection.rows(`DESCRIBE FROM ${reader}`).catch(ignoreSqlError);
    if (!columns) continue;
    const nulls = columns.map(
      ({ column_name: name, column_type: type }) =>
        `CAST(NULL AS ${type as string}) AS ${quoteName(name as string)}`,
    );
    const alias = AFTER_TABLE.test(tokens[found.last + 1]?.token ?? '') ? quoteName(found.name) : '';
    readers.push(reader);
    edits.push({ start, end: start + reader.length, text: ` (SELECT ${nulls.join(', ')}) ${alias} ` });
    at = found.last;
  }
  return edits;
}

/** Whether a statement gives a reader a pipe. Binding the statement would use up the pipe's first rows. */
export async function readsPipe(sql: string): Promise<boolean> {
  if (!/read_/i.test(sql)) return false;
  const tokens = codeTokens(sql);
  for (const [at, { token }] of tokens.entries()) {
    const path = READER.test(token) && textOf(tokens[at + 2]?.token);
    const file = path && (await stat(path).catch(() => undefined));
    if (file && !file.isFile() && !file.isDirectory()) return true;
  }
  return false;
}

/** If a reader's call or a file's path starts at this token: its last token, and the name that DuckDB gives its table. */
function readerAt(
  tokens: readonly PlacedToken[],
  at: number,
  sql: string,
): { last: number; name: string } | undefined {
  const { token } = tokens[at];
  if (READER.test(token) && tokens[at + 1]?.token === '(')
    return { last: closingBracket(tokens, at + 1), name: token.replaceAll('"', '') };
  const file = /^(from|join|using)$/i.test(tokens[at - 1]?.token) && TEXT_FILE.exec(token);
  // A file that our own reader takes is a WITH query, which is named by its path.
  if (!file || sql.includes(`${quoteName(unquote(token))} AS NOT MATERIALIZED`)) return undefined;
  return { last: at, name: file[1] || 'file' };
}
