import type { RecordBatch } from 'apache-arrow';
import type { Subject } from 'rxjs';
import { type Row, toRows } from '../../core/batch.js';
import { within } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { Barrier, SinkWriter } from '../../core/sink.js';

/** What a checkpoint keeps of a sink. */
export type SinkRecord = { identity: string; prepared: Json };

/** An epoch's rows of one output, ready for the commit. */
export interface Parcel {
  rows: number;
  bytes: number;
  piece?: unknown;
  /** Kept only if someone is subscribed. */
  batch?: RecordBatch;
}

/** One output on its way out: to its sink, if it has one, and to subscribers. */
export class Outlet {
  /** Rows committed since this run began. */
  written = 0;
  private parcels: Parcel[] = [];
  private prepared?: Json;

  constructor(
    readonly name: string,
    private readonly subscribers: Subject<Row>,
    readonly sink?: { identity: string; writer: SinkWriter; saved: Json | undefined },
  ) {}

  get pendingBytes(): number {
    return this.parcels.reduce((total, { bytes }) => total + bytes, 0);
  }

  async pack(rows: RecordBatch): Promise<Parcel> {
    if (rows.numRows === 0) return { rows: 0, bytes: 0 };
    const piece = await this.withSink((writer) => writer.encode(rows));
    const batch = this.subscribers.observed ? rows : undefined;
    return { rows: rows.numRows, bytes: this.sink || batch ? rows.data.byteLength : 0, piece, batch };
  }

  add(parcel: Parcel): void {
    if (parcel.rows > 0) this.parcels.push(parcel);
  }

  /** Publishes whatever was committed before the last stop and may not have been published. */
  async recover(): Promise<void> {
    const saved = this.sink?.saved;
    if (saved !== undefined) await this.withSink((writer) => writer.publish(saved));
  }

  async prepare(barrier: Barrier): Promise<SinkRecord | undefined> {
    this.prepared = await this.withSink((writer) =>
      writer.prepare(
        this.parcels.map(({ piece }) => piece),
        barrier,
      ),
    );
    return this.sink && { identity: this.sink.identity, prepared: this.prepared! };
  }

  async publish(): Promise<void> {
    await this.withSink((writer) => writer.publish(this.prepared!));
    for (const { rows, batch } of this.parcels.splice(0)) {
      this.written += rows;
      // Subscribers run on a later turn, so that they are never part of a commit.
      if (batch) setImmediate(() => toRows(batch).forEach((row) => this.subscribers.next(row)));
    }
  }

  private async withSink<T>(work: (writer: SinkWriter) => Promise<T>): Promise<T | undefined> {
    const { sink } = this;
    return sink && within(`sink "${this.name}"`, () => work(sink.writer));
  }
}
