// What the kernels are asked to do. All of it is plain data, so it can be printed, and sent to a worker thread.
import type { OutputEncoding } from './output-encoding.js';

export type PlainKind =
  | 'boolean'
  | 'tinyint'
  | 'smallint'
  | 'int'
  | 'bigint'
  | 'double'
  | 'date'
  | 'timestamp'
  | 'timestamptz'
  | 'string';

/** A type that the kernels handle. A HUGEINT is a decimal of precision 39, as it is in Arrow. */
export type ValueType =
  | { readonly kind: PlainKind }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number };

export type Comparison = '<' | '<=' | '=' | '<>' | '>=' | '>';
export type Arithmetic = '+' | '-' | '*' | '/';

/**
 * A tree of calls to kernels. The planner has made every cast explicit, so the operands of an operation are both doubles, both
 * strings or both integers; those that are added or compared count the same unit.
 */
export type KernelExpression = { readonly type: ValueType } & (
  | { readonly op: 'column'; readonly name: string }
  /** The value is text for a string, and otherwise spells the number in its lane. */
  | { readonly op: 'constant'; readonly value: string | null }
  | { readonly op: 'toDouble' | 'isNull'; readonly inputs: readonly [KernelExpression] }
  | {
      readonly op: Arithmetic | Comparison | 'and' | 'or' | '||';
      readonly inputs: readonly [KernelExpression, KernelExpression];
    }
  /** The second input where the first is true, and else the third. */
  | { readonly op: 'if'; readonly inputs: readonly [KernelExpression, KernelExpression, KernelExpression] }
  /** The second input. A row in which the first is not null is left to DuckDB. */
  | { readonly op: 'unless'; readonly inputs: readonly [KernelExpression, KernelExpression] }
  /** The highest multiple of `step` microseconds at or before a time. It may be given as a date. */
  | { readonly op: 'floor'; readonly step: number; readonly inputs: readonly [KernelExpression] }
  | { readonly op: 'timePart'; readonly part: TimePart; readonly inputs: readonly [KernelExpression] }
  /** The feature among `size` to which `prefix` and then a value's text are hashed, or -1 for a null. */
  | {
      readonly op: 'hash';
      readonly prefix: string;
      readonly size: number;
      readonly inputs: readonly [KernelExpression];
    }
);

/** A part of a time that repeats, such as its hour. It counts `unit` microseconds through `length` values from `first` on. */
export interface TimePart {
  readonly unit: number;
  readonly length: number;
  readonly first: number;
  /** Its value at the start of 1970. */
  readonly atEpoch: number;
}

export interface NamedExpression {
  readonly name: string;
  readonly value: KernelExpression;
}

export interface KernelAggregate {
  readonly name: string;
  readonly type: ValueType;
  /** `distinct` gives a list of the values that are not null, and `type` is then that of its items. */
  readonly function: 'count' | 'sum' | 'min' | 'max' | 'distinct';
  /** Only a count of rows has none. */
  readonly input?: KernelExpression;
}

/** A run of stateless steps, and perhaps the partial aggregate that ends it. */
export interface KernelStep {
  /** A row is kept if all of these are true. */
  readonly where: readonly KernelExpression[];
  /** Repeats each row for every hopping window that holds its time, with the window's start in the column `start`. */
  readonly hop?: {
    readonly time: KernelExpression;
    readonly size: number;
    readonly slide: number;
    readonly start: string;
    /** Like the step's own, but tested on the repeated rows. */
    readonly where: readonly KernelExpression[];
  };
  /** With `aggregates` these are the keys, and the groups come in their order, nulls first. */
  readonly columns: readonly NamedExpression[];
  readonly aggregates?: readonly KernelAggregate[];
  /** Further columns of each group, which follow from its keys. */
  readonly dependents?: readonly NamedExpression[];
  /** A row is late if this time, a double, is at or before its watermark. */
  readonly lateIf?: KernelExpression;
}

export type CsvSyntax = {
  sep: string;
  quote: string;
  escape: string;
  comment: string;
  trim: boolean;
  keepEmptyRows?: boolean;
};

/** How text is split into records. With a `width`, a CSV record must have that many fields. */
export type TextSyntax =
  | ({ readonly kind: 'csv'; readonly width?: number } & CsvSyntax)
  | { readonly kind: 'lines'; readonly keepBlank: boolean }
  | { readonly kind: 'objects' };

export interface TextColumn {
  readonly name: string;
  readonly type: ValueType;
  /** Its place among a CSV's fields or the decoder's `keys`, or -1 if it is not there. */
  readonly position: number;
  /** Whether `0005` is the number 5. */
  readonly padded: boolean;
  /** For a date or a time that may be a number: what that counts from 1970, or `'detected'` if its size tells. */
  readonly epoch?: 'detected' | 'seconds' | 'milliseconds' | 'microseconds' | 'nanoseconds' | 'days';
}

export interface TextDecoder {
  readonly kind: 'text';
  readonly syntax: TextSyntax;
  /** Set if records are JSON objects: the keys that they are expected to have, in order. */
  readonly keys?: readonly string[];
  /**
   * What becomes of a record's other keys, which by default are ignored. They are counted; or leave the record uncovered; or do so
   * only if one is, in another case, a key that the record lacks.
   */
  readonly otherKeys?: 'count' | 'uncover' | 'uncoverOtherCase';
  readonly columns: readonly TextColumn[];
  /** Whether these are all the columns that are wanted. DuckDB converts any others. */
  readonly isComplete: boolean;
  /** Text that is null in any column, and in lower case, text that is null in any but a string. */
  readonly nullTexts: readonly string[];
  readonly missingWords: readonly string[];
}

/** A flat column of a Parquet file. */
export interface ParquetColumn {
  readonly name: string;
  readonly type: ValueType;
  /** Parquet's physical type. `fixed` is a big-endian integer of `width` bytes. */
  readonly physical: 'boolean' | 'int32' | 'int64' | 'int96' | 'double' | 'bytes' | 'fixed';
  readonly width?: number;
  /** What a timestamp of 64 bits counts. */
  readonly unit?: 'ms' | 'us' | 'ns';
  /** Whether it may have nulls, so that its pages have definition levels. */
  readonly isOptional: boolean;
}

export interface ParquetDecoder {
  readonly kind: 'parquet';
  readonly columns: readonly ParquetColumn[];
  /** Whether these are all the columns that are wanted. DuckDB reads any others. */
  readonly isComplete: boolean;
}

/** For Kafka's record batches, in which each value is one record of text. */
export interface RecordsDecoder {
  readonly kind: 'records';
  readonly values: TextDecoder;
  readonly parts: readonly ('key' | 'offset' | 'timestamp')[];
  /** Those of the values, and then one for each of the `parts`. */
  readonly columns: readonly { readonly name: string; readonly type: ValueType }[];
  /** Whether these are all the columns that are wanted. The main thread decodes any others. */
  readonly isComplete: boolean;
}

/** For a slice that holds columns already, such as an output's rows that are to be encoded. */
export interface ColumnsDecoder {
  readonly kind: 'columns';
  readonly columns: readonly { readonly name: string }[];
  readonly isComplete: true;
}

export type Decoder = TextDecoder | ParquetDecoder | RecordsDecoder | ColumnsDecoder;

/** What one reader of a source makes of its rows: a step's rows or partial aggregates, and perhaps an output's bytes. */
export interface Branch {
  readonly step?: KernelStep;
  readonly output?: { readonly name: string; readonly encoding: OutputEncoding };
}

/** What runs on a source's slices after their decoder, on any thread. */
export interface Fragment {
  readonly branches: readonly Branch[];
  /** Whether something else reads the source too, so that the decoded columns are always handed back. */
  readonly keepsColumns: boolean;
  readonly eventTime?: { readonly column: string; readonly lateness: number };
}

/** The names of the columns that some expressions read. */
export function columnsIn(expressions: readonly (KernelExpression | undefined)[]): string[] {
  const names = expressions.flatMap((expression) =>
    expression?.op === 'column'
      ? [expression.name]
      : expression && 'inputs' in expression
        ? columnsIn(expression.inputs)
        : [],
  );
  return [...new Set(names)];
}

/** The columns of its input that a step reads. */
export function inputsOf({
  where,
  hop,
  columns,
  aggregates = [],
  dependents = [],
  lateIf,
}: KernelStep): string[] {
  return columnsIn([
    ...[...where, hop?.time, ...(hop?.where ?? []), lateIf],
    ...[...columns, ...dependents].map(({ value }) => value),
    ...aggregates.map(({ input }) => input),
  ]).filter((name) => name !== hop?.start);
}
