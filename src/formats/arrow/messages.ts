// Finds the messages of an Arrow IPC file, by its footer, or of a stream, one after another.
import { Message, type Schema } from 'apache-arrow';
import { Footer } from 'apache-arrow/ipc/metadata/file';
import type { DictionaryBatch, RecordBatch } from 'apache-arrow/ipc/metadata/message';
import type { FileHandle } from 'node:fs/promises';
import { FreshetError, type Warn } from '../../core/errors.js';
import { readAt } from '../../core/files.js';
import type { InputFile } from '../file-format.js';
import { verifyFooter, verifyMessage } from './verify-metadata.js';

type Part =
  { schema: Schema } | { batch: RecordBatch; body: Buffer } | { dictionary: DictionaryBatch; body: Buffer };

type ReadRange = (start: number, length: number) => Promise<Buffer>;

const MAGIC = 'ARROW1';
/** It comes before the length of each message, except in files from before Arrow 0.15. */
const CONTINUATION = -1;
const NOT_ARROW = 'this is not an Arrow file, or it is cut short';

export function readParts(file: FileHandle, input: InputFile, warn: Warn): AsyncGenerator<Part> {
  const read: ReadRange = async (start, length) => {
    const isInside = start >= 0 && length >= 0 && start + length <= input.size;
    const bytes = isInside && (await readAt(file, start, length));
    if (!bytes || bytes.length < length) throw new FreshetError(NOT_ARROW);
    return bytes;
  };
  return (async function* () {
    const start = await read(0, MAGIC.length);
    if (start.toString() === MAGIC) yield* fileParts(read, input.size);
    else if (start.readInt32LE() === CONTINUATION) yield* streamParts(read, input, warn);
    else throw new FreshetError(NOT_ARROW);
  })();
}

async function* fileParts(read: ReadRange, size: number): AsyncGenerator<Part> {
  const end = size - MAGIC.length - 4;
  const tail = await read(end, size - end);
  if (tail.toString('latin1', 4) !== MAGIC) throw new FreshetError(NOT_ARROW);
  const footer = Footer.decode(verifyFooter(await read(end - tail.readInt32LE(), tail.readInt32LE())));
  yield { schema: footer.schema };
  const seen = new Set<number>();
  const lists = { dictionary: footer.dictionaryBatches(), batch: footer.recordBatches() };
  for (const [kind, blocks] of Object.entries(lists)) {
    for (const { offset } of blocks) {
      const { part } = await messageAt(read, offset);
      if (!part || !(kind in part) || seen.has(offset))
        throw new Error('its index lists batches that are not there');
      seen.add(offset);
      yield part;
    }
  }
}

async function* streamParts(
  read: ReadRange,
  { size, complete }: InputFile,
  warn: Warn,
): AsyncGenerator<Part> {
  let hasEnded = false;
  for (let at = 0; at < size;) {
    // Streams may follow one another, as `cat` joins them.
    if (hasEnded && (size - at < 4 || (await read(at, 4)).readInt32LE() !== CONTINUATION))
      return warn(`the ${size - at} bytes after the end of the Arrow stream were not read`);
    const { part, end } = await messageAt(read, at);
    if (part) yield part;
    [hasEnded, at] = [!part, end];
  }
  if (!hasEnded && complete) warn('the Arrow stream has no marker at its end, so it may be cut short');
}

/** There is no part at the marker that ends a stream. */
async function messageAt(read: ReadRange, start: number): Promise<{ part?: Part; end: number }> {
  let at = start;
  const next = (length: number): Promise<Buffer> => read((at += length) - length, length);
  let length = (await next(4)).readInt32LE();
  if (length === CONTINUATION) length = (await next(4)).readInt32LE();
  if (length === 0) return { end: at };
  const message: Message = Message.decode(verifyMessage(await next(length)));
  const body = await next(message.bodyLength);
  const header: unknown = message.header();
  if (message.isSchema()) return { part: { schema: header as Schema }, end: at };
  const part = (message as Message).isRecordBatch()
    ? { batch: header as RecordBatch, body }
    : { dictionary: header as DictionaryBatch, body };
  return { part, end: at };
}
