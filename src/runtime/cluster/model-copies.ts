import { setTimeout as sleep } from 'node:timers/promises';
import { spanAt } from '../../core/batch/spans.js';
import { type Cluster, LATEST } from '../../clients/kafka/cluster.js';
import { readLog } from '../../clients/kafka/read-log.js';
import { ModelCopy } from '../../operators/shuffle/model-copy.js';
import type { Manifest } from '../commit/manifest.js';
import type { Node } from '../../planner/graph.js';
import type { JobPlan } from '../../planner/planner.js';

const POLL_MILLISECONDS = 200;

/** A member's copies of the models that learn in one task and score in all, kept up with the models topic. */
export class ModelCopies {
  readonly byNode = new Map<Node, ModelCopy>();
  private offset = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly topic: string,
  ) {}

  add({ nodes, functions }: JobPlan, { states }: Manifest): void {
    for (const node of nodes) {
      const { operator, distribution, state } = node;
      if (operator?.kind !== 'learn' || !distribution?.isReplicated) continue;
      const candidates = operator.candidates.map(({ create }) => functions.get(create));
      const { id } = states.find(({ name }) => name === state!.name)!;
      this.byNode.set(node, new ModelCopy(id, { candidates, rejectsLate: operator.timed }));
    }
  }

  readonly isModel = (key: string): boolean => [...this.byNode.values()].some((copy) => copy.wants(key));

  /** The stable end of the topic lies between two transactions, so no copy ever holds half of a version. */
  async catchUp(): Promise<void> {
    const { cluster, byNode } = this;
    if (byNode.size === 0) return;
    const place = { topic: this.topic, partition: 0 };
    const [end] = await cluster.withRetry(() => cluster.offsets([place], LATEST));
    const latest = new Map<string, Buffer>();
    for await (const { keys, values, offsets } of readLog(cluster, place, this.offset, end)) {
      for (let row = 0; row < offsets.length; row++)
        latest.set(spanAt(keys, row)!.toString('latin1'), Buffer.from(spanAt(values, row) ?? []));
    }
    this.offset = Math.max(this.offset, end);
    for (const copy of byNode.values())
      for (const [key, value] of latest) if (copy.wants(key)) copy.accept(key, value);
  }

  async follow(stop: AbortSignal): Promise<void> {
    while (this.byNode.size > 0) {
      await sleep(POLL_MILLISECONDS, undefined, { signal: stop });
      await this.catchUp();
    }
  }
}
