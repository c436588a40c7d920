// Moves a frame of time over a batch. Each row is added to its key's sums, and subtracted when the frame has passed it.
import type { Data } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { buffersOf, dataOf, valueTypeOf } from '../../kernels/arrow.js';
import { type FrameCall, type FrameRows, passSmallSums } from '../../kernels/frame-sums.js';
import { NotCovered } from '../../kernels/memory.js';
import { byKey } from '../keyed.js';
import type { RollingCall } from './frames.js';
import type { Sums } from './key-sums.js';
import { type Moment, Moments, termsFor } from './moments.js';
import type { SharedRows } from './shared-rows.js';
import { countedRows } from './sliding.js';

/** Rows in time order, with the numbers of their keys. */
export interface TimedRows {
  readonly shared: SharedRows;
  readonly times: Float64Array;
  readonly ids: Int32Array;
}

export interface Pass extends FrameRows {
  readonly sides: readonly [leaving: TimedRows, fresh: TimedRows];
}

/** A call over the frame, with its keys' sums. One with no `moment` is a count. */
export interface PassedCall {
  readonly rolling: RollingCall;
  readonly moment?: Moment;
  readonly sums: Sums;
}

/** Each call's results for the new rows. */
export function passFrame(pass: Pass, calls: readonly PassedCall[]): Data[] {
  const covered = new Map(
    calls.map((call) => [call, forKernels(pass, call)] as const).filter(([, own]) => own),
  );
  const found = covered.size > 0 ? passSmallSums(pass, [...covered.values()] as FrameCall[]) : [];
  const results = new Map([...covered.keys()].map((call, at) => [call, found[at]]));
  return calls.map((call) => {
    const result = results.get(call);
    if (result) return dataOf(result).clone(call.rolling.result.type);
    if (!call.moment) throw new NotCovered('the batch is too large for the kernels; lower batchSize');
    return passExactly(pass, call.rolling, call.moment, call.sums);
  });
}

function forKernels({ sides }: Pass, { rolling, moment, sums }: PassedCall): FrameCall | undefined {
  const { call, result } = rolling;
  const type = call.type && valueTypeOf(call.type);
  if (moment && (moment.kind === 'variance' || !type)) return undefined;
  return {
    ...{
      kind: moment?.kind ?? 'count',
      result: valueTypeOf(result.type)!,
      counts: sums.counts,
      sums: sums.sums,
    },
    sides: sides.map(({ shared }) => ({
      counted: countedRows(call, shared),
      terms: moment && buffersOf(column(shared.rows, call.columns[0]), type!),
    })),
  };
}

/** An exact sum is too large to have one for each key at once, so this goes key by key. */
function passExactly(
  { length, gone, sides }: Pass,
  rolling: RollingCall,
  moment: Moment,
  { counts, sums, exact }: Sums,
): Data {
  const [old, fresh] = sides.map(({ shared, times, ids }) => ({
    ...{ ...listedByKey(ids, counts.length), times },
    ...{ counted: countedRows(rolling.call, shared), terms: termsFor(rolling, moment, shared) },
  }));
  const { order, starts, times, counted, terms } = fresh;
  const moments = new Moments(rolling, moment, order.length);
  for (let id = 0; id < counts.length; id++) {
    if (Number.isNaN(sums[id])) moments.restore(exact.get(id)!);
    else moments.reset(counts[id], sums[id]);
    const end = starts[id + 1];
    for (let place = starts[id], left = old.starts[id], low = place, high = place; ; place++) {
      const start = place < end ? times[order[place]] - length : Infinity;
      for (; left < old.starts[id + 1] && old.times[old.order[left]] < start; left++)
        if (old.counted[old.order[left]]) moments.change(old.terms, old.order[left], -1);
      for (; low < high && order[low] < gone && times[order[low]] < start; low++)
        if (counted[order[low]]) moments.change(terms, order[low], -1);
      if (place === end) break;
      for (; high < end && times[order[high]] === times[order[place]]; high++)
        if (counted[order[high]]) moments.change(terms, order[high], 1);
      moments.answer(order[place]);
    }
    counts[id] = moments.count;
    if (Number.isNaN((sums[id] = moments.count === 0 ? 0 : moments.smallSum))) exact.set(id, moments.save());
  }
  return moments.finish();
}

const listed = new WeakMap<Int32Array, ReturnType<typeof byKey>>();

/** The calls of one partitioning share it. */
function listedByKey(ids: Int32Array, keyCount: number): ReturnType<typeof byKey> {
  if (!listed.has(ids)) listed.set(ids, byKey(ids, keyCount));
  return listed.get(ids)!;
}
