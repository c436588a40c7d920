// These lie well above real use. A file past one is almost always damaged, or not what it was taken for.

import { FreshetError } from '../core/errors.js';

export { MAX_RECORD_BYTES } from '../kernels/split.js';
export const MAX_COLUMNS = 10_000;
export const MAX_NESTING = 100;

/** What detection looks at. It is fixed, so that nothing detected depends on the batch size. */
export const SAMPLE_BYTES = 2 ** 19;

export const TOO_LONG = 'the record is longer than the limit of 16 MiB';

/** The most bytes that a compressed block, batch, page or workbook of `storedBytes` may expand to. */
export function expansionLimit(storedBytes: number): number {
  return Math.max(2 ** 29, 32 * storedBytes);
}

export class ExpansionError extends FreshetError {
  constructor(wayOut = 'write it in smaller blocks, or without compression') {
    super(
      `its compressed data expands past the limit of 512 MiB, and to over 32 times its size; unless it is damaged, ${wayOut}`,
    );
  }
}
