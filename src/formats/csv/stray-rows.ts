// Rows that reports add to a table: units below the header, and totals at the end. Either could be data, so they only get a warning.
import { MOST_FOOTER_LINES } from '../text/footer.js';
import { looksTyped } from '../values/inference.js';
import { isDressedNumber } from '../values/number-spelling.js';
import { isMissing } from '../values/patterns.js';

const TOTAL = /^(grand |sub-?)?(totals?|sum):?$/i;
const CODE_FENCE = '```';

const shown = (text: string): string => JSON.stringify(text.slice(0, 60));

/** Whether most of a column's values are numbers, dates or flags. */
export function isTypedColumn(rows: readonly (readonly string[])[], at: number): boolean {
  const values = rows.map((cells) => cells[at] ?? '').filter((value) => !isMissing(value));
  let [needed, left] = [0.6 * values.length, values.length];
  while (needed > 0 && needed <= left) if (looksTyped(values[--left])) needed--;
  return values.length > 0 && needed <= 0;
}

/** The warning about a first row that has text, and no value, in the columns of numbers and dates. */
export function unitsWarning(
  [first = [], ...others]: readonly (readonly string[])[],
  line: number,
  nullValues: readonly string[],
): string | undefined {
  const isValue = (cell: string): boolean => looksTyped(cell) || isDressedNumber(cell);
  const filled = [...first.keys()].filter((at) => !isMissing(first[at]) && !nullValues.includes(first[at]));
  if (filled.some((at) => isValue(first[at]) && isTypedColumn(others, at))) return undefined;
  const unit = filled.find((at) => isTypedColumn(others, at));
  if (unit === undefined) return undefined;
  return `line ${line} has ${shown(first[unit])} above numbers or dates, and is read as data; if it holds units or more headings, set the option skipRowsAfterHeader to 1`;
}

/** The warning about a row of totals, or the end of a Markdown block, among a file's last `lines`. */
export function footerWarning(lines: readonly string[], sep: string, skipped: number): string | undefined {
  const last = lines.slice(0, lines.length - skipped).slice(-MOST_FOOTER_LINES);
  const labels = last.map((line) =>
    line
      .split(sep)
      .map((cell) => cell.replaceAll('"', '').trim())
      .find(Boolean),
  );
  const at = labels.findLastIndex((label) => label === CODE_FENCE || TOTAL.test(label ?? ''));
  if (at < 0) return undefined;
  const count = last.length - at + skipped;
  const row = count === 1 ? 'the last row' : `row ${count} from the end`;
  const kind = labels[at] === CODE_FENCE ? 'the end of a code block' : 'a row of totals';
  return `${row} looks like ${kind}, and is read as data: ${shown(last[at])}; to leave it out, set the option skipFooter to ${count}`;
}
