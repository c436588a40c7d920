// An aggregate of another stream over a range before each row. The two streams are stacked, and the aggregate is a rolling one.
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed, sameName } from '../core/names.js';
import { isAggregate } from '../sql/dialect/aggregates.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, Select, TableRef } from '../sql/dialect/syntax.js';
import { intervalLiteral, quoteName, quoteNames } from '../sql/quote.js';
import { timeless } from './bounds.js';
import { type From, fromStream, type Member, planFrom, renamedInOrder, requalify } from './from.js';
import { requireOrderable } from './fusing.js';
import type { Stream, StreamColumn } from './graph.js';
import { columnFinder, type Condition, readCondition, sidesOf, withoutIdleCasts } from './join-condition.js';
import { flatten, JOINED } from './join-members.js';
import { itemNames, project } from './projection.js';
import type { Scope } from './scope.js';

const [TIME, IS_OTHER] = ['__lateral_time', '__lateral_other'];
const keyName = (at: number): string => `__lateral_key${at}`;
const [INNER, STACKED] = ['__inner.', '__stacked'];

const USAGE =
  'SELECT avg(b.x) AS mean FROM b WHERE b.k = a.k AND b.time >= a.time - INTERVAL 1 HOUR AND b.time < a.time';

function refusal(why: string): FreshetError {
  return new FreshetError(`a LATERAL subquery over a stream ${why}, like (${USAGE})`);
}

/** The subquery on the right of a join, if it names a table of the left. DuckDB's syntax tree does not keep the word LATERAL. */
function lateralQuery({ right }: TableRef, left: From): Select | undefined {
  const query = right!.subquery?.node;
  if (!query || !syntax.isSelect(query)) return undefined;
  const own = (syntax.nodesIn(query.from_table) as (TableRef & Expression)[]).flatMap(
    (node) => node.alias || (node.table_name ?? node.column_names?.[0] ?? []),
  );
  const tables = [left.alias, ...(left.members ?? []).map(({ table }) => table)];
  const isOuter = ({ column_names: names = [] }: Expression): boolean =>
    names.length > 1 &&
    tables.some((table) => sameName(table, names[0])) &&
    !own.some((table) => sameName(table, names[0]));
  return syntax.findExpressions(query.where_clause, isOuter).length > 0 ? query : undefined;
}

export async function planLateral(ref: TableRef, given: From, scope: Scope): Promise<From | undefined> {
  const query = lateralQuery(ref, given);
  if (!query) return undefined;
  const calls = syntax.findExpressions(query.select_list, isAggregate);
  await checkShape(ref, query, calls, scope);
  const left = await flatten(given, scope);
  const right = await innerRows(query.from_table, scope);
  const streams = [left.stream, right.stream];
  for (const stream of streams) requireOrderable(stream, 'a LATERAL subquery');
  // A name is the subquery's own if it has one such.
  const members = [...right.members, ...left.members];
  const find = columnFinder(streams);
  const respelled = <T>(tree: T): T => requalify(tree, { alias: JOINED, members });
  const where = withoutIdleCasts(respelled(query.where_clause), find);
  const condition = await readCondition(where, find, scope);
  const { times, lower, upper, rest } = condition;
  if (!times || upper > 0 || lower > upper)
    throw refusal(
      "needs a range of its event time that ends at or before the outer row's, with intervals of days or less",
    );
  if ([...rest, ...respelled(calls)].some((part) => sidesOf(part, find).includes('0')))
    throw refusal('can read the outer row only in equalities and in its range of time');

  const stacked = await stack(streams, condition, scope);
  const rolling = await frameOf(condition, scope);
  const isOther = syntax.columnRef(IS_OTHER);
  const names = await itemNames(query.select_list, scope);
  const alias = ref.right!.alias || 'unnamed_subquery';
  const added = names.map((own, at): Member => {
    const name = ref.right!.column_name_alias?.[at] ?? own;
    return { table: alias, name, column: `${alias}.${name}` };
  });
  const items = syntax.replaceExpressions(respelled(query.select_list), (part) =>
    isAggregate(part)
      ? {
          ...rolling,
          ...{ function_name: part.function_name, children: part.children, distinct: part.distinct },
          filter_expr: syntax.allOf([isOther, ...(part.filter ? [part.filter] : [])]),
        }
      : undefined,
  );
  const list = [
    ...left.stream.columns.map(({ name }) => syntax.columnRef(name)),
    ...items.map((item, at) => syntax.aliased(item, added[at].column!)),
  ];
  const select = {
    ...syntax.select(list, syntax.tableRef(STACKED, JOINED)),
    qualify: await scope.parser.expression(`${IS_OTHER} IS NULL`),
  };
  const rolled = await scope.planners.query(
    select,
    scope.withStream(STACKED, () => Promise.resolve(stacked)),
  );
  const columns = rolled.columns.map((column) => {
    const own = findNamed(left.stream.columns, column.name);
    return own ? { ...column, ...timesOf(own, times[0]) } : column;
  });
  return { ...fromStream({ ...rolled, columns }, JOINED), members: [...left.members, ...added] };
}

/** Like `flatten`, under names that no column of the outer query has, though a table of that may have the same alias. */
async function innerRows(ref: TableRef, scope: Scope): ReturnType<typeof flatten> {
  const { stream, members } = await flatten(await planFrom(ref, scope), scope);
  const names = stream.columns.map(({ name }) => INNER + name);
  return {
    stream: renamedInOrder(stream, names, scope),
    members: members.map((member) => ({ ...member, column: INNER + member.column! })),
  };
}

async function checkShape(
  ref: TableRef,
  query: Select,
  calls: readonly Expression[],
  scope: Scope,
): Promise<void> {
  const isTrue =
    !ref.condition ||
    syntax.canonical(ref.condition) === syntax.canonical(await scope.parser.expression('true'));
  if (
    !isTrue ||
    !/INNER|LEFT/.test(ref.join_type!) ||
    !/REGULAR|CROSS/.test(ref.ref_type!) ||
    ref.using_columns!.length > 0
  )
    throw new FreshetError(
      'a LATERAL subquery over a stream is joined with LEFT JOIN ... ON true; put any other condition in its WHERE, or in that of the query',
    );
  if (calls.length === 0) throw refusal('must aggregate, and an ASOF JOIN finds the latest row; write it');
  const isSpecial = (part: Expression): boolean => part.class === 'WINDOW' || part.class === 'SUBQUERY';
  if (
    query.group_expressions.length + query.modifiers.length + query.cte_map.map.length > 0 ||
    [query.having, query.qualify, query.sample].some(Boolean) ||
    syntax.findExpressions(query.select_list, isSpecial).length > 0 ||
    scope.readsStream(query.where_clause) ||
    calls.some(({ order_bys: order }) => order?.orders.length)
  )
    throw refusal('can have only aggregates with no ORDER BY, a FROM and a WHERE');
}

/** The rows of both streams as one. The other stream's are moved later by the gap between its range and the outer row. */
async function stack(
  streams: readonly Stream[],
  { keys, times, upper, rest }: Condition,
  scope: Scope,
): Promise<Stream> {
  const { parser } = scope;
  let named = scope;
  for (const [side, stream] of streams.entries()) {
    const time = times![side];
    const shift = side === 1 && upper < 0 ? ` + ${intervalLiteral(-upper)}` : '';
    const list = [
      await parser.expression('*'),
      ...keys.map((pair, at) => syntax.aliased(pair[side], keyName(at))),
      syntax.aliased(await parser.expression(`CAST(${quoteName(time.name)} AS TIMESTAMP)${shift}`), TIME),
      ...(side === 1 ? [syntax.aliased(await parser.expression('true'), IS_OTHER)] : []),
    ];
    // A frame's null keys are equal, and those of a join are not.
    const hasKey = keys.map(([, key]) => ({
      ...{ class: 'OPERATOR', type: 'OPERATOR_IS_NOT_NULL', alias: '' },
      children: [key],
    }));
    const filter = side === 1 ? syntax.allOf([...rest, ...hasKey]) : null;
    const own = await project(fromStream(stream, JOINED), list, filter, scope);
    // Any lag but 0 has the column become the time of its rows.
    const lag = shift ? Math.max(1, time.lag!) : time.lag;
    const columns = own.columns.map((column) => (column.name === TIME ? { ...column, lag } : column));
    // Rows are stored under their moved times, so the state of one gap does not serve another.
    const meaning = shift ? fingerprint(own.meaning, upper) : own.meaning;
    named = named.withStream(`${STACKED}${side}`, () => Promise.resolve({ ...own, columns, meaning }));
  }
  return scope.planners.query(
    await parser.query(`FROM ${STACKED}0 UNION ALL BY NAME FROM ${STACKED}1`),
    named,
  );
}

function frameOf({ keys, lower, upper }: Condition, { parser }: Scope): Promise<Expression> {
  const partition = keys.length > 0 ? `PARTITION BY ${quoteNames(keys.map((_, at) => keyName(at)))}` : '';
  const start = lower === -Infinity ? 'UNBOUNDED' : intervalLiteral(upper - lower);
  return parser.expression(`sum(0) OVER (${partition} ORDER BY ${TIME} RANGE ${start} PRECEDING)`);
}

/** What a column of the outer stream says of time, once `time` is that of the rows. */
function timesOf(column: StreamColumn, time: StreamColumn): Pick<StreamColumn, 'lag' | 'bound'> {
  const { lag, bound } = time.lag === 0 ? column : timeless([column])[0];
  return { lag: column.meaning === time.meaning ? 0 : lag, bound };
}
