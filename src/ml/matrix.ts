import { inspect } from 'node:util';
import { floatText } from '../core/float-text.js';

/** A small dense matrix that a model or a metric gives, such as a confusion matrix. */
export class Matrix {
  /** @internal `values` go row after row. */
  constructor(
    readonly numRows: number,
    readonly numCols: number,
    private readonly values: Float64Array,
  ) {}

  get(row: number, column: number): number {
    return this.values[row * this.numCols + column];
  }

  /** A list for each row. */
  toArray(): number[][] {
    const { numRows, numCols, values } = this;
    return Array.from({ length: numRows }, (_, row) => [
      ...values.subarray(row * numCols, (row + 1) * numCols),
    ]);
  }

  toString(): string {
    const cells = this.toArray().map((row) => row.map((value) => floatText(value)));
    const widths = Array.from({ length: this.numCols }, (_, c) =>
      Math.max(...cells.map((row) => row[c].length)),
    );
    return cells.map((row) => row.map((cell, c) => cell.padStart(widths[c])).join('  ')).join('\n');
  }

  [inspect.custom](): string {
    return this.toString();
  }
}
