import type { TextSyntax } from '../../core/kernel-plan.js';
import type { Flaw } from '../../core/slice.js';
import { allocateFilled, bytesAt, copyIn, copyOut, withMemory } from '../../kernels/memory.js';
import { type RecordIndex, splitText } from '../../kernels/split.js';
import { TOO_LONG } from '../limits.js';
import { NOT_UTF8 } from './encoding.js';

export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const TAB = 0x09;

const NONE = new Int32Array(0);

/** Whole records found at the start of some text. `RecordIndex` and `Split` describe the arrays. */
export class Records {
  /** Why some records cannot be decoded. */
  problems = new Map<number, string>();
  /** Records whose only problem is that they have too few fields. */
  short = new Set<number>();
  linesBefore: Int32Array = NONE;
  firstField: Int32Array = NONE;
  bounds: Int32Array = NONE;
  consumed = 0;
  lines = 0;
  irregular = false;

  constructor(
    readonly bytes: Buffer,
    readonly starts: Int32Array = NONE,
    readonly ends: Int32Array = NONE,
  ) {}

  get count(): number {
    return this.starts.length;
  }

  raw(row: number): Buffer {
    return this.bytes.subarray(this.starts[row], this.ends[row]);
  }

  /** Whether a line that is no record comes before one that is. */
  get hasGap(): boolean {
    const { bytes, starts, ends } = this;
    const after = (end: number): number => end + (bytes[end] === CR && bytes[end + 1] === LF ? 2 : 1);
    return starts.some((start, row) => start > (row > 0 ? after(ends[row - 1]) : 0));
  }

  /** The number of a CSV record's fields. */
  width(row: number): number {
    return row < this.count ? Math.max(0, this.firstField[row + 1] - this.firstField[row] - 1) : 0;
  }

  /** Copies the records into the kernels' memory. Those in `skip` will be decoded as nulls. */
  load(skip: Iterable<number> = this.problems.keys()): RecordIndex {
    const { count } = this;
    // Messages can be a small part of a large buffer.
    let [from, to] = [this.bytes.length, 0];
    for (let row = 0; row < count; row++) {
      if (this.ends[row] === 0) continue;
      from = Math.min(from, this.starts[row]);
      to = Math.max(to, this.ends[row]);
    }
    const used = this.bytes.subarray(from, to);
    const statuses = allocateFilled(count, 0);
    const flags = bytesAt(statuses, count);
    for (const row of skip) flags[row] = 1;
    const [starts, ends, firstField, bounds] = [this.starts, this.ends, this.firstField, this.bounds].map(
      copyIn,
    );
    return {
      text: copyIn(used) - from,
      size: used.length,
      count,
      starts,
      ends,
      statuses,
      firstField,
      bounds,
      hasQuotes: true,
    };
  }
}

/** Finds up to `limit` records. Unless `atEnd`, it leaves one that more text could still change. */
export function splitRecords(syntax: TextSyntax, bytes: Buffer, limit: number, atEnd: boolean): Records {
  return withMemory(() => {
    const found = splitText(syntax, { bytes, limit, atEnd });
    const { count, consumed, lines, irregular, flaws } = found;
    const ints = (address: number, length = count): Int32Array =>
      new Int32Array(copyOut(address, 4 * length).buffer);
    const records = new Records(bytes, ints(found.starts), ints(found.ends));
    Object.assign(records, { consumed, lines, irregular, linesBefore: ints(found.linesBefore) });
    records.problems = problemsOf(flaws);
    records.short = new Set(flaws.filter(({ kind }) => kind === 'too few fields').map(({ row }) => row));
    if (syntax.kind !== 'csv') return records;
    records.firstField = ints(found.firstField, count + 1);
    records.bounds = ints(found.bounds, records.firstField[count]);
    return records;
  });
}

export const BAD_QUOTE = `a quoted field is not closed where it should be; if quotes are ordinary text here, set the option quote to ''`;

export const NULL_MESSAGE = 'the message is null';

const PROBLEMS = {
  'too long': TOO_LONG,
  'bad quote': BAD_QUOTE,
  'not an object': 'expected a JSON object',
  'cut short': 'the JSON is cut short',
  'not UTF-8': NOT_UTF8,
  'null message': NULL_MESSAGE,
};

export function problemsOf(flaws: readonly Flaw[]): Map<number, string> {
  return new Map(
    flaws.map((flaw) => [
      flaw.row,
      'found' in flaw ? `expected ${flaw.expected} fields, found ${flaw.found}` : PROBLEMS[flaw.kind],
    ]),
  );
}
