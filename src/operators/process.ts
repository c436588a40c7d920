import type { Field, RecordBatch } from 'apache-arrow';
import { deserialize, serialize } from 'node:v8';
import TinyQueue from 'tinyqueue';
import { decodeBatch, fromSoundRows, type Row, takeRows, toRows, withColumns } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { int64Column } from '../core/batch/numbers.js';
import { indicesWhere } from '../core/batch/reshape.js';
import { type Duration, MILLISECOND, parseDuration } from '../core/duration.js';
import { FreshetError, messageOf, refusePromise } from '../core/errors.js';
import { FieldCheck } from '../core/field-check.js';
import { toJsonText } from '../core/json.js';
import { type Epoch, type MicroBatch, orderColumns, visibleColumns } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { eachEpoch, type JoiningOperator } from '../core/operator.js';
import { TIMESTAMP } from '../core/batch/types.js';
import type { OperatorContext } from './context.js';
import { ExpiringStore, type Lasting } from './expiring.js';
import { keyed } from './keyed.js';
import { type InputSpec, OrderedInputs } from './ordered-inputs.js';

/** What the functions of `process` are given. It is good only during the call. */
export interface ProcessContext<State> {
  /** The values of the `by` columns. */
  readonly key: Row;
  /** The event time of the row or the timer. */
  readonly time: Date;
  /** This key's state: plain data, which may hold `Date`, `Map`, `Set`, `bigint` and typed arrays. Set it to `undefined` to free it. */
  state: State | undefined;
  /** Adds a row to the output, with the columns of `schema`. */
  emit(row: object): void;
  /** Asks for `onTimer` at an event time, or this long after the present one. Rows of that very time come first. */
  setTimer(at: Date | Duration): void;
  /** Cancels this key's timer at that time, or all of its timers. */
  cancelTimer(at?: Date): void;
}

export interface ProcessFunctions<State, Input> {
  /** Called for each of a key's rows, in order of event time. */
  onRow(row: Input, context: ProcessContext<State>): void;
  /** Called when event time reaches a timer that `setTimer` asked for. */
  onTimer?(context: ProcessContext<State>): void;
}

export interface ProcessSetup extends ProcessFunctions<unknown, Row> {
  input: InputSpec;
  by: readonly Field[];
  output: readonly Field[];
  /** A further output column, for each row's event time. */
  eventTime: string | undefined;
  ttl: number;
}

/** What is stored for a key. `stateUntil` is the last time at which its state counts. */
interface Slot {
  state: unknown;
  stateUntil: number;
  timers: number[];
}

/** A slot while an epoch works on it. `lastTimer` is that of its timers or of one that has fired. */
type OpenSlot = Omit<Slot, 'timers'> & { timers: Set<number>; lastTimer: number };

function latestOf(times: Iterable<number>): number {
  let latest = -Infinity;
  for (const time of times) latest = Math.max(latest, time);
  return latest;
}

/** Runs the user's functions on each key's rows and timers, one at a time, in order of event time. */
export async function processByKey(setup: ProcessSetup, context: OperatorContext): Promise<JoiningOperator> {
  const inputs = await OrderedInputs.open([setup.input], context, [0]);
  const store = await ExpiringStore.open(context.state, 's');
  const emitted = await context.state.record('e', { rows: 0 });
  const check = new FieldCheck('process', setup.input.fields, setup.output, context.warn);

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const { closing } = inputs;
    const final = await inputs.accept(batches);
    // A timer that keeps setting another would never let a replay end, so time stops at the last row or timer that a row set.
    const limit = final === Infinity ? closing.needed : final;
    const { due, reached: until, isTied } = await store.takeDue(limit, context.limit);
    const [rows] = await (isTied ? inputs.releaseBefore(until + 1) : inputs.release(until));
    // Very many timers of one time fire over several epochs, in order of key, once the rows of that time are done.
    const firesBefore = isTied && rows.numRows === 0 ? until + 1 : until;
    const keys = new KeyIndex(rows.numRows + due.length);
    const { times, ids } = keyed(rows, namesOf(setup.by), keys);
    for (const { key } of due) keys.addKey(key);

    const run = new Run(setup, keys, await store.get(keys), batches[0].epoch, context.name, check);
    toRows(visibleColumns(rows)).forEach((row, at) => {
      run.fireBefore(times[at]);
      check.watch(row);
      closing.holdUntil(run.handle(ids[at], times[at], row) + 1);
      check.release(row);
    });
    run.fireBefore(firesBefore);
    run.save(store, firesBefore);

    const output = run.output(context.task, emitted.rows);
    emitted.rows += output.numRows;
    const hasEnded = final === Infinity && until >= closing.needed;
    return inputs.emit(output, hasEnded ? Infinity : until);
  });
}

/** The calls of one epoch. */
class Run {
  private readonly slots: OpenSlot[];
  private readonly keyRows: Row[];
  private readonly queue: TinyQueue<{ time: number; id: number }>;
  private readonly rows: object[] = [];
  private readonly times: number[] = [];

  constructor(
    private readonly setup: ProcessSetup,
    private readonly keys: KeyIndex,
    private readonly stored: ReadonlyMap<number, Lasting>,
    private readonly epoch: Epoch,
    private readonly name: string,
    private readonly check: FieldCheck,
  ) {
    const ids = Array.from({ length: keys.size }, (_, id) => id);
    this.keyRows = toRows(
      decodeBatch(
        setup.by,
        ids.map((id) => keys.keyOf(id)),
      ),
    );
    this.slots = ids.map((id) => {
      const slot = stored.has(id)
        ? (deserialize(Buffer.from(stored.get(id)!.value, 'latin1')) as Slot)
        : { state: undefined, stateUntil: Infinity, timers: [] };
      return { ...slot, timers: new Set(slot.timers), lastTimer: latestOf(slot.timers) };
    });
    const timers = this.slots.flatMap((slot, id) => Array.from(slot.timers, (time) => ({ time, id })));
    this.queue = new TinyQueue(timers, (a, b) => a.time - b.time || keys.compare(a.id, b.id));
  }

  fireBefore(until: number): void {
    for (let next; (next = this.queue.peek()) && next.time < until;) {
      this.queue.pop();
      // One that was cancelled is still in the queue.
      if (this.slots[next.id].timers.delete(next.time)) this.handle(next.id, next.time, undefined);
    }
  }

  /** Calls the function for a row, or else for a timer. It gives the time of the key's last timer. */
  handle(id: number, time: number, row: Row | undefined): number {
    const { setup } = this;
    const slot = this.slots[id];
    if (time > slot.stateUntil) slot.state = undefined;
    if (setup.ttl < Infinity && (row || time > slot.stateUntil)) slot.stateUntil = time + setup.ttl - 1;
    const emitted: object[] = [];
    // The timers change only if the call succeeds.
    let [kept, added] = [slot.timers, [] as number[]];
    const context: ProcessContext<unknown> = {
      key: this.keyRows[id],
      time: new Date(Math.floor(time / MILLISECOND)),
      state: slot.state,
      // A copy, since the function may go on to change an object that it emitted.
      emit: (result) => void emitted.push(structuredClone(result)),
      setTimer(at) {
        if (!setup.onTimer || !setup.input.waits)
          throw new FreshetError('a timer needs onTimer, and a source with an eventTime');
        const wanted = at instanceof Date ? at.getTime() * MILLISECOND : time + parseDuration(at);
        if (Number.isNaN(wanted) || (!row && wanted <= time))
          throw new FreshetError('a timer needs a valid time, later than that of a timer which sets it');
        added.push(Math.max(wanted, time));
      },
      cancelTimer(at) {
        const stays = (other: number): boolean =>
          at !== undefined && Math.floor(other / MILLISECOND) !== at.getTime();
        [kept, added] = [new Set([...kept].filter(stays)), added.filter(stays)];
      },
    };
    try {
      refusePromise(row ? setup.onRow(row, context) : setup.onTimer?.(context), 'process');
      if (kept !== slot.timers) Object.assign(slot, { timers: kept, lastTimer: latestOf(kept) });
      for (const wanted of added) {
        if (!kept.has(wanted)) this.queue.push({ time: wanted, id });
        kept.add(wanted);
        slot.lastTimer = Math.max(slot.lastTimer, wanted);
      }
      slot.state = context.state;
      for (const result of emitted) {
        this.check.checkResult(result);
        this.times[this.rows.push(result) - 1] = time;
      }
    } catch (error) {
      this.refuse(row ?? this.keyRows[id], messageOf(error));
    }
    return Math.max(time, slot.lastTimer);
  }

  /** A key is woken at its first timer, or else dropped when its state expires. */
  save(store: ExpiringStore, until: number): void {
    this.slots.forEach(({ state, stateUntil, timers }, id) => {
      const slot: Slot = { state, stateUntil, timers: [...timers] };
      if (slot.stateUntil < until) slot.state = undefined;
      const expires = slot.timers.reduce(
        (a, b) => Math.min(a, b),
        slot.state === undefined ? Infinity : stateUntil,
      );
      const next =
        slot.state === undefined && slot.timers.length === 0
          ? undefined
          : { value: this.encode(slot), expires };
      store.replace(this.keys.keyOf(id), this.stored.get(id), next, until);
    });
  }

  output(partition: number, firstPosition: number): RecordBatch {
    const { output, eventTime } = this.setup;
    const errors = new Map<number, string>();
    const all = fromSoundRows(this.rows, output, errors);
    for (const [at, detail] of errors) this.refuse(this.rows[at], detail);
    const kept = indicesWhere(this.rows.length, (at) => !errors.has(at));
    const times = Float64Array.from(kept, (at) => this.times[at]);
    const own = eventTime === undefined ? [] : [[eventTime, int64Column(times, TIMESTAMP)] as const];
    return withColumns(takeRows(all, kept), [...own, ...orderColumns(times, partition, firstPosition)]);
  }

  private encode(slot: Slot): string {
    try {
      return serialize(slot).toString('latin1');
    } catch (error) {
      throw new FreshetError(`${this.name}: the state must be plain data (${messageOf(error)})`);
    }
  }

  private refuse(row: object, detail: string): void {
    this.epoch.rejections.push({
      source: this.name,
      step: this.name,
      reason: 'failed',
      detail,
      record: toJsonText(row),
    });
  }
}
