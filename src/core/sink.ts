import type { Field, RecordBatch } from 'apache-arrow';
import type { Json } from './json.js';
import type { EncodedRows, OutputEncoding } from './output-encoding.js';
import type { RetryContext } from './retry.js';

/** Somewhere that an output goes, exactly once. */
export interface SinkConnector {
  /** Says where it writes. What it stored in the checkpoint is used only while this stays the same. */
  readonly identity: string;
  /** Checks the far side and changes nothing there, so that a start that is refused has done no harm. */
  open(context: SinkContext): Promise<SinkWriter>;
  /**
   * Gives an encoding if the kernels can make the writer's pieces for these columns with it, so that another thread can do that.
   * It does no I/O, and leaves it to `open` to refuse bad options.
   */
  encoding?(fields: readonly Field[], updating: boolean): OutputEncoding | undefined;
}

export interface SinkContext extends RetryContext {
  /** The name of the output. */
  readonly name: string;
  readonly fields: readonly Field[];
  /** Whether rows carry a +1 or -1 in a last column. */
  readonly updating: boolean;
  /** The columns that tell the rows of an updating output apart, if they are known. */
  readonly key: readonly string[] | undefined;
  /** The id and the last epoch of the checkpoint, or `undefined` in a replay that keeps none. */
  readonly checkpoint: { readonly id: string; readonly epoch: number } | undefined;
  /** What `prepare` gave at the last commit. */
  readonly saved: Json | undefined;
  /** Whether the user allowed it to replace what another job wrote. */
  readonly reset: boolean;
  /** With `reset`, what `saved` would have been. A sink that can go back to that point should. */
  readonly resetFrom?: Json;
  /** A folder of its own inside the checkpoint, for output that is committed and not yet published. */
  readonly staging: string;
  /** Whether rows that the far side refuses go to `rejected`. Otherwise they stop the job. */
  readonly rejectsRefused: boolean;
  /** In a cluster: the Kafka transaction of the task's next commit, which the sink must write through. */
  readonly transaction?: Transaction;
}

export interface Transaction {
  /** The id of the Kafka cluster. */
  readonly cluster: string;
  add(topic: string, drafts: readonly Buffer[], afterSending?: AfterSending): void;
  /** If this member was given `--reset` for the sink: when it started, in milliseconds of the wall clock. */
  resetAt(sink: string): number | undefined;
}

/**
 * Is given where a producer's records now end, by `TOPIC/PARTITION`. It throws to abort the transaction,
 * or gives a function to call once that has committed.
 */
export type AfterSending = (ends: ReadonlyMap<string, number>) => Promise<() => void>;

/** Sends a row that a sink cannot take to `rejected`. */
export type Refuse = (row: number, why: string) => void;

/** A row that the far side refused after its commit, as it was sent. */
export interface RefusedRow {
  detail: string;
  raw?: Uint8Array;
}

export interface Barrier {
  readonly epoch: number;
  /** Whether the job is about to end, so that nothing should be kept back. */
  readonly last: boolean;
}

/** Each commit is `prepare`, then the checkpoint's write, then `publish`. Only `encode` and `adopt` overlap with other calls. */
export interface SinkWriter<Piece = unknown> {
  /** Does the work that has no effect outside. */
  encode(rows: RecordBatch, refuse: Refuse): Promise<Piece>;
  /** The connector's encoding, with what only the far side can tell. It is the same object until that changes. */
  encoding?(): OutputEncoding | undefined;
  /**
   * Takes the place of `encode` for rows that a fragment has encoded, unless it gives `undefined`. Without it, their bytes are the
   * piece.
   */
  adopt?(encoded: EncodedRows): Promise<Piece | undefined>;
  /**
   * If it is present, it is given each piece in order as soon as its epoch has passed every operator, and `prepare` is given none.
   * It moves the piece out of memory, to where it is not visible.
   */
  stage?(piece: Piece): Promise<void>;
  /** Makes the pieces durable but not visible. What it returns is committed with the source positions. */
  prepare(pieces: readonly Piece[], barrier: Barrier): Promise<Json>;
  /**
   * Makes visible what `prepare` described, and gives the rows that were refused, if any. After a crash it is called again
   * with the same value, so it must be idempotent, and give the same rows.
   */
  publish(prepared: Json): Promise<readonly RefusedRow[] | undefined | void>;
  close(): Promise<void>;
}
