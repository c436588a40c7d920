import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { DELETED } from '../operators/changes/keyed-table.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, TableRef } from '../sql/dialect/syntax.js';
import { planAsOfJoin } from './as-of-join.js';
import { delayed, longestOf, timeless } from './bounds.js';
import { type From, fromStream, meaningOf, requalify } from './from.js';
import { requireOrderable } from './fusing.js';
import type { Stream } from './graph.js';
import { isImpure } from './impure.js';
import {
  type ColumnFinder,
  columnFinder,
  type Condition,
  readCondition,
  sidesOf,
  withoutIdleCasts,
} from './join-condition.js';
import { type Input, joinedStream, residualOf, withKeys } from './join-inputs.js';
import { flatten, JOINED, visible, withMerged } from './join-members.js';
import { planRegularJoin } from './regular-join.js';
import type { Scope } from './scope.js';

/** A join of two streams. Its columns have names of ours, and `members` says what the query calls them. */
export async function planStreamJoin(
  ref: TableRef,
  left: From,
  right: From,
  scope: Scope,
  filters: readonly Expression[],
): Promise<From> {
  if (ref.ref_type === 'POSITIONAL')
    throw new FreshetError('two streams cannot be joined by position; join them on a key');
  const isTemporal = ref.ref_type === 'ASOF' && right.stream.updating;
  const sides = [await flatten(left, scope), await flatten(isTemporal ? versionsOf(right) : right, scope)];
  const streams = sides.map(({ stream }) => stream);
  const [leftMembers, allRightMembers] = sides.map(({ members }) => members);
  const rightMembers = allRightMembers.filter(({ name }) => name !== DELETED);
  const shared =
    ref.ref_type === 'NATURAL'
      ? leftMembers.flatMap(({ name, merged }) => (!merged && visible(rightMembers, name!) ? name! : []))
      : ref.using_columns!;
  const equalities = shared.map((name, at): Expression => {
    const [a, b] = sides.map(({ members }) => syntax.columnRef(JOINED, visible(members, name)!.column!));
    return {
      class: 'COMPARISON',
      type:
        ref.ref_type === 'ASOF' && at === shared.length - 1
          ? 'COMPARE_GREATERTHANOREQUALTO'
          : 'COMPARE_EQUAL',
      alias: '',
      left: a,
      right: b,
    };
  });
  const respelled = <T>(tree: T): T =>
    requalify(tree, { alias: JOINED, members: [...leftMembers, ...rightMembers] });
  const written = [...equalities, ...syntax.conjuncts(respelled(ref.condition))];
  if (scope.readsStream(written)) throw new FreshetError("a join's condition cannot read another stream");
  const find = columnFinder(streams);
  const type = ref.join_type!;
  const meaningWith = (conditions: readonly Expression[]): string =>
    fingerprint(
      type,
      ref.ref_type,
      streams.map(({ meaning }) => meaning),
      meaningOf(syntax.allOf(conditions), {
        alias: JOINED,
        stream: { ...streams[0], columns: streams.flatMap(({ columns }) => columns) },
      }),
    );

  const planJoined = async (): Promise<Stream> => {
    if (ref.ref_type === 'ASOF') {
      for (const stream of streams) requireOrderable(stream, 'an as-of join');
      const condition = await readCondition(withoutIdleCasts(syntax.allOf(written), find), find, scope);
      if (isTemporal) requireKey(right.stream, condition, find);
      const traits = { meaning: meaningWith(written), ttl: right.stream.ttl };
      return planAsOfJoin(type, streams, condition, find, traits, scope);
    }
    // The query's filters are as good as conditions of an inner join, and those on the left side, of a semi join.
    const usable = type === 'INNER' ? /^[01](,[01])?$/ : type === 'SEMI' ? /^0$/ : undefined;
    const pushed = respelled(filters).filter(
      (part) => usable?.test(sidesOf(part, find)) && !isImpure(part, scope),
    );
    const all = withoutIdleCasts([...written, ...pushed], find);
    for (const conditions of streams.every(({ timed, updating }) => timed && !updating)
      ? [written, all]
      : []) {
      const condition = boundedCondition(
        await readCondition(syntax.allOf(conditions), find, scope),
        find,
        conditions === all ? streams : [],
      );
      if (!condition) continue;
      const ttls = conditions === all && streams.map(({ ttl }) => ttl);
      const meaning = ttls ? fingerprint(meaningWith(all), ttls) : meaningWith(written);
      return planInterval(type, await withKeys(streams, condition, scope), condition, meaning, scope);
    }
    return planRegularJoin(type, streams, all, find, meaningWith(all), scope);
  };
  const joined = await planJoined();
  const keepsRight = !/SEMI|ANTI/.test(ref.join_type!);
  return withMerged(
    joined,
    keepsRight ? shared : [],
    leftMembers,
    keepsRight ? rightMembers : [],
    ref.join_type!,
    scope,
  );
}

/** The right side of a temporal join, in which each left row meets the version that held at its time. */
function versionsOf({ stream, alias, joins }: From): From {
  if (!stream.versions || stream.steps.length > 0 || joins)
    throw new FreshetError(
      'the right side of an as-of join updates its rows, and only a source with a key tells when each version held; join that source as it is, and filter afterwards',
    );
  return fromStream(stream.versions(), alias);
}

/** The record of a deleted row may have no other column than its key. */
function requireKey({ key, nodeKey }: Stream, { keys, rest }: Condition, find: ColumnFinder): void {
  const compared = keys.map(([, own]) => find(own)?.column.meaning);
  if (
    rest.length > 0 ||
    compared.length !== key!.length ||
    !key!.every((meaning) => compared.includes(meaning))
  )
    throw new FreshetError(
      `an as-of join to a table that changes must compare its key, ${nodeKey!.join(', ')}, and nothing else but the times; put other conditions in WHERE`,
    );
}

/** The condition with the bounds that windows or the `ttl` of both `sides` set, if it then has a bound either way. */
function boundedCondition(
  condition: Condition,
  find: ColumnFinder,
  sides: readonly Stream[],
): Condition | undefined {
  const span = condition.times ? Infinity : windowSpan(condition, find);
  const [left = Infinity, right = Infinity] = sides.map(({ ttl }) => ttl);
  const lower = Math.max(condition.lower, -span, 1 - right);
  const upper = Math.min(condition.upper, span, left - 1);
  return Number.isFinite(lower) && Number.isFinite(upper) ? { ...condition, lower, upper } : undefined;
}

async function planInterval(
  type: string,
  inputs: readonly Input[],
  { lower, upper, rest }: Condition,
  meaning: string,
  scope: Scope,
): Promise<Stream> {
  const unmatched = [/LEFT|FULL|OUTER|ANTI/.test(type), /RIGHT|FULL|OUTER/.test(type)] as const;
  const setup = {
    sides: [inputs[0].side, inputs[1].side] as const,
    lower,
    upper,
    unmatched,
    residual: await residualOf(rest, inputs, scope),
    matches: type === 'ANTI' ? 'none' : type === 'SEMI' ? 'first' : 'all',
  } as const;
  // A pair has the time of its later row. A side that can be all nulls has no event time.
  const columns = inputs.flatMap(({ stream }, side) =>
    unmatched[1 - side]
      ? timeless(stream.columns)
      : delayed(stream.columns, Math.max(0, side === 0 ? upper : -lower)),
  );
  return joinedStream(
    inputs,
    columns,
    'an interval join',
    { meaning, rules: [type, lower, upper], timed: true, updating: false },
    scope,
    {
      kind: 'intervalJoin',
      ...setup,
    },
  );
}

/** How far apart in time two rows can be if the condition puts them in the same window. */
function windowSpan({ keys }: Condition, find: ColumnFinder): number {
  const spans = keys.map((pair) => {
    const columns = pair.map((key) => find(key)?.column);
    const [a, b] = columns.map((column) => column?.bound);
    if (a?.time.lag === undefined || b?.time.lag === undefined) return Infinity;
    // The rows of two aggregates by one window have the very same time.
    const isExact =
      a.time.lag === 0 &&
      b.time.lag === 0 &&
      columns.every((column) => column!.lag !== undefined) &&
      fingerprint(a.side, a.window) === fingerprint(b.side, b.window);
    return isExact
      ? 0
      : longestOf(a.window) +
          (a.side === b.side && a.window.size === b.window.size ? 0 : longestOf(b.window)) +
          Math.max(0, a.time.lag, b.time.lag);
  });
  return Math.min(Infinity, ...spans);
}
