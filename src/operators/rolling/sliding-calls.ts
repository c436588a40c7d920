// Which calls slide. DuckDB computes any other from all the rows of its frame.
import { DataType, type Field } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { take } from '../../core/batch/reshape.js';
import { DOUBLE, isNumeric, sameType } from '../../core/batch/types.js';
import { findNamed } from '../../core/names.js';
import type { PageStore } from '../../state/paged/page-store.js';
import { exactCall } from '../aggregate/functions.js';
import { quantilesOf, sortsAsEncoded } from '../aggregate/quantiles.js';
import { slidingExtreme } from './extremes.js';
import type { RollingCall } from './frames.js';
import type { Moment } from './moments.js';
import { slidingDistinctCount, slidingQuantile } from './order-statistics.js';
import type { SlidingAggregate } from './sliding.js';
import { CountSlider, SumSlider } from './sums.js';

const variance = (isSample: boolean, root: boolean): Moment => ({ kind: 'variance', isSample, root });

const MOMENTS = new Map<string, Moment>([
  ['sum', { kind: 'sum' }],
  ['avg', { kind: 'mean' }],
  ['mean', { kind: 'mean' }],
  ['var_samp', variance(true, false)],
  ['variance', variance(true, false)],
  ['var_pop', variance(false, false)],
  ['stddev', variance(true, true)],
  ['stddev_samp', variance(true, true)],
  ['stddev_pop', variance(false, true)],
]);

function canSlide({ call: { orderBy, filter }, totals }: RollingCall, fields: readonly Field[]): boolean {
  return !totals && orderBy.length === 0 && (!filter || DataType.isBool(findNamed(fields, filter)?.type));
}

/** Set for a call from which a row can be subtracted. A count has no `moment`. */
export function invertibleOf(
  rolling: RollingCall,
  fields: readonly Field[],
): { moment?: Moment } | undefined {
  const { name, args, type, distinct } = exactCall(rolling.call);
  if (distinct || !canSlide(rolling, fields)) return undefined;
  if (name === 'count_star' || (name === 'count' && (type || /^\d+$/.test(args[0])))) return {};
  const [moment, result] = [MOMENTS.get(name), rolling.result.type];
  const isCovered =
    moment && type && isNumeric(type) && (DataType.isDecimal(result) || sameType(result, DOUBLE));
  return isCovered ? { moment } : undefined;
}

/** A key's summary has a state for each call that slides, so what this covers is part of the stored format. */
export function slidingAggregateOf(
  rolling: RollingCall,
  fields: readonly Field[],
  pages: PageStore,
): SlidingAggregate | undefined {
  const call = exactCall(rolling.call);
  const { name, args, type, filter } = call;
  const typeOf = (own: string): DataType | undefined => findNamed(fields, own)?.type;
  const { type: resultType } = rolling.result;
  if (!canSlide(rolling, fields)) return undefined;
  if (call.distinct)
    return name === 'count' && sortsAsEncoded(type) ? slidingDistinctCount(rolling, pages) : undefined;
  const invertible = invertibleOf(rolling, fields);
  const moment = invertible?.moment;
  if (moment) return { over: (history, bounds) => new SumSlider(rolling, moment, history, bounds) };
  if (invertible) return { over: (history, bounds) => new CountSlider(rolling, history, bounds) };
  if (!type) return undefined;

  const keepsType = sameType(type, resultType);
  const quantile = quantilesOf(call)?.[0];
  if (quantile && (quantile.isDiscrete ? keepsType : sameType(resultType, DOUBLE)))
    return slidingQuantile(rolling, quantile, pages);
  if (!keepsType) return undefined;

  const arity = /^(min|max|bool_and|bool_or)$/.test(name)
    ? 1
    : /^(arg_?m(in|ax)|m(in|ax)_by)$/.test(name)
      ? 2
      : 0;
  if (args.length === arity && sortsAsEncoded(typeOf(args[arity - 1])))
    return slidingExtreme(rolling, /max|bool_or/.test(name), pages);
  const isPick = name === 'lag' ? args.length === 2 : /^(first|last)(_value)?$/.test(name);
  return isPick && !filter ? slidingPick(rolling) : undefined;
}

/** The value of the frame's first or last row. For `lag`, the frame starts at the row that it wants, if there is one. */
function slidingPick({ call: { name, args }, frame }: RollingCall): SlidingAggregate {
  const isLast = name.startsWith('last');
  const isLag = name === 'lag';
  return {
    over({ rows, order, numbers, storedCount, runs }, { lows, highs }) {
      const picked = new Int32Array(order.length - storedCount);
      return {
        slide(run) {
          for (let place = runs[run].firstNew; place < runs[run].end; place++) {
            const low = lows[place];
            const isThere = isLag ? numbers[low] === numbers[place] - frame.from : low < highs[place];
            picked[order[place] - storedCount] = isThere ? order[isLast ? highs[place] - 1 : low] : -1;
          }
          return '';
        },
        finish: () => take(column(rows, args[0]), picked),
      };
    },
  };
}
