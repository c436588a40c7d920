import * as z from 'zod';
import { connectorFields, connectorOf, isOnlyTable } from '../connectors/registry.js';
import { FreshetError } from '../core/errors.js';
import { foldCase } from '../core/names.js';
import { checkOptions, durationOption, functionOption, namesOption } from '../core/options.js';
import { REJECTED } from '../core/rejection.js';
import { FORMAT_NAMES, readOptionFields } from '../formats/read-options.js';
import type { Estimator } from '../ml/core/stage.js';
import type { Sink } from '../sinks/custom/custom-sink.js';
import type { Source } from '../sources/custom/custom-source.js';
import { fileSinkFields } from '../sinks/file/file-sink.js';
import type { LearnSpec } from './learning.js';
import type { CheckedTopology, ParamValue, Topology } from './topology.js';

const hasMethod = (value: unknown, method: string): boolean => {
  const connector = value as Record<string, unknown> | null;
  return typeof connector?.[method] === 'function' && typeof connector.id === 'string';
};

export const isSink = (value: unknown): value is Sink => hasMethod(value, 'write');

/** Lets a lone path stand for `{ [key]: path }`. */
const orPath = <T>(key: string, shape: z.ZodType<T>): z.ZodType<T> =>
  z.preprocess((value) => (typeof value === 'string' || isSink(value) ? { [key]: value } : value), shape);

const location = z.string().min(1, 'is empty');

const locationOr = <Connector>(method: string): z.ZodType<string | Connector> =>
  z
    .custom<string | Connector>(
      (value) => (typeof value === 'string' && value !== '') || hasMethod(value, method),
      {
        error: ({ input }) =>
          input === undefined
            ? 'is required'
            : `expected a path, or an object with an id and a ${method} method`,
      },
    )
    .superRefine((value, context) => {
      const connector = connectorOf(value);
      if (connector && isOnlyTable(connector))
        context.addIssue({
          code: 'custom',
          message: `${connector.title} can be neither a stream nor a sink; declare it under tables, and join a source to it`,
        });
    });

const sourceShape = z
  .strictObject({
    from: locationOr<Source>('read'),
    ...readOptionFields,
    format: z.enum([...FORMAT_NAMES, 'bytes', 'debezium']).optional(),
    ...connectorFields('source'),
    key: namesOption.refine((names) => names.length > 0, 'is empty').optional(),
    version: z.string().optional(),
    computed: z.record(z.string(), z.string()).optional(),
    eventTime: z.string().optional(),
    lateness: durationOption.optional(),
    idleAfter: durationOption.optional(),
    whenIdle: z.enum(['advance', 'close']).optional(),
    maxJump: durationOption.optional(),
    sort: z.boolean().optional(),
  })
  .superRefine((source, context) => {
    for (const option of ['lateness', 'idleAfter', 'maxJump', 'sort'] as const) {
      if (source[option] && !source.eventTime)
        context.addIssue({
          code: 'custom',
          path: [option],
          message: 'needs eventTime, to name the column of times',
        });
    }
    if (source.version !== undefined && source.key === undefined)
      context.addIssue({
        code: 'custom',
        path: ['version'],
        message: 'needs key, to name the columns that tell rows apart',
      });
    if (source.sort && (source.format === 'debezium' || connectorOf(source.from)?.scheme === 'postgres'))
      context.addIssue({
        code: 'custom',
        path: ['sort'],
        message: 'a change log must be read in its own order; leave it out',
      });
    if (source.whenIdle && source.idleAfter === undefined)
      context.addIssue({
        code: 'custom',
        path: ['whenIdle'],
        message: 'needs idleAfter, to say how long a silence is idleness',
      });
  });

const sinkShape = z.strictObject({
  to: locationOr<Sink>('write'),
  ...fileSinkFields,
  format: z
    .enum([...FORMAT_NAMES, 'bytes', 'debezium'])
    .exclude(['xlsx'])
    .optional(),
  ...connectorFields('sink'),
  fit: z
    .custom<Estimator>(
      (value) => typeof (value as Partial<Estimator> | null)?.fit === 'function',
      'expected an estimator, such as a Pipeline or a CrossValidator',
    )
    .optional(),
});

const rowCount = z.int().min(0).max(1_000_000);

const topologyShape: z.ZodType<CheckedTopology> = z.strictObject({
  name: z.string().regex(/^[\p{L}\p{N}_][\p{L}\p{N}_. -]*$/u, 'use letters, digits, spaces, dots and dashes'),
  params: z
    .record(
      z.string(),
      z.union([z.string(), z.number(), z.boolean()], 'expected text, a number or a boolean'),
    )
    .default({}),
  sources: z
    .record(z.string(), orPath('from', sourceShape))
    .refine((sources) => Object.keys(sources).length > 0, 'needs at least one source'),
  tables: z
    .record(
      z.string(),
      orPath(
        'from',
        z.strictObject({
          from: location,
          ...readOptionFields,
          ...connectorFields('table'),
          refresh: durationOption.optional(),
        }),
      ),
    )
    .default({}),
  models: z.record(z.string(), orPath('from', z.strictObject({ from: location }))).default({}),
  queries: z
    .record(
      z.string(),
      z.custom<string | LearnSpec>(
        (query) =>
          typeof query === 'string' || (typeof query === 'object' && query !== null && 'learn' in query),
        'expected SQL, or a mapping with learn and stages',
      ),
    )
    .default({}),
  build: functionOption<Topology['build']>().optional(),
  sinks: z.record(z.string(), orPath('to', sinkShape)).default({}),
  retain: z
    .union([rowCount, z.record(z.string(), rowCount)], 'expected a number of rows, or one for each output')
    .optional(),
  panels: z
    .array(
      z.strictObject({
        title: z.string().min(1),
        kind: z.enum(['line', 'bar', 'number', 'table']),
        query: z.string().min(1),
      }),
    )
    .default([]),
});

export function checkTopology(given: unknown): CheckedTopology {
  if (given instanceof Promise) throw new FreshetError('topology: it is a promise; await it first');
  const topology = checkOptions(topologyShape, given, 'topology');
  if (!topology.build && Object.keys(topology.queries).length === 0)
    throw new FreshetError('topology: it has no outputs; give it queries, or a build function');
  // Zod gives one result for an object that is named twice, and an override must change only the one that it names.
  for (const specs of [topology.sources, topology.tables, topology.models, topology.sinks] as Record<
    string,
    object
  >[])
    for (const [name, spec] of Object.entries(specs)) specs[name] = { ...spec };
  const seen = new Map([[REJECTED, 'the output of rejected rows']]);
  for (const section of ['sources', 'tables', 'models', 'queries'] as const) {
    for (const name of Object.keys(topology[section])) {
      const other = name.startsWith('__') || name === '' ? "Freshet's own" : seen.get(foldCase(name));
      if (other)
        throw new FreshetError(`topology: ${section}.${name}: that name is ${other}; choose another`);
      seen.set(foldCase(name), `already among the ${section}`);
    }
  }
  return topology;
}

/** Checks a topology, and gives its `build` function the right types. */
export function defineTopology<
  Input extends string,
  Params extends Record<string, ParamValue> = Record<never, never>,
>(topology: Topology<Input, Params>): Topology<Input, Params> {
  checkTopology(topology);
  return topology;
}
