import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { PARTITION, POSITION } from '../core/micro-batch.js';
import { findNamed, namesOf, sameName } from '../core/names.js';
import { sameType } from '../core/batch/types.js';
import { quoteNames } from '../sql/quote.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { columnOf, type From, meaningOf, over, valuesIn } from './from.js';
import { carriedFields, withStep } from './fusing.js';
import type { Stream, StreamColumn } from './graph.js';
import { isImpure, remembering } from './impure.js';
import { opaqueView, projectedView, viewOf } from './kernel-view.js';
import { isNull, lower, lowerCondition } from './lowering.js';
import { limitByRank } from './rank-limit.js';
import type { Scope } from './scope.js';

/** Functions that give several rows for one. */
const SPREADS = /^(unnest|unlist|generate_subscripts|regexp_split_to_table)$/;

/** A select list and a filter, as one stateless step that also passes the carried columns on. */
export async function project(
  given: From,
  list: readonly Expression[],
  condition: Expression | null | undefined,
  scope: Scope,
  qualify?: Expression | null,
): Promise<Stream> {
  const { from, rest: where } = await limitByRank(given, condition, scope);
  const { stream, alias } = from;
  const isStar = (item: Expression): boolean =>
    syntax.canonical(item) === syntax.canonical({ class: 'STAR', type: 'STAR' });
  if (list.length === 1 && isStar(list[0]) && !where && !qualify && !from.joins) return stream;

  const fields = await scope.describe(await scope.sqlOf(over(from, list, where)), stream);
  const carried = namesOf(carriedFields(stream));
  const own = list.map((item) => hideCarried(item, from, carried));
  const items = [...settleTies(own, alias), ...carried.map((name) => syntax.columnRef(alias, name))];
  const sql = await scope.sqlOf({ ...over(from, items, where), qualify: settleTies(qualify, alias) });
  if ((await scope.describe(sql, stream, true)).length !== fields.length + carried.length) {
    throw new FreshetError('this way of choosing columns does not work on a stream; name them');
  }

  const sources = fields.map(({ name }, at) => sourceOf(name, at, list, fields.length, from));
  const columns = fields.map(({ name, type }, at): StreamColumn => {
    const source = sources[at];
    const same = source && columnOf(source, from);
    if (same && sameType(same.type, type)) return { ...same, name };
    return {
      name,
      type,
      meaning: source ? meaningOf(source, from) : fingerprint(name, from.joins ?? meaningOf(list, from)),
      ...(source && isNull(source) && { passes: null }),
    };
  });
  const spreading = syntax.findExpressions(list, ({ function_name: name = '' }) => SPREADS.test(name));
  const changes = [where, qualify, ...spreading].filter(Boolean).map((tree) => meaningOf(tree, from));
  const multiplies = from.joins !== undefined || spreading.length > 0;
  const readsOtherRows =
    syntax.findExpressions(
      [list, where, qualify],
      (part) => part.class === 'SUBQUERY' || part.class === 'WINDOW',
    ).length > 0;
  const valueOf = valuesIn(from);
  const view =
    multiplies || readsOtherRows || qualify
      ? opaqueView(stream)
      : projectedView(
          viewOf(stream),
          columns,
          sources.map((source) => source && lower(source, valueOf)),
          syntax.conjuncts(where).map((condition) => lowerCondition(condition, valueOf)),
        );
  const projected = {
    ...withStep(
      stream,
      `SELECT * FROM (${sql}) step(${quoteNames(namesOf(fields))})`,
      columns,
      scope.database,
      view,
    ),
    meaning:
      changes.length > 0 || from.joins ? fingerprint(stream.meaning, from.joins, changes) : stream.meaning,
    filtered: stream.filtered || multiplies || changes.length > 0,
    key: multiplies ? undefined : stream.key,
    reordered: stream.reordered || from.joins !== undefined || readsOtherRows,
  };
  const remembers = stream.updating && (from.joins !== undefined || isImpure([list, where], scope));
  return remembers ? remembering(projected, scope) : projected;
}

/** Where a window function depends on the order of rows that tie, they go by their places, so that it does not depend on the batch. */
function settleTies<T>(tree: T, alias: string): T {
  return syntax.replaceExpressions(tree, (part) => {
    const byRows =
      /^WINDOW_(ROW_NUMBER|NTILE|LAG|LEAD|(FIRST|LAST|NTH)_VALUE)$/.test(part.type) ||
      /_ROWS$/.test(`${part.start} ${part.end}`);
    if (
      part.class !== 'WINDOW' ||
      !byRows ||
      /^EXPR_.*_RANGE$/.test(part.start!) ||
      /^EXPR_.*_RANGE$/.test(part.end!)
    )
      return undefined;
    const places = [PARTITION, POSITION].map((name) => ({
      type: 'ASCENDING',
      null_order: 'ORDER_DEFAULT',
      expression: syntax.columnRef(alias, name),
    }));
    return { ...part, orders: [...part.orders!, ...places] };
  });
}

/** Keeps the carried columns out of stars, and out of the stream's row when that is used as one struct. */
function hideCarried(item: Expression, from: From, carried: readonly string[]): Expression {
  return syntax.replaceExpressions(item, (part) => {
    if (part.class === 'STAR' && (!part.relation_name || sameName(part.relation_name, from.alias))) {
      return { ...part, exclude_list: [...part.exclude_list!, ...carried] };
    }
    const isRow =
      part.column_names?.length === 1 && sameName(part.column_names[0], from.alias) && !columnOf(part, from);
    if (!isRow) return undefined;
    const children = from.stream.columns.map(({ name }) =>
      syntax.aliased(syntax.columnRef(from.alias, name), name),
    );
    return { ...syntax.call('struct_pack'), children };
  });
}

/** The expression that an output column comes from, as far as that can be told. */
function sourceOf(
  name: string,
  at: number,
  list: readonly Expression[],
  width: number,
  from: From,
): Expression | undefined {
  const stars = list.filter((item) => item.class === 'STAR');
  if (stars.length === 0 && list.length === width) return list[at];
  const passed = stars.flatMap((star) => {
    if (star.columns || (star.relation_name && !sameName(star.relation_name, from.alias))) return [];
    const source = star.rename_list?.find(({ value }) => sameName(value, name))?.key.column ?? name;
    const isGone = [
      ...star.exclude_list!,
      ...(source === name ? star.rename_list!.map(({ key }) => key.column) : []),
    ].some((other) => sameName(other, source));
    const replacement = star.replace_list!.find(({ key }) => sameName(key, source))?.value;
    return replacement ?? (!isGone && findNamed(from.stream.columns, source) ? syntax.columnRef(source) : []);
  });
  const named = list.filter((item) => sameName(item.alias || (syntax.columnName(item) ?? ''), name));
  const candidates = [...passed, ...named];
  return candidates.length === 1 ? candidates[0] : undefined;
}

/** The name of each item of a select list, so that it keeps it when its expression is rewritten. A star has none. */
export async function itemNames(list: readonly Expression[], scope: Scope): Promise<string[]> {
  const names: string[] = [];
  for (const item of list) {
    names.push(
      item.class === 'STAR'
        ? ''
        : item.alias || (syntax.columnName(item) ?? (await scope.parser.expressionSql(item))),
    );
  }
  return names;
}
