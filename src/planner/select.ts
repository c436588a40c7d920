import { FreshetError } from '../core/errors.js';
import { isAggregate } from '../sql/dialect/aggregates.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Modifier, Query, Select } from '../sql/dialect/syntax.js';
import { planAggregate } from './aggregate.js';
import { planDistinct } from './distinct.js';
import { fromStream, over, renamedInOrder } from './from.js';
import type { Stream } from './graph.js';
import { planOver } from './over.js';
import { project } from './projection.js';
import { planLimit, planOrder } from './ranking.js';
import type { Scope } from './scope.js';
import { planRows } from './subqueries.js';
import { planUnion } from './union.js';

/** Plans a query that reads a stream: it is cut at each step that needs state, and refused if it cannot be streamed. */
export async function planQuery(query: Query, outer: Scope): Promise<Stream> {
  let scope = outer;
  for (const entry of query.cte_map.map) {
    const [before, { key: name, value }] = [scope, entry];
    if (before.readsStream(value.query)) {
      scope = before.withStream(name, async () =>
        renamedInOrder(await planQuery(value.query.node, before), value.aliases, before),
      );
    } else {
      const all = syntax.select([await before.parser.expression('*')], syntax.tableRef(name));
      scope = before.withTable({ name, sql: await before.sqlOf({ ...all, cte_map: { map: [entry] } }) });
    }
  }
  const body = { ...query, cte_map: { map: [] } };
  const [distinct, order, limit] = ['DISTINCT', 'ORDER', 'LIMIT'].map((type) =>
    body.modifiers.find((modifier) => modifier.type.startsWith(type)),
  );
  const isFirstOfKey = Boolean(distinct?.distinct_on_targets?.length);
  const modifiers = body.modifiers.filter((modifier) => modifier !== limit);
  // After DISTINCT or a union, an ORDER BY can read only the columns of the result. That of DISTINCT ON also picks each key's row.
  const sortsResult = order && (isFirstOfKey ? limit : (distinct ?? !syntax.isSelect(body)));
  const own = sortsResult && !isFirstOfKey ? modifiers.filter((modifier) => modifier !== order) : modifiers;
  let stream = await planBody({ ...body, modifiers: own }, scope);
  if (sortsResult) {
    const all = over(fromStream(stream), [await scope.parser.expression('*')]);
    stream = await planOrder(all, fromStream(stream), order.orders!, scope);
  }
  return limit ? planLimit(stream, limit, scope) : stream;
}

function planBody(body: Query, scope: Scope): Promise<Stream> {
  if (body.type === 'SET_OPERATION_NODE') return planUnion(body, scope);
  if (!syntax.isSelect(body)) throw new FreshetError('a recursive query cannot read a stream');
  if (!scope.readsStream(body))
    throw new FreshetError(
      'this part of the query reads no stream, and so cannot be added to one; join it as a table',
    );
  return planSelect(body, scope);
}

/** The clauses in the order in which SQL applies them. Each stateful one leaves a simpler SELECT over its own output. */
async function planSelect(select: Select, scope: Scope): Promise<Stream> {
  if (select.sample)
    throw new FreshetError(
      'a stream cannot be sampled; filter on a hash of its key, like "hash(id) % 10 = 0"',
    );
  let { query, from } = await planRows(select, scope);

  const groups = query.group_expressions.length > 0 || query.aggregate_handling === 'FORCE_AGGREGATES';
  if (groups || syntax.findExpressions([query.select_list, query.having], isAggregate).length > 0)
    ({ query, from } = await planAggregate(query, from, scope));
  if (from.session) throw new FreshetError('session(...) needs a GROUP BY, whose other columns are its keys');
  if (
    syntax.findExpressions([query.select_list, query.qualify], (part) => part.class === 'WINDOW').length > 0
  )
    ({ query, from } = await planOver(query, from, scope));
  const [first] = query.modifiers as (Modifier | undefined)[];
  if (first?.type === 'ORDER_MODIFIER') return planOrder(query, from, first.orders!, scope);
  if (first) return planDistinct(query, from, scope);
  return project(from, query.select_list, query.where_clause, scope, query.qualify);
}
