import type { RecordBatch, Table } from 'apache-arrow';
import * as z from 'zod';
import { type Row, toRows } from '../core/batch/batch.js';
import type { Duration } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import type { OnlineModel } from '../core/learner.js';
import { type ColumnMetadata, metadataOf } from '../core/batch/metadata.js';
import { namesOf } from '../core/names.js';
import { checkOptions, durationOption, namesOption, optional } from '../core/options.js';
import { typeName } from '../core/batch/types.js';
import type { LookupFunction } from '../operators/lookup.js';
import type { BatchOperator } from '../operators/pipe.js';
import { quoteName, quoteText } from '../sql/quote.js';
import * as actions from './actions.js';
import { Column, type ColumnLike, expr, toColumn } from './column.js';
import { corr } from './functions.js';
import { type Aggregates, GroupedData, type Grouping } from './grouped-data.js';
import { idOf, type Plan, step } from './plan.js';
import { schemaText } from './schema-text.js';
import type { Session } from './session.js';
import * as columns from './steps/columns.js';
import * as combine from './steps/combine.js';
import * as custom from './steps/custom.js';
import * as javascript from './steps/javascript.js';
import { learn, type LearningFrame, type LearnOptions, withReports } from './steps/learn.js';
import * as missing from './steps/missing.js';
import * as rows from './steps/rows.js';
import * as statistics from './steps/statistics.js';
import type { TimeWindow } from './time-window.js';
import { DataFrameWriter } from './writer.js';

/** Arguments that may come one by one or as a list. */
type Several<T> = (T | readonly T[])[];

export interface JoinOptions {
  /** The names of columns that both frames have, or a condition. */
  on?: combine.JoinOn;
  /** The default is `'inner'`. */
  how?: combine.JoinKind;
}

/**
 * A table that is computed when an action asks for it, or a stream. Transformations give a new frame and do no work.
 * A string is a column's name in `select`, `groupBy`, `orderBy` and `drop`, and SQL in `filter`, `withColumn` and `selectExpr`.
 */
export class DataFrame implements AsyncIterable<Row> {
  /** @internal */
  readonly plan: Plan;
  /** The session that the frame belongs to. */
  readonly session: Session;

  /** @internal */
  constructor(session: Session, plan: Plan) {
    this.session = session;
    this.plan = plan;
  }

  // Columns

  /** Keeps these columns and expressions. */
  select(...wanted: Several<ColumnLike>): DataFrame {
    return this.derive(columns.select(this.plan, wanted.flat().map(toColumn)));
  }

  /** Like `select`, with each column as SQL, which may end in `AS name`. */
  selectExpr(...expressions: Several<string>): DataFrame {
    return this.derive(columns.select(this.plan, expressions.flat().map(expr)));
  }

  /** Adds a column, or replaces the one with this name. */
  withColumn(name: string, value: ColumnLike): DataFrame {
    return this.withColumns({ [name]: value });
  }

  /** Adds or replaces several columns, by name. */
  withColumns(values: Readonly<Record<string, ColumnLike>>): DataFrame {
    return this.derive(columns.withColumns(this.plan, values));
  }

  /** Gives a column another name. */
  withColumnRenamed(existing: string, name: string): DataFrame {
    return this.withColumnsRenamed({ [existing]: name });
  }

  /** Renames several columns, each from its key to its value. */
  withColumnsRenamed(names: Readonly<Record<string, string>>): DataFrame {
    return this.derive(columns.renamed(this.plan, names));
  }

  /** Renames every column, in order. */
  toDF(...names: Several<string>): DataFrame {
    return this.derive(columns.namedInOrder(this.plan, names.flat()));
  }

  /** Leaves out these columns. */
  drop(...unwanted: Several<ColumnLike>): DataFrame {
    return this.derive(columns.drop(this.plan, unwanted.flat()));
  }

  /** Turns columns into rows of a name and a value. Without `values`, it takes all that are not among the `ids`. */
  unpivot(
    ids: string | readonly string[],
    values?: readonly string[] | null,
    variableColumnName = 'variable',
    valueColumnName = 'value',
  ): DataFrame {
    return this.derive(
      columns.unpivot(this.plan, [ids].flat(), values ?? undefined, variableColumnName, valueColumnName),
    );
  }

  /**
   * This frame's column, which stays distinct from another frame's of the same name in and after a join.
   * A join by names merges its keys, so after an outer one the key of a side that can be null is refused; join on a condition instead.
   */
  col(name: string): Column {
    const sql = `${idOf(this.plan)}.${quoteName(name)}`;
    return new Column({ sql, text: name, name });
  }

  /** Lets later SQL and names say `alias.column`. */
  alias(alias: string): DataFrame {
    return this.derive(step(this.plan, ({ table }) => `SELECT * FROM ${table}`, { alias }));
  }

  // Rows

  /** Keeps the rows for which the condition is true. */
  filter(condition: ColumnLike): DataFrame {
    return this.derive(rows.filter(this.plan, condition));
  }

  /** The same as `filter`. */
  where(condition: ColumnLike): DataFrame {
    return this.filter(condition);
  }

  /** One of each set of equal rows. */
  distinct(): DataFrame {
    return this.dropDuplicates();
  }

  /**
   * Keeps the first row for each value of `subset`. A stream remembers a kept row for `within`, or else for ever.
   * With `ordered: false` it emits the first row to arrive, and does not wait for the watermark to show which is the earliest.
   */
  dropDuplicates(
    subset?: string | readonly string[],
    options?: { within?: Duration; ordered?: boolean },
  ): DataFrame {
    const checked = optional('dropDuplicates', options, { within: durationOption, ordered: z.boolean() });
    return this.derive(
      rows.dropDuplicates(this.plan, checkOptions(namesOption.optional(), subset, 'dropDuplicates'), checked),
    );
  }

  /** Sorts the rows: rising, unless a key is `desc`. */
  orderBy(...keys: Several<ColumnLike>): DataFrame {
    return this.derive(rows.orderBy(this.plan, keys.flat()));
  }

  /** The same as `orderBy`. */
  sort(...keys: Several<ColumnLike>): DataFrame {
    return this.orderBy(...keys);
  }

  /** Keeps the first rows. */
  limit(count: number): DataFrame {
    return this.derive(rows.limit(this.plan, count));
  }

  /** Keeps each row with this probability. The same frame always holds the same rows. */
  sample(fraction: number, options?: { seed?: number }): DataFrame {
    return this.derive(rows.sample(this.plan, fraction, optional('sample', options, { seed: z.int() }).seed));
  }

  /** Deals every row to exactly one of the frames, with chances in proportion to `weights`. */
  randomSplit(weights: readonly number[], options?: { seed?: number }): DataFrame[] {
    return rows
      .randomSplit(this.plan, weights, optional('randomSplit', options, { seed: z.int() }).seed)
      .map((plan) => this.derive(plan));
  }

  // Missing and wrong values

  /** Leaves out rows with missing values. */
  dropna(options?: missing.DropnaOptions): DataFrame {
    return this.derive(
      missing.dropna(
        this.plan,
        optional('dropna', options, { how: z.enum(['any', 'all']), thresh: z.int(), subset: namesOption }),
      ),
    );
  }

  /** Fills the columns whose type suits `value`, or each column with its own value. */
  fillna(
    value: missing.Scalar | Readonly<Record<string, missing.Scalar>>,
    options?: { subset?: readonly string[] },
  ): DataFrame {
    return this.derive(
      missing.fillna(this.plan, value, optional('fillna', options, { subset: namesOption }).subset),
    );
  }

  /** Replaces a value, or each of a list with the one at its place in another, in the columns whose type suits it. */
  replace(
    from: missing.Scalar | readonly missing.Scalar[],
    to: missing.Scalar | null | readonly (missing.Scalar | null)[],
    options?: { subset?: readonly string[] },
  ): DataFrame {
    return this.derive(
      missing.replace(this.plan, from, to, optional('replace', options, { subset: namesOption }).subset),
    );
  }

  // Two frames

  /** Joins on the names of columns that both have, or on a condition. It is an inner join unless `how` says otherwise. */
  join(other: DataFrame, on?: combine.JoinOn, how?: combine.JoinKind): DataFrame;
  join(other: DataFrame, options: JoinOptions): DataFrame;
  join(other: DataFrame, given?: combine.JoinOn | JoinOptions, kind?: combine.JoinKind): DataFrame {
    const isOptions = typeof given === 'object' && !Array.isArray(given) && !(given instanceof Column);
    const { on, how = kind } = isOptions
      ? optional('join', given, { on: z.custom<combine.JoinOn>(), how: z.custom<combine.JoinKind>() })
      : { on: given as combine.JoinOn };
    return this.derive(combine.join(this.plan, this.planOf(other), on, how));
  }

  /** Every row of this frame beside every row of the other. */
  crossJoin(other: DataFrame): DataFrame {
    return this.join(other);
  }

  /** The rows of both, duplicates included, with columns matched by position. */
  union(other: DataFrame): DataFrame {
    return this.setOperation(other, 'UNION ALL');
  }

  /** Like `union`, with columns matched by name. With `allowMissingColumns`, one that a frame lacks is null. */
  unionByName(other: DataFrame, options?: { allowMissingColumns?: boolean }): DataFrame {
    const { allowMissingColumns = false } = optional('unionByName', options, {
      allowMissingColumns: z.boolean(),
    });
    return this.derive(combine.unionByName(this.plan, this.planOf(other), allowMissingColumns));
  }

  /** The distinct rows that both have. */
  intersect(other: DataFrame): DataFrame {
    return this.setOperation(other, 'INTERSECT');
  }

  /** Like `intersect`, but a row comes as often as it does in the frame that has fewer of it. */
  intersectAll(other: DataFrame): DataFrame {
    return this.setOperation(other, 'INTERSECT ALL');
  }

  /** The distinct rows that the other lacks. */
  except(other: DataFrame): DataFrame {
    return this.setOperation(other, 'EXCEPT');
  }

  /** Like `except`, but each row of the other takes away only one equal row. */
  exceptAll(other: DataFrame): DataFrame {
    return this.setOperation(other, 'EXCEPT ALL');
  }

  // Groups and statistics

  /** Groups the rows by these keys, one of which may be a time window, for `agg` to reduce. */
  groupBy(...keys: Several<ColumnLike | TimeWindow>): GroupedData {
    return this.grouped({ keys: keys.flat() });
  }

  /** Like `groupBy`, with subtotals for each prefix of the keys and a grand total. */
  rollup(...keys: Several<ColumnLike>): GroupedData {
    return this.grouped({ keys: keys.flat(), sets: 'ROLLUP' });
  }

  /** Like `groupBy`, with subtotals for every subset of the keys. */
  cube(...keys: Several<ColumnLike>): GroupedData {
    return this.grouped({ keys: keys.flat(), sets: 'CUBE' });
  }

  /** Aggregates over all rows. */
  agg(...aggregates: Aggregates[]): DataFrame {
    return this.groupBy().agg(...aggregates);
  }

  /** The count, mean, standard deviation, minimum and maximum of these columns, or of all, as text. */
  describe(...names: Several<string>): DataFrame {
    return this.derive(statistics.summary(this.plan, statistics.DESCRIBED, names.flat()));
  }

  /** Like `describe`, with the quartiles, or with the statistics named: `'count'`, `'mean'`, `'90%'`, ... */
  summary(...wanted: Several<string>): DataFrame {
    return this.derive(
      statistics.summary(this.plan, wanted.length > 0 ? wanted.flat() : statistics.SUMMARIZED, []),
    );
  }

  /** Counts of each pair of values, with a row for each value of the first column and a column for each of the second. */
  crosstab(rowColumn: string, columnColumn: string): DataFrame {
    return this.derive(statistics.crosstab(this.plan, rowColumn, columnColumn));
  }

  /** Pearson's correlation. */
  async corr(a: string, b: string): Promise<number> {
    const [{ value }] = await this.agg(corr(a, b).alias('value')).collect();
    return (value as number | null) ?? NaN;
  }

  /** Values of a column at these fractions of its order. They are exact, which meets any `relativeError`. */
  approxQuantile(column: string, fractions: readonly number[], relativeError?: number): Promise<number[]>;
  approxQuantile(
    columns: readonly string[],
    fractions: readonly number[],
    relativeError?: number,
  ): Promise<number[][]>;
  async approxQuantile(
    names: string | readonly string[],
    fractions: readonly number[],
  ): Promise<number[] | number[][]> {
    const [row] = await this.derive(statistics.quantiles(this.plan, [names].flat(), fractions)).collect();
    const lists = Object.values(row) as number[][];
    return typeof names === 'string' ? lists[0] : lists;
  }

  // JavaScript

  /** Gives one row, as an object or a tuple, for each. The function may be called more than once for a row. */
  map<Input extends object = Row>(fn: (row: Input) => object, options?: javascript.MapOptions): DataFrame {
    return this.derive(javascript.flatMap(this.plan, 'map', (row) => [fn(row as Input)], options, fn));
  }

  /** Gives any number of rows for each. */
  flatMap<Input extends object = Row>(
    fn: (row: Input) => Iterable<object>,
    options?: javascript.MapOptions,
  ): DataFrame {
    return this.derive(
      javascript.flatMap(this.plan, 'flatMap', fn as (row: Row) => Iterable<object>, options),
    );
  }

  /** Works on Arrow batches of up to 2,048 rows, and gives Arrow or a list of rows. */
  mapBatches(fn: (batch: RecordBatch) => javascript.BatchResult, options?: javascript.MapOptions): DataFrame {
    return this.derive(javascript.mapBatches(this.plan, fn, options));
  }

  // Streams

  /** Scores each row of a stream, and learns from it when its label comes. Adds `prediction`, `score` and `model_version`. */
  learn(model: OnlineModel, options: LearnOptions = {}): LearningFrame {
    return withReports(this.derive(learn(this.plan, model, options, this.session.engine.warn)), (plan) =>
      this.derive(plan),
    );
  }

  /** Runs your own logic on each key of a stream, in order of event time, with state and timers that commit with the job. */
  process<State, Input extends object = Row>(options: custom.ProcessOptions<State, Input>): DataFrame {
    return this.derive(custom.process(this.plan, options));
  }

  /** Adds the columns that an async function gives for each row of a stream. A row for which it throws is rejected. */
  lookup<Input extends object = Row>(
    fn: (row: Input) => Promise<object | null | undefined>,
    options: custom.LookupOptions,
  ): DataFrame {
    return this.derive(custom.lookup(this.plan, fn as LookupFunction, options));
  }

  /** Sends a stream's Arrow batches through an RxJS operator, which must give one batch for each. */
  pipe(operator: BatchOperator, options?: Pick<javascript.MapOptions, 'schema'>): DataFrame {
    return this.derive(custom.pipe(this.plan, operator, options));
  }

  /** Lets the next step of a stream forget a key that has had no row for this long: an aggregate with no window, a rolling function, a ranking or a join. */
  ttl(duration: Duration): DataFrame {
    return this.derive(step(this.plan, ({ table }) => `SELECT * FROM ${rows.withTtl(table, duration)}`));
  }

  /**
   * Turns an updating stream into an appending one, with a row for each change. The column `op`, unless it is given another name,
   * says `'insert'`, `'delete'`, `'update_before'` or `'update_after'`.
   */
  changes(column = 'op'): DataFrame {
    return this.derive(
      step(this.plan, ({ table }) => `SELECT * FROM changes(${table}, ${quoteText(column)})`),
    );
  }

  // Keeping and naming

  /** A frame that computes these rows once, at its first action, and keeps them. Use the frame that this returns. */
  cache(): DataFrame {
    return this.plan.kind === 'table' ? this : this.derive({ kind: 'table', rows: this.plan });
  }

  /** Frees what `cache` kept. A later action computes it again. */
  async unpersist(): Promise<void> {
    const { plan } = this;
    const { engine } = this.session;
    if (plan.kind === 'table') await engine.change(() => engine.storage.drop(plan))();
  }

  /** Lets this session's SQL read the frame by name. It is an error if a view has that name. */
  createTempView(name: string): void {
    this.session.catalog.register(name, this.plan, false);
  }

  /** Lets this session's SQL read the frame by name, in place of any view of that name. */
  createOrReplaceTempView(name: string): void {
    this.session.catalog.register(name, this.plan, true);
  }

  // Actions

  /** Writes the rows to files, or to a table of the session's. */
  get write(): DataFrameWriter {
    return new DataFrameWriter(this.session.engine, this.plan);
  }

  /** Prints the first rows, 20 by default. */
  show(count?: number, options?: actions.ShowOptions): Promise<void>;
  show(options: actions.ShowOptions): Promise<void>;
  async show(count: number | actions.ShowOptions = 20, options: actions.ShowOptions = {}): Promise<void> {
    const [shown, layout] = typeof count === 'object' ? [20, count] : [count, options];
    console.log(await actions.showText(this.session.engine, this.plan, shown, layout));
  }

  /** Prints the columns and their types, as a tree. */
  async printSchema(): Promise<void> {
    console.log(schemaText((await actions.exactly(this.session.engine, this.plan)).fields));
  }

  /** Each column with the name of its type, such as `bigint` or `array<string>`, and any metadata that a pipeline gave it. */
  async schema(): Promise<{ name: string; type: string; metadata?: ColumnMetadata }[]> {
    return (await actions.exactly(this.session.engine, this.plan)).fields.map((field) => ({
      name: field.name,
      type: typeName(field.type),
      ...(field.metadata.size > 0 && { metadata: metadataOf(field) }),
    }));
  }

  /** The names of the columns, in order. */
  async columns(): Promise<string[]> {
    const { engine } = this.session;
    await engine.ready();
    return engine.attempt(this.plan, ({ fields }) => Promise.resolve(namesOf(fields)));
  }

  /** Prints how DuckDB would run the query. */
  async explain(): Promise<void> {
    console.log(await actions.explainText(this.session.engine, this.plan));
  }

  /** The number of rows. */
  async count(): Promise<number> {
    return toRows(
      await this.session.engine.collect(this.plan, (all) => `SELECT count(*) AS n FROM ${all}`),
    )[0].n as number;
  }

  /** All rows, as plain objects. */
  async collect<Result extends object = Row>(): Promise<Result[]> {
    return toRows(await this.session.engine.collect(this.plan)) as Result[];
  }

  /** The first rows, as plain objects. */
  async take<Result extends object = Row>(count: number): Promise<Result[]> {
    return toRows(await actions.firstRows(this.session.engine, this.plan, count, 'take')) as Result[];
  }

  /** The first row, or with a count a list of the first rows. */
  head(): Promise<Row | undefined>;
  head(count: number): Promise<Row[]>;
  async head(count?: number): Promise<Row | Row[] | undefined> {
    return count === undefined ? this.first() : this.take<Row>(count);
  }

  /** The first row, if there is one. */
  async first(): Promise<Row | undefined> {
    return (await this.take<Row>(1))[0];
  }

  /** All rows, as an Arrow table. */
  toArrow(): Promise<Table> {
    return actions.toArrow(this.session.engine, this.plan);
  }

  /** Goes through the rows without holding all of them. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Row, void, undefined> {
    for await (const batch of this.session.engine.batches(this.plan)) yield* toRows(batch);
  }

  private derive(plan: Plan): DataFrame {
    return new DataFrame(this.session, plan);
  }

  private planOf(other: DataFrame): Plan {
    if (!(other instanceof DataFrame)) throw new FreshetError('expected another DataFrame');
    if (other.session !== this.session)
      throw new FreshetError('the frames belong to different sessions; read both with the same one');
    return other.plan;
  }

  private setOperation(other: DataFrame, operator: string): DataFrame {
    return this.derive(combine.setOperation(this.plan, this.planOf(other), operator));
  }

  private grouped(grouping: Omit<Grouping, 'plan'>): GroupedData {
    return new GroupedData({ ...grouping, plan: this.plan }, (plan) => this.derive(plan));
  }
}
