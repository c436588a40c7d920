// A ranking is planned with no limit, and takes one from the filter or the LIMIT that follows it, which may be in a later query.
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { RANK } from '../operators/changes/top-n.js';
import { uncorrected } from '../sql/dialect/corrections.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { columnOf, type From } from './from.js';
import { type Node, nodesOf, type Stream } from './graph.js';
import { splitBetween, withoutIdleCasts } from './join-condition.js';
import type { Scope } from './scope.js';

/** What a node that only sorts is called until it has a limit. */
export const SORT = 'sort';

export function withLimit(stream: Stream, limit: number, offset = 0): Stream {
  const { node, key, nodeKey } = stream.limitRanks!(limit, offset);
  const meaning = fingerprint(stream.meaning, limit, offset);
  // The steps since the ranking may have repeated its rows.
  return { ...stream, node, nodeKey, key: stream.key && key, meaning, limitRanks: undefined };
}

/** Gives a ranking the lowest limit that a condition sets on its rank, and gives what is left of the condition. */
export async function limitByRank(
  from: From,
  condition: Expression | null | undefined,
  scope: Scope,
): Promise<{ from: From; rest: Expression | null | undefined }> {
  if (!from.stream.limitRanks) return { from, rest: condition };
  const find = (part: Expression): { side: number; column: Stream['columns'][number] } | undefined => {
    const column = columnOf(part, from);
    return column && { side: 0, column };
  };
  const isRank = (part: Expression): boolean =>
    columnOf(withoutIdleCasts(uncorrected(part), find), from)?.passes === RANK;
  let limit = Infinity;
  const rest: Expression[] = [];
  for (const part of syntax.conjuncts(condition).flatMap(splitBetween)) {
    const test = part.class === 'COMPARISON' ? part.type.replace('COMPARE_', '') : '';
    const isLeft = /^(LESS|EQUAL)/.test(test) && isRank(part.left!);
    const isRight = /^(GREATER|EQUAL)/.test(test) && isRank(part.right!);
    const bound = isLeft || isRight ? await constantOf(isLeft ? part.right! : part.left!, scope) : undefined;
    if (bound !== undefined)
      limit = Math.min(limit, Math.max(0, test.endsWith('THAN') ? Math.ceil(bound) - 1 : Math.floor(bound)));
    if (bound === undefined || (test === 'EQUAL' && bound !== 1)) rest.push(part);
  }
  if (limit === Infinity) return { from, rest: condition };
  return { from: { ...from, stream: withLimit(from.stream, limit) }, rest: syntax.allOf(rest) };
}

export async function constantOf(expression: Expression, { parser }: Scope): Promise<number | undefined> {
  const varies = syntax.findExpressions(expression, (part) =>
    /^(COLUMN_REF|SUBQUERY|WINDOW)$/.test(part.class),
  );
  const value = varies.length > 0 ? null : await parser.evaluate<number | null>(expression, 'DOUBLE');
  return value !== null && Number.isFinite(value) ? value : undefined;
}

/** Refuses a plan in which a ranking has been left with no limit. */
export function requireLimits(end: Node): void {
  const node = nodesOf([end]).find(
    ({ operator }) => operator?.kind === 'topN' && operator.limit === Infinity,
  );
  if (!node) return;
  throw new FreshetError(
    node.about === SORT
      ? 'a stream cannot be sorted, since it has no end; drop the ORDER BY (windows come out in order of time and key), or follow it directly with a LIMIT'
      : 'one new row could change the rank of every other; keep only the first ranks, like QUALIFY row_number() OVER (...) <= 10, in the same output, or put a window in the PARTITION BY',
  );
}
