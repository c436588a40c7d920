import type { DataType, Field } from 'apache-arrow';
import { map, pipe } from 'rxjs';
import type { KernelExpression, KernelStep } from '../core/kernel-plan.js';
import type { RunningModel } from '../core/learner.js';
import type { MicroBatch } from '../core/micro-batch.js';
import type { JoiningOperator, Operator } from '../core/operator.js';
import type { CopySetup } from '../operators/shuffle/model-copy.js';
import type { OperatorState } from '../state/stores/operator-state.js';
import type { FixedWindow } from '../sql/dialect/windows.js';
import type { Definition } from '../sql/quote.js';

/** What a checkpoint knows about a piece of state. */
export type StateSpec = {
  /** Made from names that the user chose, such as `hourly/window`, and never from a position. */
  name: string;
  /** Differs if what is stored would be wrong for the new topology. */
  fingerprint: string;
  /** What it is, in words. */
  about: string;
  /** What can come and go on its own within it. A part is an aggregate unless it says otherwise. */
  parts?: { name: string; fingerprint: string; about?: string }[];
};

export interface StartContext {
  /** The stores of the node's state. */
  state: OperatorState;
  limit: number;
  task: number;
  live: boolean;
  /** Those of the node's columns that some later step reads. Its batches need have no others. */
  wanted: readonly string[];
  addModel(name: string, model: RunningModel): void;
}

/** A step of the running job. */
export interface Node {
  readonly about: string;
  readonly inputs: readonly Node[];
  /** The visible columns of its rows. */
  readonly fields: readonly Field[];
  /** The columns that it reads of its one input, if not all. */
  readonly needs?: readonly string[];
  readonly state?: StateSpec;
  /** Set on a step that makes its stream an updating one. */
  readonly updating?: boolean;
  /** A source has a name, and no operator. */
  readonly source?: string;
  /** A source's column of event times. */
  readonly eventTime?: string;
  /** Set if the kernels run its work on each batch. `isWhole` says that they hold all its columns, so any thread can do that. */
  readonly kernel?: { readonly step: KernelStep; readonly isWhole: boolean };
  /** Whether DuckDB runs its work on each batch. */
  readonly runsSql?: boolean;
  readonly start?: (context: StartContext) => JoiningOperator | Promise<JoiningOperator>;
  /** How a cluster shares out its work. Without it, the node runs wherever its rows are. */
  readonly distribution?: () => Distribution;
}

export interface Distribution {
  /**
   * For each input, the columns by which its rows go to a task, or `'every task'`.
   * With no columns, one task does all of the work.
   */
  readonly keys: readonly (readonly string[] | 'every task')[];
  /** Its work in two parts, of which the first runs before the shuffle. `keys` are then among the `fields` between them. */
  readonly phases?: { fields: readonly Field[]; partial: Start; final: Start };
  /** For a model that learns in one task: what it takes to score with a copy of it in every task. */
  readonly copies?: CopySetup;
  /** Set if it reads more of its input's operator than its rows, so that no copy will do. */
  readonly readsOperator?: boolean;
}

type Start = NonNullable<Node['start']>;

/** Lets operators of one input, applied in turn, stand in a node. */
export function single(first: Operator, second?: Operator): JoiningOperator {
  const only = map(([batch]: readonly MicroBatch[]) => batch);
  return second ? pipe(only, first, second) : pipe(only, first);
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
  /** From `ttl(...)`, for the next step that keeps state by key. */
  readonly ttl?: number;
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
  return {
    node,
    steps: [],
    columns: columns.map((column) => ({ ...column, passes: column.name })),
    meaning,
    timed,
    updating,
    key,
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
