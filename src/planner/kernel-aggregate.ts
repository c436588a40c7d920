// Counts, distinct counts, sums, means and extremes as calls of kernels. They give the partial results that the SQL of each split gives.
import { DataType } from 'apache-arrow';
import { isDeepStrictEqual } from 'node:util';
import { childrenOf, STRING } from '../core/batch/types.js';
import type { KernelAggregate, KernelExpression, KernelStep } from '../core/kernel-plan.js';
import { valueTypeOf } from '../kernels/arrow.js';
import { LACKS } from '../operators/aggregate/partials.js';
import { WINDOW_END, WINDOW_START } from '../sql/dialect/windows.js';
import type { PlannedAggregate } from './aggregate-input.js';
import type { KernelView, Stream, StreamColumn } from './graph.js';
import { columnExpression, viewOf } from './kernel-view.js';
import { choose, compute, constant, isNotNull, onlyIf, toDouble } from './lowering.js';

/** The step that reduces the stream's rows to partial results, or `undefined` if DuckDB is needed. */
export function reducingStep(
  stream: Stream,
  keys: readonly StreamColumn[],
  aggregates: readonly PlannedAggregate[],
  isWindowed: boolean,
): KernelStep | undefined {
  const view = viewOf(stream);
  const { where, hop, values } = view;
  const [start, end] = [values.get(WINDOW_START), values.get(WINDOW_END)];
  // Where a window's end is its start and a constant, it need not be a key, and the starts are in the order of the ends.
  const endFollows =
    end?.op === '+' && end.inputs[1].op === 'constant' && isDeepStrictEqual(end.inputs[0], start);
  const names = keys.map(({ name }) => name);
  if (isWindowed && endFollows) names.unshift(WINDOW_START);
  else if (isWindowed) names.splice(0, names.length, WINDOW_END, ...names, WINDOW_START);
  const calls = aggregates.map((aggregate) => partialCalls(aggregate, view));
  if (!view.hasAllFilters || calls.includes(undefined) || names.some((name) => !values.get(name)))
    return undefined;
  return {
    where,
    hop,
    columns: names.map((name) => ({ name, value: values.get(name)! })),
    aggregates: (calls as KernelAggregate[][]).flat(),
    dependents: isWindowed && endFollows ? [{ name: WINDOW_END, value: end }] : [],
    // No aggregate of the kernels depends on order, so only a window can make a row late.
    lateIf: isWindowed ? toDouble(end!) : undefined,
  };
}

function partialCalls(
  { call, split, fields }: PlannedAggregate,
  { values }: KernelView,
): KernelAggregate[] | undefined {
  const [argument, filter] = [call.args[0], call.filter].map((name) =>
    name === undefined ? undefined : values.get(name),
  );
  const isMissing =
    (call.args.length > 0 && !argument) || (call.filter !== undefined && filter?.type.kind !== 'boolean');
  if (!split.kernels || isMissing) return undefined;
  const input = filter ? onlyIf(filter, argument ?? constant({ kind: 'boolean' }, 1)) : argument;
  const types = fields.map(({ type }) =>
    valueTypeOf(DataType.isList(type) && split.countsNewValues ? childrenOf(type)[0].type : type),
  );
  if (types.includes(undefined)) return undefined;
  return split.kernels.map((name, at) => ({
    name: fields[at].name,
    type: types[at]!,
    function: name,
    // The number of new values starts at 0, since only the final phase can tell it.
    input: split.countsNewValues && name === 'count' ? constant({ kind: 'boolean' }, null) : input,
  }));
}

/** An aggregate's result from its partial results. In a window, groups that lack some aggregate's rows are left to DuckDB. */
export function finishingValue(
  { split, fields }: PlannedAggregate,
  isWindowed: boolean,
): KernelExpression | undefined {
  const [first, second] = (split.countsNewValues ? fields.slice(1) : fields).map(columnExpression);
  if (!split.kernels || !first) return undefined;
  let value: KernelExpression | undefined = first;
  if (!split.countsNewValues && split.kernels.length === 2) value = compute('/', first, second);
  else if (split.kernels.at(-1) === 'count')
    value = choose([isNotNull(first)], [first, constant(first.type, 0)]);
  const lacks = columnExpression({ name: LACKS, type: STRING })!;
  return value && isWindowed ? { op: 'unless', type: value.type, inputs: [lacks, value] } : value;
}
