import { inspect } from 'node:util';
import { FreshetError } from '../core/errors.js';
import { floatText } from '../core/float-text.js';
import { Vector } from '../core/vector.js';

/** An immutable dense matrix. For solves and decompositions, `toArray()` gives what `ml-matrix` takes, and `Matrix.from` takes what it gives. */
export class Matrix {
  /** @internal `values` go row after row. */
  constructor(
    /** The number of rows. */
    readonly numRows: number,
    /** The number of columns. */
    readonly numCols: number,
    private readonly values: Float64Array,
  ) {}

  /** From a list of rows, each a vector or a list of numbers; or from a matrix of `ml-matrix`. */
  static from(source: readonly (Vector | ArrayLike<number>)[] | { to2DArray(): number[][] }): Matrix {
    const given = Array.isArray(source)
      ? source
      : (source as { to2DArray?(): number[][] } | null)?.to2DArray?.();
    if (!given) throw new FreshetError('Matrix.from: expected a list of rows, or a matrix of ml-matrix');
    const rows = given.map((row: Vector | number[]) =>
      (row instanceof Vector ? row : Vector.dense(row)).toArray(),
    );
    const width = rows[0]?.length ?? 0;
    const ragged = rows.findIndex(({ length }) => length !== width);
    if (ragged >= 0)
      throw new FreshetError(
        `Matrix.from: row ${ragged} has ${rows[ragged].length} values, and the first has ${width}`,
      );
    return Matrix.filled(rows.length, width, (row, column) => rows[row][column]);
  }

  /** As in Spark, `values` go column after column. */
  static dense(numRows: number, numCols: number, values: ArrayLike<number>): Matrix {
    const numbers = Vector.dense(values).values;
    if (
      ![numRows, numCols].every((size) => Number.isInteger(size) && size >= 0) ||
      numbers.length !== numRows * numCols
    )
      throw new FreshetError(
        'Matrix.dense: expected the numbers of rows and of columns, and a value for each cell',
      );
    return Matrix.filled(numRows, numCols, (row, column) => numbers[column * numRows + row]);
  }

  /** @internal */
  static filled(numRows: number, numCols: number, cell: (row: number, column: number) => number): Matrix {
    const values = new Float64Array(numRows * numCols).map((_, at) =>
      cell(Math.floor(at / numCols), at % numCols),
    );
    return new Matrix(numRows, numCols, values);
  }

  /** The value at a row and a column, both counted from 0. */
  get(row: number, column: number): number {
    requireIndex('row', row, this.numRows);
    requireIndex('column', column, this.numCols);
    return this.cell(row, column);
  }

  /** A row, counted from 0. */
  row(index: number): Vector {
    requireIndex('row', index, this.numRows);
    return Vector.dense(this.values.subarray(index * this.numCols, (index + 1) * this.numCols));
  }

  /** A column, counted from 0. */
  column(index: number): Vector {
    requireIndex('column', index, this.numCols);
    return Vector.dense(Array.from({ length: this.numRows }, (_, row) => this.cell(row, index)));
  }

  /** The matrix whose rows are this one's columns. */
  transpose(): Matrix {
    return Matrix.filled(this.numCols, this.numRows, (row, column) => this.cell(column, row));
  }

  /** The product with a vector or a matrix on its right. */
  multiply(other: Vector): Vector;
  multiply(other: Matrix): Matrix;
  multiply(other: Vector | Matrix): Vector | Matrix {
    if (other instanceof Vector) return this.multiply(Matrix.dense(other.size, 1, other.toArray())).column(0);
    if (!(other instanceof Matrix))
      throw new FreshetError('multiply: expected a Vector or a Matrix; see Matrix.from');
    if (other.numRows !== this.numCols)
      throw new FreshetError(
        `multiply: the matrix has ${this.numCols} columns, and the other side ${other.numRows} rows`,
      );
    return Matrix.filled(this.numRows, other.numCols, (row, column) => {
      let sum = 0;
      for (let at = 0; at < this.numCols; at++) sum += this.cell(row, at) * other.cell(at, column);
      return sum;
    });
  }

  /** A list for each row. */
  toArray(): number[][] {
    const { numRows, numCols, values } = this;
    return Array.from({ length: numRows }, (_, row) => [
      ...values.subarray(row * numCols, (row + 1) * numCols),
    ]);
  }

  /** Its values, as text. */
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

  private cell(row: number, column: number): number {
    return this.values[row * this.numCols + column];
  }
}

function requireIndex(kind: string, index: number, count: number): void {
  if (!Number.isInteger(index) || index < 0 || index >= count)
    throw new FreshetError(`there is no ${kind} ${index}; the matrix has ${count}, counted from 0`);
}
