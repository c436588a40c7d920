import type { Field } from 'apache-arrow';
import { batchFrom, column } from '../../core/batch/batch.js';
import type { KeyIndex } from '../../core/batch/key-index.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { TIME, timesOf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { FoundRows, KeyedPages } from '../../state/stores/keyed-pages.js';
import { numberedFields } from '../../state/stores/stored-rows.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Keyed } from '../keyed.js';
import type { JoinSide } from './as-of-join.js';

/** The rows of the pages that an epoch may match. One that it cannot has the id -1. */
export type RecalledSingles = Keyed & Pick<FoundRows, 'isEvicted' | 'remove'>;

/**
 * The rows of one side of an interval join that are alone in their keys, as pages of columns. Most joins are on an id, and a row costs
 * far less here than as an entry with a timer. While a key has a row here, its list for that side is empty.
 */
export class SingleRows {
  private constructor(
    private readonly pages: KeyedPages,
    private readonly state: OperatorState,
    /** The side's columns and then the time: as they are named, and as they are stored. */
    private readonly given: readonly Field[],
    private readonly stored: readonly Field[],
  ) {}

  static async open(state: OperatorState, letter: string, { fields, keys }: JoinSide): Promise<SingleRows> {
    const [time, numbered] = [field(TIME, DOUBLE), numberedFields('column ', fields)];
    const key = keys.map((name) => numbered[namesOf(fields).indexOf(name)].name);
    const stored = [...numbered, time];
    return new SingleRows(await state.keyedPages(letter, stored, key), state, [...fields, time], stored);
  }

  /** The most keys that `recall` adds. */
  get mostAdded(): number {
    return this.pages.mostEvicted;
  }

  /** Finds the rows that have these keys. It adds the keys of any that must leave their pages. */
  async recall(keys: KeyIndex): Promise<RecalledSingles> {
    const { rows, ids, isEvicted, keyOf, remove } = await this.pages.find(keys);
    for (let row = 0; row < ids.length; row++)
      if (ids[row] < 0 && isEvicted[row]) ids[row] = keys.addKey(keyOf(row));
    const named = batchFrom(this.given, rows.data.children, rows.numRows);
    return { rows: named, times: timesOf(rows), ids, isEvicted, remove };
  }

  /** Keeps the `chosen` rows, or gives false if they must be stored by key. */
  add({ rows, ids }: Keyed, chosen: Int32Array, keys: KeyIndex): boolean {
    const columns = this.given.map(({ name }) => column(rows, name));
    return this.pages.add(batchFrom(this.stored, columns, rows.numRows), chosen, keys, ids);
  }

  /** Frees about `limit` rows before `time`, unless a replay is closing. It gives true if more are left. */
  async sweep(time: number, limit: number): Promise<boolean> {
    return !this.state.isClosing && this.pages.dropBefore(time, limit);
  }
}
