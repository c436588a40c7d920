// Finds the messages of an Arrow IPC file, by its footer, or of a stream, one after another.
import { Message, type Schema } from 'apache-arrow';
import { Footer } from 'apache-arrow/ipc/metadata/file';
import type { DictionaryBatch, RecordBatch } from 'apache-arrow/ipc/metadata/message';
import type { FileHandle } from 'node:fs/promises';
import { FreshetError, type Warn } from '../../core/errors.js';
import { readAt } from '../../core/files.js';
import type { InputFile } from '../file-format.js';
import { decoded, verifyFooter, verifyMessage, verifySchema } from './verify-metadata.js';

type Part =
  { schema: Schema } | { batch: RecordBatch; body: Buffer } | { dictionary: DictionaryBatch; body: Buffer };

type ReadRange = (start: number, length: number) => Promise<Buffer>;

const MAGIC = 'ARROW1';
const FIRST_MESSAGE = 8;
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
  const footerStart = end - tail.readInt32LE();
  const stored = verifyFooter(await read(footerStart, end - footerStart));
  const footer = decoded(() => Footer.decode(stored));
  yield { schema: verifySchema(footer.schema) };
  const seen = new Set<number>();
  let last = FIRST_MESSAGE;
  const lists = { dictionary: footer.dictionaryBatches(), batch: footer.recordBatches() };
  for (const [kind, blocks] of Object.entries(lists)) {
    for (const { offset } of blocks) {
      const { part, end: next } = await messageAt(read, offset);
      if (!part || !(kind in part) || seen.has(offset))
        throw new Error('its index lists batches that are not there');
      seen.add(offset);
      last = Math.max(last, next);
      yield part;
    }
  }
  // A damaged count would hide the last batches. Writers differ in what else they put here, so only a sound batch is a sign of that.
  for (
    let found;
    last < footerStart && (found = await messageAt(read, last).catch(() => undefined))?.part;
    last = found.end
  )
    if ('batch' in found.part) throw new Error('it has batches that its index does not list');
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
  const stored = verifyMessage(await next(length));
  const message: Message = decoded(() => Message.decode(stored));
  const body = await next(message.bodyLength);
  const header: unknown = decoded(() => message.header());
  if (message.isSchema()) return { part: { schema: verifySchema(header as Schema) }, end: at };
  const part = (message as Message).isRecordBatch()
    ? { batch: header as RecordBatch, body }
    : { dictionary: header as DictionaryBatch, body };
  return { part, end: at };
}
