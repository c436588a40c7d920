import { z } from 'zod';
import { schemeOf } from '../../core/address.js';
import type { Duration } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { foldCase } from '../../core/names.js';
import { checkOptions, durationOption, functionOption } from '../../core/options.js';
import { REJECTED } from '../../core/rejection.js';
import { FORMAT_NAMES, readOptionFields, type ReadOptions } from '../../formats/read-options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { Session } from '../../frame/session.js';
import {
  type KafkaSinkOptions,
  kafkaSinkShape,
  type KafkaSourceOptions,
  kafkaSourceShape,
} from '../../kafka/options.js';
import type { Estimator, Transformer } from '../../ml/core/stage.js';
import { type PostgresSinkOptions, postgresSinkShape } from '../../postgres/options.js';
import { type TableOptions, tableOptionsShape } from '../../core/remote-table.js';
import type { Sink } from '../../sinks/custom.js';
import type { Source } from '../../sources/custom.js';
import { fileSinkFields, type FileSinkOptions } from '../../sinks/file/file-sink.js';
import type { LearnSpec } from './learning.js';

export interface SourceSpec extends Omit<ReadOptions, 'format'> {
  /** A file, a folder or a glob; `kafka://HOST:PORT/TOPIC`; or a source of your own, which needs a `schema`. */
  from: string | Source;
  /** Kafka's messages are JSON by default, and only they can be `'bytes'`. */
  format?: ReadOptions['format'] | 'bytes';
  /** Used only while `from` is a Kafka address. */
  kafka?: KafkaSourceOptions;
  /** Columns computed by SQL, in order. The event time can be one. */
  computed?: Readonly<Record<string, string>>;
  /** The column that says when each row happened. Windows, joins and delayed labels need it. */
  eventTime?: string;
  /** How far a row may lie behind the latest one before it. The default is none. */
  lateness?: Duration;
  /** Live, a source that is caught up and silent for this long holds nothing back. */
  idleAfter?: Duration;
  /** A lone row this far ahead of the rest does not move the watermark. The default is 7 days. */
  maxJump?: Duration;
  /** Reads what the source holds at the start in order of event time. */
  sort?: boolean;
}

export interface TableSpec extends ReadOptions {
  /** A file, a folder or a glob; or `postgres://HOST:PORT/DATABASE` or `mysql://HOST:PORT/DATABASE`. */
  from: string;
  /** Used only while `from` is a Postgres address. */
  postgres?: TableOptions;
  /** Used only while `from` is a MySQL address. */
  mysql?: TableOptions;
  /** Live, how often to read the table again, or to look whether its files have changed. By default it is read once. */
  refresh?: Duration;
}

export interface SinkSpec extends Omit<FileSinkOptions, 'format'> {
  /** A file, a folder (end it with a slash), a Kafka or Postgres address, `'console'`, `'none'`, or a sink of your own. */
  to: string | Sink;
  /** Kafka's messages are JSON by default, and only they can be `'bytes'`. */
  format?: FileSinkOptions['format'] | 'bytes';
  /** Used only while `to` is a Kafka address. */
  kafka?: KafkaSinkOptions;
  /** Used only while `to` is a Postgres address. */
  postgres?: PostgresSinkOptions;
  /** Makes the sink a model: when a replay ends, this is fitted on the output and saved to the file `to`. */
  fit?: Estimator;
}

/** A panel of the dashboard. In a `line` or a `bar`, the query's first column is the x axis, and each other is a series. */
export interface PanelSpec {
  title: string;
  kind: 'line' | 'bar' | 'number' | 'table';
  /** SQL over the live tables. */
  query: string;
}

export type ParamValue = string | number | boolean;

export interface Topology<
  Input extends string = string,
  Params extends Record<string, ParamValue> = Record<string, ParamValue>,
> {
  name: string;
  /** Settings with their defaults. Queries read them as `$name`, and `--param` overrides them. */
  params?: Params;
  sources: { readonly [Name in Input]?: string | SourceSpec };
  /** Bounded tables to look things up in. */
  tables?: { readonly [Name in Input]?: string | TableSpec };
  /** The files of saved models. A query scores with `FROM predict(model, table)`, and `build` finds them in `models`. */
  models?: Readonly<Record<string, string | { from: string }>>;
  /** Outputs in SQL, or `learn` steps as data. Each can read the sources, the tables and the queries before it. */
  queries?: { readonly [Name in Input]?: string | LearnSpec };
  /** Outputs in code, from the sources, tables and queries. It must be a pure function. */
  build?(
    inputs: Readonly<Record<Input, DataFrame>>,
    context: { params: Readonly<Params>; session: Session; models: Readonly<Record<string, Transformer>> },
  ): Readonly<Record<string, DataFrame>>;
  /** Where outputs go, by name. `rejected` can be given a sink like any other. */
  sinks?: Readonly<Record<string, string | Sink | SinkSpec>>;
  /** How many of its latest rows each output's live table holds: one number, or one by name. The default is 10,000. */
  retain?: number | Readonly<Record<string, number>>;
  /** What the dashboard opens on. */
  panels?: readonly PanelSpec[];
}

/** A topology that has been checked, with every short form written out. */
export interface CheckedTopology {
  name: string;
  params: Record<string, ParamValue>;
  sources: Record<string, SourceSpec>;
  tables: Record<string, TableSpec>;
  models: Record<string, { from: string }>;
  queries: Record<string, string | LearnSpec>;
  build?: Topology['build'];
  sinks: Record<string, SinkSpec>;
  retain?: Topology['retain'];
  panels: PanelSpec[];
}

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
    .refine(
      (value) => schemeOf(value) !== 'mysql',
      'MySQL can be neither a stream nor a sink; declare it under tables, and join a source to it',
    );

const sourceShape = z
  .strictObject({
    from: locationOr<Source>('read'),
    ...readOptionFields,
    format: z.enum([...FORMAT_NAMES, 'bytes']).optional(),
    kafka: kafkaSourceShape.optional(),
    computed: z.record(z.string(), z.string()).optional(),
    eventTime: z.string().optional(),
    lateness: durationOption.optional(),
    idleAfter: durationOption.optional(),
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
  });

const sinkShape = z.strictObject({
  to: locationOr<Sink>('write'),
  ...fileSinkFields,
  format: z
    .enum([...FORMAT_NAMES, 'bytes'])
    .exclude(['xlsx'])
    .optional(),
  kafka: kafkaSinkShape.optional(),
  postgres: postgresSinkShape.optional(),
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
          postgres: tableOptionsShape.optional(),
          mysql: tableOptionsShape.optional(),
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
