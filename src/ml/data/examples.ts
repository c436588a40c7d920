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

/** A pass over one of some equal parts of each block, for a thread. A part keeps its block's entries, so `starts` need not begin at 0. */
export function* partOf(store: ExampleStore, part: number, parts: number): Generator<Examples> {
  for (const block of blocksOf(store)) {
    const [from, to] = [part, part + 1].map((edge) => Math.round((edge * block.count) / parts));
    yield {
      count: to - from,
      size: block.size,
      values: block.values,
      labels: block.labels.subarray(from, to),
      weights: block.weights.subarray(from, to),
      extras: block.extras?.subarray(from, to),
      indices: block.indices,
      starts: block.starts.subarray(from, to + 1),
    };
  }
}

const WORK_OF_A_PART = 500_000;
export const MOST_PARTS = 16;

/**
 * How many parts a pass is cut into, if it takes `work` products and each part gives `resultSize` numbers. That depends on
 * the data alone, so the number of threads changes no result. A file is read as one part.
 */
export function partCount(
  store: ExampleStore,
  work: (block: Examples) => number,
  resultSize: number,
): number {
  const worthwhile = 'block' in store ? work(store.block) / Math.max(WORK_OF_A_PART, 50 * resultSize) : 1;
  return Math.max(1, Math.min(MOST_PARTS, Math.floor(worthwhile)));
}
