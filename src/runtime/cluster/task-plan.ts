import type { RecordBatch } from 'apache-arrow';
import { Subject } from 'rxjs';
import { column, concatBatches, type Row, takeRows } from '../../core/batch/batch.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { nullSpans, spansOf } from '../../core/batch/spans.js';
import type { Json } from '../../core/json.js';
import type { SinkWriter } from '../../core/sink.js';
import { draftAll } from '../../clients/kafka/encode.js';
import { OUTGOING_FIELDS } from '../../operators/shuffle/send.js';
import type { Position } from '../../sources/kafka/kafka-source.js';
import type { Hooks, PlannedJob } from '../bootstrap.js';
import { ChangePlan } from '../commit/changes.js';
import { EMPTY_MANIFEST, type Manifest } from '../commit/manifest.js';
import { contentsOf } from '../commit/stored-contents.js';
import { type JobContext, openSource, type OpenSource } from '../job-context.js';
import { type Node, nodesOf } from '../../planner/graph.js';
import { modelName } from '../../planner/learn.js';
import type { PlannedOutput } from '../../planner/planner.js';
import { Notifier } from '../task/notifier.js';
import { SinkOperator } from '../task/sink-operator.js';
import type { Phase } from '../task/task.js';
import { RetainedRows } from '../monitor/live-table.js';
import type { MonitoredTask } from '../monitor/job-monitor.js';
import { Changelog } from './changelog.js';
import type { InternalTopics } from './internal-topics.js';
import type { ClusterLayout } from './layout.js';
import type { ModelCopies } from './model-copies.js';
import { SharedPlan, SHUFFLE } from './share-out.js';

/** What the tasks of one member have in common. */
export interface WorkerContext {
  internalTopics: InternalTopics;
  layout: ClusterLayout;
  manifest: Manifest;
  planned: PlannedJob;
  copies: ModelCopies;
  /** By the wall clock, in milliseconds. */
  startedAt: number;
  folderOf(task: number): string;
  /** Is told of each position of a source once it has been committed. */
  onCommit(position: Position): void;
}

const LEAST_CACHE_BYTES = 8 * 2 ** 20;

/**
 * Takes a task over, and plans its share of the job for `start`. `hooks` stop and close this task alone.
 * With `commitRows`, it commits after every micro-batch, and those have at most so many rows.
 */
export async function planClusterTask(
  number: number,
  workerContext: WorkerContext,
  hooks: Hooks,
  commitRows?: number,
): Promise<PlannedJob> {
  const { internalTopics, layout, manifest, planned, copies } = workerContext;
  const { tasks } = layout;
  const { settings: given } = planned.jobContext;
  const folder = workerContext.folderOf(number);
  const retryContext = { ...planned.jobContext.retryContext, signal: hooks.signal };
  const brokers = await internalTopics.connect(retryContext);
  hooks.defer(() => Promise.resolve(brokers.close()));
  const resetAt = (sink: string): number | undefined =>
    given.reset.includes(sink) ? workerContext.startedAt : undefined;
  const changelog = new Changelog(brokers, internalTopics, layout, number, copies.isModel, resetAt);
  const cacheBytes = given.cacheSize;
  const checkpoint = await changelog.takeOver(
    folder,
    Math.max(cacheBytes / tasks, Math.min(cacheBytes, LEAST_CACHE_BYTES)),
    hooks.signal,
  );
  hooks.defer(() => checkpoint.close());

  const { topology } = given;
  const settings = {
    ...given,
    ...(commitRows !== undefined && { batchSize: commitRows, commitInterval: 0 }),
    checkpoint: folder,
    topology: { ...topology, sources: { ...topology.sources, [SHUFFLE]: internalTopics.shuffleSource } },
  };
  const emptyShuffle: Position = {
    cluster: brokers.id,
    format: 'bytes',
    shape: { columns: [{ name: 'value', key: 'value', type: 'binary' }] },
    partitions: [],
  };
  const jobContext: JobContext = {
    ...planned.jobContext,
    ...{
      settings,
      checkpoint,
      retryContext,
      changes: new ChangePlan(
        { resets: [], keeps: [] },
        EMPTY_MANIFEST,
        contentsOf(checkpoint, planned.jobContext.engine.database),
      ),
      notifier: new Notifier(),
      defer: hooks.defer,
      transaction: changelog,
    },
    startOf: (source) => (source === SHUFFLE ? emptyShuffle : layout.sources[source].start),
    shareOf: (source) => ({
      task: number,
      tasks,
      first: source === SHUFFLE ? [] : layout.sources[source].partitions,
    }),
  };

  const shared = new SharedPlan(planned.plan, { task: number, tasks, manifest, copies: copies.byNode });
  const outputs = new Map(
    [...planned.plan.outputs].map(([name, output]) => [
      name,
      { ...output, node: shared.nodeFor(output.node) },
    ]),
  );
  const internalSinks: SinkOperator[] = [];
  const addInternal = (node: Node, writer?: SinkWriter): void => {
    const name = `__own${outputs.size}`;
    const output: PlannedOutput = {
      node,
      fields: writer ? node.fields : [],
      updating: false,
      key: undefined,
    };
    outputs.set(name, output);
    const observers = { subscribers: new Subject<Row>(), table: new RetainedRows({ ...output, name }, 0) };
    internalSinks.push(
      new SinkOperator(name, observers, writer && { identity: SHUFFLE, writer, saved: undefined }),
    );
  };
  for (const node of shared.senders)
    addInternal(node, shuffleWriter(changelog, internalTopics.topics.shuffle));
  for (const node of shared.unread) addInternal(node);
  const nodes = nodesOf([
    shared.shuffle,
    ...planned.plan.nodes.map((node) => shared.nodeFor(node)),
    ...shared.senders,
    ...shared.unread,
  ]);

  const sources = new Map<string, OpenSource>();
  for (const name of nodes.flatMap(({ source }) => source ?? [])) {
    // The shuffle is followed even in a replay.
    const open = await openSource(
      name,
      name === SHUFFLE ? { ...jobContext, settings: { ...settings, live: true } } : jobContext,
    );
    sources.set(name, {
      ...open,
      onCommit: (position: Json) => workerContext.onCommit(position as Position),
    });
  }
  return {
    jobContext,
    sources,
    manifest,
    phase: checkpoint.record<Phase>('phase') ?? 'open',
    plan: { ...planned.plan, outputs, nodes },
    clusterTask: {
      number,
      peers: { source: SHUFFLE, haveEnded: () => shared.haveAllEnded },
      internalSinks,
      ownOperators: shared.ownOperators,
      monitored: (task) => asPartOfJob(task, number, shared, workerContext),
    },
  };
}

function asPartOfJob(
  running: MonitoredTask,
  number: number,
  shared: SharedPlan,
  { planned, copies }: WorkerContext,
): MonitoredTask {
  const gauges = planned.plan.nodes.flatMap((node) =>
    number > 0 && shared.isSingle(node) ? [] : [[node, running.gauges.get(shared.nodeFor(node))!] as const],
  );
  // Each task has its own share of the models that go by key, and its own figures for them.
  const spread = planned.plan.nodes.flatMap((node) =>
    node.state && !shared.isSingle(node) && !copies.byNode.has(node) ? modelName(node.state.name) : [],
  );
  const models = [...running.models].map(
    ([name, model]) => [spread.includes(name) ? `${name}@${number}` : name, model] as const,
  );
  return { ...running, gauges: new Map(gauges), models: new Map(models) };
}

/** A commit's messages for a task go in as few record batches as they can, since each batch is a round trip. */
function shuffleWriter(changelog: Changelog, topic: string): SinkWriter<RecordBatch> {
  return {
    encode: (rows) => Promise.resolve(rows),
    async prepare(pieces) {
      const all = concatBatches(OUTGOING_FIELDS, pieces);
      const tasks = (column(all, 'task').values as Int32Array).subarray(0, all.numRows);
      for (const task of new Set(tasks)) {
        const own = takeRows(
          all,
          indicesWhere(tasks.length, (row) => tasks[row] === task),
        );
        changelog.add(topic, await draftAll(nullSpans(own.numRows), spansOf(column(own, 'message')), task));
      }
      return null;
    },
    publish: () => Promise.resolve(),
    close: () => Promise.resolve(),
  };
}
