// Rankings that stay current: the first rows of each partition, ORDER BY with LIMIT, and the last row of each key.
import { DataType } from 'apache-arrow';
import { BIGINT, typeName } from '../core/batch/types.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf } from '../core/names.js';
import { sortsAsEncoded } from '../operators/aggregate/quantiles.js';
import { RANK, type TopNSetup } from '../operators/changes/top-n.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, Modifier, Order, Select } from '../sql/dialect/syntax.js';
import { timeless } from './bounds.js';
import { planExpiry } from './changes.js';
import { type From, fromStream, over } from './from.js';
import { cut, fieldsOfColumns, selecting } from './fusing.js';
import { type Node, stateLayout, type Stream, streamAt, type StreamColumn, typesOf } from './graph.js';
import { project } from './projection.js';
import { constantOf, SORT, withLimit } from './rank-limit.js';
import type { Scope } from './scope.js';

interface Ranking extends Pick<TopNSetup, 'ranking'> {
  /** What messages and `explain` call it. */
  about: string;
  partition: readonly Expression[];
  orders: readonly Order[];
}

/** The ranking that some functions with OVER compute, if they are all the same one. */
export function rankingOf(functions: readonly Expression[]): Ranking | undefined {
  const [call] = functions;
  const ranking = call.function_name!.replace('rank_dense', 'dense_rank');
  const isOne = functions.every((other) => syntax.canonical(other) === syntax.canonical(call));
  if (!isOne || (ranking !== 'row_number' && ranking !== 'rank' && ranking !== 'dense_rank'))
    return undefined;
  return { about: ranking, ranking, partition: call.partitions!, orders: call.orders! };
}

/** Plans a SELECT's one ranking function. What is left comes back as a SELECT over the ranked rows. */
export async function planRankingFunction(
  query: Select,
  from: From,
  ranking: Ranking,
  scope: Scope,
): Promise<{ query: Select; from: From }> {
  const star = await scope.parser.expression('*');
  const { stream } = await ranked(from, [star], query, ranking, scope);
  const ours = namesOf(stream.columns.slice(from.stream.columns.length));
  const result = fromStream(stream, from.alias);
  const finish = <T>(tree: T): T =>
    syntax.replaceExpressions(tree, (part) => {
      if (part.class === 'WINDOW') return syntax.columnRef(RANK);
      if (part.class !== 'STAR') return undefined;
      return {
        ...part,
        exclude_list: [...part.exclude_list!, ...ours],
        replace_list: finish(part.replace_list),
      };
    });
  const rest = over(result, finish(query.select_list), finish(query.qualify));
  return { from: result, query: { ...rest, modifiers: finish(query.modifiers) } };
}

/** The rows of a SELECT, ranked by its ORDER BY. With `partition`, only the first of each is kept. */
export async function planOrder(
  query: Select,
  from: From,
  orders: readonly Order[],
  scope: Scope,
  partition?: readonly Expression[],
): Promise<Stream> {
  const about = partition ? 'row_number' : SORT;
  const ranking = { about, ranking: 'row_number', partition: partition ?? [], orders } as const;
  const { stream, width } = await ranked(from, query.select_list, query, ranking, scope, true);
  const first = partition ? withLimit(stream, 1) : stream;
  return selecting(first, first.columns.slice(0, width), scope.database);
}

/** A LIMIT, which must follow an ORDER BY. */
export async function planLimit(
  stream: Stream,
  { type, limit, offset }: Modifier,
  scope: Scope,
): Promise<Stream> {
  if (stream.node.about !== SORT || !stream.limitRanks || stream.filtered) {
    throw new FreshetError(
      'a stream has no last row to LIMIT by; put an ORDER BY just before it to keep the top rows current, or for the top rows of each window, use QUALIFY row_number() OVER (PARTITION BY window_end ORDER BY ...) <= n',
    );
  }
  if (!limit || limit.value?.is_null)
    throw new FreshetError(
      'a stream needs a LIMIT after its ORDER BY, since it keeps only the top rows current; write it like LIMIT 10 OFFSET 20',
    );
  const [count, skipped] = [await constantOf(limit, scope), offset ? await constantOf(offset, scope) : 0];
  if (type !== 'LIMIT_MODIFIER' || count === undefined || skipped === undefined)
    throw new FreshetError('in a stream, LIMIT and OFFSET must be constant numbers of rows');
  return withLimit(stream, Math.round(count) + Math.round(skipped), Math.round(skipped));
}

/** In a cluster, a key's old row and its new one may come from two tasks. This brings them together, so that a sink gets them in order. */
export async function gatherByKey(stream: Stream, key: readonly string[], scope: Scope): Promise<Stream> {
  const all = over(fromStream(stream), [await scope.parser.expression('*')]);
  const partition = key.map((name) => syntax.columnRef(name));
  return cut(
    await planOrder(all, fromStream(stream), [], scope, partition),
    scope.planning.owner,
    scope.database,
  );
}

/**
 * The `width` columns of `list`, then any others that the ranking needs, and last the rank.
 * With `seesList`, a name or a number in the ranking stands for an item of the list, as in an ORDER BY.
 */
async function ranked(
  from: From,
  list: readonly Expression[],
  { where_clause: where, qualify }: Select,
  ranking: Ranking,
  scope: Scope,
  seesList = false,
): Promise<{ stream: Stream; width: number }> {
  const { planning, database } = scope;
  const shown = await scope.describe(await scope.sqlOf(over(from, list)), from.stream);
  const orders = ranking.orders.flatMap((order) =>
    order.expression.class === 'STAR'
      ? shown.map(({ name }) => ({ ...order, expression: syntax.columnRef(name) }))
      : order,
  );
  const expressions = [...ranking.partition, ...orders.map(({ expression }) => expression)];
  if (syntax.findExpressions(expressions, (part) => part.class === 'COLLATE').length > 0)
    throw new FreshetError(
      'a stream cannot be ranked by a COLLATE; rank by an expression, such as lower(name)',
    );
  const itemOf = ({ value, column_names: names }: Expression): string | undefined => {
    if (!seesList) return undefined;
    if (value?.type.id === 'INTEGER') return shown[(value.value as number) - 1].name;
    return names?.length === 1 ? findNamed(shown, names[0])?.name : undefined;
  };
  const names = expressions.map((expression, at) => itemOf(expression) ?? `__order${at}`);
  const added = expressions.flatMap((own, at) => (itemOf(own) ? [] : syntax.aliased(own, names[at])));
  const all = await project(from, [...list, ...added], where, scope, seesList ? qualify : undefined);

  // A column that is there already is not stored twice.
  const keys = names.map((name) => {
    const { meaning } = findNamed(all.columns, name)!;
    return all.columns.find((column) => column.meaning === meaning)!;
  });
  const kept = all.columns.filter((column, at) => at < shown.length || keys.includes(column));
  const stored = kept.length < all.columns.length ? selecting(all, kept, database) : all;
  const input = await cut(await planExpiry(stored, scope), planning.owner, database);
  const partition = keys.slice(0, ranking.partition.length);
  const order = orders.map(({ type, null_order: nulls }, at) => ({
    name: sortable(keys[partition.length + at]).name,
    descending: type === 'DESCENDING',
    nullsFirst: nulls.endsWith('FIRST'),
  }));
  return { stream: rankedStream(input, partition, order, ranking, scope), width: shown.length };
}

function sortable(column: StreamColumn): StreamColumn {
  const { type } = column;
  if (sortsAsEncoded(type) || DataType.isTime(type) || DataType.isBinary(type)) return column;
  throw new FreshetError(
    `a stream cannot be ranked by a value of type ${typeName(type)}; rank by its fields, or by a number such as epoch(...)`,
  );
}

function rankedStream(
  input: Stream,
  partition: readonly StreamColumn[],
  order: TopNSetup['order'],
  { about, ranking }: Ranking,
  { planning }: Scope,
): Stream {
  const partitionKey = partition.map((column) => column.meaning);
  const directions = order.map(({ name, ...rest }) => [findNamed(input.columns, name)!.meaning, rest]);
  const meaning = fingerprint(ranking, input.meaning, partitionKey, directions);
  const columns = [...timeless(input.columns), { name: RANK, type: BIGINT, meaning }];
  const fields = fieldsOfColumns(input.columns);
  const setup = { fields, keepsAll: input.updating, partition: namesOf(partition), order, ranking };
  const base = { inputs: [input.node], fields: fieldsOfColumns(columns), updating: true };
  const traits = (limit: number): Parameters<typeof streamAt>[2] => {
    const byPlace = ranking === 'row_number' ? [...partitionKey, meaning] : undefined;
    const ownKey = input.updating && input.nodeKey ? input.key : byPlace;
    return { meaning, timed: false, updating: true, key: byPlace && limit === 1 ? partitionKey : ownKey };
  };
  const limitRanks = (limit: number, offset: number): Stream => {
    const rules = [ranking, input.updating, namesOf(partition), order, limit, offset];
    const perKey = partition.length > 0 ? ' of each key' : '';
    const node: Node = {
      ...base,
      about: `the first ${limit === 1 ? 'row' : `${limit} rows`}${perKey}${ranking === 'row_number' ? '' : ', with ties'}`,
      state: {
        name: planning.stateName('top'),
        about: input.updating ? 'the rows that it ranks' : `the first rows${perKey}`,
        fingerprint: fingerprint(
          meaning,
          input.columns.map((own) => own.meaning),
          typesOf(columns),
          limit,
          offset,
        ),
        ...stateLayout(input.columns, 'top', rules),
      },
      grows: input.updating ? 'its input' : perKey && 'the keys',
      distribution: { keys: [namesOf(partition)] },
      operator: { kind: 'topN', ...setup, limit, offset },
    };
    return streamAt(node, columns, traits(limit));
  };
  const unlimited: Node = {
    ...base,
    about,
    operator: { kind: 'topN', ...setup, limit: Infinity, offset: 0 },
  };
  return { ...streamAt(unlimited, columns, traits(Infinity)), limitRanks };
}
