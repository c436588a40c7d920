import type { Data } from 'apache-arrow';
import type { Warn } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { TextDecoder, TextSyntax } from '../../core/kernel-plan.js';
import type { InputFile } from '../file-format.js';
import type { ReadOptions } from '../read-options.js';
import type { ColumnSpec } from '../values/column-spec.js';
import type { Evidence } from '../values/evidence.js';
import type { TextPlace } from './record-reader.js';
import type { Records } from './records.js';

/** The start of a file, as UTF-8 with no byte-order mark. */
export interface Sample extends Pick<InputFile, 'columnHeights'> {
  bytes: Buffer;
  /** Whether the text ends here for good. */
  atEnd: boolean;
}

/** What was detected about one file. A stream stores it beside its place in that file. */
export type TextLayout<Dialect> = {
  encoding: string;
  start: TextPlace;
  dialect: Dialect;
  /** Set if the text is a Markdown code block. */
  fenced?: true;
};

/** What differs between CSV, JSON and lines of text. Everything else about reading them is shared. */
export interface TextFormat<Dialect extends Json = Json> {
  /** `known` are the columns expected, if any. Gives `undefined` if the sample shows too little. */
  detect(
    sample: Sample,
    options: ReadOptions,
    warn: Warn,
    known?: readonly ColumnSpec[],
  ): { start: TextPlace; dialect: Dialect } | undefined;
  /** Whether a Markdown fence around the text is data like any other line. */
  readonly keepsFences?: boolean;
  /** What to say if a file's last `lines` do not all look like rows, though the last `skipped` are left out. */
  footerWarning?(
    lines: readonly string[],
    dialect: Dialect,
    skipped: number,
    options: ReadOptions,
  ): string | undefined;
  syntax(dialect: Dialect): TextSyntax;
  /** Shows `evidence` the values of the records that have no problem. `linesAbove` them lets a warning name a line. */
  observe(records: Records, dialect: Dialect, evidence: Evidence, linesAbove?: number): void;
  /** Plans how to get `columns` from this file's records. */
  extraction(dialect: Dialect, columns: readonly ColumnSpec[], warn: Warn, options: ReadOptions): Extraction;
  /** Whether the kernels can find the text of these columns in its records. By default they can. */
  findsValues?(columns: readonly ColumnSpec[], options: ReadOptions): boolean;
  describe(dialect: Dialect): ReadOptions;

  /** DuckDB's own reader of this format, if it has one. */
  readonly reader?: NativeReader<Dialect>;
  /**
   * A query for each `key` with an `example`, a record that has it. `records` is the files, or a query of records.
   * Formats whose every record has the same columns need none.
   */
  examples?(records: ScannedFiles | string): string;
}

export interface NativeReader<Dialect> {
  /** Whether it would split a file that goes on like this just as we do. */
  isPlain(records: Records, layout: TextLayout<Dialect>): boolean;
  /** A query over plain files, with the text of each column as `t0`, `t1`, ... */
  scan(files: ScannedFiles, dialect: Dialect, columns: readonly ColumnSpec[], context: ScanContext): string;
}

export interface ScanContext {
  options: ReadOptions;
  /** Set while the whole files are unchecked. The query may then rely on it, if it fails wherever the sample misled. */
  sample?: Evidence;
  /** Whether there may be rows that have no value in any column. Those that have none in any field are passed over as padding. */
  mayHaveEmptyRows?: boolean;
}

export interface ScannedFiles {
  /** A SQL list of paths. */
  paths: string;
  gzip: boolean;
}

export interface Extraction extends Pick<TextDecoder, 'syntax' | 'keys'> {
  /** The fields that every record of this file has, and the columns lack. */
  readonly otherFields?: readonly string[];
  /** The same for one record whose keys the kernels could not read. */
  otherFieldsOf?(record: Buffer): string[];
  /** What to say if lines between the records are passed over, where those may be values. */
  readonly gapWarning?: string;
  /** The format's `footerWarning`, for this file. */
  readonly footerWarning?: (lines: readonly string[], skipped: number) => string | undefined;
  /** Where the kernels find a column's text, as `TextColumn` has it; `undefined` if they cannot. */
  placeOf(column: ColumnSpec): number | undefined;
  /** Text columns `x0`, `x1`, ... to hand to DuckDB, for the records at `rows` or for all. */
  inputs(records: Records, columns: readonly ColumnSpec[], rows?: Int32Array): Data[];
  /** Which of those inputs has the text of the column at this place in `columns`. */
  inputOf(column: number): number;
  /** What is wrong with a record that the kernels left uncovered, if the splitter could not tell. */
  problemOf?(record: Buffer): string | undefined;
  /** A query that adds to a table of those inputs `t0`, `t1`, ... and `problem`, which is null for a sound record. */
  textSql(table: string, columns: readonly ColumnSpec[]): string;
}
