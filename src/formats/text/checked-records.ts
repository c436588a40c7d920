import { isUtf8 } from 'node:buffer';
import { FreshetError, type Warn, within } from '../../core/errors.js';
import type { TextDecoder } from '../../core/kernel-plan.js';
import type { ColumnBuffers } from '../../core/slice.js';
import { bytesFrom } from '../../kernels/slice-bytes.js';
import type { InputFile, ReadContext } from '../file-format.js';
import { fileBytes } from './bytes.js';
import { detectEncoding, NOT_UTF8, UTF8 } from './encoding.js';
import { decodeRecords } from './record-decoder.js';
import { RecordReader, type StartSlice, type TextPlace } from './record-reader.js';
import { type Records, splitRecords } from './records.js';
import { warnAbout } from './sample.js';
import type { Extraction, TextLayout } from './text-format.js';

/** Records that have no problem, with what the kernels made of them. */
export interface CheckedRecords {
  readonly records: Records;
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
  file: InputFile,
  layout: TextLayout<unknown>,
  extraction: Extraction,
  decoder: TextDecoder,
  context: ReadContext,
): AsyncGenerator<CheckedRecords> {
  const warn = warnAbout(file, context.warn);
  const rows = Math.min(SLICE_ROWS, Math.ceil(SLICE_VALUES / decoder.columns.length));
  const split: StartSlice<Records> = ({ bytes, limit, atEnd }) => ({
    result: () => splitRecords(decoder.syntax, bytesFrom(bytes), limit, atEnd),
  });
  const readerAt = (place: TextPlace): RecordReader<Records> =>
    new RecordReader(file, layout.encoding, decoder.syntax, place, context.options.skipFooter);
  let reader = readerAt(layout.start);
  let warned = false;
  try {
    for (let next; (next = await reader.read(rows, split));) {
      const { found: records, from } = next;
      const { problems } = records;
      const placed = (row: number): string =>
        `line ${from.line + 1 + records.linesBefore[row]}: ${problems.get(row)}`;
      for (const row of records.short) {
        if (!warned) warn(`${placed(row)}; the missing fields of short rows are read as nulls`);
        warned = true;
        problems.delete(row);
      }
      if (extraction.gapWarning && records.lines > records.count && records.hasGap)
        warn(extraction.gapWarning);
      const { columns: values, uncovered } = decodeRecords(decoder, records);
      for (const row of extraction.problemOf ? uncovered : []) {
        const problem = problems.get(row) ?? extraction.problemOf!(records.raw(row));
        if (problem) problems.set(row, problem);
      }
      if (problems.size === 0) {
        yield { records, extraction, values, uncovered };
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
  }
}

/** For a file whose first bytes outside ASCII come after the sample. */
async function encodingOfWhole(file: InputFile, warn: Warn): Promise<string> {
  for await (const bytes of fileBytes(file)) {
    if (bytes.some((byte) => byte >= 0x80)) return isUtf8(bytes) ? UTF8 : detectEncoding(bytes, warn);
  }
  return UTF8;
}
