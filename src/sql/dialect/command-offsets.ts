// Applies the offsets of text in commands, such as INSERT and UPDATE, for which DuckDB gives a plan but no syntax tree.
import type { Field } from 'apache-arrow';
import type { Warn } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import type { Connection } from '../duckdb/connection.js';
import { ignoreSqlError } from '../duckdb/errors.js';
import { emptyRelation, quoteNames, quoteText } from '../quote.js';
import { type Bound, castsZonedColumn, INDENT, lossyCasts, offsetWarning } from './bound-casts.js';
import { type BoundPlan, boundPlan } from './bound-plan.js';
import { commandParts } from './command-query.js';
import { applyOffsets, castInUtc, HAS_OFFSET } from './corrections.js';
import { applyImplicitOffsets, type PlanOf } from './implicit-casts.js';
import type { Parser } from './parser.js';
import { castWarning } from './reader-offsets.js';
import { readsPipe } from './reader-stand-ins.js';
import { singleSpaced, tokenize } from './spelling.js';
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
  const plain = singleSpaced(head).replace(/^\s*insert\s+or\s+\w+/i, 'INSERT');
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

/** A command that changes or writes rows, with the offsets of its text applied. Where they cannot be, it warns. */
export async function withOffsetsApplied(
  command: string,
  connection: Connection,
  parser: Parser,
  warn: Warn,
): Promise<string> {
  if (await readsPipe(command)) {
    warn(
      'the casts of a statement that reads a pipe cannot be checked, so text that becomes a TIMESTAMP loses any offset; to have them checked, read a file',
    );
    return command;
  }
  const planOf = (sql: string): Promise<BoundPlan> =>
    boundPlan(INDENT + withoutPlainRows(sql), parser, warn, connection);
  const { plans, hasReaders } = await planOf(command);
  const warning = !plans && /\bpivot\b/i.test(command) && castWarning(command, 'a PIVOT');
  if (warning) warn(warning);
  const mayLose = lossyCasts(plans).length > 0 || (hasReaders && castsZonedColumn(plans));
  const corrected = mayLose && (await withQueryInUtc(command, connection, parser).catch(ignoreSqlError));
  const correctedPlans = corrected && (await planOf(corrected)).plans;
  return correctedPlans
    ? withLiteralsInUtc(corrected, correctedPlans, connection, warn)
    : withLiteralsInUtc(command, plans, connection, warn);
}

/** The command, with the casts of its query corrected, if it has one. The caller finds those that are left in its plan. */
async function withQueryInUtc(
  command: string,
  connection: Connection,
  parser: Parser,
): Promise<string | undefined> {
  const parts = commandParts(command);
  if (!parts) return undefined;
  const { definitions, head, query, tail } = parts;
  const whole = `${definitions} SELECT * FROM (${query}\n)`;
  const [tree, fields] = [await parser.query(whole), await connection.describe(whole)];
  const planOf: PlanOf = async (marked, edit) =>
    (await boundPlan(edit(await parser.sqlOf(marked)), parser, undefined, connection)).plans;
  applyOffsets(tree, []);
  await applyImplicitOffsets(tree, [], planOf, true);
  // A column keeps the name of the expression that the user wrote.
  const rows = `(${await parser.sqlOf(tree)}) __rows(${quoteNames(namesOf(fields))})`;
  if (/^copy/i.test(head)) return `${head} (FROM ${rows}) ${tail}`;
  const columns = await insertedColumns(head, fields, parser, () => {});
  return `${definitions}${head} SELECT ${columns} FROM ${rows} ${tail}`;
}

/** The command, with each literal that it uses only as a timestamp written in UTC. Other text that becomes one gets a warning. */
async function withLiteralsInUtc(
  command: string,
  plans: BoundPlan['plans'],
  connection: Connection,
  warn: Warn,
): Promise<string> {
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
