import type { DataType, Field } from 'apache-arrow';
import { typeName } from '../core/batch/types.js';
import { fingerprint } from '../core/json.js';
import type { KernelExpression, KernelStep } from '../core/kernel-plan.js';
import type { FixedWindow } from '../sql/dialect/windows.js';
import type { Definition } from '../sql/quote.js';
import type { Meanings } from '../state/stores/convert-rows.js';
import type { OperatorSpec } from './operator-spec.js';

/** What a checkpoint knows about a piece of state. */
export type StateSpec = {
  /** Made from names that the user chose, such as `hourly/window`, and never from a position. */
  name: string;
  /** Differs if what is stored would be wrong for the new topology. */
  fingerprint: string;
  /** What it is, in words. */
  about: string;
  /** Differs if what is stored could not even be read. While it is the same, `--keep` can accept another fingerprint. */
  layout?: string;
  /** The meanings of the columns that it stores by position. `--keep` cannot accept one that has moved. */
  positions?: string[];
  /** What can come and go on its own within it. */
  parts?: StatePart[];
  /** For each input whose rows wait for the watermark: the meaning of each column, by name. */
  meanings?: Meanings[];
  /** Set if it only remembers what was made of an updating input's rows. It needs no `--reset`, and starts afresh with that input. */
  isDerived?: boolean;
};

/** It is an aggregate unless it says otherwise. */
export type StatePart = Pick<StateSpec, 'name' | 'fingerprint' | 'layout' | 'positions'> & {
  about?: string;
  /** What its stored values are known by, if not its fingerprint: one that it had before a `--keep`. */
  storedAs?: string;
};

export function meaningsOf(...inputs: readonly Stream[]): Meanings[] {
  return inputs.map(({ columns }) => Object.fromEntries(columns.map(({ name, meaning }) => [name, meaning])));
}

/** What `--keep` compares of a state that stores `columns` by position. `rest` is all else that decides how it is stored. */
export function stateLayout(
  columns: readonly StreamColumn[],
  ...rest: unknown[]
): Pick<StateSpec, 'layout' | 'positions'> {
  return { layout: fingerprint(typesOf(columns), rest), positions: columns.map(({ meaning }) => meaning) };
}

export function typesOf(columns: readonly { type: DataType }[]): string[] {
  return columns.map(({ type }) => typeName(type));
}

/** A step of the physical plan. It is plain data, but for Arrow's descriptions of columns. */
export interface Node {
  readonly about: string;
  readonly inputs: readonly Node[];
  /** The visible columns of its rows. */
  readonly fields: readonly Field[];
  /** The columns that it reads of its one input, if not all. */
  readonly needs?: readonly string[];
  readonly state?: StateSpec;
  /** What its state grows with, if nothing ever frees that. */
  readonly grows?: string;
  /** Set on a step that decides whether its stream is an updating one. Any other has the kind of its inputs. */
  readonly updating?: boolean;
  /** A source has a name, and no operator. */
  readonly source?: string;
  /** A source's column of event times. */
  readonly eventTime?: string;
  readonly operator?: OperatorSpec;
  /** How a cluster shares out its work. Without it, the node runs wherever its rows are. */
  distribution?: Distribution;
}

export function hasUpdates({ updating, inputs }: Node): boolean {
  return updating ?? inputs.some(hasUpdates);
}

/** Set if the kernels run a node's work on each batch. `isWhole` says that they hold all its columns, so any thread can do that. */
export function kernelOf({ operator }: Node): { step: KernelStep; isWhole: boolean } | undefined {
  if ((operator?.kind !== 'stage' && operator?.kind !== 'aggregate') || !operator.step) return undefined;
  const { step } = operator;
  return { step, isWhole: operator.kind === 'aggregate' || step.columns.length === operator.columns.length };
}

export interface Distribution {
  /**
   * For each input, the columns by which its rows go to a task, or `'every task'`.
   * With no columns, one task does all of the work. An aggregate shuffles its partial results, so its keys are among those.
   */
  readonly keys: readonly (readonly string[] | 'every task')[];
  /** Set for a model that learns in one task, and scores with a replica of it in every task. */
  readonly isReplicated?: boolean;
  /** Set if it reads the learner's reports, so that it must run with the trainer and not with a replica. */
  readonly readsOperator?: boolean;
}

export interface StreamColumn {
  readonly name: string;
  readonly type: DataType;
  /** A digest of how its values are made. */
  readonly meaning: string;
  /** Set if the stream's steps pass it on unchanged: its name in the node's rows. It is null if the column is all nulls. */
  readonly passes?: string | null;
  /** Set if it is an event time: the most microseconds by which it lies behind its row's own time. */
  readonly lag?: number;
  /** Set on an event time that was copied out of a struct: that struct's meaning. Its name is its path. */
  readonly nestedIn?: string;
  /** Set if it is the start or the end of a window. */
  readonly bound?: WindowBound;
}

export interface WindowBound {
  readonly side: 'start' | 'end';
  readonly window: FixedWindow;
  readonly early: boolean;
  /** The meaning and the lag of the time that the window was cut by. There is no lag if that is not an event time. */
  readonly time: { meaning: string; lag?: number };
}

/** A stream's rows after some stateless steps, as calls of kernels over the columns of the node before those steps. */
export interface KernelView extends Pick<KernelStep, 'where' | 'hop'> {
  /** Whether `where` and `hop` give exactly the stream's rows. Otherwise `where` only drops some of the rows that the steps drop. */
  readonly hasAllFilters: boolean;
  /** The value of each column that the kernels can compute. */
  readonly values: ReadonlyMap<string, KernelExpression | undefined>;
}

/** A stream while it is planned: a node, and the stateless steps after it that have not been fused into a stage yet. */
export interface Stream {
  readonly node: Node;
  readonly steps: readonly (Definition & { readonly view: KernelView })[];
  readonly columns: readonly StreamColumn[];
  /** A digest of which rows it has. */
  readonly meaning: string;
  /** Whether its rows have event times. */
  readonly timed: boolean;
  readonly updating: boolean;
  /** The meanings of the columns that tell the rows of an updating stream apart. */
  readonly key?: readonly string[];
  /** The names of those columns in the node's rows, if it has them all. */
  readonly nodeKey?: readonly string[];
  /** From `ttl(...)`, for the next step that keeps state by key. */
  readonly ttl?: number;
  /** From `unordered(...)`, for the deduplication that follows. */
  readonly unordered?: boolean;
  /** Set if its node ranks rows, and has no limit yet. It gives a node that keeps the ranks after `offset`, up to `limit`. */
  readonly limitRanks?: (limit: number, offset: number) => Pick<Stream, 'node' | 'key' | 'nodeKey'>;
  /** Set on a source that is a table. It gives the stream of its rows' versions. */
  readonly versions?: () => Stream;
  /** Whether the steps may drop or repeat rows. */
  readonly filtered?: boolean;
  /** Whether the steps hold a join, after which DuckDB keeps no order. */
  readonly reordered?: boolean;
}

/** The stream that starts at a node, whose fields are `columns`. */
export function streamAt(
  node: Node,
  columns: readonly StreamColumn[],
  traits: Pick<Stream, 'meaning' | 'timed' | 'updating' | 'key'>,
): Stream {
  const { meaning, timed, updating, key } = traits;
  const names = key?.flatMap((own) => columns.find((column) => column.meaning === own)?.name ?? []);
  return {
    node,
    steps: [],
    columns: columns.map((column) => ({ ...column, passes: column.name })),
    meaning,
    timed,
    updating,
    key,
    nodeKey: names?.length === key?.length ? names : undefined,
  };
}

/** Every node that the given ones depend on, each after its inputs. */
export function nodesOf(ends: Iterable<Node>): Node[] {
  const nodes = new Set<Node>();
  const add = (node: Node): void => {
    if (nodes.has(node)) return;
    node.inputs.forEach(add);
    nodes.add(node);
  };
  for (const end of ends) add(end);
  return [...nodes];
}
