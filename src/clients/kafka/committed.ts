import { FreshetError } from '../../core/errors.js';
import { ATTRIBUTE, endOffsetOf, HEADER, MAGIC, readLong, splitBatches } from '../../kernels/record-batch.js';
import { checksumOf } from './checksum.js';
import { damaged } from './decode.js';
import type { Fetched } from './requests.js';

/**
 * The batches of a fetch that hold committed records, and the offset at which to go on, if it has moved.
 * A producer has one transaction open at a time, so an aborted one is all of its batches from the first offset to its next marker.
 */
export function committedBatches({ records, aborted }: Fetched): { batches: Buffer[]; next?: number } {
  const waiting = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<string>();
  const batches: Buffer[] = [];
  let next: number | undefined;
  for (const batch of splitBatches(records)) {
    if (batch[HEADER.magic] !== MAGIC) {
      throw new FreshetError(
        `offset ${readLong(batch, HEADER.baseOffset)} is in the message format of Kafka before 0.11, which cannot be read; start after it`,
      );
    }
    if (batch.length < HEADER.records) throw damaged(batch, 'its header is cut short');
    if (checksumOf(batch) !== batch.readUInt32BE(HEADER.crc)) throw damaged(batch, 'its checksum is wrong');
    next = endOffsetOf(batch);
    const attributes = batch.readInt16BE(HEADER.attributes);
    let isData = (attributes & ATTRIBUTE.control) === 0;
    if (attributes & ATTRIBUTE.transactional && aborted.length > 0) {
      while (waiting.length > 0 && waiting.at(-1)!.firstOffset < next)
        aborting.add(waiting.pop()!.producerId);
      const producer = String(batch.readBigInt64BE(HEADER.producerId));
      if (!isData) aborting.delete(producer);
      isData &&= !aborting.has(producer);
    }
    // Compaction can leave a batch with no records.
    if (isData && batch.readInt32BE(HEADER.count) > 0) batches.push(batch);
  }
  return { batches, next };
}
