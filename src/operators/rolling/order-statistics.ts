// Quantiles and distinct counts, from a sorted multiset of the frame's values.
import type { Data } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { validityOf } from '../../core/batch/layout.js';
import { doubleColumn, int64Column, toDoubles } from '../../core/batch/numbers.js';
import { decodeRows, ENCODED_NULL, rowEncoder } from '../../core/batch/row-codec.js';
import { Unpacker } from '../../state/paged/packing.js';
import type { PageStore } from '../../state/paged/page-store.js';
import { PagedMultiset } from '../../state/paged/paged-multiset.js';
import { type Quantile, rankOf } from '../aggregate/quantiles.js';
import type { RollingCall } from './frames.js';
import { countedPlaces, type SlidingAggregate } from './sliding.js';

/** Reads each new row's result from the set, and then gives them all. */
interface Reader {
  read(row: number, values: PagedMultiset): void;
  finish(): Data;
}

export function slidingDistinctCount(rolling: RollingCall, pages: PageStore): SlidingAggregate {
  return overValues(rolling, pages, (length) => {
    const counts = new Float64Array(length);
    return { read: (row, values) => (counts[row] = values.distinct), finish: () => int64Column(counts) };
  });
}

/** A continuous quantile must have a double as its result. */
export function slidingQuantile(
  rolling: RollingCall,
  quantile: Quantile,
  pages: PageStore,
): SlidingAggregate {
  const decode = (encoded: string[]): Data => decodeRows(encoded, [rolling.call.type!])[0];
  return overValues(rolling, pages, (length) => {
    const [lower, upper] = [0, 1].map(() => new Array<string>(length).fill(ENCODED_NULL));
    const shares = new Float64Array(length);
    return {
      read(row, values) {
        if (values.size === 0) return;
        const rank = rankOf(quantile, values.size);
        lower[row] = values.at(Math.floor(rank));
        shares[row] = rank % 1;
        if (shares[row] > 0) upper[row] = values.at(Math.ceil(rank));
      },
      finish() {
        const lows = decode(lower);
        if (quantile.isDiscrete) return lows;
        const highs = toDoubles(decode(upper));
        const results = toDoubles(lows).map((low, row) =>
          shares[row] > 0 ? low * (1 - shares[row]) + highs[row] * shares[row] : low,
        );
        return doubleColumn(results, validityOf(lows));
      },
    };
  });
}

function overValues(
  { call }: RollingCall,
  pages: PageStore,
  readerOf: (length: number) => Reader,
): SlidingAggregate {
  const setOf = (key: string, saved: string | undefined): PagedMultiset =>
    new PagedMultiset(pages, key, saved === undefined ? undefined : new Unpacker(saved));
  return {
    clear: (key, saved) => setOf(key, saved).clear(),
    over(history, { lows, highs, startLows, startHighs }) {
      const { rows, order, storedCount, runs } = history;
      const counted = countedPlaces(call, history);
      const encode = rowEncoder([column(rows, call.columns[0])]);
      const reader = readerOf(order.length - storedCount);
      return {
        slide(run, key, saved, saves) {
          const values = setOf(key, saved);
          let low = startLows[run];
          let high = startHighs[run];
          for (let place = runs[run].firstNew; place < runs[run].end; place++) {
            for (; high < highs[place]; high++) if (counted[high]) values.add(encode(order[high]), 1);
            for (; low < lows[place]; low++) if (counted[low]) values.add(encode(order[low]), -1);
            reader.read(order[place] - storedCount, values);
          }
          if (saves) return values.save();
          values.clear();
          return '';
        },
        finish: () => reader.finish(),
      };
    },
  };
}
