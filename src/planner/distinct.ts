import { formatDuration } from '../core/duration.js';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf } from '../core/names.js';
import { typeName } from '../core/batch/types.js';
import { inlineAliases } from '../sql/dialect/grouping.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Select } from '../sql/dialect/syntax.js';
import { planAggregate } from './aggregate.js';
import { longestOf } from './bounds.js';
import { columnOf, type From, fromStream, over } from './from.js';
import { cut, fieldsOfColumns, requireOrderable, selecting } from './fusing.js';
import { meaningsOf, type Node, type Stream, streamAt, type StreamColumn, stateLayout } from './graph.js';
import { project } from './projection.js';
import { planOrder } from './ranking.js';
import type { Scope } from './scope.js';

/** SELECT DISTINCT, and DISTINCT ON, which keeps the first row of each key. In any order but that of event time, that row can change. */
export async function planDistinct(query: Select, from: From, scope: Scope): Promise<Stream> {
  const { select_list: list, modifiers } = query;
  const isColumn = (name: string): boolean => findNamed(from.stream.columns, name) !== undefined;
  const written = (expression: syntax.Expression): syntax.Expression =>
    expression.value?.type.id === 'INTEGER'
      ? list[(expression.value.value as number) - 1]
      : inlineAliases(expression, list, isColumn);
  const targets = modifiers.flatMap((modifier) => modifier.distinct_on_targets ?? []).map(written);
  const orders = modifiers
    .flatMap((modifier) => modifier.orders ?? [])
    .filter(
      ({ expression }) =>
        !targets.some((key) => syntax.canonical(key) === syntax.canonical(written(expression))),
    );
  const isByTime =
    orders.length <= 1 &&
    orders.every(
      ({ expression, type }) => type !== 'DESCENDING' && columnOf(written(expression), from)?.lag === 0,
    );
  if (targets.length > 0 && (!isByTime || (from.stream.updating && !coversList(targets, list))))
    return planOrder(query, from, orders, scope, modifiers[0].distinct_on_targets);
  const extra = targets.map((key, at) => syntax.aliased(key, `__distinct${at}`));
  const stream = await project(from, [...list, ...extra], query.where_clause, scope, query.qualify);
  const shown = stream.columns.slice(0, stream.columns.length - extra.length);
  const distinct = await planDeduplicate(
    stream,
    extra.length > 0 ? stream.columns.slice(shown.length) : shown,
    scope,
  );
  return extra.length > 0
    ? selecting(distinct, distinct.columns.slice(0, shown.length), scope.database)
    : distinct;
}

function coversList(targets: readonly syntax.Expression[], list: readonly syntax.Expression[]): boolean {
  return list.every((item) => targets.some((target) => syntax.canonical(target) === syntax.canonical(item)));
}

export async function planDeduplicate(
  given: Stream,
  keys: readonly StreamColumn[],
  scope: Scope,
): Promise<Stream> {
  const { ttl, unordered = false } = given;
  if (
    given.updating &&
    ttl === undefined &&
    given.columns.every((column) => keys.some((key) => key.meaning === column.meaning))
  ) {
    // Rows that can be taken back must be counted, so this is a GROUP BY.
    const list = given.columns.map(({ name }) => syntax.columnRef(name));
    const { query, from } = await planAggregate(
      { ...over(fromStream(given), list), group_expressions: list },
      fromStream(given),
      scope,
    );
    return project(from, query.select_list, null, scope);
  }
  if (given.updating || ttl !== undefined) requireOrderable(given, 'deduplication');
  const stream = await cut(given, scope.planning.owner, scope.database);
  // Rows that agree on an event time or a window lie close together, so their key can be forgotten soon.
  const spans = keys.map(({ lag, bound }) =>
    bound?.time.lag === undefined
      ? lag === undefined
        ? Infinity
        : Math.abs(lag)
      : longestOf(bound.window) + Math.abs(bound.time.lag),
  );
  const within = Math.min(ttl ?? Infinity, ...spans);
  const name = scope.planning.stateName('distinct');
  const meaning = fingerprint(
    unordered ? 'first arrival' : 'distinct',
    stream.meaning,
    keys.map((key) => [key.meaning, typeName(key.type)]),
  );
  const about = `the keys seen${within < Infinity ? ` within ${formatDuration(within)}` : ''}`;
  const fields = fieldsOfColumns(stream.columns);
  const node: Node = {
    about: `drop duplicates, by ${about}`,
    inputs: [stream.node],
    fields,
    state: {
      name,
      about,
      fingerprint: meaning,
      ...stateLayout(keys, unordered ? 'first arrival' : 'distinct'),
      meanings: meaningsOf(stream),
    },
    distribution: { keys: [namesOf(keys)] },
    operator: {
      kind: 'deduplicate',
      input: { fields, waits: stream.timed },
      on: namesOf(keys),
      within,
      byArrival: unordered,
    },
  };
  return streamAt(node, stream.columns, { ...stream, meaning });
}
