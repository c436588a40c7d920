// Which of a group's sorted values a quantile takes, as DuckDB defines it.
import { DataType } from 'apache-arrow';
import { DOUBLE, isNumeric, isTemporal, isText, sameType } from '../../core/batch/types.js';
import type { AggregateCall } from './functions.js';

/** The fraction is `numerator / denominator`, in lowest terms. */
export interface Quantile {
  /** Whether it takes one of the values, and does not interpolate between two. */
  readonly isDiscrete: boolean;
  /** DuckDB computes with a decimal exactly, and with a double not. */
  readonly isDouble: boolean;
  readonly numerator: number;
  readonly denominator: number;
}

/** Whether values of the type sort and compare as their encodings do. */
export function sortsAsEncoded(type: DataType | undefined): boolean {
  return type !== undefined && (isNumeric(type) || isTemporal(type) || isText(type) || DataType.isBool(type));
}

/** The quantiles that a call asks for, if it is a quantile of a column by plain numbers. */
export function quantilesOf({ name, args, type, distinct, orderBy }: AggregateCall): Quantile[] | undefined {
  if (
    !/^(median|quantile(_cont|_disc)?)$/.test(name) ||
    distinct ||
    orderBy.length > 0 ||
    !sortsAsEncoded(type)
  )
    return undefined;
  const fractions =
    name === 'median' ? '0.5' : (args[1] ?? '').replace(/^(?:main\.)?list_value\((.*)\)$|^\[(.*)\]$/, '$1$2');
  const quantiles: Quantile[] = [];
  for (const text of fractions.split(', ')) {
    const [, whole, digits = '', exponent] = /^([01]?)(?:\.(\d{1,6}))?(e0)?$/.exec(text) ?? [];
    if (whole === undefined || !(Number(text) <= 1) || text === '') return undefined;
    const [numerator, denominator] = [Number(whole + digits), 10 ** digits.length];
    const common = greatestDivisor(numerator, denominator);
    quantiles.push({
      isDiscrete: name === 'median' ? isText(type!) || DataType.isBool(type) : name !== 'quantile_cont',
      isDouble: exponent !== undefined,
      numerator: numerator / common,
      denominator: denominator / common,
    });
  }
  return quantiles;
}

/** The quantiles that decide a call's result, if a list with the same ones always gives that result. Extremes are quantiles too. */
export function decidingQuantiles(call: AggregateCall): Quantile[] | undefined {
  const { name, args, type } = call;
  const isExtreme = (name === 'min' || name === 'max') && args.length === 1;
  const quantiles = quantilesOf(
    isExtreme ? { ...call, name: 'quantile_disc', args: [args[0], name === 'min' ? '0' : '1'] } : call,
  );
  // Other types cut an interpolated value short, and then the rounding of its place could change the last digit.
  const givesDouble = type !== undefined && (DataType.isInt(type) || sameType(type, DOUBLE));
  const isExact = ({ isDiscrete, denominator }: Quantile): boolean =>
    isDiscrete || Number.isInteger(Math.log2(denominator));
  return givesDouble || quantiles?.every(isExact) ? quantiles : undefined;
}

/** How many of `count` values come before the quantile. A fraction says how far it lies towards the next value. */
export function rankOf({ isDiscrete, isDouble, numerator, denominator }: Quantile, count: number): number {
  if (!isDiscrete) return (count - 1) * (numerator / denominator);
  const taken = isDouble
    ? count - Math.floor(count - count * (numerator / denominator))
    : Math.ceil((count * numerator) / denominator);
  return Math.max(1, taken) - 1;
}

/** The ranks, in order, of a short list of `count` values whose quantiles are those of them all. */
export function representativeRanks(quantiles: readonly Quantile[], count: number): number[] {
  if (count === 0) return [];
  // A quantile lies as far between two values in any two lists whose lengths differ by a multiple of its denominator.
  const isOneValue = quantiles.length === 1 && quantiles[0].isDiscrete;
  const period = quantiles.reduce(
    (all, { denominator }) => (all * denominator) / greatestDivisor(all, denominator),
    1,
  );
  // Two more periods keep different quantiles from sharing a value.
  const length = isOneValue
    ? 1
    : Math.min(count, 1 + ((count - 1) % period) + (quantiles.length > 1 ? 2 * period : 0));
  const ranks = new Array<number | undefined>(length).fill(undefined);
  for (const quantile of quantiles) {
    const { isDiscrete, numerator, denominator } = quantile;
    const exact = (among: number): number =>
      isDiscrete ? rankOf(quantile, among) : ((among - 1) * numerator) / denominator;
    for (const round of [Math.floor, Math.ceil]) ranks[round(exact(length))] = round(exact(count));
  }
  let last = ranks.find((rank) => rank !== undefined)!;
  return ranks.map((rank) => (last = rank ?? last));
}

function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}
