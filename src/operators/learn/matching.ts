import type { KeyIndex } from '../../core/batch/key-index.js';
import type { TrainingSchedule, Counts } from './training-schedule.js';

export const NONE = -1;

export interface MatchingRules {
  /** The most microseconds by which a label may follow its row, and by which it may come before it. */
  within: number;
  early: number;
  /** The label of a row that gets none in time. */
  defaultLabel: number | undefined;
  /** If not, all rows are scored first, as they came. */
  ordered: boolean;
}

/** The rows and labels of an epoch. Rows are numbered with the new ones first, and then those recalled from state. */
export interface Arrivals {
  keys: KeyIndex;
  fresh: number;
  /** For each row. A recalled one that nothing can happen to in this epoch may have `NONE` for its key. */
  ids: Int32Array;
  times: Float64Array;
  /** 1 for each new row that no label can match. */
  noKey: Uint8Array | undefined;
  labels: { ids: Int32Array; times: Float64Array; values: Float64Array };
  /** For each key, the row that waits for its label, and the label that waits for its row. Matching updates them. */
  waiting: Int32Array;
  held: Map<number, { time: number; label: number }>;
}

/** Puts all that happens before `until` in order: by time, then scoring before labels before expiry, then by key. It leaves out the `faults`. */
export function match(
  arrivals: Arrivals,
  faults: ReadonlyMap<number, unknown>,
  until: number,
  rules: MatchingRules,
  counts: Counts,
  schedule: TrainingSchedule,
): void {
  const { keys, fresh, ids, times, noKey, labels, waiting, held } = arrivals;
  const { within, early, defaultLabel, ordered } = rules;
  schedule.clear(fresh + ids.length);

  const expiring: number[] = [];
  for (let row = 0; defaultLabel !== undefined && row < ids.length; row++)
    if (times[row] + within < until) expiring.push(row);
  expiring.sort((a, b) => times[a] - times[b] || keys.compare(ids[a], ids[b]));
  let expired = 0;
  const expireBefore = (time: number): void => {
    for (; expired < expiring.length && times[expiring[expired]] + within < time; expired++) {
      const row = expiring[expired];
      if (waiting[ids[row]] !== row) continue;
      schedule.learn(row, defaultLabel!, times[row] + within);
      waiting[ids[row]] = NONE;
      counts.unlabelled++;
    }
  };

  const labelCount = labels.ids.length;
  for (let row = 0, at = 0; row < fresh || at < labelCount;) {
    if (row < fresh && (!ordered || at === labelCount || times[row] <= labels.times[at])) {
      if (ordered && expired < expiring.length) expireBefore(times[row]);
      if (faults.size === 0 || !faults.has(row)) {
        const id = ids[row];
        const label = held.size > 0 ? held.get(id) : undefined;
        const isMatchable = noKey === undefined || noKey[row] === 0;
        schedule.score(row, times[row]);
        // A newer row with the same key takes the older one's place.
        if (!isMatchable || waiting[id] !== NONE) counts.unlabelled++;
        if (isMatchable) waiting[id] = row;
        if (isMatchable && label && times[row] - label.time <= early) {
          schedule.learn(row, label.label, ordered ? times[row] : label.time);
          waiting[id] = NONE;
          held.delete(id);
        }
      }
      row++;
    } else {
      const id = labels.ids[at];
      const time = labels.times[at];
      if (expired < expiring.length) expireBefore(time);
      const delay = waiting[id] === NONE ? NaN : time - times[waiting[id]];
      if (delay >= -early && delay <= within) {
        schedule.learn(waiting[id], labels.values[at], time);
        waiting[id] = NONE;
      } else {
        if (early === 0 || held.has(id)) counts.unmatched++;
        if (early > 0) held.set(id, { time, label: labels.values[at] });
      }
      at++;
    }
  }
  expireBefore(until);
  // With no default, nothing depends on when a row expired.
  counts.unlabelled += dropBefore(until - within, waiting, times);
}

/** Gives how many rows it dropped. */
function dropBefore(cutoff: number, waiting: Int32Array, times: Float64Array): number {
  let dropped = 0;
  for (let id = 0; id < waiting.length; id++) {
    if (waiting[id] === NONE || times[waiting[id]] >= cutoff) continue;
    waiting[id] = NONE;
    dropped++;
  }
  return dropped;
}
