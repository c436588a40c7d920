import { toValues } from '../../core/batch/to-values.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { CsvSyntax } from '../../core/kernel-plan.js';
import { findNamed, namesOf, uniqueNames } from '../../core/names.js';
import { MAX_COLUMNS } from '../limits.js';
import type { ReadOptions } from '../read-options.js';
import type { TextPlace } from '../text/record-reader.js';
import { LastSample } from '../text/last-sample.js';
import { EVERY_LINE } from '../text/lines.js';
import { splitRecords } from '../text/records.js';
import type { Sample } from '../text/text-format.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { looksTyped } from '../values/inference.js';
import { plainSpelling } from '../values/number-spelling.js';
import { isMissing } from '../values/patterns.js';
import { detectSyntax, type Trial } from './detect-syntax.js';
import { csvSyntax, textFields } from './fields.js';
import { headerWarning, isTypedColumn, unitsWarning } from './stray-rows.js';

export type CsvDialect = CsvSyntax & {
  header: boolean;
  /** The lines above the table. */
  skipRows: number;
  /** The rows between the header and the data, if there are any. */
  skipRowsAfterHeader?: number;
  /** The positions of a sheet's empty columns, which are no part of its table. */
  blank?: number[];
  /** The name of each field, in file order. */
  names: string[];
};

/** The lines have no common number of fields, so the file is a list of lines and not a table. */
export class RaggedFileError extends FreshetError {}

const MOST_TITLE_ROWS = 50;
const WIDE_DIGIT = /[\uff10-\uff19]/;

type Cells = string[];
type SampleCells = { readonly trial: Trial; readonly rows: readonly Cells[] };

const lastCells = new LastSample<SampleCells>();

/** Finds where the table starts, whether it has a header, and what its columns are called. */
export function detectTable(
  whole: Sample,
  given: ReadOptions,
  warn: Warn,
  known?: readonly ColumnSpec[],
): { start: TextPlace; dialect: CsvDialect } | undefined {
  // Excel takes a first line such as "sep=;" as an instruction.
  const declaredSep = /^"?sep=(.)"?[\r\n]/i.exec(whole.bytes.toString('latin1', 0, 9))?.[1];
  const options = { ...given, sep: given.sep ?? declaredSep };
  const above = splitRecords(EVERY_LINE, whole.bytes, options.skipRows ?? (declaredSep ? 1 : 0), whole.atEnd);
  const sample = { ...whole, bytes: whole.bytes.subarray(above.consumed) };

  const { sep, quote, escape, comment, trim } = options;
  const key = JSON.stringify([sample.atEnd, sep, quote, escape, comment, trim]);
  const { trial, rows } = lastCells.get(sample.bytes, key, () => splitSample(sample, options));
  const { syntax, records } = trial;
  if (records.count === 0) return undefined;

  const top = options.skipRows === undefined ? firstTableRow(rows, trial, known) : 0;
  const { skipRowsAfterHeader = 0 } = options;
  const skipRows = above.lines + records.linesBefore[top];
  const [first, body] = [rows[top], rows.slice(top + 1 + skipRowsAfterHeader)];
  if (records.problems.has(top) && options.header !== false && !known) {
    throw new FreshetError(`line ${skipRows + 1}: ${records.problems.get(top)}`);
  }
  if (!known && options.header === undefined) refuseRagged(first, body);
  const titles = rows.slice(0, top).filter(([cell]) => !cell?.startsWith('#'));
  if (titles.length > 0) {
    warn(
      `passed over ${top} line${top > 1 ? 's' : ''} above the table, from ${JSON.stringify(titles[0].join(syntax.sep).slice(0, 40))}; the option skipRows overrules this`,
    );
  }

  const header = options.header ?? (skipRowsAfterHeader > 0 || isHeader(first, body, known));
  if (!header && skipRowsAfterHeader > 0)
    throw new FreshetError('skipRowsAfterHeader needs a header; without one, use the option skipRows');
  if (header && options.header === undefined && !known) {
    const warning = headerWarning(first, body, skipRows + 1);
    if (warning) warn(warning);
  }
  if (header && options.skipRowsAfterHeader === undefined) {
    const line = above.lines + records.linesBefore[top + 1] + 1;
    const warning = unitsWarning(body, line, [options.nullValue ?? []].flat());
    if (warning) warn(warning);
  }
  const used = Math.max(
    usedWidth(first),
    ...body.filter((cells) => cells.length === first.length).map(usedWidth),
  );
  const own = first
    .slice(0, header ? used : first.length)
    .map((name, at) => (header && name.replaceAll('\0', '')) || `_c${at}`);
  // Columns that the user or an earlier file named are matched by name if the header has any of them, and else by position.
  const byName = !known || (header && own.some((name) => findNamed(known, name)));
  if (!byName && header)
    warn(
      `the header has none of the expected names, so columns are taken by position (${own.slice(0, 4).join(', ')})`,
    );
  const width = header ? own.length : Math.max(trial.width, known?.length ?? 0);
  const positions = Array.from({ length: width }, (_, at) => at);
  const empty = positions.filter((at) => (whole.columnHeights?.[at] ?? Infinity) <= skipRows);
  // Where columns go by position, an empty one counts unless the expected columns fit without it.
  const blank = (byName ? header : known.length <= width - empty.length) ? empty : [];
  const filled = positions.filter((at) => !blank.includes(at));
  const names = byName ? own : positions.map((at) => namesOf(known)[filled.indexOf(at)] ?? `_c${at}`);

  const leading = top + (header ? 1 : 0) + skipRowsAfterHeader;
  const skipped = splitRecords(csvSyntax(syntax), sample.bytes, leading, sample.atEnd);
  return {
    start: { offset: above.consumed + skipped.consumed, line: above.lines + skipped.lines },
    dialect: {
      ...syntax,
      ...(options.keepEmptyRows && { keepEmptyRows: true }),
      header,
      skipRows,
      ...(skipRowsAfterHeader > 0 && { skipRowsAfterHeader }),
      ...(blank.length > 0 && { blank }),
      names: uniqueNames(names),
    },
  };
}

function splitSample(sample: Sample, options: ReadOptions): SampleCells {
  let trial = detectSyntax(sample, options);
  if (trial.records.count === 0) return { trial, rows: [] };
  if (!options.sep && isOneColumnOfDecimals(trial)) trial = detectSyntax(sample, { ...options, sep: ';' });
  if (trial.width > MAX_COLUMNS)
    throw new FreshetError(`the file has ${trial.width} columns, and the limit is ${MAX_COLUMNS}`);
  return { trial, rows: cellsOf(trial) };
}

function cellsOf({ records, syntax }: Trial): Cells[] {
  const widths = Array.from({ length: records.count }, (_, row) =>
    Math.min(MAX_COLUMNS + 1, records.width(row)),
  );
  const positions = Array.from({ length: Math.max(...widths) }, (_, position) => position);
  const columns = textFields(records, positions, syntax, []).map(toValues) as (string | null)[][];
  return widths.map((width, row) => {
    const cells: Cells = [];
    for (let position = 0; position < width; position++) cells.push(columns[position][row]?.trim() ?? '');
    return cells;
  });
}

/** A header over `1,5` and `2,25` is one column, and not a title over two. */
function isOneColumnOfDecimals({ records, syntax }: Trial): boolean {
  if (syntax.sep !== ',' || records.width(0) !== 1 || records.count < 2) return false;
  for (let row = 1; row < records.count; row++)
    if (!/^-?[\d.]+(,\d+)?$/.test(records.raw(row).toString())) return false;
  return true;
}

function usedWidth(cells: Cells): number {
  return cells.findLastIndex(Boolean) + 1;
}

/** Passes over titles, notes and comments: rows that are narrower than the table, or nearly empty. */
function firstTableRow(rows: readonly Cells[], trial: Trial, known?: readonly ColumnSpec[]): number {
  const leading = rows.slice(0, MOST_TITLE_ROWS);
  const filled = (cells: Cells): number => cells.filter(Boolean).length;
  if (known) {
    const matches = leading.map((cells) => cells.filter((cell) => findNamed(known, cell)).length);
    if (Math.max(...matches) > known.length / 2) return matches.indexOf(Math.max(...matches));
  }
  const comments = Math.max(
    0,
    leading.findIndex((cells) => !(/^#( |$)/.test(cells.join('')) && cells.length !== trial.width)),
  );
  if (trial.share < 0.5) return comments;

  const width = Math.max(...rows.filter((cells) => cells.length === trial.width).map(usedWidth));
  const fullest = Math.max(...leading.map(filled));
  const full = leading.findIndex(
    (cells, at) => at >= comments && cells.length >= width && filled(cells) > 0.6 * fullest,
  );
  if (full <= comments) return comments;
  // What lies above a clear header is not data. Without one, only a lone line of text is safe to drop, and not from a stream.
  const [candidate, ...body] = rows.slice(full);
  if (typedVerdict(candidate, body) === true) return full;
  const lone = leading
    .slice(comments, full)
    .every((cells) => filled(cells) === 1 && cells[0] && !looksTyped(cells[0]));
  return lone && width > 2 && (!known || known.every(({ declared }) => !declared)) ? full : comments;
}

function refuseRagged(first: Cells, body: readonly Cells[]): void {
  const widths = new Set(body.map(usedWidth).filter((width) => width > first.length));
  const longer = body.filter((cells) => usedWidth(cells) > first.length);
  if (widths.size >= 3 && longer.length > body.length / 10) {
    throw new RaggedFileError(
      `the lines have from ${Math.min(...body.map(usedWidth))} to ${Math.max(...widths)} fields, so this is not a table; read it with the format 'text'`,
    );
  }
}

/** Whether `first` is a header, going by the columns that hold numbers, dates or flags; `undefined` if there are none. */
function typedVerdict(first: Cells, body: readonly Cells[]): boolean | undefined {
  let verdict: boolean | undefined;
  for (const [at, cell] of first.entries()) {
    if (isTypedColumn(body, at) && !isMissing(cell) && (verdict = !isValueOf(first, body, at))) break;
  }
  return verdict;
}

/** Full-width digits over a column of plain ones are its heading, unless another value stands beside them. */
function isValueOf(first: Cells, body: readonly Cells[], at: number): boolean {
  if (!looksTyped(first[at])) return false;
  return (
    first.some((cell) => looksTyped(cell) && !WIDE_DIGIT.test(cell)) ||
    body.some((cells) => WIDE_DIGIT.test(cells[at] ?? ''))
  );
}

function isHeader(first: Cells, body: readonly Cells[], known?: readonly ColumnSpec[]): boolean {
  if (known?.some(({ name }) => first.some((cell) => findNamed([{ name }], cell)))) return true;
  if (known)
    return (
      !first.some(looksTyped) &&
      first.length > 0 &&
      known.some(({ type }, at) => type !== 'string' && !isMissing(first[at] ?? ''))
    );
  const verdict = typedVerdict(first, body);
  if (verdict !== undefined) return verdict || hasYearHeadings(first.map(plainSpelling), body);
  if (body.length === 0) return !first.some((_, at) => isValueOf(first, body, at));
  // All is text. A row of data would share values with the rows below it.
  const repeated = first.filter(
    (cell, at) => cell && body.some((cells) => cells[at] === cell && cells.join() !== first.join()),
  );
  return repeated.length <= first.length / 2;
}

/** `country,2019,2020,2021`: consecutive years over columns of other numbers. */
function hasYearHeadings(first: Cells, body: readonly Cells[]): boolean {
  const isYear = (cell: string): boolean => /^(19|20)\d\d$/.test(cell);
  const years = first.filter(looksTyped);
  const ordered = years.every(
    (year, at) => isYear(year) && (at === 0 || Number(year) > Number(years[at - 1])),
  );
  return (
    years.length > 1 &&
    ordered &&
    body.some((cells) => cells.some((cell, at) => isYear(first[at] ?? '') && !isYear(cell)))
  );
}
