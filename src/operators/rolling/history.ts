import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches, decodeBatch } from '../../core/batch/batch.js';
import { countWhile } from '../../core/bisect.js';
import { timesOf } from '../../core/micro-batch.js';
import type { PagedList } from '../../state/paged/paged-list.js';
import { timeOfItem } from '../held-rows.js';
import type { byKey } from '../keyed.js';
import type { Frame } from './frames.js';
import { SharedRows } from './shared-rows.js';
import type { StoredKey } from './stored-key.js';

/** Consecutive rows of one key with no expiry between them. It has the places from `start` to `end`, and the new rows are its last. */
export interface Run {
  readonly id: number;
  readonly start: number;
  readonly firstNew: number;
  readonly end: number;
  /** Set if it goes on from stored rows. */
  readonly stored: StoredKey | undefined;
}

/** Where one kind of frame lies: from a place in `lows` up to one in `highs`. */
export interface Bounds {
  /** By the place of a new row. */
  readonly lows: Int32Array;
  readonly highs: Int32Array;
  /** By the number of a run: the frame that its summary covers, or else an empty one at its start. */
  readonly startLows: Int32Array;
  readonly startHighs: Int32Array;
}

/** A frame, and whether some call reads all the rows in it. */
export interface FrameUse {
  readonly frame: Frame;
  readonly isReadWhole: boolean;
}

/**
 * The rows that one batch works on, key by key: its own, and those stored rows that enter or leave a frame.
 * The rows that stay within a frame are not read, since the key's summary covers them.
 */
export class History extends SharedRows {
  /** Its `rows` are this many stored ones that were read, and then the new ones. */
  readonly storedCount: number;
  /** For each place: its row, that row's time, and its number in the key's list. */
  readonly order: Int32Array;
  readonly times: Float64Array;
  readonly numbers: Float64Array;
  readonly runs: readonly Run[];
  readonly bounds: readonly Bounds[];

  /** `stored` has no key whose rows have expired by its first new one. */
  constructor(
    fields: readonly Field[],
    fresh: RecordBatch,
    freshByKey: ByKey,
    stored: readonly (StoredKey | undefined)[],
    frames: readonly FrameUse[],
    ttl: number,
  ) {
    const read = readRows(stored, frames, timesOf(fresh), freshByKey);
    const { items } = read;
    super(items.length > 0 ? concatBatches(fields, [decodeBatch(fields, items), fresh]) : fresh);
    this.storedCount = items.length;
    this.order = new Int32Array(this.rows.numRows);
    this.numbers = new Float64Array(this.rows.numRows);
    placeRows(read, freshByKey, this.order, this.numbers);
    this.times = gather(timesOf(this.rows), this.order);
    this.runs = findRuns(stored, read.ends, freshByKey.starts, this.times, ttl);
    this.bounds = frames.map(({ frame }, at) => this.boundsOf(frame, at));
  }

  /** The place of the first row of a run that a later row can need. */
  firstNeeded({ end }: Run): number {
    let first = end - 1;
    for (const { lows } of this.bounds) first = Math.min(first, lows[end - 1]);
    return first;
  }

  /** The `bounds` of a run's summary. */
  lastBounds({ end }: Run): number[] {
    const back = (place: number): number =>
      place < end ? this.numbers[end - 1] + 1 - this.numbers[place] : 0;
    return this.bounds.flatMap(({ lows, highs }) => [back(lows[end - 1]), back(highs[end - 1])]);
  }

  private boundsOf({ unit, from, to }: Frame, frame: number): Bounds {
    const { runs } = this;
    const axis = unit === 'range' ? this.times : this.numbers;
    const [lows, highs] = [new Int32Array(axis.length), new Int32Array(axis.length)];
    const [startLows, startHighs] = [new Int32Array(runs.length), new Int32Array(runs.length)];
    for (let at = 0; at < runs.length; at++) {
      const { start, firstNew, end, stored } = runs[at];
      const saved = stored?.summary?.bounds;
      startLows[at] = saved ? this.placeOf(runs[at], saved[2 * frame]) : start;
      startHighs[at] = saved ? this.placeOf(runs[at], saved[2 * frame + 1]) : start;
      moveFrame(axis, from, to, firstNew, end, startLows[at], startHighs[at], lows, highs);
    }
    return { lows, highs, startLows, startHighs };
  }

  /** The place of the stored row that lies `back` from the end of its list. */
  private placeOf({ start, firstNew }: Run, back: number): number {
    const number = this.numbers[firstNew] - back;
    return start + countWhile(firstNew - start, (at) => this.numbers[start + at] < number);
  }
}

type ByKey = ReturnType<typeof byKey>;

/** Stored rows, key by key, with their numbers. For each key: where its rows end, and the number of its first new row. */
interface ReadRows {
  readonly items: string[];
  readonly numbers: number[];
  readonly ends: Int32Array;
  readonly nextNumbers: Float64Array;
}

function readRows(
  stored: readonly (StoredKey | undefined)[],
  frames: readonly FrameUse[],
  freshTimes: Float64Array,
  { order, starts }: ByKey,
): ReadRows {
  const read: ReadRows = {
    items: [],
    numbers: [],
    ends: new Int32Array(stored.length),
    nextNumbers: new Float64Array(stored.length),
  };
  for (let id = 0; id < stored.length; id++) {
    const key = stored[id];
    if (key) {
      const { rows } = key;
      let next = rows.first;
      for (const [from, to] of rangesToRead(
        key,
        frames,
        freshTimes[order[starts[id + 1] - 1]],
        starts[id + 1] - starts[id],
      )) {
        for (next = Math.max(next, from); next < Math.min(to, rows.end); next++) {
          read.items.push(rows.at(next));
          read.numbers.push(next);
        }
      }
      read.nextNumbers[id] = rows.end;
    }
    read.ends[id] = read.items.length;
  }
  return read;
}

function placeRows(read: ReadRows, fresh: ByKey, order: Int32Array, numbers: Float64Array): void {
  const { ends, nextNumbers } = read;
  const storedCount = read.items.length;
  for (let id = 0, item = 0, at = 0; id < ends.length; id++) {
    for (; item < ends[id]; item++) {
      order[item + at] = item;
      numbers[item + at] = read.numbers[item];
    }
    for (let number = nextNumbers[id]; at < fresh.starts[id + 1]; at++) {
      order[item + at] = storedCount + fresh.order[at];
      numbers[item + at] = number++;
    }
  }
}

function gather(values: Float64Array, order: Int32Array): Float64Array {
  const gathered = new Float64Array(order.length);
  for (let place = 0; place < order.length; place++) gathered[place] = values[order[place]];
  return gathered;
}

/** A gap of `ttl` or more starts a new run. */
function findRuns(
  stored: readonly (StoredKey | undefined)[],
  storedEnds: Int32Array,
  freshStarts: Int32Array,
  times: Float64Array,
  ttl: number,
): Run[] {
  const runs: Run[] = [];
  for (let id = 0, start = 0; id < stored.length; id++) {
    const last = storedEnds[id] + freshStarts[id + 1];
    for (let firstNew = storedEnds[id] + freshStarts[id], own = stored[id]; start < last; own = undefined) {
      let end = ttl < Infinity ? firstNew + 1 : last;
      while (end < last && times[end] - times[end - 1] < ttl) end++;
      runs.push({ id, start, firstNew, end, stored: own });
      start = firstNew = end;
    }
  }
  return runs;
}

/** Sets the bounds of the places from `first` up to `end`. Before them, the frame lies from `startLow` up to `startHigh`. */
function moveFrame(
  axis: Float64Array,
  from: number,
  to: number,
  first: number,
  end: number,
  startLow: number,
  startHigh: number,
  lows: Int32Array,
  highs: Int32Array,
): void {
  // A bound moves by an unpredictable number of rows, so each step moves either it or the place, with no branch.
  if (from === Infinity) lows.fill(startLow, first, end);
  for (let place = from === Infinity ? end : first, low = startLow; place < end;) {
    const moves = +(axis[low] < axis[place] - from);
    lows[place] = low;
    low += moves;
    place += 1 - moves;
  }
  for (let place = to === 0 ? end : first, high = startHigh; place < end;) {
    const moves = +(axis[high] <= axis[place] - to);
    highs[place] = high;
    high += moves;
    place += 1 - moves;
  }
  // A frame that ends before it starts is empty.
  if (from < to) lows.set(highs.subarray(first, end), first);
  if (to > 0) return;
  highs[end - 1] = end;
  for (let place = end - 2, high = end; place >= first; place--)
    highs[place] = high += +(axis[place] !== axis[place + 1]) * (place + 1 - high);
}

/** The rows that each bound of each frame passes on its way to the key's last new row, and the one at which it stops. */
function rangesToRead(
  { rows, summary }: StoredKey,
  frames: readonly FrameUse[],
  lastTime: number,
  freshCount: number,
): [from: number, to: number][] {
  if (!summary) return [[rows.first, rows.end]];
  const lastNumber = rows.end + freshCount - 1;
  const ranges: [number, number][] = [[rows.end - 1, rows.end]];
  frames.forEach(({ frame: { unit, from, to }, isReadWhole }, at) => {
    const [low, high] = [rows.end - summary.bounds[2 * at], rows.end - summary.bounds[2 * at + 1]];
    if (isReadWhole) return void ranges.push([low, rows.end]);
    const [newLow, newHigh] =
      unit === 'rows'
        ? [lastNumber - from, lastNumber - to + 1]
        : [firstFrom(rows, low, lastTime - from), firstFrom(rows, high, lastTime - to + 1)];
    // The row before `high` is the frame's last, which `last_value` takes.
    ranges.push([low, Math.max(low, newLow) + 1], [high - 1, Math.max(high, newHigh) + 1]);
  });
  return ranges.sort(([a], [b]) => a - b);
}

/** The first row from `from` on that is not before `time`. */
function firstFrom(rows: PagedList, from: number, time: number): number {
  let number = from;
  while (number < rows.end && timeOfItem(rows.at(number)) < time) number++;
  return number;
}
