import { join, relative, resolve, sep } from 'node:path';
import * as z from 'zod';
import { connectorOf } from '../connectors/registry.js';
import type { Duration } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { unknownName } from '../core/names.js';
import { bytesOption, checkOptions, millisecondsOption, namesOption } from '../core/options.js';
import { REJECTED } from '../core/rejection.js';
import type { Size } from '../core/size.js';
import { formatOfName } from '../formats/file-names.js';
import { localPath } from '../formats/list-files.js';
import { sessionOptionFields, type SessionOptions } from '../frame/session.js';
import { readTuned } from './tuned.js';
import type { AdjustLearning } from '../frame/steps/learn.js';
import { checkTopology, isSink } from './check.js';
import { foldersOfTopologies } from './load.js';
import type { CheckedTopology, ParamValue, SinkSpec, SourceSpec, Topology } from './topology.js';

/** What a run can change about its topology, and how it runs. Relative paths here start at the working folder. */
export interface JobOptions extends Omit<SessionOptions, 'appName'> {
  /** Other places to read, or other options, by the name of a source, a table or a model. */
  sources?: Readonly<Record<string, string | Partial<SourceSpec>>>;
  /** Other places to write, by the name of an output. `'none'` drops a sink. */
  sinks?: Topology['sinks'];
  /** Values for the topology's `params`, in place of their defaults. */
  params?: Readonly<Record<string, ParamValue>>;
  /** The folder of the checkpoint. A live job's default is `.freshet/NAME` beside its topology; a replay keeps none. */
  checkpoint?: string;
  /** The most rows that a source gives in one micro-batch. The default is 100,000. Results do not depend on it. */
  batchSize?: number;
  /**
   * The number of threads that decode files and run the kernels on them, the main one included. By default there is up to one for
   * each core, and they start when a backlog calls for them. Results do not depend on it.
   */
  workerThreads?: number;
  /** The most time between commits while there is a backlog. The default is 1 second. */
  commitInterval?: Duration;
  /** How much state to keep in memory. The default is 64MiB. */
  cacheSize?: Size;
  /** Sources, sinks and pieces of state to start afresh, by the names that a refused start gives. */
  reset?: string | readonly string[];
  /** Pieces of state to go on with though their meaning has changed, as after a change of filter. A refused start says which can be kept. */
  keep?: string | readonly string[];
  /** Sinks whose rows go to `rejected` if Kafka or Postgres refuses them. Otherwise such a row stops the job. */
  rejectRefused?: string | readonly string[];
  /** A folder that `freshet tune` wrote. Its params apply, and its model is the warm start. */
  tuned?: string;
  /** Shares the work with every other copy that has the same topology. All sources and sinks must be on one Kafka cluster. */
  cluster?: boolean;
  /** Names the cluster's group and topics, and implies `cluster`. The default is the topology's name, with `-replay` after it in a replay. */
  clusterName?: string;
  /** The time after which the tasks of a silent member go to the others. The default is 10 seconds. */
  sessionTimeout?: Duration;
}

export interface ReplayJobOptions extends JobOptions {
  /** Closes no window at the end, so that a live run can go on from the checkpoint. */
  keepOpen?: boolean;
  /** Paces the replay, at this many seconds of event time a second. */
  speed?: number;
}

/** They are checked in full once they are part of the topology. */
const overrides = z
  .record(
    z.string(),
    z.custom<unknown>(
      (value) => typeof value === 'string' || (typeof value === 'object' && value !== null),
      'expected a path, an address or a mapping',
    ),
  )
  .default({});

const runFields = {
  ...sessionOptionFields,
  sources: overrides,
  sinks: overrides,
  params: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).default({}),
  checkpoint: z.string().min(1).optional(),
  batchSize: z
    .int()
    .min(1)
    .max(2 ** 22)
    .default(100_000),
  workerThreads: z.int().min(1).max(256).optional(),
  commitInterval: millisecondsOption('0').prefault('1 second'),
  cacheSize: bytesOption('0').prefault('64MiB'),
  reset: namesOption.default([]),
  keep: namesOption.default([]),
  rejectRefused: namesOption.default([]),
  tuned: z.string().min(1).optional(),
  cluster: z.boolean().default(false),
  clusterName: z
    .string()
    .regex(/^[\w.-]{1,200}$/, 'use letters, digits, dots, dashes and underscores')
    .optional(),
  sessionTimeout: millisecondsOption('1 second', '30 seconds').prefault('10 seconds'),
};
const replayShape = z.strictObject({
  ...runFields,
  keepOpen: z.boolean().default(false),
  speed: z.number().positive().optional(),
});

/** A topology with its overrides applied and its paths made absolute. */
export interface Settings extends Omit<z.output<typeof replayShape>, 'sources' | 'sinks' | 'params'> {
  live: boolean;
  /** Whether commits must survive a power cut. */
  durable: boolean;
  topology: CheckedTopology;
  /** Where the topology's own relative paths start. */
  folder: string;
  adjustLearning?: AdjustLearning;
  /** Runs only what this model needs, and has no outputs. */
  onlyModel?: string;
}

export function settingsOf(given: object, options: ReplayJobOptions, live: boolean): Settings {
  const owner = live ? 'run' : 'replay';
  if (live) checkOptions(z.strictObject(runFields), options, owner);
  const { sources, sinks, params, ...rest } = checkOptions(replayShape, options, owner);
  if (rest.keepOpen && !rest.checkpoint)
    throw new FreshetError('--keep-open needs --checkpoint, or the open windows would be lost');

  if (typeof given === 'string')
    throw new FreshetError(`${owner}: expected a topology, and not a path; pass await loadTopology(path)`);
  const folder = foldersOfTopologies.get(given) ?? process.cwd();
  const topology = checkTopology(given);
  const inputs = { ...topology.sources, ...topology.tables, ...topology.models };
  for (const spec of Object.values(inputs)) {
    if (typeof spec.from === 'string') spec.from = located(spec.from, folder);
  }
  for (const spec of Object.values(topology.sinks)) spec.to = sinkPath(spec.to, folder);

  for (const [name, change] of Object.entries(sources as NonNullable<JobOptions['sources']>)) {
    if (!Object.hasOwn(inputs, name))
      throw new FreshetError(unknownName('source', name, Object.keys(inputs)));
    const { from, ...other } = typeof change === 'string' ? { from: change } : change;
    const dropsFormat = typeof from === 'string' && 'format' in inputs[name] && namesFormat(from);
    if (typeof from === 'string')
      Object.assign(inputs[name], { from: located(from) }, dropsFormat && { format: undefined });
    else if (from) inputs[name].from = from;
    Object.assign(inputs[name], other);
  }
  for (const [name, change] of Object.entries(sinks as NonNullable<JobOptions['sinks']>)) {
    const spec =
      typeof change === 'string'
        ? { ...(keepsOptions(topology.sinks[name], change) && topology.sinks[name]), to: change }
        : isSink(change)
          ? { to: change }
          : change;
    topology.sinks[name] = { ...spec, to: sinkPath(spec.to, process.cwd()) };
  }
  const tuned = rest.tuned === undefined ? undefined : readTuned(rest.tuned);
  for (const [name, value] of Object.entries({ ...tuned?.params, ...params }))
    topology.params[name] = paramValue(name, value, topology.params);
  const refusing = Object.keys(topology.sinks).filter((name) => name !== REJECTED);
  const stray = rest.rejectRefused.find((name) => !refusing.includes(name));
  if (stray !== undefined)
    throw new FreshetError(`--reject-refused: ${unknownName('sink', stray, refusing)}`);

  const cluster = rest.cluster || rest.clusterName !== undefined;
  const checkpoint = rest.checkpoint
    ? resolve(rest.checkpoint)
    : live
      ? join(folder, '.freshet', cluster ? `${topology.name}.cluster` : topology.name)
      : undefined;
  return {
    ...rest,
    cluster,
    checkpoint,
    live,
    durable: checkpoint !== undefined,
    folder,
    adjustLearning: tuned?.adjustLearning,
    topology: checkTopology(topology),
  };
}

function located(from: string, folder?: string): string {
  return connectorOf(from) ? from : localPath(from, folder);
}

function namesFormat(location: string): boolean {
  return !connectorOf(location) && formatOfName(location) !== undefined;
}

/** A name that tells another format starts afresh. A model is JSON, so any other format makes its sink write the rows. */
function keepsOptions(spec: SinkSpec | undefined, to: string): boolean {
  return !namesFormat(to) || (spec?.fit !== undefined && formatOfName(to) === 'json');
}

/** A final slash marks a folder, so it is kept. */
function sinkPath(to: SinkSpec['to'], folder: string): SinkSpec['to'] {
  if (to === 'console' || to === 'none' || typeof to !== 'string' || connectorOf(to)) return to;
  return to === '-' ? 'console' : localPath(to, folder) + (/[/\\]$/.test(to) ? sep : '');
}

/** Text from the command line takes the type of the default. */
function paramValue(
  name: string,
  value: ParamValue,
  defaults: Readonly<Record<string, ParamValue>>,
): ParamValue {
  if (Object.keys(defaults).length === 0)
    throw new FreshetError(`no param "${name}"; declare it, with its default, under params in the topology`);
  if (!Object.hasOwn(defaults, name))
    throw new FreshetError(unknownName('param', name, Object.keys(defaults)));
  const type = typeof defaults[name];
  if (typeof value === type) return value;
  if (type === 'string') return String(value);
  if (type === 'boolean' && (value === 'true' || value === 'false')) return value === 'true';
  if (type === 'number' && String(value).trim() !== '' && Number.isFinite(Number(value)))
    return Number(value);
  throw new FreshetError(
    `param "${name}": expected ${type === 'number' ? 'a number' : 'true or false'}, found "${value}"`,
  );
}

/** A path inside the topology's folder is known by its place there, so that the whole project can move. */
export function identityOf(path: string, folder: string): string {
  const inside = relative(folder, path);
  return inside.startsWith('..') || path === '-' ? path : inside.replaceAll(sep, '/') || '.';
}
