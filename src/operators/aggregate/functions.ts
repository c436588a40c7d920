import { DataType } from 'apache-arrow';
import type { KernelAggregate } from '../../core/kernel-plan.js';
import { DIFF, PARTITION, POSITION, TIME } from '../../core/micro-batch.js';
import { isNumeric, typeName } from '../../core/batch/types.js';
import { decidingQuantiles, type Quantile } from './quantiles.js';

/** One call of an aggregate function, over columns of ours. */
export interface AggregateCall {
  name: string;
  /** The SQL of each argument: a column's name or a constant. */
  args: string[];
  /** The columns among the arguments and the ordering. */
  columns: string[];
  /** The type of the first argument, if that is a column. */
  type?: DataType;
  distinct: boolean;
  /** A boolean column. */
  filter?: string;
  orderBy: string[];
}

/** An aggregate in three parts, each of which DuckDB can run. */
export interface Split {
  /** Aggregates that reduce rows to partial results. */
  reduce: string[];
  /** Aggregates that merge several sets of those, given their names, into one. They pass over a set of nulls. */
  merge(partials: string[]): string[];
  /** Expressions that shorten a merged set, if it can hold parts that cancel out. */
  tidy?: (partials: string[]) => string[];
  /** The result, from one set. */
  finish(partials: string[]): string;
  /** The partial result is a list of the rows themselves, so it grows with the group. */
  keepsRows?: boolean;
  /** Set if it keeps rows, and its result depends only on these quantiles of their values. */
  quantiles?: Quantile[];
  /** Set if it keeps rows that can be taken back, and its result is the number of their different values. */
  countsValues?: boolean;
  /** The partial results are a list of values and a count, which the operator raises by those that it has not met before. */
  countsNewValues?: boolean;
  /** If the kernels can run it too: the function that reduces the argument to each partial result. Counts are merged by adding. */
  kernels?: KernelAggregate['function'][];
}

/** Gives the call's FILTER clause, with any further conditions. */
type Where = (...conditions: string[]) => string;

type Splitter = (call: AggregateCall, where: Where) => Split | undefined;

/** What orders the rows of a group. */
const EVENT_ORDER = [TIME, PARTITION, POSITION];

const selfMerging: Splitter = ({ name, args }, where) =>
  args.length === 1
    ? { reduce: [`${name}(${args[0]})${where()}`], merge: ([p]) => [`${name}(${p})`], finish: ([p]) => p }
    : undefined;

/** Marks a splitter whose partial results these functions of the kernels give. */
const inKernels =
  (splitter: Splitter, ...kernels: KernelAggregate['function'][]): Splitter =>
  (call, where) => {
    const split = splitter(call, where);
    return split && { ...split, kernels };
  };

const counting: Splitter = ({ name, args }, where) => ({
  reduce: [`${name}(${args})${where()}`],
  merge: ([n]) => [`sum(${n})`],
  finish: ([n]) => (name === 'count' || name === 'count_star' ? `coalesce(${n}, 0)` : n),
});

const average: Splitter = ({ args: [x], type }, where) =>
  type && isNumeric(type)
    ? {
        reduce: [`sum(${x})${where()}`, `count(${x})${where()}`],
        merge: (partials) => partials.map((p) => `sum(${p})`),
        finish: ([sum, n]) => `CAST(${sum} AS DOUBLE) / nullif(${n}, 0)`,
      }
    : undefined;

/** Keeps the count, the mean and the sum of squared distances from it, which stays accurate where a sum of squares would not. */
const spread =
  (sample: boolean, root: boolean): Splitter =>
  ({ args: [x] }, where) => ({
    reduce: [
      `count(${x})${where()}`,
      `avg(CAST(${x} AS DOUBLE))${where()}`,
      `var_pop(${x})${where()} * count(${x})${where()}`,
    ],
    merge([n, mean, squares]) {
      // Distances are taken from one of the means, so that nothing large is subtracted.
      const sumOf = (power: number): string =>
        `list_sum(list_transform(list([${n}, ${mean}]), lambda part: part[1] * pow(part[2] - min(${mean}), ${power})))`;
      const shift = `${sumOf(1)} / sum(${n})`;
      return [
        `sum(${n})`,
        `min(${mean}) + ${shift}`,
        `greatest(0, sum(${squares}) + ${sumOf(2)} - ${sumOf(1)} * ${shift})`,
      ];
    },
    finish: ([n, , squares]) =>
      `CASE WHEN ${n} > ${Number(sample)} THEN ${root ? 'sqrt' : ''}(${squares} / (${n} - ${Number(sample)})) END`,
  });

/** Picks one row's value by comparing structs, whose fields compare in turn. Ties go to the earliest row. */
const picking =
  (pick: 'min' | 'max', ranked: boolean, skipNulls: boolean): Splitter =>
  ({ args, orderBy }, where) => {
    if (orderBy.length > 0 || args.length !== (ranked ? 2 : 1)) return undefined;
    const order = ranked
      ? [args[1], ...EVENT_ORDER.map((name) => (pick === 'max' ? `-${name}` : name))]
      : EVENT_ORDER;
    const ranks = order.map((rank, at) => `rank${at} := ${rank}`);
    const present = [...(skipNulls ? [args[0]] : []), ...args.slice(1)].map((arg) => `${arg} IS NOT NULL`);
    return {
      reduce: [`${pick}(struct_pack(${ranks}, value := ${args[0]}))${where(...present)}`],
      merge: ([p]) => [`${pick}(${p})`],
      finish: ([p]) => `(${p}).value`,
    };
  };

/** Intervals are left out, since equal ones can be stored in different ways. */
const distinctCount: Splitter = ({ name, args, type }, where) =>
  name === 'count' && type && !typeName(type).includes('interval')
    ? {
        countsNewValues: true,
        kernels: ['distinct', 'count'],
        reduce: [`list(DISTINCT ${args})${where(`${args} IS NOT NULL`)}`, 'CAST(0 AS BIGINT)'],
        merge: ([values, n]) => [`list_distinct(flatten(list(${values})))`, `sum(${n})`],
        finish: ([, n]) => `coalesce(${n}, 0)`,
      }
    : undefined;

const SKETCH_SIZE = 2048;

/** Keeps the smallest hashes of the values. Their spacing tells how many values there are, to about 2%; exactly up to 2,047. */
const distinctSketch: Splitter = ({ args: [x] }, where) => ({
  reduce: [`list_sort(list(DISTINCT hash(${x}))${where(`${x} IS NOT NULL`)})[1:${SKETCH_SIZE}]`],
  merge: ([p]) => [`list_sort(list_distinct(flatten(list(${p}))))[1:${SKETCH_SIZE}]`],
  finish: ([p]) =>
    `CASE WHEN len(${p}) = ${SKETCH_SIZE} THEN ${SKETCH_SIZE - 1} * pow(2, 64) / ${p}[-1] ELSE coalesce(len(${p}), 0) END`,
});

/** Keeps a uniform sample: the rows whose positions hash lowest, which does not depend on how batches were cut. */
const quantileSketch: Splitter = ({ args: [x, ...rest] }, where) => ({
  reduce: [
    `min(struct_pack(rank := hash(${PARTITION}, ${POSITION}), value := ${x}), ${SKETCH_SIZE})${where(`${x} IS NOT NULL`)}`,
  ],
  merge: ([p]) => [`list_sort(flatten(list(${p})))[1:${SKETCH_SIZE}]`],
  finish: ([p]) => `list_aggregate(list_transform(${p}, lambda row: row.value), 'quantile_disc', ${rest})`,
});

const SPLITTERS = named({
  'count count_star': inKernels(counting, 'count'),
  'count_if countif': counting,
  sum: inKernels(selfMerging, 'sum'),
  min: inKernels(selfMerging, 'min'),
  max: inKernels(selfMerging, 'max'),
  'bool_and bool_or bit_and bit_or bit_xor product': selfMerging,
  'avg mean': inKernels(average, 'sum', 'count'),
  'var_samp variance': spread(true, false),
  var_pop: spread(false, false),
  'stddev stddev_samp': spread(true, true),
  stddev_pop: spread(false, true),
  'first arbitrary': picking('min', false, false),
  any_value: picking('min', false, true),
  last: picking('max', false, false),
  'arg_min argmin min_by': picking('min', true, true),
  'arg_max argmax max_by': picking('max', true, true),
  approx_count_distinct: distinctSketch,
  approx_quantile: quantileSketch,
});

const wholeSum = (x: string, where: Where): Split => ({
  reduce: [`sum(${x})${where(`${DIFF} > 0`)}`, `sum(${x})${where(`${DIFF} < 0`)}`],
  merge: (partials) => partials.map((p) => `sum(${p})`),
  finish: ([added, removed]) => `(${added} - coalesce(${removed}, 0))`,
});

/**
 * Subtracting a float does not undo adding it, so each is kept as a whole number of units. Floats within 32 doublings share a unit,
 * 60 below their range, which leaves a HUGEINT room for 2^35 of them. An infinity or a NaN is a unit of its own.
 */
function floatSum(argument: string, where: Where): Split {
  const x = `CAST(${argument} AS DOUBLE)`;
  const unit = `CASE WHEN isfinite(${x}) AND ${x} <> 0 THEN pow(2, greatest(-1074, 32 * floor(log2(abs(${x})) / 32) - 60)) ELSE ${x} END`;
  const units = `CASE WHEN isfinite(${x}) AND ${x} <> 0 THEN CAST(${x} / ${unit} AS HUGEINT) ELSE 1 END`;
  return {
    reduce: [`list(struct_pack(unit := ${unit}, units := ${DIFF} * ${units}))${where(`${x} IS NOT NULL`)}`],
    merge: ([p]) => [`flatten(list(${p}))`],
    tidy: ([p]) => [
      `(SELECT list(struct_pack(unit, units) ORDER BY unit)
        FROM (SELECT part.unit AS unit, sum(part.units) AS units FROM (SELECT unnest(${p}) AS part) GROUP BY ALL) WHERE units <> 0)`,
    ],
    finish: ([p]) =>
      `coalesce(list_sum(list_transform(${p}, lambda part: CAST(part.units AS DOUBLE) * part.unit)), 0)`,
  };
}

/** Over rows that can be taken back, only sums can be merged. Each keeps a count, to know when nothing is left. */
const signedSum =
  (finish: (sum: string, n: string) => string): Splitter =>
  ({ args: [x], type }, where) => {
    if (!type || !isNumeric(type)) return undefined;
    const { tidy, ...sum } = (DataType.isFloat(type) ? floatSum : wholeSum)(x, where);
    return {
      reduce: [`sum(${DIFF})${where(`${x} IS NOT NULL`)}`, ...sum.reduce],
      merge: ([n, ...rest]) => [`sum(${n})`, ...sum.merge(rest)],
      tidy: tidy && (([n, ...rest]) => [n, ...tidy(rest)]),
      finish: ([n, ...rest]) => `CASE WHEN ${n} > 0 THEN ${finish(sum.finish(rest), n)} END`,
    };
  };

const SIGNED_SPLITTERS = named({
  'count count_star': ({ args }, where) => ({
    reduce: [`sum(${DIFF})${where(...args.map((arg) => `${arg} IS NOT NULL`))}`],
    merge: ([n]) => [`sum(${n})`],
    finish: ([n]) => `coalesce(${n}, 0)`,
  }),
  sum: signedSum((sum) => sum),
  'avg mean': signedSum((sum, n) => `CAST(${sum} AS DOUBLE) / ${n}`),
});

function named(groups: Record<string, Splitter>): Map<string, Splitter> {
  return new Map(
    Object.entries(groups).flatMap(([names, splitter]) => names.split(' ').map((name) => [name, splitter])),
  );
}

/** Aggregates whose result depends on the order of their rows. */
const ORDER_MATTERS =
  /^(list|array_agg|string_agg|group_concat|listagg|first|last|any_value|arbitrary|mode|arg_?m(in|ax).*|m(in|ax)_by)$/;

/** Whether the result depends on the order of events. That of distinct values goes by their own order. */
export function needsOrder({ name, distinct }: AggregateCall): boolean {
  return ORDER_MATTERS.test(name) && !distinct;
}

/** The call as SQL, over rows that have its columns. */
export function callSql({ name, args, distinct, orderBy, filter }: AggregateCall): string {
  const order = orderBy.length > 0 ? ` ORDER BY ${orderBy}` : '';
  return `${name}(${distinct ? 'DISTINCT ' : ''}${args}${order})${filter ? ` FILTER (WHERE ${filter})` : ''}`;
}

/** A call for DuckDB to run over all of its rows. DuckDB's own estimate of distinct values can be a quarter off. */
export function exactCall(call: AggregateCall): AggregateCall {
  return call.name === 'approx_count_distinct' ? { ...call, name: 'count', distinct: true } : call;
}

/** Any aggregate at all: it keeps the rows, and runs over them when a result is wanted. */
function keepingRows(call: AggregateCall, where: string, updating: boolean): Split {
  const inOrder = needsOrder(call) && !updating;
  const columns = [...call.columns, ...(inOrder ? EVENT_ORDER : [])];
  // The fields are named by position, since the type of a stored value must not depend on what its columns were called.
  const packed = (n: string): string =>
    `struct_pack(${[...columns.map((name, at) => `c${at} := ${name}`), `n := ${n}`]})`;
  const row = packed(updating ? DIFF : '1');
  // With no order of events to go by, the values' own order keeps the result the same from run to run.
  const tieBreak = inOrder
    ? EVENT_ORDER
    : ORDER_MATTERS.test(call.name)
      ? call.columns.slice(0, call.distinct ? 1 : undefined)
      : [];
  const aggregate = callSql({
    ...exactCall(call),
    filter: undefined,
    orderBy: call.distinct && call.orderBy.length > 0 ? call.orderBy : [...call.orderBy, ...tieBreak],
  });
  const rowsOf = (list: string): string =>
    `SELECT ${[...columns.map((name, at) => `kept.c${at} AS ${name}`), 'kept.n AS n']} FROM (SELECT unnest(${list}) AS kept)`;
  if (!updating) {
    return {
      keepsRows: true,
      quantiles: decidingQuantiles(call),
      reduce: [`list(${call.distinct ? 'DISTINCT ' : ''}${row})${where}`],
      merge: ([p]) => [`${call.distinct ? 'list_distinct' : ''}(flatten(list(${p})))`],
      finish: ([p]) => `(SELECT ${aggregate} FROM (${rowsOf(p)}))`,
    };
  }
  const netted = (list: string): string =>
    `(SELECT list(${packed('n')} ORDER BY ${[...columns, 'n']})
      FROM (SELECT ${[...columns, 'CAST(sum(n) AS INTEGER) AS n']} FROM (${rowsOf(list)}) GROUP BY ALL) WHERE n <> 0)`;
  const { name, distinct, args, type } = exactCall(call);
  const countsValues =
    name === 'count' &&
    distinct &&
    args.length === 1 &&
    type !== undefined &&
    !typeName(type).includes('interval');
  // The short list of a large group is one null, whose count is the number of values, negated.
  const valueCount = (list: string): string =>
    `coalesce(list_sum(list_transform(${list}, lambda kept: CASE WHEN kept.c0 IS NULL THEN greatest(0, -kept.n) ELSE 1 END)), 0)`;
  return {
    keepsRows: true,
    countsValues,
    quantiles: decidingQuantiles(call),
    reduce: [`list(${row})${where}`],
    merge: ([p]) => [`flatten(list(${p}))`],
    tidy: ([p]) => [netted(p)],
    finish: ([p]) =>
      countsValues
        ? valueCount(p)
        : `(SELECT ${aggregate} FROM (SELECT *, unnest(range(n)) AS copy FROM (${rowsOf(p)})))`,
  };
}

export interface Circumstances {
  /** Whether the rows carry a +1 or a -1. */
  updating: boolean;
  /** Whether the operator can remember which values each group has met. */
  remembersValues: boolean;
}

export function splitAggregate(call: AggregateCall, { updating, remembersValues }: Circumstances): Split {
  const where = (...conditions: string[]): string => {
    const all = [...(call.filter ? [call.filter] : []), ...conditions];
    return all.length > 0 ? ` FILTER (WHERE ${all.join(' AND ')})` : '';
  };
  const ofDistinct = remembersValues && !updating ? distinctCount : undefined;
  const splitter = call.distinct ? ofDistinct : (updating ? SIGNED_SPLITTERS : SPLITTERS).get(call.name);
  return splitter?.(call, where) ?? keepingRows(call, where(), updating);
}
