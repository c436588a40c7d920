import type { RecordBatch } from 'apache-arrow';
import {
  column,
  concatBatches,
  decodeBatch,
  hasColumn,
  selectColumns,
  sideBySide,
  takeRows,
  withColumns,
} from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { joinBytes, sortedOrder } from '../../core/batch/reshape.js';
import { decodeList, encodeList, rowEncoder } from '../../core/batch/row-codec.js';
import { type MicroBatch, ORDER_FIELDS, orderColumns, timesOf, traceToSelf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import { ROW, RowwiseQuery, type RowwiseSql } from '../../sql/duckdb/rowwise-query.js';
import type { JoinSide } from './as-of-join.js';
import type { OperatorContext } from '../context.js';
import { ExpiringStore, type Lasting } from '../expiring.js';
import { byKey, keyed, nullKeys } from '../keyed.js';
import { OrderedInputs } from '../ordered-inputs.js';

export interface IntervalSetup {
  sides: readonly [JoinSide, JoinSide];
  /** A pair matches if the right time less the left time is from `lower` to `upper`. */
  lower: number;
  upper: number;
  /** Which matches are emitted: all, each left row's first, or none. */
  matches: 'all' | 'first' | 'none';
  /** For each side, whether its rows that match nothing are emitted. */
  unmatched: readonly [boolean, boolean];
  /** Gives the numbers of the pairs that meet the rest of the condition. */
  residual?: RowwiseSql;
  /** The columns to emit. All are stored, so that a query can come to read another and keep its state. */
  wanted: readonly string[];
}

/** One side's rows that an epoch works on: the stored ones of the keys that it touches, and then the new ones. */
interface Side {
  rows: RecordBatch;
  times: Float64Array;
  ids: Int32Array;
  /** The stored rows as they were encoded. */
  stored: string[];
  matched: Uint8Array;
  noKey: Uint8Array | undefined;
  order: Int32Array;
  starts: Int32Array;
}

/** Output rows, as a row of each side or -1. */
interface Pairs {
  left: number[];
  right: number[];
}

/** A stored row starts with its side, plus this once it has matched. */
const MATCHED = 2;

/**
 * Joins two streams on equal keys and close times. A pair is emitted when the watermark passes its later row.
 * A row that matched nothing is emitted once, when the watermark passes the last time at which it could have.
 */
export class IntervalJoin {
  /** For each side, how long after its own time a row can still be matched. */
  private readonly lives: readonly number[];

  private constructor(
    private readonly setup: IntervalSetup,
    private readonly context: OperatorContext,
    private readonly inputs: OrderedInputs,
    private readonly store: ExpiringStore,
    private readonly emitted: { rows: number },
  ) {
    this.lives = [Math.max(0, setup.upper), Math.max(0, -setup.lower)];
  }

  static async open(setup: IntervalSetup, context: OperatorContext): Promise<JoiningOperator> {
    const inputs = await OrderedInputs.open(
      setup.sides.map(({ fields }) => ({ fields, waits: true })),
      context,
    );
    const join = new IntervalJoin(
      setup,
      context,
      inputs,
      await ExpiringStore.open(context.state, 'r'),
      await context.state.record('e', { rows: 0 }),
    );
    return eachEpoch((batches: readonly MicroBatch[]) => join.step(batches));
  }

  private async step(batches: readonly MicroBatch[]): Promise<MicroBatch> {
    const { setup, inputs, store, context } = this;
    batches.forEach(
      ({ rows }, side) => setup.unmatched[side] && inputs.closing.hold(timesOf(rows), this.lives[side] + 1),
    );
    const { due, reached } = await store.takeDue(await inputs.accept(batches), context.limit);
    const fresh = await inputs.peek(reached);
    const keys = new KeyIndex(fresh[0].numRows + fresh[1].numRows + due.length);
    const freshIds = fresh.map((rows, side) => keyed(rows, setup.sides[side].keys, keys).ids);
    for (const { key } of due) keys.addKey(key);
    const stored = await store.get(keys);
    const sides = fresh.map((rows, side) => this.gather(side, rows, freshIds[side], stored, keys.size));

    const { pairs, until } = this.candidates(sides, reached);
    const output = await this.confirm(sides, pairs, batches[0]);
    const times = output.left.map((row, at) =>
      Math.max(sides[0].times[row], sides[1].times[output.right[at]]),
    );
    sides.forEach(({ times: own, matched }, side) => {
      for (let row = 0; setup.unmatched[side] && row < own.length; row++) {
        if (matched[row] || own[row] + this.lives[side] >= until) continue;
        output.left.push(side === 0 ? row : -1);
        output.right.push(side === 1 ? row : -1);
        times.push(own[row] + this.lives[side]);
      }
    });
    this.keep(sides, keys, stored, until);
    inputs.discard(until);

    const ordered = inOrder(sides, output, times, keys);
    const rows = withColumns(
      rowsOf(sides, ordered, setup.wanted),
      orderColumns(ordered.times, context.task, this.emitted.rows),
    );
    this.emitted.rows += rows.numRows;
    return { ...inputs.emit(rows, until), trace: this.traceOf(sides, ordered) };
  }

  private gather(
    side: number,
    fresh: RecordBatch,
    freshIds: Int32Array,
    all: ReadonlyMap<number, Lasting>,
    keyCount: number,
  ): Side {
    const { fields: visible, keys } = this.setup.sides[side];
    const fields = [...visible, ...ORDER_FIELDS];
    const own = [...all].flatMap(([id, { value }]) =>
      decodeList(value).flatMap((item) => (item.charCodeAt(0) % MATCHED === side ? { id, item } : [])),
    );
    const stored = own.map(({ item }) => item.slice(1));
    const rows = concatBatches(fields, [decodeBatch(fields, stored), fresh]);
    const ids = new Int32Array(rows.numRows);
    own.forEach(({ id }, row) => (ids[row] = id));
    ids.set(freshIds, own.length);
    const matched = joinBytes([
      Uint8Array.from(own, ({ item }) => Number(item.charCodeAt(0) >= MATCHED)),
      new Uint8Array(fresh.numRows),
    ]);
    return {
      rows,
      times: timesOf(rows),
      ids,
      stored,
      matched,
      noKey: nullKeys(rows, keys),
      ...byKey(ids, keyCount),
    };
  }

  /** The pairs with a new row whose keys and times agree. If there would be too many, it stops at an earlier time. */
  private candidates([left, right]: readonly Side[], reached: number): { pairs: Pairs; until: number } {
    const { lower, upper } = this.setup;
    const pairs: Pairs = { left: [], right: [] };
    let [nextLeft, nextRight] = [left.stored.length, right.stored.length];
    let now = -Infinity;
    while (nextLeft < left.ids.length || nextRight < right.ids.length) {
      const isLeft = nextRight === right.ids.length || left.times[nextLeft] <= right.times[nextRight];
      const [own, other, row] = isLeft ? [left, right, nextLeft++] : [right, left, nextRight++];
      if (own.times[row] > now && pairs.left.length >= this.context.limit)
        return { pairs, until: own.times[row] };
      now = own.times[row];
      if (own.noKey?.[row]) continue;

      // A new row is paired with the rows of the other side that came before it.
      const [earliest, latest] = isLeft ? [now + lower, now + upper] : [now - upper, now - lower];
      const end = other.starts[own.ids[row] + 1];
      for (let at = firstFrom(other, other.starts[own.ids[row]], end, earliest); at < end; at++) {
        const partner = other.order[at];
        if (partner >= (isLeft ? nextRight : nextLeft) || other.times[partner] > latest) break;
        pairs.left.push(isLeft ? row : partner);
        pairs.right.push(isLeft ? partner : row);
      }
    }
    return { pairs, until: reached };
  }

  /** Tests the rest of the condition, marks the rows that match, and gives the pairs to emit. */
  private async confirm(sides: readonly Side[], pairs: Pairs, batch: MicroBatch): Promise<Pairs> {
    const { residual, matches } = this.setup;
    let passed: Iterable<number> = pairs.left.keys();
    if (residual && pairs.left.length > 0) {
      const query = await RowwiseQuery.of(residual, this.context.database);
      const outcome = await query.run(rowsOf(sides, pairs, namesOf(query.needed)));
      await reject(
        { ...batch, trace: this.traceOf(sides, pairs) },
        this.context.name,
        failures(outcome.failures),
      );
      passed = (column(outcome.results[0], ROW).values as Int32Array).toSorted();
    }
    const output: Pairs = { left: [], right: [] };
    for (const at of passed) {
      const [left, right] = [pairs.left[at], pairs.right[at]];
      if (matches === 'all' || (matches === 'first' && !sides[0].matched[left])) {
        output.left.push(left);
        output.right.push(right);
      }
      sides[0].matched[left] = sides[1].matched[right] = 1;
    }
    return output;
  }

  /** Stores the rows before `until` that can still be matched. */
  private keep(
    sides: readonly Side[],
    keys: KeyIndex,
    stored: ReadonlyMap<number, Lasting>,
    until: number,
  ): void {
    const encoders = sides.map(({ rows }) => rowEncoder(rows.data.children));
    for (let id = 0; id < keys.size; id++) {
      const items: string[] = [];
      let expires = Infinity;
      sides.forEach(({ order, starts, times, matched, stored: encoded }, side) => {
        for (let at = starts[id]; at < starts[id + 1]; at++) {
          const row = order[at];
          if (times[row] >= until || times[row] + this.lives[side] < until) continue;
          items.push(
            String.fromCharCode(side + MATCHED * matched[row]) + (encoded[row] ?? encoders[side](row)),
          );
          expires = Math.min(expires, times[row] + this.lives[side]);
        }
      });
      if (items.length > 0 || stored.has(id))
        this.store.replace(
          keys.keyOf(id),
          stored.get(id),
          items.length > 0 ? { value: encodeList(items), expires } : undefined,
          until,
        );
    }
  }

  /** A pair that is rejected is shown with all of its columns. */
  private traceOf(sides: readonly Side[], pairs: Pairs): MicroBatch['trace'] {
    const all = this.setup.sides.flatMap(({ fields }) => namesOf(fields));
    return (wanted) => traceToSelf(this.context.name, rowsOf(sides, pairs, all))(wanted);
  }
}

function rowsOf(sides: readonly Side[], pairs: Pairs, names: readonly string[]): RecordBatch {
  const [left, right] = [pairs.left, pairs.right].map((places, side) => {
    const { rows } = sides[side];
    const own = names.filter((name) => hasColumn(rows, name));
    return takeRows(selectColumns(rows, own), places);
  });
  return sideBySide(left, right);
}

/** By time, then key, then the rows' own order. Within one key, rows are numbered in event order. */
function inOrder(
  sides: readonly Side[],
  { left, right }: Pairs,
  times: readonly number[],
  keys: KeyIndex,
): Pairs & { times: Float64Array } {
  const idOf = (at: number): number => (left[at] >= 0 ? sides[0].ids[left[at]] : sides[1].ids[right[at]]);
  const order = sortedOrder(
    times.length,
    (a, b) =>
      times[a] - times[b] || keys.compare(idOf(a), idOf(b)) || left[a] - left[b] || right[a] - right[b],
  );
  const sorted = <Values extends readonly number[]>(values: Values): Values | number[] =>
    order ? values.map((_, at) => values[order[at]]) : values;
  return { left: sorted(left), right: sorted(right), times: new Float64Array(sorted(times)) };
}

/** The first place from `from` to `to` in a side's order whose row is not before `time`. */
function firstFrom({ order, times }: Side, from: number, to: number, time: number): number {
  let [low, high] = [from, to];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[order[middle]] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}
