import type { Data } from 'apache-arrow';
import { KeyIndex } from '../../core/batch/key-index.js';

/** The values in some rows of several list columns, each numbered once, to be gone through a row at a time. */
export class BatchValues {
  readonly index: KeyIndex;
  /** By a value's number: a bit for each list that has it in the row at hand. The reader must clear them before the next row. */
  readonly masks: Int32Array;
  /** The numbers of that row's values. */
  readonly ids: Int32Array;
  private readonly lists: readonly { offsets: Int32Array; ids: Int32Array }[];

  constructor(
    lists: readonly Data[],
    private readonly from: number,
    to: number,
  ) {
    const items = lists.map(({ children, valueOffsets: offsets }) =>
      children[0].slice(offsets[from], offsets[to] - offsets[from]),
    );
    this.index = new KeyIndex(items.reduce((total, { length }) => total + length, 0));
    this.lists = items.map((own, at) => ({
      offsets: lists[at].valueOffsets as Int32Array,
      ids: this.index.add([own], own.length),
    }));
    [this.masks, this.ids] = [new Int32Array(this.index.size), new Int32Array(this.index.size)];
  }

  /** Sets `masks` and `ids` for a row, and gives the number of its values. */
  visit(row: number): number {
    const { lists, masks, ids: found } = this;
    let count = 0;
    for (let list = 0; list < lists.length; list++) {
      const { offsets, ids } = lists[list];
      const first = offsets[this.from];
      for (let item = offsets[row] - first; item < offsets[row + 1] - first; item++) {
        if (masks[ids[item]] === 0) found[count++] = ids[item];
        masks[ids[item]] |= 1 << list;
      }
    }
    return count;
  }
}
