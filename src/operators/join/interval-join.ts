import type { RecordBatch } from 'apache-arrow';
import TinyQueue from 'tinyqueue';
import { sideBySide, withColumns } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { sortedOrder } from '../../core/batch/reshape.js';
import { type MicroBatch, orderColumns, timesOf, traceToSelf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import type { OperatorContext } from '../context.js';
import type { Lasting } from '../expiring.js';
import { timeOfItem } from '../held-rows.js';
import { keyed, nullKeys } from '../keyed.js';
import { LEAST_RELEASE, OrderedInputs } from '../ordered-inputs.js';
import type { JoinSide } from './as-of-join.js';
import { HeldKeys, type HeldRows } from './held-keys.js';
import { type Residual, testPairs } from './residual.js';
import { SideRows } from './side-rows.js';
import { type RecalledSingles, SingleRows } from './single-rows.js';

export interface IntervalSetup {
  sides: readonly [JoinSide, JoinSide];
  /** A pair matches if the right time less the left time is from `lower` to `upper`. */
  lower: number;
  upper: number;
  /** Which matches are emitted: all, each left row's first, or none. */
  matches: 'all' | 'first' | 'none';
  /** For each side, whether its rows that match nothing are emitted. */
  unmatched: readonly [boolean, boolean];
  residual?: Residual;
  /** The columns to emit. All are stored, so that a query can come to read another and keep its state. */
  wanted: readonly string[];
}

/** Output rows, as a row of each side or -1. Those of one time are emitted by their `parts`, and within a part by key. */
interface Pairs {
  left: number[];
  right: number[];
  parts: number[];
}

/**
 * The rows of one time are paired in parts, and an epoch can end after any part. A part ends after this many rows, or once it has this
 * many pairs. Neither depends on the batch size, so nor does the order of the output.
 */
const [PART_ROWS, PART_PAIRS] = [LEAST_RELEASE, 65_536];
const MOST_DUE = 16_384;
/** Unmatched rows come after the pairs of their time. */
const LAST_PART = 2 ** 30;

/**
 * Joins two streams on equal keys and close times. A pair is emitted when the watermark passes its later row.
 * A row that matched nothing is emitted once, when the watermark passes the last time at which it could have.
 */
export class IntervalJoin {
  /** How many due keys the next epoch takes. It falls while they have more expired rows than one epoch can emit. */
  private dueLimit = MOST_DUE;

  private constructor(
    private readonly setup: IntervalSetup,
    private readonly context: OperatorContext,
    private readonly inputs: OrderedInputs,
    /** For each side, how long after its own time a row can still be matched. */
    private readonly lives: readonly number[],
    private readonly heldKeys: HeldKeys,
    /** For each side whose matches need no marks. */
    private readonly singles: readonly (SingleRows | undefined)[],
    private readonly emitted: { rows: number },
  ) {}

  static async open(setup: IntervalSetup, context: OperatorContext): Promise<JoiningOperator> {
    const specs = setup.sides.map(({ fields }) => ({ fields, waits: true }));
    const lives = [Math.max(0, setup.upper), Math.max(0, -setup.lower)];
    const singles: (SingleRows | undefined)[] = [];
    for (const [side, letter] of ['s', 't'].entries())
      if (!setup.unmatched[side] && (side === 1 || setup.matches === 'all'))
        singles[side] = await SingleRows.open(context.state, letter, setup.sides[side]);
    const join = new IntervalJoin(
      setup,
      context,
      await OrderedInputs.open(specs, context, [0, 1]),
      lives,
      await HeldKeys.open(context.state, lives, setup.unmatched),
      singles,
      await context.state.record('e', { rows: 0 }),
    );
    return eachEpoch((batches: readonly MicroBatch[]) => join.step(batches));
  }

  private async step(batches: readonly MicroBatch[]): Promise<MicroBatch> {
    const { setup, inputs, heldKeys, context } = this;
    batches.forEach(
      ({ rows }, side) => setup.unmatched[side] && inputs.closing.hold(timesOf(rows), this.lives[side] + 1),
    );
    const final = await inputs.accept(batches);
    const isOuter = setup.unmatched.includes(true);
    const { due, reached } = isOuter
      ? await heldKeys.store.takeDue(final, this.dueLimit)
      : { due: [], reached: final };
    const fresh = await inputs.peek(Math.min(final, reached + 1));
    // The keys that are due get the first numbers, in the order of their timers.
    const mostKeys = (side: number): number => fresh[side].numRows + (this.singles[side]?.mostAdded ?? 0);
    const keys = new KeyIndex(due.length + mostKeys(0) + mostKeys(1));
    for (const { key } of due) keys.addKey(key);
    const keyedRows = fresh.map((rows, side) => keyed(rows, setup.sides[side].keys, keys));
    const singles: (RecalledSingles | undefined)[] = [];
    for (const side of [0, 1]) singles.push(await this.singles[side]?.recall(keys));
    const { values, held } = await heldKeys.get(keys);
    const sides = setup.sides.map(
      ({ fields, keys: on }, side) =>
        new SideRows(side, fields, keyedRows[side], nullKeys(fresh[side], on), held, singles[side]),
    );

    // If too many rows expire at the very first time, that time's new rows go first, and then its unmatched rows in parts.
    const horizon = this.expiryHorizon(held.slice(0, due.length), reached);
    this.dueLimit = horizon < reached ? Math.ceil(due.length / 2) : Math.min(2 * this.dueLimit, MOST_DUE);
    const isTied = due[0]?.time === horizon;
    const { pairs, stoppedAt } = this.candidates(
      sides,
      isTied || horizon === final ? horizon + 1 : horizon,
      inputs.isInTie && horizon === final,
    );
    const until = Math.min(horizon, stoppedAt);
    const counts = sides.map(({ done }) => done);
    const expiresBefore = isTied && counts[0] + counts[1] === 0 ? until + 1 : until;

    const output = await this.confirm(sides, pairs, batches[0]);
    const times = output.left.map((row, at) =>
      Math.max(sides[0].timeOf(row), sides[1].timeOf(output.right[at])),
    );
    this.addUnmatched(
      sides,
      due.length,
      expiresBefore,
      expiresBefore > until ? context.limit : Infinity,
      output,
      times,
    );
    this.keep(sides, keys, due.length, { values, held }, expiresBefore, until);
    await inputs.discard(until, fresh, counts);
    let unfinished = !isOuter && (await heldKeys.sweep(until, context.limit));
    for (const side of [0, 1])
      if (await this.singles[side]?.sweep(until - this.lives[side], context.limit)) unfinished = true;

    const ordered = inOrder(sides, output, times, keys);
    const rows = withColumns(
      rowsOf(sides, ordered, setup.wanted),
      orderColumns(ordered.times, context.task, this.emitted.rows),
    );
    this.emitted.rows += rows.numRows;
    return { ...inputs.emit(rows, until, unfinished), trace: this.traceOf(sides, ordered) };
  }

  /** The latest time, up to `reached`, before which not too many of these rows may have to be emitted unmatched. */
  private expiryHorizon(held: readonly (HeldRows | undefined)[], reached: number): number {
    const { limit } = this.context;
    const cursors = held.flatMap((rows) =>
      rows!.flatMap((list, side) =>
        this.setup.unmatched[side] && list.length > 0
          ? { list, life: this.lives[side], number: list.first, expires: 0 }
          : [],
      ),
    );
    if (cursors.reduce((total, { list }) => total + list.length, 0) <= limit) return reached;
    for (const cursor of cursors) cursor.expires = timeOfItem(cursor.list.at(cursor.number)) + cursor.life;
    const queue = new TinyQueue(cursors, (a, b) => a.expires - b.expires);
    for (let count = 0, cursor; (cursor = queue.pop()) && cursor.expires < reached; count++) {
      if (count === limit) return cursor.expires;
      if (++cursor.number === cursor.list.end) continue;
      cursor.expires = timeOfItem(cursor.list.at(cursor.number)) + cursor.life;
      queue.push(cursor);
    }
    return reached;
  }

  /**
   * Pairs each new row before `end` with the earlier rows of the other side whose keys and times agree. If there would be too many,
   * it stops at the start of a part, and gives its time. `isPartial` says that more rows of the last time are still to come.
   */
  private candidates(
    [left, right]: readonly SideRows[],
    end: number,
    isPartial: boolean,
  ): { pairs: Pairs; stoppedAt: number } {
    const { lower, upper } = this.setup;
    const pairs: Pairs = { left: [], right: [], parts: [] };
    let now = -Infinity;
    let [part, partRows, partStart] = [0, 0, 0];
    for (let waiting = left.freshCount + right.freshCount; waiting > 0; waiting--, partRows++) {
      const isLeft =
        right.done === right.freshCount ||
        (left.done < left.freshCount && left.timeOf(left.done) <= right.timeOf(right.done));
      const own = isLeft ? left : right;
      const row = own.done;
      const time = own.timeOf(row);
      if (time > now || partRows === PART_ROWS || pairs.parts.length - partStart >= PART_PAIRS) {
        const isCutShort = isPartial && waiting < PART_ROWS && part > 0;
        if (time >= end || isCutShort || pairs.parts.length >= this.context.limit)
          return { pairs, stoppedAt: time };
        now = time;
        part++;
        partRows = 0;
        partStart = pairs.parts.length;
      }
      own.done++;
      if (own.noKey?.[row]) continue;

      const partners = isLeft ? pairs.right : pairs.left;
      if (isLeft) right.probe(own.idOf(row), now + lower, now + upper, partners);
      else left.probe(own.idOf(row), now - upper, now - lower, partners);
      while (pairs.parts.length < partners.length) {
        (isLeft ? pairs.left : pairs.right).push(row);
        pairs.parts.push(part);
      }
    }
    return { pairs, stoppedAt: Infinity };
  }

  /** Tests the rest of the condition, marks the rows that match, and gives the pairs to emit. */
  private async confirm(sides: readonly SideRows[], pairs: Pairs, batch: MicroBatch): Promise<Pairs> {
    const { matches, unmatched } = this.setup;
    const passed = pairs.left.length > 0 ? await this.passing(sides, pairs, batch) : undefined;
    const marksLeft = unmatched[0] || matches === 'first';
    if (!passed && !marksLeft && !unmatched[1]) return pairs;
    const output: Pairs = { left: [], right: [], parts: [] };
    for (let next = 0; next < (passed ?? pairs.left).length; next++) {
      const at = passed ? passed[next] : next;
      const isFirst = marksLeft && sides[0].match(pairs.left[at]);
      if (unmatched[1]) sides[1].match(pairs.right[at]);
      if (matches === 'none' || (matches === 'first' && !isFirst)) continue;
      output.left.push(pairs.left[at]);
      output.right.push(pairs.right[at]);
      output.parts.push(pairs.parts[at]);
    }
    return output;
  }

  /** The numbers of the pairs that meet the rest of the condition, in order; `undefined` for all. */
  private async passing(
    sides: readonly SideRows[],
    pairs: Pairs,
    batch: MicroBatch,
  ): Promise<Int32Array | undefined> {
    const { residual } = this.setup;
    if (!residual) return undefined;
    const { name, database } = this.context;
    const { kept, errors } = await testPairs(residual, (names) => rowsOf(sides, pairs, names), database);
    if (errors.size > 0)
      await reject({ ...batch, trace: this.traceOf(sides, pairs) }, name, failures(errors));
    return kept;
  }

  /** Adds the rows that expire before `before` with no match. It drops at most `most` stored rows, key by key. */
  private addUnmatched(
    sides: readonly SideRows[],
    dueCount: number,
    before: number,
    most: number,
    output: Pairs,
    times: number[],
  ): void {
    const emitting = [1, 0].filter((side) => this.setup.unmatched[side]);
    const found: number[][] = [[], []];
    for (let id = 0, room = most; id < dueCount; id++)
      for (const side of emitting)
        room -= sides[side].takeUnmatched(id, before - this.lives[side], room, found[side]);
    for (const side of emitting) {
      sides[side].freshUnmatched(before - this.lives[side], found[side]);
      for (const row of found[side]) {
        output.left.push(side === 0 ? row : -1);
        output.right.push(side === 1 ? row : -1);
        output.parts.push(LAST_PART);
        times.push(sides[side].timeOf(row) + this.lives[side]);
      }
    }
  }

  /** Stores the keys that were due or have new rows, without the rows that expire before `expiresBefore`. */
  private keep(
    sides: readonly SideRows[],
    keys: KeyIndex,
    dueCount: number,
    { values, held }: { values: ReadonlyMap<number, Lasting>; held: readonly (HeldRows | undefined)[] },
    expiresBefore: number,
    until: number,
  ): void {
    const { heldKeys, lives, setup } = this;
    // Left rows go first within a time, so a right row that lives no longer than that has met all its partners.
    const itemsOf = sides.map((rows, side) => {
      const isSpent = side === 1 && lives[1] === 0 && !setup.unmatched[1];
      const isKept = rows.keptFrom(isSpent ? Infinity : expiresBefore - lives[side], setup.unmatched[side]);
      const alone = this.singles[side] && rows.alone(isKept);
      if (alone && this.singles[side]!.add(rows.fresh, alone, keys)) for (const row of alone) isKept[row] = 0;
      return rows.newItems(isKept);
    });
    for (let id = 0; id < keys.size; id++) {
      if (id >= dueCount && !sides[0].hasChanged(id) && !sides[1].hasChanged(id)) continue;
      const items = [itemsOf[0](id), itemsOf[1](id)];
      if (!held[id] && !items[0] && !items[1]) continue;
      const key = keys.keyOf(id);
      const rows = held[id] ?? heldKeys.decode(key);
      for (let side = 0; side < 2; side++) {
        for (const item of items[side] ?? []) rows[side].push(item);
        heldKeys.expire(rows, side, expiresBefore);
      }
      if (id < dueCount || rows[0].isChanged || rows[1].isChanged)
        heldKeys.save(key, values.get(id), rows, until);
    }
  }

  /** A pair that is rejected is shown with all of its columns. */
  private traceOf(sides: readonly SideRows[], pairs: Omit<Pairs, 'parts'>): MicroBatch['trace'] {
    const all = this.setup.sides.flatMap(({ fields }) => namesOf(fields));
    return (wanted) => traceToSelf(this.context.name, rowsOf(sides, pairs, all))(wanted);
  }
}

function rowsOf(
  sides: readonly SideRows[],
  { left, right }: Omit<Pairs, 'parts'>,
  names: readonly string[],
): RecordBatch {
  return sideBySide(sides[0].take(left, names), sides[1].take(right, names));
}

/** By time, part and key, and then as the rows of each side follow each other. Unmatched rows are in that order already. */
function inOrder(
  sides: readonly SideRows[],
  { left, right, parts }: Pairs,
  times: readonly number[],
  keys: KeyIndex,
): { left: number[]; right: number[]; times: Float64Array } {
  const idOf = (at: number): number => (left[at] >= 0 ? sides[0].idOf(left[at]) : sides[1].idOf(right[at]));
  // Stored rows are numbered after the new ones, and come before them.
  const rankOf = (side: number, row: number): number => (row < sides[side].freshCount ? row : row - 2 ** 30);
  const byRows = (a: number, b: number): number =>
    parts[a] === LAST_PART
      ? 0
      : rankOf(0, left[a]) - rankOf(0, left[b]) || rankOf(1, right[a]) - rankOf(1, right[b]);
  const order = sortedOrder(
    times.length,
    (a, b) => times[a] - times[b] || parts[a] - parts[b] || keys.compare(idOf(a), idOf(b)) || byRows(a, b),
  );
  const sorted = <Values extends readonly number[]>(values: Values): Values | number[] =>
    order ? values.map((_, at) => values[order[at]]) : values;
  return { left: sorted(left), right: sorted(right), times: new Float64Array(sorted(times)) };
}
