import type { Field, RecordBatch } from 'apache-arrow';
import {
  column,
  columnsOf,
  decodeBatch,
  type NamedColumn,
  selectColumns,
  takeRows,
  withColumns,
} from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { ORDER_FIELDS } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { RowBuffer } from '../../state/stores/row-buffer.js';
import type { OperatorContext } from '../context.js';
import { keyed } from '../keyed.js';
import { bufferOf } from '../ordered-inputs.js';
import type { Partitioning } from './over-aggregate.js';

/** The results of a partitioning that count the later rows of the current row's time. */
interface PeerResults {
  readonly keys: readonly string[];
  readonly fields: readonly Field[];
}

/**
 * A RANGE frame that ends at the current row has all the rows of its time. When those are too many for one release, they wait here
 * until the last has been rolled. Then each takes the results that the last row of its key got.
 */
export class TiedRows {
  private constructor(
    private readonly fields: readonly Field[],
    private readonly peers: readonly PeerResults[],
    private readonly buffer: RowBuffer,
    /** Each key's latest results, in a bucket for each of `peers`. */
    private readonly latest: KeyedStore,
  ) {}

  /** `fields` are those of the input. */
  static async open(
    fields: readonly Field[],
    partitionings: readonly Partitioning[],
    context: OperatorContext,
  ): Promise<TiedRows> {
    const peers = partitionings.flatMap(({ keys, calls }) => {
      const own = calls.filter(({ frame }) => frame.unit === 'range' && frame.to === 0);
      return own.length > 0 ? { keys, fields: own.map(({ result }) => result) } : [];
    });
    const all = [...fields, ...partitionings.flatMap(({ calls }) => calls.map(({ result }) => result))];
    const buffer = await bufferOf(1, all, { ...context, meanings: [{}, context.meanings[0]] });
    return new TiedRows([...all, ...ORDER_FIELDS], peers, buffer, await context.state.keyed('b'));
  }

  /** Whether any result depends on later rows of the same time. */
  get areNeeded(): boolean {
    return this.peers.length > 0;
  }

  /** The time of the rows that wait, or infinity. */
  get time(): number {
    return this.buffer.earliest;
  }

  /** Takes rows with their results so far. */
  async add(rows: RecordBatch): Promise<void> {
    this.buffer.add(rows);
    await this.buffer.spill(-Infinity);
    this.peers.forEach(({ keys: on, fields }, bucket) => {
      const keys = new KeyIndex(rows.numRows);
      const { ids } = keyed(rows, on, keys);
      const lastRows = new Int32Array(keys.size);
      ids.forEach((id, row) => (lastRows[id] = row));
      const encode = rowEncoder(fields.map(({ name }) => column(rows, name)));
      lastRows.forEach((row, id) => this.latest.put(bucket, keys.keyOf(id), encode(row)));
    });
  }

  /** Removes and returns the first `most` rows, with their final results. */
  async release(most: number): Promise<RecordBatch> {
    const { buffer, time } = this;
    const rows = await buffer.peek(time + 1, most);
    await buffer.discardTied(time, most);
    const results: NamedColumn[] = [];
    for (const [bucket, { keys: on, fields }] of this.peers.entries()) {
      const keys = new KeyIndex(rows.numRows);
      const { ids } = keyed(rows, on, keys);
      const found = await this.latest.getIndexed(bucket, keys);
      const values = Array.from({ length: keys.size }, (_, id) => found.get(id)!);
      results.push(...columnsOf(takeRows(decodeBatch(fields, values), ids)));
    }
    return selectColumns(withColumns(rows, results), namesOf(this.fields));
  }

  /** Once no row waits, forgets up to `limit` keys. It gives true if more are left. */
  async sweep(limit: number): Promise<boolean> {
    const [bucket] = this.latest.bucketIds();
    if (bucket === undefined || !this.buffer.isEmpty) return false;
    await this.latest.take(bucket, (_key, taken) => taken < limit);
    return this.latest.bucketIds().length > 0;
  }
}
