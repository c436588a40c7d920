import type { Warn } from '../../core/errors.js';
import type { TextSyntax } from '../../core/kernel-plan.js';
import type { ReadOptions } from '../read-options.js';
import { EVERY_LINE } from '../text/lines.js';
import type { TextPlace } from '../text/record-reader.js';
import { type Records, splitRecords } from '../text/records.js';
import type { Sample } from '../text/text-format.js';
import { objectKeys } from '../values/evidence.js';

/** With `lines`, each line is a record, so a damaged one cannot affect the next. */
export type JsonDialect = { lines: boolean };

const LINES_EXAMINED = 3;
const LINE_END = /[\r\n]/;
const COMMENTS = /^(?:\s*(?:\/\/|#)[^\r\n]*(?:\r\n|\r|\n))*/;

export function syntaxOf({ lines }: JsonDialect): TextSyntax {
  return lines ? { kind: 'lines', keepBlank: false } : { kind: 'objects' };
}

/** Finds where the records start, below any comments, and whether each has a line of its own. */
export function detectLayout(
  { bytes: whole, atEnd }: Sample,
  { format, skipRows }: ReadOptions,
  warn: Warn,
): { start: TextPlace; dialect: JsonDialect } | undefined {
  const comments = COMMENTS.exec(whole.toString('latin1', 0, 4096))![0].split(/\r\n|\r|\n/).length - 1;
  const above = splitRecords(EVERY_LINE, whole, skipRows ?? comments, atEnd);
  const sample = { bytes: whole.subarray(above.consumed), atEnd };
  const start = sample.bytes.toString('latin1', 0, 4096).trimStart();
  if (start === '') return undefined;
  const lines = start.startsWith('[')
    ? !isArray(start, sample)
    : !start.startsWith('{') || isLines(sample, format);
  if (lines === undefined) return undefined;
  if (!lines && format === 'jsonl')
    warn("the records are not one a line, so it is read as the format 'json', and not as 'jsonl'");
  return { start: { offset: above.consumed, line: above.lines }, dialect: { lines } };
}

function textsOf(records: Records): string[] {
  return Array.from({ length: records.count }, (_, row) => records.raw(row).toString().trim());
}

function firstLines({ bytes, atEnd }: Sample): string[] {
  return textsOf(splitRecords(syntaxOf({ lines: true }), bytes, LINES_EXAMINED, atEnd));
}

const isBraced = (line: string): boolean => line.startsWith('{') && line.endsWith('}');

/** A first line such as `[1, 2]` or `[INFO] started` is a bad line above good ones, and no array around them. */
function isArray(start: string, sample: Sample): boolean {
  if (/^\[\s*([{\]]|$)/.test(start)) return true;
  const [first, ...others] = firstLines(sample);
  return !(others.some(isBraced) && first.includes(']') && !first.endsWith(','));
}

/** For text that starts with an object. Gives `undefined` if too little of it has come to tell. */
function isLines(sample: Sample, format: ReadOptions['format']): boolean | undefined {
  const lines = firstLines(sample);
  const objects = splitRecords(syntaxOf({ lines: false }), sample.bytes, LINES_EXAMINED, sample.atEnd);
  const sound = textsOf(objects).map((text) => (objectKeys(text) ? text : undefined));
  if (sound.some((text) => text && LINE_END.test(text))) return false;
  if (sound[0] && sound[1] && format !== 'jsonl') {
    if (!LINE_END.test(sample.bytes.toString('latin1', objects.ends[0], objects.starts[1]))) return false;
  }
  if (lines.length === 0) return undefined;
  // An object may be damaged, or be longer than the sample.
  if (lines[0] === '{') return format === 'jsonl' && lines.some(isBraced);
  return lines.length === 1 || lines.some(isBraced) || (format === 'jsonl' && !sound[0]);
}
