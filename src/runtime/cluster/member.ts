import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAddress } from '../../core/address.js';
import { warnOnStderr } from '../../core/errors.js';
import { compareText } from '../../core/names.js';
import type { RetryContext } from '../../core/retry.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import { Membership } from '../../clients/kafka/membership.js';
import { type Hooks, plan, type PlannedJob } from '../bootstrap.js';
import type { Settings } from '../../topology/settings.js';
import type { ClusterStatus } from '../monitor/view.js';
import { assign, type Assignment, type MemberSubscription } from './assignment.js';
import { TaskManager } from './task-manager.js';
import { InternalTopics } from './internal-topics.js';
import { checkLayout, type ClusterLayout, manifestOf, offerLayout, readLayout } from './layout.js';
import { GroupOffsets } from './group-offsets.js';
import { LocalCopies } from './local-copies.js';
import { ModelCopies } from './model-copies.js';
import type { WorkerContext } from './task-plan.js';

const POST_MILLISECONDS = 500;
/** Lags are looked up only for this long after someone has asked for them. */
const LOOKED_AT_MILLISECONDS = 10_000;
const LAST_POST_MILLISECONDS = 2000;

/** Runs one member of a cluster, until it is stopped, or until every task has finished a replay. */
export async function runMember(settings: Settings, hooks: Hooks, onStarted: () => void): Promise<void> {
  const internalTopics = new InternalTopics(settings);
  const retryContext: RetryContext = {
    ...hooks,
    warn: settings.onWarning ?? warnOnStderr,
    waits: settings.live,
  };
  const connect = async (): Promise<Cluster> => {
    const cluster = await internalTopics.connect(retryContext);
    hooks.defer(() => Promise.resolve(cluster.close()));
    return cluster;
  };
  const cluster = await connect();
  const { layout, planned } = await agree(cluster, internalTopics, settings, hooks);
  const { engine } = planned.jobContext;
  hooks.monitor.describe(planned.plan, engine.warn);

  const manifest = manifestOf(layout, planned.plan);
  const copies = new ModelCopies(await connect(), internalTopics.topics.models);
  if (settings.live && layout.tasks > 1) copies.add(planned.plan, manifest);
  await copies.catchUp();
  const local = await LocalCopies.open(
    settings.checkpoint ?? engine.database.scratch.path('tasks'),
    layout.id,
  );
  hooks.defer(() => local.close());
  const groupOffsets = new GroupOffsets(cluster, internalTopics, layout);
  const isOver = !settings.live && (await cluster.withRetry(() => groupOffsets.isSealed()));
  if (isOver)
    engine.warn(
      `the cluster "${internalTopics.name}" has finished its replay, so there is nothing to do; pass another --cluster-name to replay again`,
    );

  const member = new Member(
    { internalTopics, layout, manifest, planned, copies, local, groupOffsets, startedAt: Date.now() },
    await connect(),
    hooks,
  );
  hooks.monitor.begin();
  onStarted();
  if (!isOver) await member.run();
}

/** Plans the job with the columns and the starting offsets in the cluster's layout, and proposes one if there is none. */
async function agree(
  cluster: Cluster,
  internalTopics: InternalTopics,
  settings: Settings,
  hooks: Hooks,
): Promise<{ layout: ClusterLayout; planned: PlannedJob }> {
  const planWith = (layout?: ClusterLayout): Promise<PlannedJob> =>
    plan({ ...settings, checkpoint: undefined, durable: false }, hooks, {
      began: layout?.format,
      startOf(name) {
        // A source that has changed is refused by name, once it is planned.
        const known = layout?.sources[name];
        const { path } = parseAddress(settings.topology.sources[name].from as string);
        return path === known?.topics ? known.start : undefined;
      },
    });
  let layout = await readLayout(cluster, internalTopics);
  let planned = await planWith(layout);
  if (!layout) {
    const offered = await offerLayout(cluster, internalTopics, planned);
    layout = (await readLayout(cluster, internalTopics))!;
    if (layout.id !== offered) planned = await planWith(layout);
  }
  await checkLayout(cluster, internalTopics, layout, planned);
  return { layout, planned };
}

type Parts = Omit<WorkerContext, 'folderOf' | 'onCommit'> & {
  local: LocalCopies;
  groupOffsets: GroupOffsets;
};

class Member {
  /** Containers can share a host name and a process id. */
  private readonly name = `${hostname()}:${process.pid}:${randomBytes(2).toString('hex')}`;
  private readonly membership: Membership<MemberSubscription, Assignment>;
  private readonly taskManager: TaskManager;
  private readonly ending = new AbortController();
  private assignment: Assignment = {};
  private lookedAt = -Infinity;
  private failure?: { error: unknown };

  constructor(
    private readonly parts: Parts,
    cluster: Cluster,
    private readonly hooks: Hooks,
  ) {
    const { internalTopics, layout, local, groupOffsets, planned } = parts;
    const workerContext: WorkerContext = {
      ...parts,
      folderOf: (task) => local.folderOf(task),
      onCommit: (position) => groupOffsets.note(position),
    };
    this.taskManager = new TaskManager(workerContext, {
      ...hooks,
      confirmed: () => this.membership.confirmed(),
      onSealed: (task) => groupOffsets.seal(task),
      onGone: (task) => groupOffsets.forget(task),
      onFailure: this.fail,
    });
    const read = Object.values(layout.sources).flatMap(({ partitions }) =>
      partitions.map(({ topic }) => topic),
    );
    this.membership = new Membership<MemberSubscription, Assignment>(
      cluster,
      internalTopics.group,
      planned.jobContext.settings.sessionTimeout,
      {
        topics: [...new Set([...read, internalTopics.topics.shuffle])],
        subscription: () => ({ name: this.name, owns: this.taskManager.tasks, holds: [...local.held] }),
        decide: (subscriptions) => assign(layout.tasks, subscriptions),
        partitionsOf: ({ name }, assignment) =>
          assignment[name].flatMap((task) => groupOffsets.partitionsOf(task)),
        follow: (assignment = {}) => this.taskManager.keep((this.assignment = assignment)[this.name] ?? []),
      },
    );
    hooks.monitor.cluster = () => this.status();
  }

  async run(): Promise<void> {
    const { membership, taskManager, ending, hooks, parts } = this;
    const left = new AbortController();
    // Heartbeats go on until the tasks have made their last commits.
    membership.stay(left.signal).catch((error: unknown) => left.signal.aborted || this.fail(error));
    parts.copies.follow(left.signal).catch((error: unknown) => left.signal.aborted || this.fail(error));
    const stop = AbortSignal.any([hooks.signal, ending.signal]);
    await Promise.race([this.keepPosting(stop), stop.aborted || once(stop, 'abort')]);
    await taskManager.stopAll();
    await Promise.race([this.post(), sleep(LAST_POST_MILLISECONDS, undefined, { ref: false })]);
    left.abort();
    await membership.leave();
    if (this.failure) throw this.failure.error;
  }

  private readonly fail = (error: unknown): void => {
    // A stop aborts any request that is waiting for a broker, which is not a failure.
    if (!this.hooks.signal.aborted || (error as Error).name !== 'AbortError') this.failure ??= { error };
    this.ending.abort();
  };

  private async keepPosting(stop: AbortSignal): Promise<void> {
    while (!stop.aborted && !(await this.post()))
      await sleep(POST_MILLISECONDS, undefined, { signal: stop }).catch(() => undefined);
  }

  /** Gives whether the replay is over. A failure loses nothing, since the next call commits the same offsets. */
  private async post(): Promise<boolean> {
    const { groupOffsets, layout } = this.parts;
    await groupOffsets.post((offsets) => this.membership.commit(offsets)).catch(groupOffsets.onFailure);
    if (performance.now() - this.lookedAt < LOOKED_AT_MILLISECONDS)
      await groupOffsets.lookUpLags().catch(groupOffsets.onFailure);
    return !layout.live && (await groupOffsets.isSealed().catch(groupOffsets.onFailure)) === true;
  }

  private status(): ClusterStatus {
    const { groupOffsets, internalTopics } = this.parts;
    this.lookedAt = performance.now();
    const describe = (task: number): ClusterStatus['members'][number]['tasks'][number] => ({
      name: `task ${task}`,
      about: groupOffsets
        .partitionsOf(task)
        .flatMap(({ topic, partition }) =>
          topic === internalTopics.topics.shuffle ? [] : `${topic}/${partition}`,
        )
        .join(', '),
      lag: groupOffsets.lags[task] ?? null,
    });
    const members = Object.entries(this.assignment).map(([name, tasks]) => ({
      name,
      tasks: tasks.map(describe),
    }));
    return { self: this.name, members: members.sort((a, b) => compareText(a.name, b.name)) };
  }
}
