import type { Data, Field, RecordBatch } from 'apache-arrow';
import { batchFrom, column } from '../../core/batch/batch.js';
import type { KeyIndex } from '../../core/batch/key-index.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { TIME, timesOf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { KeyedPages } from '../../state/stores/keyed-pages.js';
import { numberedFields } from '../../state/stores/stored-rows.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Keyed } from '../keyed.js';
import { NONE } from './matching.js';

interface Columns {
  readonly key: readonly Field[];
  readonly inputs: readonly Field[];
}

/** The rows of the pages that an epoch may learn from, replace or expire. */
export interface RecalledRows extends Keyed {
  /** The models' input columns, under their own names. */
  inputs: RecordBatch;
  /** Removes those that no longer wait. `storeByKey` is called for each that waits and must leave its page. */
  settle(waits: (row: number) => boolean, storeByKey: (row: number, key: string) => void): void;
}

/** Rows that wait for their labels, as pages of their time, their predictions, their key and the models' input columns. */
export class WaitingPages {
  private constructor(
    private readonly pages: KeyedPages,
    private readonly fields: readonly Field[],
    private readonly given: Columns,
    private readonly stored: Columns,
  ) {}

  static async open(
    given: Columns,
    predictions: readonly Field[],
    state: OperatorState,
  ): Promise<WaitingPages> {
    const [key, inputs] = [numberedFields('key ', given.key), numberedFields('input ', given.inputs)];
    const fields = [field(TIME, DOUBLE), ...predictions, ...key, ...inputs];
    return new WaitingPages(await state.keyedPages('q', fields, namesOf(key)), fields, given, {
      key,
      inputs,
    });
  }

  reach(until: number, limit: number): number {
    return this.pages.reach(until, limit);
  }

  /** The most keys that `recall` adds. */
  mostBefore(cutoff: number): number {
    return this.pages.mostBefore(cutoff);
  }

  /** Finds the rows that have these keys, and those before `cutoff`, whose keys it adds. Any other that it gives has the id `NONE`. */
  async recall(keys: KeyIndex, cutoff: number): Promise<RecalledRows> {
    const { pages, given, stored } = this;
    const { rows, ids, isEvicted, keyOf, remove } = await pages.find(keys, cutoff);
    const [times, count] = [timesOf(rows), rows.numRows];
    for (let row = 0; row < count; row++)
      if (ids[row] === NONE && times[row] < cutoff) ids[row] = keys.addKey(keyOf(row));
    return {
      ...{ rows, times, ids, inputs: batchFrom(given.inputs, dataOf(rows, stored.inputs), count) },
      settle(waits, storeByKey) {
        for (let row = 0; row < count; row++) {
          const isWaiting = waits(row);
          if (!isWaiting || isEvicted[row]) remove(row);
          if (isWaiting && isEvicted[row]) storeByKey(row, keyOf(row));
        }
      },
    };
  }

  /** Keeps the `chosen` rows, or gives false if they must be stored by key. */
  add({ rows, ids }: Keyed, predictions: readonly Data[], chosen: Int32Array, keys: KeyIndex): boolean {
    const { key, inputs } = this.given;
    const columns = [column(rows, TIME), ...predictions, ...dataOf(rows, [...key, ...inputs])];
    return this.pages.add(batchFrom(this.fields, columns, rows.numRows), chosen, keys, ids);
  }
}

function dataOf(rows: RecordBatch, fields: readonly Field[]): Data[] {
  return fields.map(({ name }) => column(rows, name));
}
