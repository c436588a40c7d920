import { take } from '../../core/batch/reshape.js';
import { toValues } from '../../core/batch/to-values.js';
import { FreshetError } from '../../core/errors.js';
import { sameName, unknownName } from '../../core/names.js';
import { quoteText } from '../../sql/quote.js';
import { CR, LF, type Records } from '../text/records.js';
import type { NativeReader, ScanContext, TextFormat } from '../text/text-format.js';
import type { ColumnSpec } from '../values/column-spec.js';
import type { Occurrences } from '../values/evidence.js';
import { type CsvDialect, detectTable } from './detect-table.js';
import { csvSyntax, distinctFields, textFields } from './fields.js';
import { footerWarning, subtotalsWarning } from './stray-rows.js';

function positionOf({ key }: ColumnSpec, { names }: CsvDialect): number {
  return names.findIndex((name) => sameName(name, key));
}

function occurrences(
  texts: readonly string[],
  records: Records,
  position: number,
  dialect: CsvDialect,
  linesAbove?: number,
): Occurrences {
  const cells = toValues(textFields(records, [position], dialect)[0]) as (string | null)[];
  const values = cells.flatMap((cell) => cell?.trim() ?? []);
  const row = cells.findIndex((cell) => cell?.trim() === texts[0]);
  const found = values.filter((value) => texts.includes(value)).length;
  return {
    // Texts that came from past the sample are rare too.
    share: found === 0 ? 0 : found / values.length,
    line: row < 0 || linesAbove === undefined ? undefined : linesAbove + records.linesBefore[row] + 1,
  };
}

/**
 * The longest line that DuckDB's reader takes. Its buffers must hold one. Larger ones are no faster, and a sort that has taken
 * the rest of the memory limit leaves no room for them.
 */
const LINE_BYTES = 2 ** 20;

/** The condition that passes over the rows that have no value in any field, or else fails the query on one. */
function withoutEmptyRows(
  dialect: CsvDialect,
  columns: readonly ColumnSpec[],
  { sample, mayHaveEmptyRows }: ScanContext,
): string {
  const failingOn = (position: number): string =>
    `CASE WHEN f${position} IS NULL THEN error('empty row') ELSE true END`;
  // DuckDB cannot tell a blank line from the null of a single column, so such a file is left to our own reader.
  if (dialect.names.length === 1) return failingOn(0);
  if (!mayHaveEmptyRows) return 'true';
  // Testing every field would read them all. One that is never empty is proof enough.
  const filled = columns.find(
    (spec) => positionOf(spec, dialect) >= 0 && sample?.fields.get(spec.key)?.sawNull === false,
  );
  return filled
    ? failingOn(positionOf(filled, dialect))
    : `coalesce(${dialect.names.map((_, position) => `f${position}`)}) IS NOT NULL`;
}

const BLANK_LINES =
  'blank lines are passed over; if they are nulls of its one column, set the option keepEmptyRows';

const reader: NativeReader<CsvDialect> = {
  isPlain({ bytes, ends, count, irregular }, { dialect }) {
    const lineEnds = new Set<number>();
    for (let row = 0; row < count && ends[row] < bytes.length; row++) {
      lineEnds.add(bytes[ends[row]] === CR && bytes[ends[row] + 1] === LF ? 0 : bytes[ends[row]]);
    }
    const regular = !irregular && lineEnds.size === 1 && !lineEnds.has(CR);
    const { trim, comment, keepEmptyRows, skipRows, skipRowsAfterHeader } = dialect;
    return regular && !trim && !comment && !keepEmptyRows && !skipRows && !skipRowsAfterHeader;
  },

  scan({ paths, gzip }, dialect, columns, context) {
    const { sep, quote, escape, header } = dialect;
    const texts = columns.map((spec, c) => {
      const position = positionOf(spec, dialect);
      return `${position < 0 ? 'NULL::VARCHAR' : `f${position}`} AS t${c}`;
    });
    return `SELECT ${texts} FROM read_csv(${paths}, auto_detect = false, hive_partitioning = false,
      columns = {${dialect.names.map((_, position) => `f${position}: 'VARCHAR'`)}}, header = ${header},
      delim = ${quoteText(sep)}, quote = ${quoteText(quote)}, escape = ${quoteText(escape)},
      compression = '${gzip ? 'gzip' : 'none'}', max_line_size = ${LINE_BYTES}, buffer_size = ${2 * LINE_BYTES})
      WHERE ${withoutEmptyRows(dialect, columns, context)}`;
  },
};

export const csvFormat: TextFormat<CsvDialect> = {
  reader,
  detect(sample, options, warn, known) {
    const table = detectTable(sample, options, warn, known);
    const warning = table && subtotalsWarning(sample, table, [options.nullValue ?? []].flat());
    if (warning) warn(warning);
    return table;
  },
  footerWarning,
  syntax: (dialect) => csvSyntax(dialect, dialect.names.length),
  describe: ({ sep, quote, escape, header, skipRows, trim }) => ({
    sep,
    quote,
    escape,
    header,
    skipRows,
    trim,
  }),

  observe(records, dialect, evidence, linesAbove) {
    evidence.separator = dialect.sep;
    const texts = distinctFields(records, [...dialect.names.keys()], dialect);
    dialect.names.forEach((name, position) => {
      if (dialect.blank?.includes(position)) return;
      const field = evidence.of([...evidence.fields.keys()].find((key) => sameName(key, name)) ?? name);
      field.find ??= (wanted) => occurrences(wanted, records, position, dialect, linesAbove);
      for (const text of toValues(texts[position])) {
        if (text === null) field.sawNull = true;
        else field.texts.add(text as string);
      }
    });
  },

  extraction(dialect, columns, warn, options) {
    for (const { name, declared } of columns.filter((spec) => positionOf(spec, dialect) < 0)) {
      if (declared) throw new FreshetError(unknownName('column', name, dialect.names));
      warn(`there is no column "${name}", so it is null in this file`);
    }
    return {
      syntax: csvFormat.syntax(dialect),
      otherFields: dialect.names.filter(
        (name, at) => !dialect.blank?.includes(at) && !columns.some(({ key }) => sameName(name, key)),
      ),
      gapWarning: dialect.names.length === 1 && !dialect.comment ? BLANK_LINES : undefined,
      footerWarning: (lines, skipped) => footerWarning(lines, dialect, skipped, options),
      placeOf: (spec) => positionOf(spec, dialect),
      inputs(records, wanted, rows) {
        const texts = textFields(
          records,
          wanted.map((spec) => positionOf(spec, dialect)),
          dialect,
        );
        return rows ? texts.map((text) => take(text, rows)) : texts;
      },
      inputOf: (column) => column,
      textSql: (table, wanted) =>
        `SELECT *, ${wanted.map((_, c) => `x${c} AS t${c}`)}, NULL::VARCHAR AS problem FROM ${table}`,
    };
  },
};
