// A join of two streams with no bound on time.
import { DataType } from 'apache-arrow';
import { sameType } from '../core/batch/types.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import type { Alone } from '../operators/join/join-output.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { timeless } from './bounds.js';
import { planExpiry } from './changes.js';
import { fromStream } from './from.js';
import type { Stream } from './graph.js';
import { isImpure } from './impure.js';
import { type ColumnFinder, type Condition, readCondition, sidesOf } from './join-condition.js';
import { type Input, joinedStream, residualOf, withKeys } from './join-inputs.js';
import { JOINED } from './join-members.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

/** `conditions` are the parts of the join's condition, over the columns of both sides. */
export async function planRegularJoin(
  type: string,
  sides: readonly Stream[],
  conditions: readonly Expression[],
  find: ColumnFinder,
  meaning: string,
  scope: Scope,
): Promise<Stream> {
  if (isImpure(conditions, scope))
    throw new FreshetError(
      'the condition of a join with no bound on time must give the same answer whenever it is tested; move what reads a table, the clock or a function of yours into a column of one side, or into WHERE',
    );
  const alone: Alone[] = [
    type === 'SEMI' ? 'matched' : /LEFT|FULL|OUTER|ANTI/.test(type) ? 'unmatched' : undefined,
    /RIGHT|FULL|OUTER/.test(type) ? 'unmatched' : undefined,
  ];
  // A row that fails a test of its own side matches nothing, so unless it is emitted alone it need not be kept.
  const filters = alone.map((own, side) =>
    own === 'unmatched' ? [] : conditions.filter((part) => sidesOf(part, find) === String(side)),
  );
  const timelessFind: ColumnFinder = (part) => {
    const found = find(part);
    return found && { ...found, column: timeless([found.column])[0] };
  };
  const both = conditions
    .filter((part) => !filters.flat().includes(part))
    .map((part) => withNullsAsValues(part, find));
  const condition = await readCondition(syntax.allOf(both), timelessFind, scope);
  const filtered: Stream[] = [];
  for (const [side, stream] of sides.entries()) {
    const star = await scope.parser.expression('*');
    const own = await project(fromStream(stream, JOINED), [star], syntax.allOf(filters[side]), scope);
    filtered.push(await planExpiry(own, scope));
  }
  const inputs = await withKeys(filtered, condition, scope);

  const updating = inputs.some(({ stream }) => stream.updating) || alone.includes('unmatched');
  // The two sides of a self-join have columns of the same meaning, which no longer have the same values.
  const renamed = (side: number, own: string): string =>
    side === 0 ? own : fingerprint('right', meaning, own);
  const columns = inputs.flatMap(({ stream }, side) =>
    timeless(stream.columns).map((column) => ({ ...column, meaning: renamed(side, column.meaning) })),
  );
  const keys = inputs.map(({ stream }, side) => stream.key?.map((own) => renamed(side, own)));
  const isUnique = inputs.map((input, side) => matchesAtMostOne(input, side, condition, find));
  let key = keys[0] && keys[1] && [...keys[0], ...keys[1]];
  if (/SEMI|ANTI/.test(type) || (isUnique[1] && !alone[1])) [key] = keys;
  else if (isUnique[0] && !alone[0]) [, key] = keys;

  const operator = {
    kind: 'regularJoin',
    sides: inputs.map(({ side, stream }) => ({ ...side, updating: stream.updating })),
    emitsPairs: !/SEMI|ANTI/.test(type),
    residual: await residualOf(condition.rest, inputs, scope),
    ...{ alone, updating },
  } as const;
  const rules = [type, inputs.map(({ stream }) => stream.updating), condition.rest.length > 0 && meaning];
  const about = `${/^(INNER|ANTI)$/.test(type) ? 'an' : 'a'} ${type.replace('OUTER', 'FULL').toLowerCase()} join`;
  const traits = {
    meaning: fingerprint(
      'regular',
      meaning,
      sides.map(({ ttl }) => ttl),
    ),
    rules,
    timed: false,
    updating,
    key,
  };
  return joinedStream(inputs, columns, about, traits, scope, operator);
}

/** A struct is never null itself, so as a key it lets a null equal a null. */
function withNullsAsValues(part: Expression, find: ColumnFinder): Expression {
  if (part.type !== 'COMPARE_NOT_DISTINCT_FROM') return part;
  if (!['0 1', '1 0'].includes(`${sidesOf(part.left!, find)} ${sidesOf(part.right!, find)}`)) return part;
  const [left, right] = [part.left!, part.right!].map((value) => ({
    ...syntax.call('struct_pack'),
    children: [syntax.aliased(value, 'value')],
  }));
  return { ...part, type: 'COMPARE_EQUAL', left, right };
}

/** Whether the join's keys include all of this side's own, so that a row of the other side has at most one match. */
function matchesAtMostOne(
  { stream, side: own }: Input,
  side: number,
  { keys }: Condition,
  find: ColumnFinder,
): boolean {
  const compared = keys.flatMap((pair, at) => {
    const { column } = (pair[side].column_names?.length === 2 && find(pair[side])) || {};
    const { type } = own.fields.find(({ name }) => name === own.keys[at])!;
    // Any other cast could make two values equal.
    const isExact =
      column && (sameType(column.type, type) || [column.type, type].every((each) => DataType.isInt(each)));
    return isExact ? column.meaning : [];
  });
  return stream.key?.every((meaning) => compared.includes(meaning)) ?? false;
}
