import type { Field, RecordBatch } from 'apache-arrow';
import { createHash } from 'node:crypto';
import { batchFrom, batchOf, column, columnsOf, fieldsOf, type NamedColumn } from '../core/batch/batch.js';
import { fromValues } from '../core/batch/from-values.js';
import { bytesOf, fixedColumn } from '../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../core/batch/numbers.js';
import { nullColumn } from '../core/batch/reshape.js';
import { toValues } from '../core/batch/to-values.js';
import { FreshetError } from '../core/errors.js';
import type { Json } from '../core/json.js';
import type { RejectionReason } from '../core/rejection.js';
import type { SourceChunk, SourceReader } from '../core/source.js';
import { BINARY, INT, STRING } from '../core/batch/types.js';
import type { Connection } from '../sql/duckdb/connection.js';
import { Database, type DatabaseOptions } from '../sql/duckdb/database.js';
import { columnDefinitions } from '../sql/quote.js';

/**
 * The `total` records that follow the source's position `from` were sorted, and `emitted` of them have been read.
 * A restart sorts the same records again, and checks by `digest` that they are the same.
 */
export type SortedPosition = { from: Json | undefined; total: number; emitted: number; digest: string };

const LOAD_ROWS = 65_536;

/** Reads all that a source holds now in time order, spilling to disk as needed. What comes later passes as it comes. */
export class SortedReader implements SourceReader {
  readonly partitions = 1;
  private readonly database: Database;
  private connection?: Connection;
  private state: SortedPosition;
  private readonly containers: string[] = [];
  /** The stored columns are the wanted ones, then every one as it was read, then what locates a record. */
  private layout: { wanted: readonly Field[]; whole: readonly Field[] } = { wanted: [], whole: [] };
  private sorting = true;

  constructor(
    private readonly inner: SourceReader,
    private readonly eventTime: string,
    saved: SortedPosition | undefined,
    private readonly signal: AbortSignal,
    options: DatabaseOptions,
  ) {
    this.database = new Database({ tempDir: options.tempDir, memoryLimit: options.memoryLimit ?? '400MB' });
    this.state = saved?.total ? saved : { from: inner.position(0), total: 0, emitted: 0, digest: '' };
  }

  get fields(): readonly Field[] {
    return this.inner.fields;
  }

  get fraction(): number | undefined {
    return this.sorting ? this.state.emitted / Math.max(1, this.state.total) : this.inner.fraction;
  }

  async read(partition: number, limit: number, wanted: readonly string[]): Promise<SourceChunk | undefined> {
    if (this.sorting && !this.connection) await this.load(wanted);
    if (this.sorting && this.state.emitted === this.state.total) {
      this.sorting = false;
      await this.database.close();
    }
    if (!this.sorting) return this.inner.read(partition, limit, wanted);

    const { emitted } = this.state;
    const stored = await this.connection!.query(
      `SELECT * FROM sorted WHERE rowid >= ${emitted} AND rowid < ${emitted + limit}`,
    );
    this.state = { ...this.state, emitted: emitted + stored.numRows };
    return this.chunkOf(stored);
  }

  position(unread: number): SortedPosition {
    if (this.sorting) return { ...this.state, emitted: this.state.emitted - unread };
    return { from: this.inner.position(unread), total: 0, emitted: 0, digest: '' };
  }

  async close(): Promise<void> {
    await this.database.close();
    await this.inner.close();
  }

  private async load(wanted: readonly string[]): Promise<void> {
    const connection = (this.connection = await this.database.connect());
    const expected = this.state.total || Infinity;
    const hash = createHash('sha256');
    let total = 0;
    for (let partition = 0; partition < this.inner.partitions; partition++) {
      for (
        let chunk;
        total < expected &&
        (chunk = await this.inner.read(partition, Math.min(LOAD_ROWS, expected - total), wanted));
      ) {
        this.signal.throwIfAborted();
        const stored = await this.storedForm(chunk);
        if (total === 0)
          await connection.execute(`CREATE TABLE unsorted (${columnDefinitions(fieldsOf(stored))})`);
        chunk.release?.();
        connection.append('unsorted', stored);
        hash.update(bytesOf(column(stored, 'time')));
        total += stored.numRows;
      }
    }
    const digest = hash.digest('base64url');
    if (this.state.total > 0 && digest !== this.state.digest) {
      throw new FreshetError(
        'its rows have changed since they were sorted and partly read; put them back, or --reset the source',
      );
    }
    if (total > 0)
      await connection.execute(
        'CREATE TABLE sorted AS FROM unsorted ORDER BY time, rowid; DROP TABLE unsorted',
      );
    this.state = { ...this.state, total, digest };
  }

  private async storedForm(chunk: SourceChunk): Promise<RecordBatch> {
    const { rows, problems } = chunk;
    const whole = await chunk.whole();
    this.layout = { wanted: fieldsOf(rows), whole: fieldsOf(whole) };
    const containers = new Int32Array(rows.numRows).map((_, row) => {
      if (this.containers.at(-1) !== chunk.container(row)) this.containers.push(chunk.container(row));
      return this.containers.length - 1;
    });
    const ofProblems = (name: string, type: Field['type'], value: (row: number) => unknown): NamedColumn => {
      if (problems.size === 0) return [name, nullColumn(type, rows.numRows)];
      return [
        name,
        fromValues(
          Array.from(containers, (_, row) => (problems.has(row) ? value(row) : null)),
          type,
          name,
        ),
      ];
    };
    // Rows with no time go first, to be rejected.
    const times = toDoubles(column(rows, this.eventTime)).map((time) =>
      Number.isNaN(time) ? -Infinity : time,
    );
    return batchOf(
      [
        ...[...columnsOf(rows), ...columnsOf(whole)].map(([, data], c): NamedColumn => [`c${c}`, data]),
        ['time', doubleColumn(times)],
        ['container', fixedColumn(INT, containers)],
        ['number', doubleColumn(Float64Array.from(containers, (_, row) => chunk.number(row)))],
        ofProblems('problem', STRING, (row) => JSON.stringify(problems.get(row))),
        ofProblems('raw', BINARY, (row) => chunk.raw(row)),
      ],
      rows.numRows,
    );
  }

  private chunkOf(stored: RecordBatch): SourceChunk {
    const { wanted, whole } = this.layout;
    const found = column(stored, 'problem');
    const problems = new Map<number, RejectionReason>();
    if (found.nullCount < found.length)
      toValues(found).forEach(
        (text, row) => text && problems.set(row, JSON.parse(text as string) as RejectionReason),
      );
    return {
      rows: batchFrom(wanted, stored.data.children, stored.numRows),
      problems,
      container: (row) => this.containers[(column(stored, 'container').values as Int32Array)[row]],
      number: (row) => (column(stored, 'number').values as Float64Array)[row],
      raw: (row) => (toValues(column(stored, 'raw').slice(row, 1))[0] as Uint8Array | null) ?? undefined,
      whole: () =>
        Promise.resolve(batchFrom(whole, stored.data.children.slice(wanted.length), stored.numRows)),
    };
  }
}
