import { crc32c } from '@node-rs/crc32';
import { HEADER } from '../../kernels/record-batch.js';

/**
 * The CRC-32C of a record batch, or of one whose records lie apart from its header. It is no kernel, since WebAssembly cannot use
 * the processor's instruction for it.
 */
export function checksumOf(batch: Buffer, records?: Buffer): number {
  const first = crc32c(batch.subarray(HEADER.attributes));
  return records ? crc32c(records, first) : first;
}
