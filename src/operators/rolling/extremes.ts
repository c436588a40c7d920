// The least or greatest value of a frame, by a monotonic queue: it holds the rows that no later row of the frame has beaten.
import type { Data } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { decodeRows, ENCODED_NULL, rowEncoder } from '../../core/batch/row-codec.js';
import { Unpacker } from '../../state/paged/packing.js';
import type { PageStore } from '../../state/paged/page-store.js';
import { PagedList } from '../../state/paged/paged-list.js';
import type { RollingCall } from './frames.js';
import { countedPlaces, type SlidingAggregate } from './sliding.js';

/** With two arguments it gives the first one of the row that ranks best by the second. Ties go to the earliest row. */
export function slidingExtreme(
  { call, result }: RollingCall,
  isMax: boolean,
  pages: PageStore,
): SlidingAggregate {
  const queueOf = (key: string, saved: string | undefined): PagedList =>
    new PagedList(pages, key, saved === undefined ? undefined : new Unpacker(saved));
  return {
    clear: (key, saved) => queueOf(key, saved).clear(),
    over(history, { lows, highs, startLows, startHighs }) {
      const { rows, order, storedCount, runs } = history;
      const counted = countedPlaces(call, history);
      // An item is the encoded rank, and then the value if that is another column. Encoded values sort as the values do.
      const columns = call.args.toReversed().map((name) => column(rows, name));
      const [encodeRank, encodeValue] = columns.map((data) => rowEncoder([data]));
      const ranks = new Array<string | undefined>(order.length);
      const rankAt = (place: number): string => (ranks[place] ??= encodeRank(order[place]));
      const results = new Array<string>(order.length - storedCount).fill(ENCODED_NULL.repeat(columns.length));

      const add = (queue: PagedList, place: number): void => {
        const rank = rankAt(place);
        while (queue.length > 0) {
          const last = queue.at(queue.end - 1);
          if (isMax ? last >= rank : last < rank || last.startsWith(rank)) break;
          queue.pop();
        }
        queue.push(encodeValue ? rank + encodeValue(order[place]) : rank);
      };
      return {
        slide(run, key, saved, saves) {
          const queue = queueOf(key, saved);
          let low = startLows[run];
          let high = startHighs[run];
          for (let place = runs[run].firstNew; place < runs[run].end; place++) {
            for (; high < highs[place]; high++) if (counted[high]) add(queue, high);
            for (; low < lows[place]; low++)
              if (counted[low] && queue.at(queue.first).startsWith(rankAt(low)))
                queue.dropBefore(queue.first + 1);
            if (queue.length > 0) results[order[place] - storedCount] = queue.at(queue.first);
          }
          if (!saves) queue.clear();
          return queue.save();
        },
        finish: (): Data =>
          decodeRows(results, [...columns.slice(0, -1).map(({ type }) => type), result.type]).at(-1)!,
      };
    },
  };
}
