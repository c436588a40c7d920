import type { RecordBatch } from 'apache-arrow';
import { sideBySide } from '../../core/batch/batch.js';
import { withDiffs } from '../changes/in-parts.js';
import { NULL_ROW, type RowReferences } from '../changes/row-references.js';

/** When a side's row is emitted by itself: while it has no match, while it has one, or never. */
export type Alone = 'unmatched' | 'matched' | undefined;

/** The rows that a join is about to emit, each as a row of each side and a +1 or -1. */
export class JoinOutput {
  private references: [number[], number[]] = [[], []];
  private diffs: number[] = [];

  constructor(
    readonly sides: readonly RowReferences[],
    private readonly alone: readonly Alone[],
  ) {}

  get size(): number {
    return this.diffs.length;
  }

  /** `row` is of `side`, and `partner` of the other. */
  addPair(side: number, row: number, partner: number, diff: number, copies: number): void {
    for (let copy = 0; copy < copies; copy++) {
      this.references[side].push(row);
      this.references[1 - side].push(partner);
      this.diffs.push(diff);
    }
  }

  /** Adds the row by itself, if the kind of join wants that of a row that has a match, or has none. */
  addAlone(side: number, row: number, hasMatch: boolean, diff: number, copies: number): void {
    if (this.alone[side] === (hasMatch ? 'matched' : 'unmatched'))
      this.addPair(side, row, NULL_ROW, diff, copies);
  }

  /** Gives the rows, and starts afresh. */
  take(updating: boolean): RecordBatch {
    const [left, right] = this.sides.map((side, at) => side.gather(this.references[at]));
    const { diffs } = this;
    [this.references, this.diffs] = [[[], []], []];
    return updating ? withDiffs(sideBySide(left, right), diffs) : sideBySide(left, right);
  }
}
