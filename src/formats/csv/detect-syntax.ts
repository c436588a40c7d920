import type { ReadOptions } from '../read-options.js';
import { type Records, SPACE, splitRecords } from '../text/records.js';
import type { Sample } from '../text/text-format.js';
import type { CsvSyntax } from '../../core/kernel-plan.js';
import { csvSyntax } from './fields.js';

/** In order of preference when two fit equally: a comma is the likeliest to be part of a value. */
const SEPARATORS = ['\t', ';', '|', ','];
const RECORDS_EXAMINED = 400;

export interface Trial {
  syntax: CsvSyntax;
  records: Records;
  /** The commonest number of fields, and the share of records that have it. */
  width: number;
  share: number;
}

/** Finds the separator, the escape and the padding under which the sample is most like a table. */
export function detectSyntax(sample: Sample, options: ReadOptions): Trial {
  const { quote = '"', comment = '' } = options;
  // The last is the fallback for a file of one column.
  const present = SEPARATORS.filter((sep) => sep === SEPARATORS.at(-1) || sample.bytes.includes(sep));
  const trials = (options.sep ? [options.sep] : present).map((sep) => {
    const doubling = attempt(sample, { sep, quote, escape: options.escape ?? quote, comment, trim: false });
    if (options.escape !== undefined || doubling.records.problems.size === 0) return doubling;
    const backslash = attempt(sample, { ...doubling.syntax, escape: '\\' });
    return backslash.records.problems.size < doubling.records.problems.size ? backslash : doubling;
  });
  const score = ({ width, share, records }: Trial): number => {
    if (width < 2) return 0;
    // A first record that agrees with the rest is likely the header, and the best witness there is.
    return share + (records.width(0) === width ? 0.25 : 0);
  };
  const best = trials.reduce((leader, trial) => (score(trial) > score(leader) ? trial : leader));
  const chosen =
    score(best) > 0 ? best : (trials.find(({ records }) => records.width(0) > 1) ?? trials.at(-1)!);
  return { ...chosen, syntax: { ...chosen.syntax, trim: options.trim ?? isPadded(chosen) } };
}

function attempt({ bytes, atEnd }: Sample, syntax: CsvSyntax): Trial {
  const records = splitRecords(csvSyntax(syntax), bytes, RECORDS_EXAMINED, atEnd);
  const counts = new Map<number, number>();
  for (let row = 0; row < records.count; row++) {
    const width = records.width(row);
    counts.set(width, (counts.get(width) ?? 0) + 1);
  }
  counts.delete(0);
  const [width, count] = [...counts].reduce(
    (a, b) => (b[1] > a[1] || (b[1] === a[1] && b[0] > a[0]) ? b : a),
    [1, 0],
  );
  return { syntax, records, width, share: count / Math.max(1, records.count) };
}

/** Whether the writer put a space after every separator, or padded the columns to line up. */
function isPadded({ records, width }: Trial): boolean {
  const { bytes, bounds, firstField } = records;
  let separators = 0;
  let padded = 0;
  for (let row = 0; row < records.count; row++) {
    if (records.width(row) !== width) continue;
    for (let field = firstField[row] + 1; field < firstField[row] + width; field++) {
      if (bounds[field + 1] - 1 === bounds[field]) continue;
      separators++;
      if (bytes[bounds[field]] === SPACE || bytes[bounds[field] - 2] === SPACE) padded++;
    }
  }
  return padded > 0.6 * separators;
}
