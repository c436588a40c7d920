// Rows that reports add to a table: units below the header, subtotals, and totals at the end. Any could be data, so they only get a warning.
import type { CsvSyntax } from '../../core/kernel-plan.js';
import { toValues } from '../../core/batch/to-values.js';
import { literal, quoteName } from '../../sql/quote.js';
import type { ReadOptions } from '../read-options.js';
import { MOST_FOOTER_LINES } from '../text/footer.js';
import { LastSample } from '../text/last-sample.js';
import type { TextPlace } from '../text/record-reader.js';
import { type Records, splitRecords } from '../text/records.js';
import type { Sample } from '../text/text-format.js';
import { looksTyped, shown } from '../values/inference.js';
import { isDressedNumber } from '../values/number-spelling.js';
import { isMissing } from '../values/patterns.js';
import { csvSyntax, textFields } from './fields.js';
import { isLabel, mayHaveLabel, startsWithLabel } from './total-labels.js';

type Cells = readonly string[];

const CODE_FENCE = '```';
/** Rows with these labels often follow the totals. */
const STATISTIC = /^(average|avg|mean|median|count|min|max|minimum|maximum):?$/i;
const SHOWN_LABELS = 8;

const lastSearch = new LastSample<boolean>();

const isValue = (cell: string): boolean => looksTyped(cell) || isDressedNumber(cell);
const filledCount = (cells: Cells): number => cells.filter(Boolean).length;

/** Whether most of a column's values are numbers, dates or flags. */
export function isTypedColumn(rows: readonly (readonly string[])[], at: number): boolean {
  const values = rows.map((cells) => cells[at] ?? '').filter((value) => !isMissing(value));
  let [needed, left] = [0.6 * values.length, values.length];
  while (needed > 0 && needed <= left) if (looksTyped(values[--left])) needed--;
  return values.length > 0 && needed <= 0;
}

/** The warning about a header that has only such values as `(5)` and `$5` over the columns of numbers, and so could be data. */
export function headerWarning(first: Cells, body: readonly Cells[], line: number): string | undefined {
  const isDoubtful = (cell: string): boolean => !looksTyped(cell) && isDressedNumber(cell);
  const doubtful = first.find(isDoubtful);
  const isClear = (cell: string, at: number): boolean =>
    !isMissing(cell) && !isValue(cell) && isTypedColumn(body, at);
  return doubtful === undefined || first.some(isClear)
    ? undefined
    : `line ${line} has ${shown(doubtful)}, and is read as the header; if it is data, set the option header to false`;
}

/** The warning about a first row that has text, and no value, in the columns of numbers and dates. */
export function unitsWarning(
  [first = [], ...others]: readonly (readonly string[])[],
  line: number,
  nullValues: readonly string[],
): string | undefined {
  const filled = [...first.keys()].filter((at) => !isMissing(first[at]) && !nullValues.includes(first[at]));
  if (filled.some((at) => isValue(first[at]) && isTypedColumn(others, at))) return undefined;
  const unit = filled.find((at) => isTypedColumn(others, at));
  if (unit === undefined) return undefined;
  return `line ${line} has ${shown(first[unit])} above numbers or dates, and is read as data; if it holds units or more headings, set the option skipRowsAfterHeader to 1`;
}

/** Where a row has the label of a total, or -1. A label that is less clear counts only in a row that has values. */
function labelAt(cells: Cells): number {
  const first = cells.findIndex(Boolean);
  if (first < 0 || isLabel(cells[first])) return first;
  return cells.some(isValue) ? cells.findIndex((cell) => isLabel(cell) || startsWithLabel(cell)) : -1;
}

/** A number's size by its digits, whichever its decimal mark; NaN for anything else, and for a negative number. */
function sizeOf(cell = ''): number {
  return /^\d+([.,]\d\d?)?$/.test(cell) ? Number(cell.replace(',', '.')) : NaN;
}

/** Whether a row may sum the rows `above` it, and perhaps earlier ones. It does not if each of its numbers is below their sum. */
function mayBeTotalOf(cells: Cells, above: readonly Cells[]): boolean {
  const numbers = [...cells.keys()].filter((at) => isValue(cells[at]));
  const mayBeSum = (at: number): boolean => {
    const values = above.map((other) => other[at] ?? '').filter((cell) => /\d/.test(cell));
    const sum = values.reduce((total, cell) => total + sizeOf(cell), 0);
    // Each of the values may have been rounded up.
    return !(sizeOf(cells[at]) < sum - 0.5 * values.length);
  };
  return numbers.length === 0 || numbers.some(mayBeSum);
}

/** The place of each row's label of a total, and the last row that is as full as data is and has no such label. */
function findTotals(rows: readonly Cells[]): { labels: number[]; lastData: number } {
  const counts = rows.map(filledCount);
  // Notes have one cell, and say nothing about how full the rows of data are.
  const sorted = counts.filter((count) => count > 1).toSorted((a, b) => b - a);
  const usual = sorted.at((sorted.length - 1) >> 1) ?? 0;
  const labels = rows.map((cells) => labelAt(cells));
  // A full row is named like a total by chance, as a person or a firm may be, unless its numbers bear that out.
  for (let row = 0, from = 0; row < rows.length; row++) {
    if (labels[row] < 0) continue;
    const above = rows.slice(from, row);
    const isClear = isLabel(rows[row].find(Boolean)!);
    const isBorneOut =
      (isClear || above.filter((cells) => cells.some(isValue)).length > 1) && mayBeTotalOf(rows[row], above);
    if (counts[row] >= usual && !isBorneOut) labels[row] = -1;
    if (isClear || labels[row] >= 0) from = row + 1;
  }
  const lastData = rows.findLastIndex(
    (cells, row) =>
      labels[row] < 0 && counts[row] >= usual && cells.some(isValue) && !STATISTIC.test(cells.find(Boolean)!),
  );
  return { labels, lastData };
}

function cellsOf(records: Records, width: number, syntax: CsvSyntax): Cells[] {
  const positions = Array.from({ length: width }, (_, position) => position);
  const columns = textFields(records, positions, syntax).map(toValues) as (string | null)[][];
  return Array.from({ length: records.count }, (_, row) => columns.map((cells) => cells[row]?.trim() ?? ''));
}

/** The warning about rows of totals that have data below them. No option leaves out such rows, so it gives the filter that does. */
export function subtotalsWarning(
  { bytes, atEnd }: Sample,
  { start, dialect }: { start: TextPlace; dialect: CsvSyntax & { names: string[] } },
  nullValues: readonly string[],
): string | undefined {
  const body = bytes.subarray(start.offset);
  if (!lastSearch.get(body, '', () => mayHaveLabel(body.toString()))) return undefined;
  const records = splitRecords(csvSyntax(dialect), body, Infinity, atEnd);
  const rows = cellsOf(records, dialect.names.length, dialect);
  const { labels, lastData } = findTotals(rows);
  const first = labels.findIndex(
    (at, row) => at >= 0 && row < lastData && !nullValues.includes(rows[row][at]) && rows[row].some(isValue),
  );
  if (first < 0) return undefined;

  const at = labels[first];
  const texts = [...new Set(rows.flatMap((cells, row) => (labels[row] === at ? cells[at] : [])))];
  const listed = texts.slice(0, SHOWN_LABELS);
  const name = quoteName(dialect.names[at]);
  const hasNulls = rows.some((cells, row) => row <= lastData && labels[row] < 0 && isMissing(cells[at]));
  const wayOut = hasNulls
    ? `keep the rows where coalesce(${name}, '') NOT IN (${listed.map((text) => literal(text)).join(', ')})`
    : `set the option nullValue to ${JSON.stringify(listed.length > 1 ? listed : listed[0])} and keep the rows where ${name} IS NOT NULL`;
  const others = texts.length > listed.length ? `, and do the same for the other labels` : '';
  return `line ${start.line + records.linesBefore[first] + 1} looks like a subtotal, and is read as data: ${shown(rows[first].join(dialect.sep))}; to leave such rows out, ${wayOut}${others}`;
}

/** The warning about a row of totals, or the end of a Markdown block, among a file's last `lines`. */
export function footerWarning(
  lines: readonly string[],
  { sep }: CsvSyntax,
  skipped: number,
  { nullValue = [] }: ReadOptions,
): string | undefined {
  const last = lines.slice(0, Math.max(0, lines.length - skipped)).slice(-MOST_FOOTER_LINES);
  if (!last.some((line) => line.includes(CODE_FENCE) || mayHaveLabel(line))) return undefined;
  const rows = last.map((line) => line.split(sep).map((cell) => cell.replaceAll('"', '').trim()));
  const { labels, lastData } = findTotals(rows);
  const isFence = (row: number): boolean => rows[row].find(Boolean) === CODE_FENCE;
  // A label that is read as null has been seen to.
  const isTotal = (row: number): boolean =>
    labels[row] >= 0 && ![nullValue].flat().includes(rows[row][labels[row]]);
  const found = [...rows.keys()].filter((row) => isTotal(row) || isFence(row));
  // Where a footer is skipped already, what has data below it is a subtotal.
  const at = found.find((row) => row > lastData) ?? (skipped > 0 ? undefined : found.at(-1));
  if (at === undefined) return undefined;
  const count = last.length - at + skipped;
  const row = count === 1 ? 'the last row' : `row ${count} from the end`;
  const kind = isFence(at) ? 'the end of a code block' : 'a row of totals';
  const wayOut =
    at > lastData
      ? `to leave it out, set the option skipFooter to ${count}, which applies to every file that is read with it`
      : `leave it out with a filter, or if the rows below it are no data either, set the option skipFooter to ${count}`;
  return `${row} looks like ${kind}, and is read as data: ${shown(rows[at].join(sep))}; ${wayOut}`;
}
