import { promisify } from 'node:util';
import { gunzip, gunzipSync, gzip } from 'node:zlib';
import { codeOf } from '../../core/errors.js';
import { ExpansionError, expansionLimit } from '../../formats/limits.js';
import { type CodecName, snappyBlocks, snappyLength } from '../../kernels/record-batch.js';

export interface Codec {
  /** It is missing where the kernels give a batch's records in their final form. */
  compress?(bytes: Uint8Array): Uint8Array | Promise<Uint8Array>;
  /** It throws an `ExpansionError` in place of giving more than `MOST_BATCH_BYTES`. */
  decompress(bytes: Uint8Array): Uint8Array | Promise<Uint8Array>;
}

/** The most bytes that one record batch may expand to. */
const MOST_BATCH_BYTES = expansionLimit(0);
/** Below this size, handing gzip to another thread takes longer than the work. */
const SMALL_GZIP_BYTES = 2 ** 14;
/** Each chunk of output is a round trip to that thread. */
const GZIP_CHUNK_BYTES = 2 ** 20;

async function ungzip(bytes: Uint8Array): Promise<Uint8Array> {
  const options = { maxOutputLength: MOST_BATCH_BYTES };
  try {
    return bytes.length < SMALL_GZIP_BYTES
      ? gunzipSync(bytes, options)
      : await promisify(gunzip)(bytes, { ...options, chunkSize: GZIP_CHUNK_BYTES });
  } catch (error) {
    throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? new ExpansionError() : error;
  }
}

const LOADERS: Record<CodecName, () => Promise<Codec>> = {
  none: () => Promise.resolve({ decompress: (bytes) => bytes }),
  gzip: () => Promise.resolve({ compress: promisify(gzip), decompress: ungzip }),
  async snappy() {
    const { default: snappy } = await import('snappyjs');
    // A block states its own length, and snappy cannot shrink anything to less than a 22nd.
    const expand = (block: Uint8Array): Uint8Array => snappy.uncompress(block, 22 * block.length);
    return {
      // Every client also reads a bare block.
      compress: (bytes) => snappy.compress(bytes),
      decompress(bytes) {
        const blocks = snappyBlocks(bytes);
        const sizeOf = (block: Uint8Array): number => Math.min(snappyLength(block), 22 * block.length);
        if (blocks.reduce((size, block) => size + sizeOf(block), 0) > MOST_BATCH_BYTES)
          throw new ExpansionError();
        return blocks.length === 1 ? expand(blocks[0]) : Buffer.concat(blocks.map(expand));
      },
    };
  },
  async lz4() {
    const { decompress } = await import('./lz4.js');
    return { decompress: (bytes) => decompress(bytes, MOST_BATCH_BYTES) };
  },
  async zstd() {
    // The encoder's library can only guess the size of a frame that was streamed, as those of Java's client are.
    const { unzstd } = await import('../../formats/zstd.js');
    let encoder: Promise<{ compress(bytes: Uint8Array): Uint8Array }> | undefined;
    return {
      compress: async (bytes) =>
        (await (encoder ??= import('@hpcc-js/wasm-zstd').then(({ Zstd }) => Zstd.load()))).compress(bytes),
      decompress: (bytes) => unzstd(bytes, MOST_BATCH_BYTES),
    };
  },
};

const loaded = new Map<CodecName, Promise<Codec>>();

/** A codec's library is loaded when it is first needed. */
export function codecOf(name: CodecName): Promise<Codec> {
  return loaded.get(name) ?? loaded.set(name, LOADERS[name]()).get(name)!;
}
