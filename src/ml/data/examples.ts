import { closeSync, openSync, readSync } from 'node:fs';
import type { VectorRows } from './vectors.js';

// This file is loaded by worker threads, so it imports no more than it must.

/** Rows to learn from, in shared memory. Zeros are left out of the entries, and so are rows whose weight is 0. */
export interface Examples extends VectorRows {
  /** Zeros, if there is no label column. */
  readonly labels: Float64Array;
  /** Ones, if there is no weight column. */
  readonly weights: Float64Array;
  /** One more number for each row, such as an offset, if the estimator asks for it. */
  readonly extras?: Float64Array;
}

/** Where all the examples lie: one block in memory, or many in a file. It can be sent to a worker thread. */
export type ExampleStore =
  | { readonly block: Examples }
  | { readonly path: string; readonly size: number; readonly blocks: readonly BlockShape[] };

export interface BlockShape {
  readonly count: number;
  readonly entries: number;
  readonly hasExtras?: boolean;
}

export function blockBytes({ count, entries, hasExtras }: BlockShape): number {
  return (hasExtras ? 28 : 20) * count + 12 * entries + 4;
}

/** A block's arrays as views of one buffer, which is also how a spill file holds it. */
export function blockIn(
  buffer: ArrayBufferLike,
  { count, entries, hasExtras }: BlockShape,
  size: number,
): Examples {
  const doubles = 8 * (entries + (hasExtras ? 3 : 2) * count);
  return {
    count,
    size,
    values: new Float64Array(buffer, 0, entries),
    labels: new Float64Array(buffer, 8 * entries, count),
    weights: new Float64Array(buffer, 8 * (entries + count), count),
    extras: hasExtras ? new Float64Array(buffer, 8 * (entries + 2 * count), count) : undefined,
    indices: new Int32Array(buffer, doubles, entries),
    starts: new Int32Array(buffer, doubles + 4 * entries, count + 1),
  };
}

/** One pass over the examples, in their order. A block is good only until the next is asked for. */
export function* blocksOf(store: ExampleStore): Generator<Examples> {
  if ('block' in store) return yield store.block;
  const buffer = new SharedArrayBuffer(
    store.blocks.reduce((most, shape) => Math.max(most, blockBytes(shape)), 0),
  );
  const file = openSync(store.path, 'r');
  try {
    for (const shape of store.blocks) {
      const bytes = new Uint8Array(buffer, 0, blockBytes(shape));
      if (readSync(file, bytes) !== bytes.length) throw new Error(`${store.path} has been cut short`);
      yield blockIn(buffer, shape, store.size);
    }
  } finally {
    closeSync(file);
  }
}
