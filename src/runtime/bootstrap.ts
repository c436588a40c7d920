import type { Subject } from 'rxjs';
import type { Row } from '../core/batch/batch.js';
import { wallClock } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import type { RunningModel } from '../core/learner.js';
import { compareText } from '../core/names.js';
import type { SourceContext } from '../core/source.js';
import { typeName } from '../core/batch/types.js';
import { shownPath } from '../formats/list-files.js';
import { Session } from '../frame/session.js';
import { Checkpoint } from '../state/checkpoint/checkpoint.js';
import { FORMAT_VERSION } from '../state/checkpoint/header.js';
import type { OperatorState } from '../state/stores/operator-state.js';
import { ChangePlan } from './commit/changes.js';
import { EMPTY_MANIFEST, type Manifest } from './commit/manifest.js';
import { contentsOf } from './commit/stored-contents.js';
import {
  noteLeftSink,
  type JobContext,
  type OpenSource,
  openSource,
  prepareSinkOperator,
} from './job-context.js';
import { fragmentOf, withCurrentEncodings } from '../planner/fragments.js';
import { WorkerPool } from '../kernels/workers/worker-pool.js';
import type { OutputEncoding } from '../core/output-encoding.js';
import { type Node, nodesOf } from '../planner/graph.js';
import { columnsRead, type JobPlan, planJob } from '../planner/planner.js';
import { Notifier } from './task/notifier.js';
import { Committer } from './commit/committer.js';
import { SourceOperator } from './task/source-operator.js';
import type { SinkOperator } from './task/sink-operator.js';
import { type Start, startOperator } from './task/start-operator.js';
import { type Phase, Task, type TaskSetup } from './task/task.js';
import { wire } from './task/wiring.js';
import { checkPaths } from '../topology/connectors.js';
import { logicOf } from '../topology/outputs.js';
import { rowsToRead } from './task/epoch-size.js';
import type { Settings } from '../topology/settings.js';
import type { JobMonitor, MonitoredTask } from './monitor/job-monitor.js';

export interface Hooks extends Pick<SourceContext, 'signal' | 'onWaiting'>, Pick<JobContext, 'defer'> {
  subscribers(output: string): Subject<Row>;
  monitor: JobMonitor;
  /** The wall clock, in microseconds. */
  now(): number;
}

/** A job that has been planned against its checkpoint. Nothing has been written yet. */
export interface PlannedJob {
  jobContext: JobContext;
  sources: Map<string, OpenSource>;
  plan: JobPlan;
  manifest: Manifest;
  phase: Phase;
  /** Set for one task of a cluster. */
  clusterTask?: ClusterTask;
}

/** What a task of a cluster has that a job in one process does not. */
export interface ClusterTask {
  number: number;
  peers: TaskSetup['peers'];
  /** The operators of the plan's last outputs, which the user does not see, such as those that write to the shuffle topic. */
  internalSinks: readonly SinkOperator[];
  /** The operators of the steps that the cluster adds to the plan, such as those that send and receive. */
  ownOperators: ReadonlyMap<Node, Start>;
  /** Gives the task's figures by the nodes and the model names of the whole job. */
  monitored(task: MonitoredTask): MonitoredTask;
}

/** A job whose recovery is done, and whose loop can run. */
export interface RunningJob extends MonitoredTask {
  task: Task;
  /** What has been added to the monitor for it. */
  monitored: MonitoredTask;
}

export async function plan(
  settings: Settings,
  hooks: Omit<Hooks, 'subscribers' | 'monitor'> & Partial<Hooks>,
  { startOf, began }: Pick<JobContext, 'startOf'> & Pick<Manifest, 'began'> = {},
): Promise<PlannedJob> {
  const { topology, threads = 1, memoryLimit, tempDir, onWarning } = settings;
  await checkPaths(settings);
  // Operators run side by side on their own connections, and one thread each is faster than two on small batches.
  const session = new Session({ appName: topology.name, threads, memoryLimit, tempDir, onWarning }, true);
  const { engine } = session;
  hooks.defer(() => engine.database.close());
  // DuckDB starts on another thread, while the checkpoint and the sources open.
  const starting = engine.database.use(() => Promise.resolve()).catch(() => undefined);
  hooks.defer(() => starting);

  const folder = settings.checkpoint ?? engine.database.scratch.path('checkpoint');
  const label = shownPath(folder);
  const checkpoint = await Checkpoint.open(folder, {
    label,
    durable: settings.durable,
    cacheBytes: settings.cacheSize,
  });
  hooks.defer(() => checkpoint.close());
  const phase = checkpoint.record<Phase>('phase') ?? 'open';
  if (phase !== 'open' && (settings.live || settings.keepOpen)) {
    throw new FreshetError(
      `the checkpoint ${label} is sealed, since a replay has closed its windows; replay with --keep-open into a new one, and run from that`,
    );
  }

  const stored = checkpoint.record<Manifest>('manifest');
  began ??= stored ? (stored.began ?? 1) : FORMAT_VERSION;
  engine.dialect.parser.doublesAsDecimals = began === 1;

  const workers = new WorkerPool(settings.workerThreads);
  hooks.defer(() => Promise.resolve(workers.close()));
  const jobContext = {
    settings,
    engine,
    checkpoint,
    changes: new ChangePlan(
      { resets: settings.reset, keeps: settings.keep },
      stored ?? EMPTY_MANIFEST,
      contentsOf(checkpoint, engine.database),
    ),
    retryContext: {
      signal: hooks.signal,
      onWaiting: hooks.onWaiting,
      warn: engine.warn,
      waits: settings.live,
    },
    workers,
    notifier: new Notifier(),
    droppedFields: hooks.monitor?.droppedFields,
    startOf,
    defer: hooks.defer,
  };
  const sources = new Map<string, OpenSource>();
  for (const name of Object.keys(topology.sources)) sources.set(name, await openSource(name, jobContext));
  const logic = await logicOf(
    topology,
    [...sources].map(([name, { reader, table }]) => ({ name, fields: reader.fields, table })),
    session,
  );
  const { changes } = jobContext;
  const jobPlan = await planJob(settings, logic, engine, (state) => changes.identify(state));
  const manifest = { ...(await changes.compare(jobPlan, engine.database)), began };
  return { jobContext, sources, plan: jobPlan, manifest, phase };
}

/** Plans a job for `work` to look at, and then closes it. No row is read, and none is written. */
export async function withPlan<T>(settings: Settings, work: (planned: PlannedJob) => T): Promise<T> {
  const closers: (() => Promise<void>)[] = [];
  const defer = (close: () => Promise<void>): void => void closers.push(close);
  try {
    return work(
      await plan(
        { ...settings, workerThreads: 1 },
        { signal: new AbortController().signal, onWaiting() {}, now: wallClock, defer },
      ),
    );
  } finally {
    for (const close of closers.reverse()) await close();
  }
}

/** Starts a task, which is a whole job or one task of a cluster. It is then ready to run. */
export async function start(planned: PlannedJob, hooks: Hooks): Promise<RunningJob> {
  const { jobContext, clusterTask } = planned;
  const { monitor } = hooks;
  // The tasks of a member share its live tables, which it has made already and does not store.
  if (!clusterTask) monitor.describe(planned.plan, jobContext.engine.warn);
  warnOfIdleness(jobContext);
  const sinkOperators = await openSinks(planned, hooks);
  if (!clusterTask && jobContext.settings.checkpoint !== undefined) await restoreTables(planned, monitor);

  const { committer, states, ...running } = await assemble(planned, sinkOperators, hooks);
  const monitored = clusterTask?.monitored(running) ?? running;
  monitor.add(monitored);
  // A new checkpoint has nothing to publish first.
  if (!clusterTask && jobContext.checkpoint.epoch === 0)
    for (const sourceOperator of running.sourceOperators) await sourceOperator.readAhead();
  // A cluster commits output and state in one transaction, and its layout fixes the manifest, so it has nothing to recover.
  if (!clusterTask) await recover(planned, running.task, committer, states);
  return { ...running, monitored };
}

function warnOfIdleness({ settings, engine }: JobContext): void {
  for (const [name, { idleAfter, whenIdle }] of Object.entries(settings.topology.sources)) {
    if (settings.live && idleAfter !== undefined && !whenIdle)
      engine.warn(
        `source "${name}": when it is idle, its open windows close, and rows that come for them later are rejected as late; set whenIdle: advance to keep them open for their length, or whenIdle: close to accept that`,
      );
  }
}

/** Opens the sinks of the plan's outputs, and last that of `rejected`. A change that would lose something stops it first. */
async function openSinks({ jobContext, clusterTask }: PlannedJob, hooks: Hooks): Promise<SinkOperator[]> {
  const { engine, checkpoint, changes } = jobContext;
  const { outputs, tables } = hooks.monitor;
  const openers = [];
  for (const output of outputs) {
    const observers = { subscribers: hooks.subscribers(output.name), table: tables.get(output.name)! };
    openers.push(await prepareSinkOperator(output, observers, jobContext));
  }
  for (const [name] of checkpoint.recordsOf('sink'))
    if (!outputs.some((output) => output.name === name)) noteLeftSink(name, jobContext);
  await changes.enforce();
  if (checkpoint.epoch > 0 && changes.changesAnything)
    engine.warn(`the topology has changed:\n${changes.toString()}`);
  // Every sink is checked before any is touched.
  const sinkOperators: SinkOperator[] = [];
  for (const open of openers) sinkOperators.push(await open());
  sinkOperators.splice(-1, 0, ...(clusterTask?.internalSinks ?? []));
  return sinkOperators;
}

/** Deletes what the last run spilled and did not commit, publishes what it committed, and stores the new manifest. */
async function recover(
  { jobContext, manifest }: PlannedJob,
  task: Task,
  committer: Committer,
  states: readonly OperatorState[],
): Promise<void> {
  for (const state of states) await state.removeUnlistedFiles();
  await committer.recover();
  await task.commit({
    records: [
      ['manifest', manifest],
      ['published', undefined],
      ...[...jobContext.changes.renamedSources].map((name): [string, undefined] => [
        `source/${name}`,
        undefined,
      ]),
    ],
  });
  for (const id of manifest.dropped) await jobContext.checkpoint.dropState(id);
  // A second commit records that the sinks have taken over their outputs, and that dropped state is gone.
  await task.commit({ records: [['manifest', { ...manifest, dropped: [] }]] });
}

function stateId({ state }: Node, manifest: Manifest): number {
  return manifest.states.find(({ name }) => name === state?.name)?.id ?? 0;
}

/** A live table starts empty if its columns have changed, or if it updates its rows and the state that would do so is new. */
async function restoreTables(
  { jobContext, plan: { outputs }, manifest }: PlannedJob,
  monitor: JobMonitor,
): Promise<void> {
  const { checkpoint } = jobContext;
  const tables = [...monitor.tables].map(([name, table]) => {
    const { storedFields: fields, updating } = table;
    const states = updating ? nodesOf([outputs.get(name)!.node]).map((node) => stateId(node, manifest)) : [];
    const columns = fields.map((field) => [field.name, typeName(field.type)]);
    return { table, fields, id: fingerprint(name, columns, states.filter(Boolean)) };
  });
  const { logs, stale } = await checkpoint.tableLogs(tables);
  tables.forEach(({ table }, at) => table.keepIn(logs[at]));
  await checkpoint.commit(checkpoint.epoch, stale, new Map());
}

/** Connects a task's sources, operators and sinks. */
async function assemble(
  { jobContext, sources, plan: jobPlan, manifest, phase, clusterTask }: PlannedJob,
  sinkOperators: readonly SinkOperator[],
  hooks: Hooks,
): Promise<MonitoredTask & { task: Task; committer: Committer; states: OperatorState[] }> {
  const { number = 0, peers } = clusterTask ?? {};
  const { settings, checkpoint } = jobContext;
  const { monitor } = hooks;
  const models = new Map<string, RunningModel>();
  const batchSize = rowsToRead(jobPlan.nodes, settings.batchSize);
  const shared = {
    ...{ models, reports: new Map(), functions: jobPlan.functions, database: jobContext.engine.database },
    // Tiny batches are for latency and for tests. Draining a backlog that slowly would serve neither.
    ...{ limit: Math.max(settings.batchSize, 1024), task: number, live: settings.live },
    ...{ warn: jobContext.engine.warn, workers: jobContext.workers, now: hooks.now },
  };
  const states: OperatorState[] = [];
  const dataflow = await wire(jobPlan, sinkOperators, async (node) => {
    const state = checkpoint.state(stateId(node, manifest));
    states.push(state);
    const context = {
      ...shared,
      name: node.state?.name ?? node.about,
      state,
      meanings: node.state?.meanings ?? [],
      wanted: columnsRead(jobPlan, node),
    };
    return clusterTask?.ownOperators.get(node)?.(context) ?? startOperator(node, context);
  });
  const ranked = Object.keys(settings.topology.sources)
    .filter((name) => name !== peers?.source)
    .sort(compareText);
  const sourceOperators = jobPlan.nodes.flatMap((node) => {
    if (node.source === undefined) return [];
    const { source: name } = node;
    const live = settings.live || name === peers?.source;
    const encodingOf = (output: string): OutputEncoding | undefined =>
      sinkOperators.find((sink) => sink.name === output)?.encoding;
    const fragment = fragmentOf(jobPlan, node, settings, encodingOf);
    return new SourceOperator({
      fragment,
      runner: jobContext.workers.runnerOf(withCurrentEncodings(fragment, encodingOf)),
      ...sources.get(name)!,
      ...{
        name,
        live,
        ends: !live && !settings.keepOpen,
        now: hooks.now,
        task: number,
        batchSize,
      },
      feedsUpdates: jobPlan.nodes.every(
        ({ inputs, updating, operator }) =>
          !inputs.includes(node) || (updating && operator?.kind === 'aggregate'),
      ),
      rank: ranked.indexOf(name),
      spec: settings.topology.sources[name],
      wanted: columnsRead(jobPlan, node),
    });
  });

  const committer = new Committer(
    checkpoint,
    sinkOperators.slice(0, -1),
    sinkOperators.at(-1)!,
    monitor.rejectionCounter!,
    () => jobContext.engine.database.releaseMemory(),
  );
  const task = new Task({
    ...settings,
    sourceOperators,
    dataflow,
    committer,
    notifier: jobContext.notifier,
    phase,
    peers,
    lastEpoch: checkpoint.epoch,
    refreshTables: () => jobPlan.tables.refresh(settings.live ? hooks.now() : 0),
    onCommit: (took, latency) => monitor.rates.noteCommit(took, latency),
  });
  hooks.defer(() => task.close());
  const stateBytes = (node: Node): Promise<number> => checkpoint.estimate(stateId(node, manifest));
  const { gauges } = dataflow;
  return { task, committer, states, sourceOperators, sinkOperators, models, gauges, stateBytes };
}
