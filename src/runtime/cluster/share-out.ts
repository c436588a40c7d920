import type { Field } from 'apache-arrow';
import { map } from 'rxjs';
import { emptyBatch } from '../../core/batch/batch.js';
import { ABSENT, hiddenFields, type MicroBatch } from '../../core/micro-batch.js';
import { type JoiningOperator, single } from '../../core/operator.js';
import { parseSchema } from '../../core/batch/types.js';
import type { ModelCopy } from '../../operators/shuffle/model-copy.js';
import { receive } from '../../operators/shuffle/receive.js';
import { OUTGOING_FIELDS, send } from '../../operators/shuffle/send.js';
import type { Start } from '../task/start-operator.js';
import type { Manifest } from '../commit/manifest.js';
import { hasUpdates, type Node, nodesOf, type Distribution } from '../../planner/graph.js';
import type { JobPlan } from '../../planner/planner.js';

/** The source name under which a task reads the shuffle topic. */
export const SHUFFLE = '__shuffle';

export interface ShareSetup {
  task: number;
  tasks: number;
  manifest: Manifest;
  copies: ReadonlyMap<Node, ModelCopy>;
}

/** A node as one task runs it. */
interface Placed {
  node: Node;
  /** Whether only the first task has rows here. */
  isSingle: boolean;
  /** The learning operator, if `node` scores with a replica of its model. */
  original?: Placed;
}

/**
 * One task's plan. Every task runs the whole graph, but an edge into a step that keeps state by key is cut:
 * its rows go out to the shuffle topic, and come back in to the task that owns their key.
 */
export class SharedPlan {
  /** Nodes whose rows are messages for the shuffle topic. */
  readonly senders: Node[] = [];
  /** Nodes that must run though no output reads them. */
  readonly unread: Node[] = [];
  readonly shuffle: Node = {
    about: 'the shuffle',
    inputs: [],
    fields: parseSchema('value binary'),
    source: SHUFFLE,
  };
  /** The operators of the nodes that it adds, which the plan does not describe. */
  readonly ownOperators = new Map<Node, Start>();
  private readonly placed = new Map<Node, Placed>();
  /** For each receiver, the epoch in which the last of its senders ended. */
  private readonly endedAt = new Map<Node, number>();

  constructor(
    { nodes }: JobPlan,
    private readonly setup: ShareSetup,
  ) {
    for (const node of nodes) this.placed.set(node, this.place(node));
  }

  get haveAllEnded(): boolean {
    return [...this.endedAt.values()].every((epoch) => epoch < Infinity);
  }

  /** This task's node for a node of the job's plan. */
  nodeFor(node: Node): Node {
    return this.placed.get(node)!.node;
  }

  isSingle(node: Node): boolean {
    return this.placed.get(node)!.isSingle;
  }

  private place(node: Node): Placed {
    const { tasks, copies } = this.setup;
    const { distribution } = node;
    const inputs = node.inputs.map((input) => {
      const placed = this.placed.get(input)!;
      return (distribution?.readsOperator && placed.original) || placed;
    });
    const isLocal = inputs.length > 0 ? inputs.every(({ isSingle }) => isSingle) : tasks === 1;
    const inPlace = { ...node, inputs: inputs.map((input) => input.node) };
    if (!distribution || tasks === 1) return { node: inPlace, isSingle: isLocal };

    const isSingle = distribution.keys[0].length === 0;
    const own =
      isSingle && isLocal
        ? this.ifFirst(() => inPlace, node)
        : this.shuffled(inPlace, distribution, isSingle);
    const copy = copies.get(node);
    if (!copy || isLocal) return { node: own, isSingle };
    this.unread.push(own);
    const scorer = this.added({ about: node.about, fields: node.fields, inputs: [inputs[0].node] }, () =>
      single(copy.scorer()),
    );
    return { node: scorer, isSingle: inputs[0].isSingle, original: { node: own, isSingle } };
  }

  private added(node: Node, start: Start): Node {
    this.ownOperators.set(node, start);
    return node;
  }

  private shuffled(node: Node, { keys }: Distribution, isSingle: boolean): Node {
    const { task, tasks, manifest } = this.setup;
    const { name } = node.state!;
    // An aggregate runs as partial, shuffle, final.
    const phased = node.operator?.kind === 'aggregate' ? node.operator : undefined;
    const firsts: readonly Node[] = phased
      ? [{ ...node, operator: { ...phased, phase: 'partial' } }]
      : node.inputs;
    const edgeOf = (side: number): number =>
      2 * manifest.states.find((state) => state.name === name)!.id + side;
    firsts.forEach((input, side) => {
      const before = nodesOf([input]).filter((other) => this.endedAt.has(other));
      const haveInputsEnded = ({ number }: { number: number }): boolean =>
        before.every((other) => this.endedAt.get(other)! <= number);
      const start = (): JoiningOperator =>
        single(send({ edge: edgeOf(side), task, tasks, keys: keys[side], haveInputsEnded }));
      this.senders.push(this.added({ about: 'send', inputs: [input], fields: OUTGOING_FIELDS }, start));
    });
    const receiverOf = (input: Node, side: number): Node => {
      const fields: readonly Field[] = phased?.fields ?? [
        ...input.fields,
        ...hiddenFields(hasUpdates(input)),
      ];
      const onEnd = ({ number }: { number: number }): void =>
        void this.endedAt.set(receiver, Math.min(number, this.endedAt.get(receiver)!));
      const setup = {
        name,
        edge: edgeOf(side),
        side,
        task,
        tasks,
        fields,
        onEnd,
        isShared: keys[side] === 'every task',
      };
      const receiver = this.added(
        { about: 'receive', inputs: [this.shuffle], fields: input.fields, state: node.state },
        async ({ state }) => single(await receive(setup, state)),
      );
      this.endedAt.set(receiver, Infinity);
      return receiver;
    };
    const second = (): Node => ({
      ...node,
      needs: undefined,
      inputs: firsts.map(receiverOf),
      operator: phased ? { ...phased, phase: 'final' } : node.operator,
    });
    return isSingle ? this.ifFirst(second, node) : second();
  }

  /** A step that runs only in the first task is replaced in the others by one that gives no rows and holds no watermark back. */
  private ifFirst(make: () => Node, { about, fields, updating = false }: Node): Node {
    if (this.setup.task === 0) return make();
    const rows = emptyBatch([...fields, ...hiddenFields(updating)]);
    const nothing = ({ epoch }: MicroBatch): MicroBatch => ({
      epoch,
      rows,
      progress: ABSENT,
      backlog: false,
      trace: () => Promise.resolve([]),
    });
    return this.added({ about, fields, updating, inputs: [this.shuffle] }, () => single(map(nothing)));
  }
}
