// Applies the offsets of text in commands, such as INSERT and UPDATE, for which DuckDB gives a plan but no syntax tree.
import type { Field } from 'apache-arrow';
import type { Warn } from '../../core/errors.js';
import type { Connection } from '../duckdb/connection.js';
import { emptyRelation, quoteText } from '../quote.js';
import { type Bound, INDENT, lossyCasts, offsetWarning } from './bound-casts.js';
import { castInUtc, HAS_OFFSET } from './corrections.js';
import type { Parser } from './parser.js';
import { isBlank, tokenize } from './spelling.js';
import { aliased, columnRef, type Expression, nodesIn, select } from './syntax.js';
import { LOCAL_TIME_TYPE } from './time-types.js';

/** The select list by which rows with these columns keep their instants in `head`, which is an INSERT up to its query. */
export async function insertedColumns(
  head: string,
  fields: readonly Field[],
  parser: Parser,
  warn: Warn,
): Promise<string> {
  // The casts of a plain INSERT refer to the query's columns by position.
  const plain = tokenize(head)
    .map((token) => (isBlank(token) ? ' ' : token))
    .join('')
    .replace(/^\s*insert\s+or\s+\w+/i, 'INSERT');
  const casts = lossyCasts((await parser.plan(`${INDENT}${plain} FROM (${emptyRelation(fields)})`)).plans);
  const items = fields.map(({ name }) => aliased(columnRef(name), name));
  for (const cast of casts) {
    const item = items[cast.input.index ?? -1] as Expression | undefined;
    if (item) castInUtc(item, cast.to);
    else warn(offsetWarning(cast));
  }
  if (casts.length === 0) return '*';
  return (await parser.sqlOf(select(items))).slice('SELECT '.length);
}

/** The command, with each literal that it uses only as a timestamp written in UTC. Other text that becomes one gets a warning. */
export async function withLiteralsInUtc(
  command: string,
  connection: Connection,
  parser: Parser,
  warn: Warn,
): Promise<string> {
  const { plans, error_type: error } = await parser.plan(INDENT + withoutPlainRows(command), connection);
  // Some of DuckDB's readers cannot be written out in a plan.
  if (error === 'not implemented' && HAS_OFFSET.test(command)) warn(offsetWarning({ node: {}, input: {} }));
  const casts = lossyCasts(plans);
  if (casts.length === 0) return command;
  const times = new Set(casts.flatMap(({ input, to }) => (LOCAL_TIME_TYPE.test(to.id) ? input : [])));
  const others = (nodesIn(plans) as Bound[]).filter((node) => node.expression_class && !times.has(node));
  const usedAsText = new Set(others.flatMap(({ value, query_location: at }) => (value ? at : [])));

  const bytes = Buffer.from(command);
  const literals = new Map<number, string>();
  for (const cast of casts) {
    const { value, query_location: at = 0 } = cast.input;
    const text = typeof value?.value === 'string' && !usedAsText.has(at) ? value.value : undefined;
    const start = at - INDENT.length;
    const written = Buffer.from(quoteText(text ?? ''));
    if (text && start >= 0 && bytes.subarray(start, start + written.length).equals(written))
      literals.set(start, text);
    else warn(offsetWarning(cast));
  }
  const inOrder = [...literals].sort(([a], [b]) => a - b);
  const inUtc = await connection.rows(
    `SELECT __utc(text) AS text FROM unnest([${inOrder.map(([, text]) => quoteText(text))}]::VARCHAR[]) given(text)`,
  );
  let [rewritten, end] = ['', 0];
  for (const [n, [start, text]] of inOrder.entries()) {
    rewritten += bytes.toString('utf8', end, start) + quoteText(inUtc[n].text as string);
    end = start + Buffer.byteLength(quoteText(text));
  }
  return rewritten + bytes.toString('utf8', end);
}

/** A plan is many times the size of its VALUES. Of rows that hold only literals with no offset, the first is enough. */
function withoutPlainRows(command: string): string {
  if (HAS_OFFSET.test(command)) return command;
  const tokens = tokenize(command);
  const start = tokens.findIndex((token) => /^values$/i.test(token));
  const isPlain = (token: string): boolean =>
    /^([\s\d'(),.+-]|(null|true|false|date|timestamp)$)/i.test(token);
  if (start < 0 || !/^\s*insert\b/i.test(command) || !tokens.slice(start + 1).every(isPlain)) return command;
  // A query around the VALUES could cast them, and would not be whole without its end.
  const isQuery = tokens.slice(0, start).some((token) => /^(select|from|with)$/i.test(token));
  return isQuery ? command : tokens.slice(0, tokens.indexOf(')', start) + 1).join('');
}
