import type { Field } from 'apache-arrow';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf, requireNamed } from '../core/names.js';
import { field, sameType, TIMESTAMP, typeName } from '../core/batch/types.js';
import type { LookupStep, PipeStep, ProcessStep } from '../frame/steps/custom.js';
import { cut, fieldsOfColumns, requireOrderable } from './fusing.js';
import { meaningsOf, type Node, type Stream, streamAt, type StreamColumn, stateLayout } from './graph.js';
import type { Planning } from './scope.js';
import { FreshetError } from '../core/errors.js';

// Steps that run the user's JavaScript. What a function means cannot be known, so its columns are known by name and type.

function columnsOf(fields: readonly Field[], origin: string): StreamColumn[] {
  return fields.map(({ name, type }) => ({ name, type, meaning: fingerprint(origin, name, typeName(type)) }));
}

export async function planProcess(
  step: ProcessStep,
  [given]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  if (given.updating || step.ttl < Infinity || step.eventTime !== undefined)
    requireOrderable(given, 'process');
  const stream = await cut(given, planning.owner, planning.dialect.database);
  const by = step.by.map((key) => requireNamed(stream.columns, key));
  const name = planning.stateName('process', step.name);
  const meaning = fingerprint(
    'process',
    step.name,
    by.map((key) => [key.meaning, typeName(key.type)]),
  );
  const time =
    step.eventTime === undefined
      ? []
      : columnsOf([field(step.eventTime, TIMESTAMP)], meaning).map((column) => ({ ...column, lag: 0 }));
  const columns = [...columnsOf(step.output, meaning), ...time];
  const node: Node = {
    about: `process by ${step.by.join(', ') || 'no key'}`,
    inputs: [stream.node],
    fields: fieldsOfColumns(columns),
    state: {
      name,
      fingerprint: meaning,
      about: "each key's state and timers",
      ...stateLayout(by, 'process'),
      meanings: meaningsOf(stream),
    },
    distribution: { keys: [namesOf(by)] },
    operator: {
      ...{ kind: 'process', functions: planning.functions.add(step), output: step.output, ttl: step.ttl },
      ...{
        input: { fields: stream.node.fields, waits: stream.timed },
        by: fieldsOfColumns(by),
        eventTime: step.eventTime,
      },
    },
  };
  return streamAt(node, columns, { meaning, timed: stream.timed, updating: false });
}

/** A row that is taken back must come out as it did when it was added, which a function that waits cannot promise. */
async function finalRows(given: Stream, purpose: string, planning: Planning): Promise<Stream> {
  if (given.updating)
    throw new FreshetError(
      `${purpose} needs rows that are final, and its input updates its rows; do it before the aggregate`,
    );
  return cut(given, planning.owner, planning.dialect.database);
}

export async function planLookup(
  { fn, added, concurrency }: LookupStep,
  [given]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const stream = await finalRows(given, 'lookup', planning);
  const columns = [...stream.columns, ...columnsOf(added, 'lookup')];
  return streamAt(
    {
      about: `look up, ${concurrency} at a time`,
      inputs: [stream.node],
      fields: fieldsOfColumns(columns),
      operator: { kind: 'lookup', name: planning.owner, fn: planning.functions.add(fn), added, concurrency },
    },
    columns,
    stream,
  );
}

export async function planPipe(
  { operator, output }: PipeStep,
  [given]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const stream = await finalRows(given, 'pipe', planning);
  const fields = output ?? fieldsOfColumns(stream.columns);
  // A column that keeps its name and type is trusted to keep its values too.
  const columns = columnsOf(fields, 'pipe').map((column) => {
    const before = findNamed(stream.columns, column.name);
    return before && sameType(before.type, column.type) ? { ...before, name: column.name } : column;
  });
  return streamAt(
    {
      about: 'an RxJS operator',
      inputs: [stream.node],
      fields,
      operator: { kind: 'pipe', operator: planning.functions.add(operator) },
    },
    columns,
    stream,
  );
}
