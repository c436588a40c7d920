import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom } from '../../core/batch/batch.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import type { StateChange } from '../../core/micro-batch.js';
import type { LevelStore } from '../level-store.js';
import { TABLE_GROUP } from '../keys.js';
import { numberedFields, restoreRows, storeRows } from './stored-rows.js';

/** The pieces of a live table, as the checkpoint holds them. Each is written once. */
export class TableLog {
  private readonly keys = new Map<RecordBatch, string>();
  /** An output may have two columns of one name, so they are stored by number. */
  private readonly numbered: readonly Field[];
  private next = 0;

  private constructor(
    private readonly prefix: string,
    fields: readonly Field[],
  ) {
    this.numbered = numberedFields('', fields);
  }

  /** `id` must change whenever the stored rows would be wrong for the table. */
  static async open(levelStore: LevelStore, id: string, fields: readonly Field[]): Promise<TableLog> {
    const log = new TableLog(`${TABLE_GROUP}${id}\0`, fields);
    for (const [number, bytes] of await levelStore.scan(log.prefix)) {
      const { data, numRows } = restoreRows(bytes, log.numbered);
      log.keys.set(batchFrom(fields, data.children, numRows), log.prefix + number);
      log.next = decodeNumber(number) + 1;
    }
    return log;
  }

  /** The changes that delete every table but these. */
  static async dropOthers(levelStore: LevelStore, ids: readonly string[]): Promise<StateChange[]> {
    const keys = await levelStore.scan(TABLE_GROUP, { values: false });
    return keys.flatMap(([key]): StateChange[] =>
      ids.includes(key.slice(0, key.indexOf('\0'))) ? [] : [[TABLE_GROUP + key, null]],
    );
  }

  get pieces(): RecordBatch[] {
    return [...this.keys.keys()];
  }

  /** Adds to `changes` what it takes to hold these pieces, of which the new ones come last. */
  update(pieces: readonly RecordBatch[], changes: StateChange[]): void {
    const wanted = new Set(pieces);
    for (const [piece, key] of this.keys) {
      if (wanted.delete(piece)) continue;
      changes.push([key, null]);
      this.keys.delete(piece);
    }
    for (const piece of wanted) {
      const key = this.prefix + encodeNumber(this.next++);
      changes.push([key, storeRows(batchFrom(this.numbered, piece.data.children, piece.numRows))]);
      this.keys.set(piece, key);
    }
  }
}
