import type { Field, RecordBatch } from 'apache-arrow';
import { decodeBatch, selectColumns } from '../../core/batch/batch.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { namesOf } from '../../core/names.js';
import { gatherRows } from '../../kernels/gather.js';

/** The reference to a row of nulls. */
export const NULL_ROW = -1;

/** Numbers the rows that an output is made of: first those of the input batch, which need no decoding, and then stored ones. */
export class RowReferences {
  readonly encode: (row: number) => string;
  private readonly fresh: RecordBatch;
  private stored: string[] = [];

  constructor(
    private readonly fields: readonly Field[],
    input: RecordBatch,
  ) {
    this.fresh = selectColumns(input, namesOf(fields));
    this.encode = rowEncoder(this.fresh.data.children);
  }

  /** The reference to an encoded row. It is good until the next `gather`. */
  add(encoded: string): number {
    return this.fresh.numRows + this.stored.push(encoded) - 1;
  }

  encoded(reference: number): string {
    const { numRows } = this.fresh;
    return reference < numRows ? this.encode(reference) : this.stored[reference - numRows];
  }

  gather(references: readonly number[]): RecordBatch {
    const { fields, fresh, stored } = this;
    this.stored = [];
    return gatherRows(fields, [fresh, decodeBatch(fields, stored)], Int32Array.from(references));
  }
}
