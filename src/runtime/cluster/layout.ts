import { randomUUID } from 'node:crypto';
import { parseAddress } from '../../core/address.js';
import { fromValues } from '../../core/batch/from-values.js';
import { spanAt, type Spans, spansOf } from '../../core/batch/spans.js';
import { FreshetError } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import { compareText } from '../../core/names.js';
import type { Share } from '../../core/source.js';
import { STRING, typeName } from '../../core/batch/types.js';
import { writableTopic } from '../../clients/kafka/admin.js';
import { type Cluster, LATEST } from '../../clients/kafka/cluster.js';
import { draftAll } from '../../clients/kafka/encode.js';
import { Producer } from '../../clients/kafka/producer.js';
import { readLog } from '../../clients/kafka/read-log.js';
import type { Position } from '../../sources/kafka/kafka-source.js';
import { FORMAT_VERSION } from '../../state/checkpoint/header.js';
import type { PlannedJob } from '../bootstrap.js';
import type { Manifest } from '../commit/manifest.js';
import type { Node } from '../../planner/graph.js';
import type { InternalTopics } from './internal-topics.js';

/** What all members of a cluster must agree on. It is the first record of the models topic, and never changes. */
export interface ClusterLayout {
  format: number;
  id: string;
  tasks: number;
  live: boolean;
  sources: Record<string, { topics: string; start: Position; partitions: Share['first'] }>;
  /** For each piece of state, a digest of what it holds and of the rows that are shuffled to it. */
  states: Record<string, string>;
  /** The ids of the cluster's own topics, by name. */
  topicIds?: Record<string, string | undefined>;
}

/** How long a changelog keeps the record of a delete. A local copy that is older may have missed some. */
export const TOMBSTONE_MILLISECONDS = 24 * 3600_000;

const COMMON = { 'max.message.bytes': String(32 * 2 ** 20), 'segment.bytes': String(64 * 2 ** 20) };
const COMPACTED = {
  ...COMMON,
  'cleanup.policy': 'compact',
  'delete.retention.ms': String(TOMBSTONE_MILLISECONDS),
};
const KEPT = { ...COMMON, 'cleanup.policy': 'delete', 'retention.ms': '-1', 'retention.bytes': '-1' };
const AFRESH = 'start afresh under another --cluster-name';

export async function readLayout(
  cluster: Cluster,
  { topics }: InternalTopics,
): Promise<ClusterLayout | undefined> {
  const first = { topic: topics.models, partition: 0 };
  const [end] = await cluster.withRetry(async () =>
    (await cluster.topics([first.topic])).size > 0 ? cluster.offsets([first], LATEST) : [0],
  );
  for await (const { keys, values } of readLog(cluster, first, 0, Math.min(1, end))) {
    if (!String(spanAt(keys, 0)).startsWith('layout ')) break;
    const layout = JSON.parse(String(spanAt(values, 0))) as ClusterLayout;
    if (layout.format <= FORMAT_VERSION) return layout;
    throw new FreshetError(`the topic ${first.topic} is from a newer version of Freshet; upgrade Freshet`);
  }
  if (end > 0) throw new FreshetError(`the topic ${first.topic} is not one that a cluster made; ${AFRESH}`);
  return undefined;
}

/** Creates the topics, and proposes a layout. If several members do so at once, the first proposal in the log wins. */
export async function offerLayout(
  cluster: Cluster,
  internalTopics: InternalTopics,
  planned: PlannedJob,
): Promise<string> {
  const { live, topology } = planned.jobContext.settings;
  const sources: ClusterLayout['sources'] = {};
  for (const [name, { reader }] of planned.sources) {
    const start = reader.position(0) as Position;
    if (start.cluster !== cluster.id)
      throw new FreshetError(
        `source "${name}" is on another Kafka cluster than the first source; mirror its topic to that one`,
      );
    const ends = live ? [] : await cluster.withRetry(() => cluster.offsets(start.partitions, LATEST));
    const partitions = start.partitions.map(({ topic, partition }, at) => ({
      topic,
      partition,
      end: ends[at],
    }));
    sources[name] = { topics: parseAddress(topology.sources[name].from as string).path, start, partitions };
  }
  const numbers = Object.values(sources).flatMap(({ partitions }) =>
    partitions.map(({ partition }) => partition),
  );
  const tasks = 1 + numbers.reduce((most, number) => Math.max(most, number), 0);
  const layout: ClusterLayout = {
    format: FORMAT_VERSION,
    id: randomUUID(),
    tasks,
    live,
    sources,
    states: digests(planned),
  };

  const { changelog, shuffle, models } = internalTopics.topics;
  const { partitions } = await cluster.withRetry(() => writableTopic(cluster, changelog, tasks, COMPACTED));
  await cluster.withRetry(() => writableTopic(cluster, shuffle, tasks, KEPT));
  await cluster.withRetry(() => writableTopic(cluster, models, 1, COMPACTED));
  layout.topicIds = Object.fromEntries(
    [changelog, shuffle, models].map((own) => [own, cluster.topicId(own)]),
  );
  const logs = Array.from({ length: partitions }, (_, partition) => ({ topic: changelog, partition }));
  const isUsed = (await cluster.withRetry(() => cluster.offsets(logs, LATEST))).some((end) => end > 0);
  if (isUsed && !(await readLayout(cluster, internalTopics)))
    throw new FreshetError(
      `the topic ${changelog} holds state, and ${models}, which says what that means, is gone; ${AFRESH}`,
    );

  // The record has a unique key, so compaction never removes it.
  const text = (value: string): Spans => spansOf(fromValues([value], STRING, 'layout'));
  const drafts = await draftAll(text(`layout ${layout.id}`), text(JSON.stringify(layout)), 0);
  await cluster.withRetry(() =>
    new Producer(cluster).send(new Map([[models, drafts]]), (_record, why) =>
      Promise.reject(new FreshetError(`${models}: ${why}`)),
    ),
  );
  return layout.id;
}

/** Refuses a member whose topology would misread the cluster's state, and topics that would lose it. */
export async function checkLayout(
  cluster: Cluster,
  internalTopics: InternalTopics,
  layout: ClusterLayout,
  planned: PlannedJob,
): Promise<void> {
  const { live, topology } = planned.jobContext.settings;
  if (live !== layout.live)
    throw new FreshetError(
      `the cluster "${internalTopics.name}" is ${layout.live ? 'a live job' : 'a replay'}; pass another --cluster-name`,
    );
  const topicsOf = ([name, { from }]: [string, { from: unknown }]): string[] => [
    name,
    parseAddress(from as string).path,
  ];
  const source = firstDifference(
    Object.fromEntries(Object.entries(layout.sources).map(([name, { topics }]) => [name, topics])),
    Object.fromEntries(Object.entries(topology.sources).map(topicsOf)) as Record<string, string>,
  );
  const change = source ? `the source ${source}` : firstDifference(layout.states, digests(planned));
  if (change)
    throw new FreshetError(
      `the cluster "${internalTopics.name}" began with another topology: ${change}; its sources and stateful steps are fixed, so run this one under another --cluster-name, which builds its state from the topics`,
    );

  const { changelog, shuffle } = internalTopics.topics;
  const sizes = await cluster.withRetry(() => cluster.topics(Object.values(internalTopics.topics)));
  for (const topic of Object.values(internalTopics.topics)) {
    if (!sizes.has(topic)) throw new FreshetError(`the topic ${topic} has been deleted; ${AFRESH}`);
    const { partitions, isCompacted, expires } = await cluster.withRetry(() => writableTopic(cluster, topic));
    if ((topic === changelog || topic === shuffle) && partitions < layout.tasks)
      throw new FreshetError(
        `the topic ${topic} has ${partitions} partitions, and needs ${layout.tasks}; add some, or ${AFRESH}`,
      );
    if (expires || (topic === shuffle && isCompacted)) {
      const wanted =
        topic === shuffle
          ? 'cleanup.policy=delete, retention.ms=-1 and retention.bytes=-1'
          : 'cleanup.policy=compact';
      throw new FreshetError(
        `the topic ${topic} would lose records that the cluster needs; set its ${wanted}`,
      );
    }
  }
}

/** Every member numbers the pieces of state alike. */
export function manifestOf({ states }: ClusterLayout, { nodes }: PlannedJob['plan']): Manifest {
  const derived = nodes.flatMap(({ state }) => (state?.isDerived ? state.name : []));
  const names = [...Object.keys(states).sort(compareText), ...derived.sort(compareText)];
  const numbered = nodes.flatMap(({ state }) =>
    state ? { ...state, id: 1 + names.indexOf(state.name) } : [],
  );
  return { nextId: 1 + names.length, states: numbered, dropped: [] };
}

function digests({ plan }: PlannedJob): Record<string, string> {
  const digestOf = ({ state, distribution, inputs, operator }: Node): string => {
    const { keys, isReplicated = false } = distribution ?? {};
    const shuffled = operator?.kind === 'aggregate' ? [operator.fields] : inputs.map(({ fields }) => fields);
    const columns = shuffled.map((fields) => fields.map(({ name, type }) => [name, typeName(type)]));
    return fingerprint(
      state!.fingerprint,
      state!.parts?.map((part) => part.fingerprint),
      keys,
      columns,
      isReplicated,
    );
  };
  return Object.fromEntries(
    plan.nodes.flatMap((node) =>
      node.state && !node.state.isDerived ? [[node.state.name, digestOf(node)]] : [],
    ),
  );
}

function firstDifference(before: Record<string, string>, now: Record<string, string>): string | undefined {
  const name = Object.keys({ ...before, ...now }).find((key) => before[key] !== now[key]);
  return name && `"${name}" ${!(name in before) ? 'is new' : !(name in now) ? 'is gone' : 'has changed'}`;
}
