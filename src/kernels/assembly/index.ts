// The kernels allocate nothing. Callers pass addresses, and may rely on no kernel reading or writing over 64 bytes past a buffer.
export * from './boosting';
export * from './compute';
export * from './csv';
export * from './decode-records';
export * from './dense';
export * from './encode-records';
export * from './encode-text';
export * from './event-order';
export * from './feature-hash';
export * from './frame-sums';
export * from './group';
export * from './json';
export * from './logistic';
export * from './lz4';
export * from './merge';
export * from './parquet';
export * from './parse';
export * from './snappy';
export { fillPowersOfTen } from './powers-of-ten';
export { beginSplit, splitLines, splitObjects } from './records';
export * from './vectors';
export * from './zstd';

/** Where the kernels' own constants end, and the callers' memory begins. */
export function heapBase(): usize {
  return __heap_base;
}
