// Avro's container file: a header, then blocks of records. avsc's own reader takes a file that is cut short,
// or a block with a damaged count or length, for a shorter one.
import { crc32 } from '@node-rs/crc32';
import snappy from 'snappyjs';
import { asBuffer } from '../../core/batch/layout.js';
import { FreshetError } from '../../core/errors.js';
import { inflate } from '../inflate.js';
import { ExpansionError, expansionLimit } from '../limits.js';
import { unzstd } from '../zstd.js';
import { AvroInput, EndOfInput } from './input.js';

const MAGIC = 'Obj\x01';
const SYNC_BYTES = 16;
const NOT_AVRO = 'this is not an Avro file, or it is cut short';

const CODECS = new Map<string, (block: Buffer) => Uint8Array>([
  ['null', (block) => block],
  [
    'deflate',
    (block) => {
      const bytes = inflate(block, expansionLimit(block.length));
      if (!bytes) throw new ExpansionError();
      return bytes;
    },
  ],
  ['zstandard', (block) => unzstd(block)],
  [
    'snappy',
    (block) => {
      // A block states its own length, and snappy cannot shrink anything to less than a 22nd.
      const bytes = snappy.uncompress(block.subarray(0, -4), 22 * block.length);
      if (crc32(bytes) !== block.readUInt32BE(block.length - 4)) throw new Error('a checksum is wrong');
      return bytes;
    },
  ],
]);

type PartReader = <T>(read: (input: AvroInput) => T) => Promise<T | undefined>;

/** Gives a function that reads the next part of the file, or nothing at its end. The pieces may come from gzip, so they too are limited. */
function partReader(pieces: AsyncIterator<Uint8Array>, mostBytes: number): PartReader {
  let pending: Buffer = Buffer.alloc(0);
  return async (read) => {
    for (;;) {
      try {
        const input = new AvroInput(pending);
        const part = input.record(read);
        pending = pending.subarray(pending.length - input.left);
        return part;
      } catch (error) {
        if (!(error instanceof EndOfInput)) throw error;
      }
      if (pending.length >= mostBytes) throw new ExpansionError();
      // Doubling keeps the copying in proportion to the part.
      const parts: Uint8Array[] = [pending];
      for (let length = pending.length; length <= Math.min(2 * pending.length, mostBytes);) {
        const piece = await pieces.next();
        if (piece.done) break;
        parts.push(piece.value);
        length += piece.value.length;
      }
      if (parts.length === 1 && pending.length === 0) return undefined;
      if (parts.length === 1) throw new FreshetError(NOT_AVRO);
      pending = Buffer.concat(parts);
    }
  };
}

interface Block {
  count: number;
  input: AvroInput;
}

/** The text of the writer's schema, and the decompressed blocks. */
export async function openContainer(
  pieces: AsyncIterator<Uint8Array>,
  storedBytes: number,
): Promise<{ schema: string; blocks: AsyncGenerator<Block> }> {
  const next = partReader(pieces, expansionLimit(storedBytes));
  const isAvro = String(await next((input) => input.bytes(MAGIC.length))) === MAGIC;
  const header =
    isAvro &&
    (await next((input) => ({
      meta: new Map(input.items(() => [input.string(), input.bytes()])),
      sync: input.bytes(SYNC_BYTES),
    })));
  if (!header) throw new FreshetError(NOT_AVRO);
  const { meta, sync } = header;
  const codec = String(meta.get('avro.codec') ?? 'null');
  const expand = CODECS.get(codec);
  if (!expand)
    throw new FreshetError(
      `its codec is ${JSON.stringify(codec)}; write it with deflate, snappy or zstandard`,
    );

  const readBlock = (input: AvroInput): Block => {
    const [count, stored] = [Number(input.integer()), input.bytes()];
    if (!input.bytes(SYNC_BYTES).equals(sync)) throw new Error("a block does not end with the file's marker");
    const bytes = asBuffer(expand(stored));
    if (count < 0 || count > bytes.length) throw new Error('a block has the wrong number of records');
    return { count, input: new AvroInput(bytes) };
  };
  async function* blocks(): AsyncGenerator<Block> {
    for (let block; (block = await next(readBlock));) yield block;
  }
  return { schema: String(meta.get('avro.schema')), blocks: blocks() };
}
