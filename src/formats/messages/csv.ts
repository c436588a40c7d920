import { spanAt } from '../../core/batch/spans.js';
import { namesOf } from '../../core/names.js';
import { quoteText } from '../../sql/quote.js';
import { csvFormat } from '../csv/csv-format.js';
import type { CsvDialect } from '../csv/detect-table.js';
import { csvSyntax } from '../csv/fields.js';
import type { ReadOptions } from '../read-options.js';
import { RecordDecoder } from '../text/record-decoder.js';
import { CR, LF, NULL_MESSAGE, type Records, splitRecords } from '../text/records.js';
import { Evidence } from '../values/evidence.js';
import type { MessageFormat } from './message-format.js';
import { inferred, plainSql } from './text.js';

/** Lines with no header: the schema names their fields, or else they are `_c0`, `_c1`, ... */
export function csvMessages(defaultSep: string): MessageFormat {
  const dialectOf = (
    { sep = defaultSep, quote = '"', escape = quote, trim = false }: ReadOptions,
    names: string[],
  ): CsvDialect => ({
    ...{ sep, quote, escape, trim, names },
    ...{ comment: '', header: false, skipRows: 0, keepEmptyRows: true },
  });
  return {
    holdsNull: false,
    shapeOf(sample, declared, context, eventTime) {
      const syntax = csvSyntax(dialectOf(context.options, []));
      const widths = sample
        .map((message) => splitRecords(syntax, message, 1, true).width(0))
        .sort((a, b) => a - b);
      const names = declared
        ? namesOf(declared)
        : Array.from({ length: widths[widths.length >> 1] ?? 0 }, (_, at) => `_c${at}`);
      const dialect = dialectOf(context.options, names);
      const evidence = new Evidence();
      csvFormat.observe(csvRecords(sample, dialect), dialect, evidence);
      return Promise.resolve(inferred(evidence, declared, context, eventTime));
    },
    decoder({ columns }, context) {
      const dialect = dialectOf(context.options, namesOf(columns));
      const decoder = new RecordDecoder(
        csvFormat.extraction(dialect, columns, context.warn, context.options),
        columns,
        context,
      );
      return (values, wanted) =>
        decoder.decode(
          csvRecords(
            Array.from(values.starts, (_, row) => spanAt(values, row)),
            dialect,
          ),
          wanted,
        );
    },
    encoder(fields, { sep = defaultSep, nullValue = '' }) {
      const cells = fields.map((field) => {
        const text = `(${plainSql(field)})::VARCHAR`;
        const needsQuotes = `${text} = '' OR contains(${text}, ${quoteText(sep)}) OR regexp_matches(${text}, '["\\r\\n]')`;
        return `CASE WHEN ${needsQuotes} THEN '"' || replace(${text}, '"', '""') || '"' ELSE coalesce(${text}, ${quoteText(nullValue)}) END`;
      });
      return {
        sql: `concat_ws(${quoteText(sep)}, ${cells})`,
        encoding: {
          format: 'csv',
          names: namesOf(fields),
          separator: sep,
          nullText: nullValue,
          asMessages: true,
        },
      };
    },
  };
}

/** Around a single column's value, a line end would make a further record. */
function withoutLineEnds(message: Buffer): Buffer {
  const isText = (byte: number): boolean => byte !== LF && byte !== CR;
  return message.subarray(Math.max(0, message.findIndex(isText)), message.findLastIndex(isText) + 1);
}

/** One record for each message. A message that is anything else is set aside, so that an open quote cannot run into the next. */
function csvRecords(messages: readonly (Buffer | undefined)[], dialect: CsvDialect): Records {
  const syntax = csvFormat.syntax(dialect);
  const [lineEnd, placeholder] = [Buffer.from('\n'), Buffer.from('0')];
  const joined = (lines: readonly Buffer[]): Records =>
    splitRecords(syntax, Buffer.concat(lines.flatMap((line) => [line, lineEnd])), Infinity, true);
  const problems = new Map<number, string>();
  const setAside = (row: number, problem: string): Buffer => problems.set(row, problem) && placeholder;

  const lines = messages.map((message, row) => message ?? setAside(row, NULL_MESSAGE));
  let records = joined(lines);
  let start = 0;
  const isAligned =
    records.count === lines.length &&
    lines.every((line, row) => records.starts[row] === (start += line.length + 1) - line.length - 1);
  if (!isAligned) {
    records = joined(
      lines.map(withoutLineEnds).map((line, row) => {
        const own = splitRecords(syntax, line.length > 0 ? line : lineEnd, 2, true);
        const problem =
          own.count === 1
            ? own.problems.get(0)
            : `expected one CSV record, found ${own.count === 0 ? 'none' : 'more'}`;
        return problem === undefined || problems.has(row) ? line : setAside(row, problem);
      }),
    );
  }
  for (const [row, problem] of problems) records.problems.set(row, problem);
  return records;
}
