import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches, decodeBatch } from '../../core/batch/batch.js';
import { timesOf } from '../../core/micro-batch.js';
import type { PagedList } from '../../state/paged/paged-list.js';
import { timeOfItem } from '../held-rows.js';
import { byKey } from '../keyed.js';
import type { Frame } from './frames.js';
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
export class History {
  /** The stored rows that were read, and from `storedCount` on the new ones. */
  readonly rows: RecordBatch;
  readonly storedCount: number;
  /** For each place: its row, that row's time, and its number in the key's list. */
  readonly order: Int32Array;
  readonly times: Float64Array;
  readonly numbers: Float64Array;
  readonly runs: Run[] = [];
  readonly bounds: readonly Bounds[];

  /** `stored` has no key whose rows have expired by its first new one. */
  constructor(
    fields: readonly Field[],
    fresh: RecordBatch,
    freshByKey: ReturnType<typeof byKey>,
    stored: readonly (StoredKey | undefined)[],
    frames: readonly FrameUse[],
    ttl: number,
  ) {
    const { order: freshOrder, starts } = freshByKey;
    const freshTimes = timesOf(fresh);
    const items: string[] = [];
    const itemNumbers: number[] = [];
    const itemEnds = new Int32Array(stored.length);
    for (let id = 0; id < stored.length; id++) {
      const key = stored[id];
      if (key) {
        const lastTime = freshTimes[freshOrder[starts[id + 1] - 1]];
        let next = key.rows.first;
        for (const [from, to] of rangesToRead(key, frames, lastTime, starts[id + 1] - starts[id])) {
          for (next = Math.max(next, from); next < Math.min(to, key.rows.end); next++) {
            items.push(key.rows.at(next));
            itemNumbers.push(next);
          }
        }
      }
      itemEnds[id] = items.length;
    }
    this.storedCount = items.length;
    this.rows = items.length > 0 ? concatBatches(fields, [decodeBatch(fields, items), fresh]) : fresh;

    const rowTimes = timesOf(this.rows);
    const order = (this.order = new Int32Array(rowTimes.length));
    const times = (this.times = new Float64Array(rowTimes.length));
    const numbers = (this.numbers = new Float64Array(rowTimes.length));
    for (let id = 0, item = 0, place = 0; id < stored.length; id++) {
      let start = place;
      for (; item < itemEnds[id]; item++, place++) {
        order[place] = item;
        times[place] = rowTimes[item];
        numbers[place] = itemNumbers[item];
      }
      let firstNew = place;
      let own = stored[id];
      for (let at = starts[id], number = own?.rows.end ?? 0; at < starts[id + 1]; at++, place++) {
        order[place] = items.length + freshOrder[at];
        times[place] = freshTimes[freshOrder[at]];
        numbers[place] = number++;
        if (place === firstNew || times[place] - times[place - 1] < ttl) continue;
        this.runs.push({ id, start, firstNew, end: place, stored: own });
        start = firstNew = place;
        own = undefined;
      }
      this.runs.push({ id, start, firstNew, end: place, stored: own });
    }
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
      let low = (startLows[at] = saved ? this.placeOf(runs[at], saved[2 * frame]) : start);
      let high = (startHighs[at] = saved ? this.placeOf(runs[at], saved[2 * frame + 1]) : start);
      for (let place = firstNew; place < end; place++) {
        while (high < end && axis[high] <= axis[place] - to) high++;
        while (low < high && axis[low] < axis[place] - from) low++;
        lows[place] = low;
        highs[place] = high;
      }
    }
    return { lows, highs, startLows, startHighs };
  }

  /** The place of the stored row that lies `back` from the end of its list. */
  private placeOf({ start, firstNew }: Run, back: number): number {
    const number = this.numbers[firstNew] - back;
    let low = start;
    for (let high = firstNew; low < high;) {
      const middle = (low + high) >> 1;
      if (this.numbers[middle] < number) low = middle + 1;
      else high = middle;
    }
    return low;
  }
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
