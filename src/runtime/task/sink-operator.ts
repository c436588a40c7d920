import type { RecordBatch } from 'apache-arrow';
import type { Subject } from 'rxjs';
import { type Row, sliceRows, toRows } from '../../core/batch/batch.js';
import { within } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { OutputRun, StateChange } from '../../core/micro-batch.js';
import type { OutputEncoding } from '../../core/output-encoding.js';
import type { Rejection, RejectionReason } from '../../core/rejection.js';
import type { Barrier, Refuse, RefusedRow, SinkWriter } from '../../core/sink.js';
import type { WorkerPool } from '../../kernels/workers/worker-pool.js';
import type { RetainedRows } from '../monitor/live-table.js';
import { encodeOnWorker } from './encode-on-worker.js';

/** What a checkpoint keeps of a sink. */
export type SinkRecord = {
  identity: string;
  prepared: Json;
  /** Set until its first row is committed. */
  isUnused?: true;
};

/** An epoch's rows of one output, ready for the commit. */
export interface EncodedBatch {
  rows: number;
  bytes: number;
  pieces: readonly unknown[];
  /** For the live table and for subscribers. */
  batch?: RecordBatch;
  /** The rows that the sink cannot take. */
  refused: Map<number, RejectionReason>;
}

/** Those who see an output's rows once they are committed. */
export interface OutputObservers {
  subscribers: Subject<Row>;
  table: RetainedRows;
}

/** One output on its way out: to its sink, if it has one, to its live table, and to subscribers. */
export class SinkOperator {
  /** Rows committed since this run began. */
  written = 0;
  /** The size of the rows that the sink has staged since the last commit. */
  stagedBytes = 0;
  private encodedBatches: EncodedBatch[] = [];
  /** Those of the commit that is being published. */
  private committed: EncodedBatch[] = [];
  private prepared?: Json;
  private forTable: RecordBatch[] = [];
  private showInTable = (): void => {};

  constructor(
    readonly name: string,
    private readonly observers: OutputObservers,
    readonly sink?: {
      identity: string;
      writer: SinkWriter;
      saved: Json | undefined;
      isUnused?: boolean;
      encoding?: OutputEncoding;
      workers?: WorkerPool;
    },
  ) {}

  get pendingBytes(): number {
    return this.encodedBatches.reduce((total, { bytes }) => total + bytes, 0);
  }

  /** How a fragment is to encode its rows now, if one can. */
  get encoding(): OutputEncoding | undefined {
    return this.sink?.writer.encoding?.() ?? this.sink?.encoding;
  }

  /** Whether `add` writes to the sink, which it must not do while a commit is being published. */
  get stages(): boolean {
    return this.sink?.writer.stage !== undefined;
  }

  private get isObserved(): boolean {
    return this.observers.subscribers.observed || this.observers.table.changes.observed;
  }

  /** The `given` runs cover the rows in order, if they come straight from a fragment. */
  async pack(rows: RecordBatch, given: readonly OutputRun[] = []): Promise<EncodedBatch> {
    const refused = new Map<number, RejectionReason>();
    if (rows.numRows === 0) return { rows: 0, bytes: 0, pieces: [], refused };
    const refuse: Refuse = (row, detail) => void refused.set(row, { reason: 'refused', detail });
    const runs = given.some(({ encoded }) => encoded) ? given : await this.runsFromWorker(rows);
    const pieces = (await this.withSink((writer) => piecesOf(writer, rows, runs, refuse))) ?? [];
    return {
      rows: rows.numRows - refused.size,
      bytes: this.sink || this.isObserved || this.observers.table.updating ? rows.data.byteLength : 0,
      pieces,
      batch: rows,
      refused,
    };
  }

  async add(encoded: EncodedBatch): Promise<void> {
    const { pieces, bytes } = encoded;
    if (pieces.length > 0 && this.stages) {
      for (const piece of pieces) await this.withSink((writer) => writer.stage!(piece));
      this.stagedBytes += bytes;
      const isHeld = this.isObserved || this.observers.table.updating;
      encoded = { ...encoded, pieces: [], bytes: isHeld ? bytes : 0 };
    }
    if (encoded.batch) this.forTable = this.observers.table.needed([...this.forTable, encoded.batch]);
    if (encoded.rows > 0 || encoded.batch)
      this.encodedBatches.push(this.isObserved ? encoded : { ...encoded, batch: undefined });
  }

  /** Publishes whatever was committed before the last stop and may not have been published. */
  async recover(): Promise<Rejection[]> {
    const saved = this.sink?.saved;
    return saved === undefined ? [] : this.send(saved);
  }

  async prepare(barrier: Barrier, changes: StateChange[]): Promise<SinkRecord | undefined> {
    this.showInTable = this.observers.table.prepare(this.forTable.splice(0), changes);
    this.committed = this.encodedBatches.splice(0);
    const pieces = this.committed.flatMap((encoded) => encoded.pieces);
    this.prepared = await this.withSink((writer) => writer.prepare(pieces, barrier));
    this.stagedBytes = 0;
    const { sink } = this;
    if (sink && this.committed.some(({ rows }) => rows > 0)) sink.isUnused = false;
    return (
      sink && { identity: sink.identity, prepared: this.prepared!, ...(sink.isUnused && { isUnused: true }) }
    );
  }

  /** Gives the rows that the far side refused. */
  async publish(): Promise<Rejection[]> {
    this.showInTable();
    const refused = await this.send(this.prepared!);
    this.written -= refused.length;
    for (const { rows, batch } of this.committed.splice(0)) {
      this.written += rows;
      // Subscribers run on a later turn, so that they are never part of a commit.
      if (batch) setImmediate(() => this.announce(batch));
    }
    return refused;
  }

  private async runsFromWorker(rows: RecordBatch): Promise<OutputRun[]> {
    const { name, encoding, sink } = this;
    const encoded =
      encoding && sink?.workers && (await encodeOnWorker(sink.workers, { name, encoding }, rows));
    return encoded ? [{ count: rows.numRows, encoded }] : [];
  }

  private announce(batch: RecordBatch): void {
    const { subscribers, table } = this.observers;
    table.changes.next(batch);
    if (subscribers.observed) for (const row of toRows(batch)) subscribers.next(row);
  }

  private async send(prepared: Json): Promise<Rejection[]> {
    const refused = (await this.withSink((writer) => writer.publish(prepared))) ?? [];
    return refused.map((row: RefusedRow) => ({
      ...row,
      source: this.name,
      step: this.name,
      reason: 'refused',
    }));
  }

  private async withSink<T>(work: (writer: SinkWriter) => Promise<T>): Promise<T | undefined> {
    const { sink } = this;
    return sink && within(`sink "${this.name}"`, () => work(sink.writer));
  }
}

/** The writer encodes, in as few calls as it can, the rows that the fragment has not. */
async function piecesOf(
  writer: SinkWriter,
  rows: RecordBatch,
  runs: readonly OutputRun[],
  refuse: Refuse,
): Promise<unknown[]> {
  const pieces: unknown[] = [];
  let [done, start] = [0, 0];
  const encodeUpTo = async (end: number): Promise<void> => {
    const from = done;
    if (from < end)
      pieces.push(await writer.encode(sliceRows(rows, from, end), (row, why) => refuse(from + row, why)));
    done = end;
  };
  for (const { count, encoded } of runs) {
    if (encoded && count > 0) {
      await encodeUpTo(start);
      const piece = writer.adopt ? await writer.adopt(encoded) : encoded.bytes;
      if (piece !== undefined) {
        pieces.push(piece);
        done += count;
      }
    }
    start += count;
  }
  await encodeUpTo(rows.numRows);
  return pieces;
}
