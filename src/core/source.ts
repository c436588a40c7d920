import type { Field, RecordBatch } from 'apache-arrow';
import type { Json } from './json.js';
import type { RetryContext } from './retry.js';
import type { RejectionReason } from './rejection.js';
import type { BranchResult, SliceResult, SliceRunner } from './slice.js';

/** Somewhere that records come from, in partitions, each in a fixed order that can be resumed. */
export interface SourceConnector {
  /** Says which data this is. A stored position is used only while this stays the same. */
  readonly identity: string;
  /** Whether it calls `onArrival`, so that it need not be polled. */
  readonly announces?: boolean;
  open(context: SourceContext): Promise<SourceReader>;
}

export interface SourceContext extends RetryContext {
  /** What `position` gave at the last commit. */
  readonly position: Json | undefined;
  /** The entries that `splitPosition` had given by then. */
  readonly entries?: readonly (readonly [key: string, value: Json])[];
  /** Whether to go on past the present end. */
  readonly follow: boolean;
  /** Whether more may come later, even if this run does not follow it. A half-written record must then wait. */
  readonly mayGrow: boolean;
  /** The column that should be read as a time, whatever its sample looks like. */
  readonly eventTime: EventTimeColumn | undefined;
  /** In a cluster, the part of the source that this task reads. */
  readonly share?: Share;
  /** Tells the job that there is something new to read. */
  readonly onArrival: () => void;
}

export interface EventTimeColumn {
  /** Its name, or for a nested field, the names down to it with dots between. */
  readonly path: string;
  /** Set if a computed column replaces it. That is then given a number as it is. */
  readonly isComputed: boolean;
}

/** A task reads the partitions whose number leaves `task` when it is divided by `tasks`. */
export interface Share {
  readonly task: number;
  readonly tasks: number;
  /** All that there were when the cluster began, in order. A replay reads each up to its `end`. */
  readonly first: readonly { topic: string; partition: number; end?: number }[];
}

/** A position whose many parts are stored apart, so that a commit writes only those that have changed. */
export interface SplitPosition {
  readonly position: Json;
  /** At the first call all entries, and from then on those that have changed. `undefined` deletes one. */
  readonly entries: readonly (readonly [key: string, value: Json | undefined])[];
}

/** Calls never overlap. */
export interface SourceReader {
  readonly fields: readonly Field[];
  /** The number of partitions now. It may grow. */
  readonly partitions: number;
  /** How much of the present input has been read, from 0 to 1, if that is known. */
  readonly fraction: number | undefined;
  /**
   * Up to `limit` more records, with at least the columns in `wanted`; `undefined` if there are none for now. A reader that has
   * undecoded slices may hand them to `runner`, and may then read ahead, so `limit` and `wanted` must be the same in every call.
   */
  read(
    partition: number,
    limit: number,
    wanted: readonly string[],
    runner?: SliceRunner,
  ): Promise<SourceChunk | undefined>;
  /** Where to resume, as if the final `unread` records of the last chunk had not been read. */
  position(unread: number): Json;
  /** The same place for a commit, from a reader whose position can grow large. */
  splitPosition?(unread: number): SplitPosition;
  /** About how many bytes wait to be handed out as slices. */
  readonly backlog?: number;
  /** Set if it hands out slices: the columns that the kernels can decode, on any thread, as far as is known before reading. */
  readonly kernelColumns?: readonly string[];
  /** With a share: a partition's number among those of the whole source, which settles ties in event time. */
  numberOf?(partition: number): number;
  /** What a partition is called, how many of its records are known to be waiting, and how much log its server keeps for it. */
  describe?(partition: number): { name: string; lag?: number; heldBytes?: number };
  /** Set if it is a table whatever the topology says: the columns that tell its rows apart. */
  readonly key?: readonly string[];
  /** Whether the event time of a record that deletes a row is that of the deletion. */
  readonly timesDeletes?: boolean;
  readonly transactions?: TransactionalSource;
  /** Is told of each position once it has been committed. */
  onCommit?(position: Json): void;
  close(): Promise<void>;
}

/** A source whose records come in transactions, which other sources may share. No commit may fall within one. */
export interface TransactionalSource {
  /** It is called before any source is read, if the job reads this one. */
  join(): void;
  /** Whether more is known to come, though the last read gave nothing. */
  readonly hasMore: boolean;
  /** Is told of each epoch that is sent, and whether rows that have been read were left out of it. */
  onSent(holdsRows: boolean): void;
  /** Whether the epochs so far end within a transaction. It is asked once every source has been told of the last. */
  readonly isPartial: boolean;
}

/** Records in order, one a row, whether or not they are sound. */
export interface SourceChunk {
  readonly rows: RecordBatch;
  /** The rows to reject. */
  readonly problems: ReadonlyMap<number, RejectionReason>;
  /** The fields that these records have and the source's columns lack, each with the number of records that have it. */
  readonly droppedFields?: ReadonlyMap<string, number>;
  /** Set if the partition is known to have nothing after these for now. */
  readonly isLatest?: boolean;
  /** Set if they are few only because their container is small, so that an epoch should take the next ones too. */
  readonly isShort?: boolean;
  /** A record's position is its container, such as a file, and its number there. */
  container(row: number): string;
  number(row: number): number;
  raw(row: number): Uint8Array | undefined;
  /** The same rows with every column. It is called only when rows are rejected. */
  whole(): Promise<RecordBatch>;
  /** What the runner's fragment made of the rows. If it has used their columns up, `rows` has none, and `columns` decodes them again. */
  readonly precomputed?: Pick<SliceResult, 'times' | 'range'> & {
    readonly branches: readonly (BranchResult | undefined)[];
    readonly columns?: () => Promise<RecordBatch>;
  };
  /** It is called when no row can be rejected any more, so that the file that they came from can be closed. */
  release?(): void;
}
