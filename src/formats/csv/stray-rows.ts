// Rows that reports add to a table: units below the header, and totals at the end. Either could be data, so they only get a warning.
import { looksTyped } from '../values/inference.js';
import { isDressedNumber } from '../values/number-spelling.js';
import { isMissing } from '../values/patterns.js';

/** Notes may follow the row of totals. */
const MOST_FOOTER_LINES = 6;
const TOTAL = /^(grand |sub-?)?(totals?|sum):?$/i;
const CODE_FENCE = '```';

const shown = (text: string): string => JSON.stringify(text.slice(0, 60));

/** Whether most of a column's values are numbers, dates or flags. */
export function isTypedColumn(rows: readonly (readonly string[])[], at: number): boolean {
  const values = rows.map((cells) => cells[at] ?? '').filter((value) => !isMissing(value));
  return values.length > 0 && values.filter(looksTyped).length >= 0.6 * values.length;
}

/** The warning about a first row that has text, and no value, in the columns of numbers and dates. */
export function unitsWarning(
  [first = [], ...others]: readonly (readonly string[])[],
  line: number,
  nullValues: readonly string[],
): string | undefined {
  const cells = first.filter(
    (cell, at) => !isMissing(cell) && !nullValues.includes(cell) && isTypedColumn(others, at),
  );
  if (cells.length === 0 || cells.some((cell) => looksTyped(cell) || isDressedNumber(cell))) return undefined;
  return `line ${line} has ${shown(cells[0])} above numbers or dates, and is read as data; if it holds units or more headings, set the option skipRowsAfterHeader to 1`;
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
