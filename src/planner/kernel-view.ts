// What the kernels can tell of a stream's stateless steps, which DuckDB can always run as SQL.
import type { DataType } from 'apache-arrow';
import type { KernelExpression, KernelStep } from '../core/kernel-plan.js';
import { columnsIn } from '../core/kernel-plan.js';
import { valueTypeOf } from '../kernels/arrow.js';
import { type FixedWindow, WINDOW_END, WINDOW_START } from '../sql/dialect/windows.js';
import type { KernelView, Stream, StreamColumn } from './graph.js';
import { cast, constant, isNotNull, shifted, TIMESTAMP, typedAs } from './lowering.js';

const HOP_START = '__hop_start';

export function columnExpression({
  name,
  type,
}: {
  name: string;
  type: DataType;
}): KernelExpression | undefined {
  const valueType = valueTypeOf(type);
  return valueType && { op: 'column', name, type: valueType };
}

/** The view of the stream's rows after its last step. */
export function viewOf({ steps, node }: Stream): KernelView {
  const values = node.fields.map((field) => [field.name, columnExpression(field)] as const);
  return steps.at(-1)?.view ?? { where: [], hasAllFilters: true, values: new Map(values) };
}

/** The view after a step that the kernels know nothing of. Only the filters that came before it still hold. */
export function opaqueView(stream: Stream): KernelView {
  return { where: viewOf(stream).where, hasAllFilters: false, values: new Map() };
}

/** The view after a step that keeps the rows for which `conditions` are true, and gives `columns` these `values`. */
export function projectedView(
  before: KernelView,
  columns: readonly Pick<StreamColumn, 'name' | 'type'>[],
  values: readonly (KernelExpression | undefined)[],
  conditions: readonly (KernelExpression | undefined)[] = [],
): KernelView {
  const known = conditions.filter((condition) => condition !== undefined);
  const afterHop = known.filter((condition) => columnsIn([condition]).includes(HOP_START));
  return {
    where: [...before.where, ...known.filter((condition) => !afterHop.includes(condition))],
    hop: before.hop && { ...before.hop, where: [...before.hop.where, ...afterHop] },
    hasAllFilters: before.hasAllFilters && known.length === conditions.length,
    values: new Map(columns.map(({ name, type }, at) => [name, typedAs(values[at], valueTypeOf(type))])),
  };
}

/** The view after the step that puts each row in its windows. */
export function windowedView(
  stream: Stream,
  given: KernelExpression | undefined,
  window: FixedWindow,
): KernelView {
  const before = viewOf(stream);
  const { size, slide, offset } = window;
  const own = given?.type.kind === 'string' ? undefined : cast(given, TIMESTAMP);
  const time = own && offset ? shifted(own, -offset) : own;
  const isPlain = window.unit === 'micros' && !window.timezone && !window.step && Number.isSafeInteger(size);
  if (!time || !isPlain || before.hop) return opaqueView(stream);
  const aligned: KernelExpression =
    size === slide
      ? { op: 'floor', type: TIMESTAMP, step: size, inputs: [time] }
      : { op: 'column', type: TIMESTAMP, name: HOP_START };
  const start = offset ? shifted(aligned, offset) : aligned;
  // A source rejects the rows whose own event time is null.
  const isEventTime = given!.op === 'column' && stream.node.eventTime === given!.name;
  return {
    where: isEventTime ? before.where : [...before.where, isNotNull(time)],
    hop: size === slide ? undefined : { time, size, slide, start: HOP_START, where: [] },
    hasAllFilters: before.hasAllFilters,
    values: new Map([
      ...before.values,
      [WINDOW_START, start],
      [WINDOW_END, shifted(aligned, size + (offset ?? 0))],
    ]),
  };
}

/** The step that gives the stream's rows, with those of its columns that the kernels can hold; `undefined` if DuckDB is needed. */
export function projectionStep(stream: Stream): KernelStep | undefined {
  const { where, hop, hasAllFilters, values } = viewOf(stream);
  const columns = stream.columns.map(({ name, type, passes }) => {
    const valueType = valueTypeOf(type);
    if (passes === undefined) return { name, value: values.get(name), isNeeded: true };
    const value =
      passes === null ? valueType && constant(valueType, null) : columnExpression({ name: passes, type });
    return { name, value, isNeeded: false };
  });
  const computes = columns.some(({ isNeeded }) => isNeeded);
  if (
    ((stream.filtered || computes) && !hasAllFilters) ||
    columns.some(({ value, isNeeded }) => isNeeded && !value)
  )
    return undefined;
  return { where, hop, columns: columns.flatMap(({ name, value }) => (value ? [{ name, value }] : [])) };
}
