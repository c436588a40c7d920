import { isUtf8 } from 'node:buffer';
import { open } from 'node:fs/promises';
import { FreshetError, type Warn, within } from '../../core/errors.js';
import type { TextDecoder } from '../../core/kernel-plan.js';
import type { ColumnBuffers, SliceRunner } from '../../core/slice.js';
import type { InputFile, ReadContext } from '../file-format.js';
import { fileBytes } from './bytes.js';
import { detectEncoding, NOT_UTF8, UTF8 } from './encoding.js';
import { footerOf } from './footer.js';
import { decodeRecords } from './record-decoder.js';
import { RecordReader, type TextPlace } from './record-reader.js';
import { Records } from './records.js';
import { SLICE_BYTES } from './slicer.js';
import { warnAbout } from './sample.js';
import type { Extraction, TextLayout } from './text-format.js';

/** Records that have no problem, with what the kernels made of them. */
export interface CheckedRecords {
  readonly count: number;
  /** Splits them again, on first use. */
  records(): Records;
  readonly extraction: Extraction;
  /** The decoder's columns. */
  readonly values: readonly ColumnBuffers[];
  readonly uncovered: Int32Array;
}

const SLICE_ROWS = 2 ** 16;
/** A JSON record can be short and yet have a value, or a null, in thousands of columns. */
const SLICE_VALUES = 2 ** 21;

/**
 * Decodes a file for a batch query. The missing fields of a short row are nulls, and any other bad row is an error that names its
 * line. If the sample misled about the encoding, that is corrected in `layout`.
 */
export async function* checkedRecords(
  given: InputFile,
  layout: TextLayout<unknown>,
  extraction: Extraction,
  decoder: TextDecoder,
  context: ReadContext,
  runner?: SliceRunner,
): AsyncGenerator<CheckedRecords> {
  // With a descriptor, each thread reads its own slices.
  const handle = runner && given.size > SLICE_BYTES ? await open(given.path) : undefined;
  const file = handle ? { ...given, fd: handle.fd } : given;
  const warn = warnAbout(file, context.warn);
  const rows = Math.min(SLICE_ROWS, Math.ceil(SLICE_VALUES / decoder.columns.length));
  const readerAt = (place: TextPlace): RecordReader =>
    new RecordReader(
      file,
      layout.encoding,
      decoder.syntax,
      place,
      footerOf(context.options, layout, extraction, warn),
    );
  let reader = readerAt(layout.start);
  let warned = false;
  try {
    for (let next; (next = await reader.read(rows, decoder, runner));) {
      const { found, records: splitOnce, from } = next;
      const { count } = found;
      if (extraction.gapWarning && found.lines > count && splitOnce().hasGap) warn(extraction.gapWarning);
      if (!(found instanceof Records) && found.flaws.length === 0 && found.uncovered.length === 0) {
        yield { count, records: splitOnce, extraction, values: found.columns!, uncovered: found.uncovered };
        continue;
      }

      const records = splitOnce();
      const { problems } = records;
      const placed = (row: number): string =>
        `line ${from.line + 1 + records.linesBefore[row]}: ${problems.get(row)}`;
      for (const row of records.short) {
        if (!warned) warn(`${placed(row)}; the missing fields of short rows are read as nulls`);
        warned = true;
        problems.delete(row);
      }
      // Short rows were decoded as nulls.
      const { columns: values, uncovered } =
        found instanceof Records || records.short.size > 0 ? decodeRecords(decoder, records) : found;
      for (const row of extraction.problemOf ? uncovered : []) {
        const problem = problems.get(row) ?? extraction.problemOf!(records.raw(row));
        if (problem) problems.set(row, problem);
      }
      if (problems.size === 0) {
        yield { count, records: splitOnce, extraction, values: values!, uncovered };
        continue;
      }

      const problem = placed([...problems.keys()].reduce((a, b) => Math.min(a, b)));
      const mayBeEncoding =
        problem.endsWith(NOT_UTF8) && layout.encoding === UTF8 && !context.options.encoding;
      if (mayBeEncoding) layout.encoding = await within(file.name, () => encodingOfWhole(file, warn));
      if (!mayBeEncoding || layout.encoding === UTF8) throw new FreshetError(`${file.name}: ${problem}`);
      // The text before this slice is ASCII, so its place is the same in the new encoding.
      await reader.close();
      reader = readerAt(from);
    }
  } finally {
    await reader.close();
    await handle?.close();
  }
}

/** For a file whose first bytes outside ASCII come after the sample. */
async function encodingOfWhole(file: InputFile, warn: Warn): Promise<string> {
  for await (const bytes of fileBytes(file)) {
    if (bytes.some((byte) => byte >= 0x80)) return isUtf8(bytes) ? UTF8 : detectEncoding(bytes, warn);
  }
  return UTF8;
}
