// Each left row meets the latest right row that has its key and passes the further conditions.
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { DELETED } from '../operators/changes/keyed-table.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { timeless } from './bounds.js';
import { fromStream } from './from.js';
import type { Stream } from './graph.js';
import { type ColumnFinder, type Condition, sidesOf } from './join-condition.js';
import { joinedStream, withKeys } from './join-inputs.js';
import { JOINED } from './join-members.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

export async function planAsOfJoin(
  type: string,
  [left, right]: readonly Stream[],
  condition: Condition,
  find: ColumnFinder,
  { meaning, ttl }: { meaning: string; ttl: number | undefined },
  scope: Scope,
): Promise<Stream> {
  const { lower, upper, rest, times } = condition;
  if (lower > -Infinity || (upper !== 0 && upper !== -1) || !/INNER|LEFT/.test(type)) {
    throw new FreshetError(
      'an as-of join of streams is inner or left, on equal keys and on the left event time being at or after the right one',
    );
  }
  const ofRight = rest.filter((part) => /^1?$/.test(sidesOf(part, find)));
  const ofLeft = rest.filter((part) => sidesOf(part, find) === '0');
  const unequal = unequalPair(
    rest.filter((part) => !ofLeft.includes(part) && !ofRight.includes(part)),
    find,
  );
  const keys = [...condition.keys];
  // A left row that fails a test of its own has a key that no right row has.
  if (ofLeft.length > 0) {
    const yes = await scope.parser.expression('true');
    keys.push([syntax.call('if', syntax.allOf(ofLeft)!, yes, await scope.parser.expression('false')), yes]);
  }
  const star = await scope.parser.expression('*');
  const filtered = await project(fromStream(right, JOINED), [star], syntax.allOf(ofRight), scope);
  // The two values that must differ are computed as keys are, in one type.
  const keyed = await withKeys([left, filtered], { ...condition, keys: [...keys, ...unequal] }, scope);
  const inputs = keyed.map(({ stream, side }) => ({
    stream,
    side: { ...side, keys: side.keys.slice(0, keys.length) },
  }));
  const [leftValue, rightValue] = keyed.map(({ side }) => side.keys.at(keys.length));

  const setup = {
    sides: [inputs[0].side, inputs[1].side] as const,
    rightTime: times![1].name,
    strict: upper === -1,
    keepUnmatched: type === 'LEFT',
    ttl: ttl ?? Infinity,
    deleted: inputs[1].side.fields.find(({ name }) => name.endsWith(`.${DELETED}`))?.name,
    unequal: leftValue === undefined ? undefined : ([leftValue, rightValue!] as const),
  };
  const columns = [...inputs[0].stream.columns, ...timeless(inputs[1].stream.columns)];
  const rules = [ttl, setup.rightTime, ...(setup.unequal ?? [])];
  return joinedStream(
    inputs,
    columns,
    'an as-of join',
    { meaning: fingerprint(meaning, ttl), rules, timed: true, updating: false },
    scope,
    { kind: 'asOfJoin', ...setup },
  );
}

/** The values of the left and the right side that a condition over both wants to differ. */
function unequalPair(conditions: readonly Expression[], find: ColumnFinder): [Expression, Expression][] {
  return conditions.map(({ type, left, right }, at) => {
    const sides = type === 'COMPARE_NOTEQUAL' && `${sidesOf(left!, find)} ${sidesOf(right!, find)}`;
    if (at === 0 && sides === '0 1') return [left!, right!];
    if (at === 0 && sides === '1 0') return [right!, left!];
    throw new FreshetError(
      'an as-of join of streams can have conditions on either side alone, and one <> between its sides; with any other, every earlier row could be the match. To test only the latest row, move the condition to WHERE or to a CASE',
    );
  });
}
