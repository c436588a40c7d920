import { FreshetError, type Warn, within } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { InputFile, ReadContext } from '../file-format.js';
import { MAX_RECORD_BYTES, SAMPLE_BYTES, TOO_LONG } from '../limits.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { fileBytes, firstBytes, takeBytes } from './bytes.js';
import { detectEncoding, isUtf8Name, utf8Chunks } from './encoding.js';
import {
  footerOf,
  footerStart,
  lastLines,
  MOST_FOOTER_LINES,
  openingFenceLines,
  storedLastLines,
} from './footer.js';
import { type Records, splitRecords } from './records.js';
import type { Extraction, TextLayout, TextFormat } from './text-format.js';

export interface Examined<Dialect> {
  layout: TextLayout<Dialect>;
  /** The records of the sample. */
  records: Records;
  /** Whether they are the whole file. */
  whole: boolean;
}

export function warnAbout(file: InputFile, warn: Warn): Warn {
  return (message) => warn(`${file.name}: ${message}`);
}

/** Detects how a file is written, from its start. Gives `undefined` if it has nothing to go by. */
export function examine<Dialect extends Json>(
  format: TextFormat<Dialect>,
  file: InputFile,
  { options, warn }: Pick<ReadContext, 'options' | 'warn'>,
  known?: readonly ColumnSpec[],
): Promise<Examined<Dialect> | undefined> {
  return within(file.name, async () => {
    const stored = await firstBytes(fileBytes(file), SAMPLE_BYTES);
    const encoding = options.encoding ?? detectEncoding(stored.bytes, warnAbout(file, warn));
    const opening = isUtf8Name(encoding) ? stored : await firstBytes(utf8Chunks(file, encoding), 256);
    const fenceLines = format.keepsFences ? 0 : openingFenceLines(opening.bytes);
    const fence = fenceLines > 0 ? ({ fenced: true } as const) : {};
    const end = await footerStart(file, encoding, { skipped: options.skipFooter ?? 0, ...fence });
    // The larger sample is for files whose first records are huge. Last, a quote that is still open at its end is taken for a stray one.
    for (const [attempt, size] of [SAMPLE_BYTES, 2 * MAX_RECORD_BYTES, 2 * MAX_RECORD_BYTES].entries()) {
      const isLast = attempt === 2;
      const { bytes, whole } =
        size === SAMPLE_BYTES && isUtf8Name(encoding) && end === Infinity
          ? stored
          : await firstBytes(takeBytes(utf8Chunks(file, encoding), end), size);
      const mark = bytes.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0;
      const atEnd = isLast || (whole && file.complete);
      const found = format.detect(
        { bytes: bytes.subarray(mark), atEnd, columnHeights: file.columnHeights },
        fenceLines > 0 ? { ...options, skipRows: options.skipRows ?? fenceLines } : options,
        warnAbout(file, warn),
        known,
      );
      if (found) {
        const start = { offset: found.start.offset + mark, line: found.start.line };
        const records = splitRecords(
          format.syntax(found.dialect),
          bytes.subarray(start.offset),
          Infinity,
          atEnd,
        );
        if (records.count > (isLast ? records.problems.size : 0) || whole) {
          if (format.footerWarning) {
            const count = MOST_FOOTER_LINES + (options.skipFooter ?? 0);
            const isInView = whole && end === Infinity;
            const lines = isInView
              ? lastLines(bytes.subarray(start.offset), true, count)
              : await storedLastLines(file, start.offset, count);
            const footerWarning: Extraction['footerWarning'] = (texts, skipped) =>
              format.footerWarning!(texts, found.dialect, skipped, options);
            const { onEnd } = footerOf(options, fence, { footerWarning }, warnAbout(file, warn));
            onEnd!(lines.map(({ text }) => text));
          }
          return { layout: { encoding, start, dialect: found.dialect, ...fence }, records, whole };
        }
      }
      if (whole) return undefined;
    }
    throw new FreshetError(TOO_LONG);
  });
}
