import type { Field } from 'apache-arrow';
import { isDeepStrictEqual } from 'node:util';
import { codeOf, FreshetError, type Warn, within } from '../../core/errors.js';
import type { TextDecoder } from '../../core/kernel-plan.js';
import type { Json } from '../../core/json.js';
import { namesOf } from '../../core/names.js';
import { field, STRING } from '../../core/batch/types.js';
import type { SliceRunner } from '../../core/slice.js';
import { DECODING } from '../../kernels/fragment.js';
import { WorkerPool } from '../../kernels/workers/worker-pool.js';
import { SqlError } from '../../sql/duckdb/errors.js';
import { literal, unionAll } from '../../sql/quote.js';
import { type FileTable, type InputFile, type ReadContext, UNSEEN_COLUMNS } from '../file-format.js';
import { escapeGlob } from '../list-files.js';
import type { ReadOptions } from '../read-options.js';
import { type ColumnSpec, declaredColumns, fieldOf } from '../values/column-spec.js';
import { hintSql, misfitsSql, strictConversionSql } from '../values/conversion.js';
import { Evidence } from '../values/evidence.js';
import { describeSpelling, inferColumns } from '../values/inference.js';
import { fileBytes, isGzip } from './bytes.js';
import { type CheckedRecords, checkedRecords } from './checked-records.js';
import { DecodedCopy } from './decoded-copy.js';
import { UTF8 } from './encoding.js';
import { footerOf, textAboveFooter } from './footer.js';
import { RecordDecoder } from './record-decoder.js';
import { splitRecords } from './records.js';
import { examine, warnAbout } from './sample.js';
import type { Extraction, TextLayout, ScanContext, ScannedFiles, TextFormat } from './text-format.js';

interface Part<Dialect> {
  file: InputFile;
  layout: TextLayout<Dialect>;
  gzip: boolean;
  /** Whether DuckDB's reader can be left to split it. */
  isPlain: boolean;
}

/** Neighbouring files that DuckDB reads in one scan. */
interface PlainFiles<Dialect> extends ScannedFiles {
  dialect: Dialect;
}

/** More samples than this teach little, and the check of the whole files covers the rest. */
const SAMPLED_FILES = 8;

/** The other kinds of error that DuckDB's reader gives for text that it cannot read. */
const READER_FAILURES = ['Not implemented', 'INTERNAL'];
/** About the most that a copy takes for each byte of a file. */
const COPY_BYTES = { plain: 2, gzip: 12 };

/**
 * Text files for a batch query. We detect how they are written, and the kernels decode them into a `DecodedCopy`. For large, regular
 * files that waits until all of their rows are needed. Until then, or if there is no room for the copy, DuckDB splits them as far as
 * the query reads, and converts their text in SQL.
 */
export class TextTable<Dialect extends Json> implements FileTable {
  provisional = false;
  private readonly parts: Part<Dialect>[] = [];
  private readonly evidence = new Evidence();
  private columns: ColumnSpec[] = [];
  /** The copies that were decoded as `columns`. Neighbouring files of one partition share one. */
  private copies = new Map<Part<Dialect>, DecodedCopy>();
  private hasEmptyRows = false;
  private settled = false;
  private settling?: Promise<boolean>;
  private copying?: Promise<void>;

  private constructor(
    private readonly format: TextFormat<Dialect>,
    private readonly context: ReadContext,
  ) {}

  static async open<Dialect extends Json>(
    format: TextFormat<Dialect>,
    files: readonly InputFile[],
    context: ReadContext,
  ): Promise<FileTable> {
    const table = new TextTable(format, context);
    const declared = declaredColumns(context.options);
    for (const file of files) await table.add(file, declared);
    if (table.parts.length === 0 && !declared)
      throw new FreshetError(`${files[0].name}: the file is empty; give a schema to read it as no rows`);
    const warnings: string[] = [];
    const columns = await table.withBadRowsFirst(() =>
      within(files[0].name, () => table.infer((message) => warnings.push(message))),
    );
    await table.decodeAs(columns);
    warnings.forEach((message) => context.warn(message));
    return table;
  }

  get fields(): Field[] {
    return [...this.columns.map(fieldOf), ...(this.mayLackColumns ? [field(UNSEEN_COLUMNS, STRING)] : [])];
  }

  private get mayLackColumns(): boolean {
    return this.provisional && this.format.examples !== undefined && !this.context.options.schema;
  }

  get detected(): ReadOptions {
    const layout = this.parts.at(0)?.layout;
    return {
      ...(layout && { encoding: layout.encoding, ...this.format.describe(layout.dialect) }),
      ...describeSpelling(this.columns, this.context.options),
    };
  }

  sql(files: readonly InputFile[]): string {
    const parts = this.parts.filter(({ file }) => files.includes(file));
    const converted = (text: string): string => strictConversionSql(text, this.columns, this.context.options);
    const known = {
      sample: this.provisional ? this.evidence : undefined,
      mayHaveEmptyRows: this.provisional || this.hasEmptyRows,
    };
    const queries = this.groups(parts).flatMap((group) =>
      group instanceof DecodedCopy ? group.rowsSql() : converted(this.scan(group, known)),
    );
    const sql = queries.length > 0 ? unionAll(queries) : converted(this.noTextSql());
    return this.mayLackColumns
      ? `SELECT *, CAST(error('later records may have other keys') AS VARCHAR) AS ${UNSEEN_COLUMNS} FROM (${sql})`
      : sql;
  }

  get isCopyPending(): boolean {
    return !this.copying && this.parts.some(({ isPlain }) => isPlain);
  }

  copy(): Promise<void> {
    return (this.copying ??= this.copyPlainFiles().then(() => this.checkGzipFooters()));
  }

  private async copyPlainFiles(): Promise<void> {
    const { scratch, options } = this.context.database;
    const plain = this.parts.filter(({ isPlain }) => isPlain);
    const bytes = plain.reduce(
      (sum, { file, gzip }) => sum + file.size * COPY_BYTES[gzip ? 'gzip' : 'plain'],
      0,
    );
    if (plain.length === 0 || options.neverSpills) return;
    // A copy saves nothing where it would hold the text for DuckDB to convert.
    if (this.decoding(plain[0], this.columns).decoder.columns.length < this.columns.length) return;
    try {
      if (scratch.reserve(bytes)) await this.decodeAs(this.columns, () => true);
    } catch (error) {
      // DuckDB's reader needs no disk, and the query may not read what is wrong. If it does, `settle` names the cause.
      if (!(error instanceof FreshetError) && codeOf(error) === undefined) throw error;
    }
  }

  /** The end of a gzipped file is seen only by unpacking it, and DuckDB's reader does not report it. */
  private async checkGzipFooters(): Promise<void> {
    const { options, warn } = this.context;
    for (const { file, layout } of this.parts.filter(({ isPlain, gzip }) => isPlain && gzip)) {
      const extraction = this.format.extraction(layout.dialect, [], () => {}, options);
      const footer = footerOf(options, layout, extraction, warnAbout(file, warn));
      try {
        if (footer.onEnd) await textAboveFooter(fileBytes(file, layout.start.offset), 0, footer).next();
      } catch (error) {
        // If the query meets the damage too, `settle` names it.
        if (!(error instanceof FreshetError)) throw error;
      }
    }
  }

  settle(): Promise<boolean> {
    if (this.settled || this.parts.length === 0) return Promise.resolve(false);
    return (this.settling ??= this.checkWholeFiles().finally(() => (this.settling = undefined)));
  }

  private async checkWholeFiles(): Promise<boolean> {
    await this.copy();
    await within(this.parts[0].file.name, async () => {
      try {
        await this.widen();
      } catch (error) {
        if (!(error instanceof SqlError && (error.causedByData || READER_FAILURES.includes(error.kind))))
          throw error;
        // DuckDB met something that the sample did not show. Our own reader copes, or names the line.
        await this.decodeAs(this.columns, () => true);
        await this.widen();
      }
    });
    this.provisional = false;
    return (this.settled = true);
  }

  private async add(file: InputFile, declared: readonly ColumnSpec[] | undefined): Promise<void> {
    const examined = await examine(this.format, file, this.context, declared);
    if (!examined) return;
    const { layout, records, whole } = examined;
    // A small file costs little to decode, and then DuckDB's reading of it need not be checked.
    const isPlain =
      !whole &&
      !this.context.options.skipFooter &&
      !layout.fenced &&
      layout.encoding === UTF8 &&
      records.problems.size === 0 &&
      this.format.reader?.isPlain(records, layout) === true;
    const part: Part<Dialect> = { file, layout, isPlain, gzip: isPlain && (await isGzip(file)) };
    const sampled = this.parts.push(part) <= SAMPLED_FILES;
    await within(file.name, () => {
      if (declared) this.format.extraction(layout.dialect, declared, () => {}, this.context.options);
      const shown = sampled
        ? records
        : splitRecords(this.format.syntax(layout.dialect), records.bytes, 1, whole);
      this.format.observe(shown, layout.dialect, this.evidence, layout.start.line);
    });
    this.provisional ||= !whole || !sampled || declared !== undefined || records.problems.size > 0;
  }

  /** A bad row may be why `work` fails, and then it is the better thing to report. */
  private async withBadRowsFirst<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      for (const part of this.parts.filter(({ isPlain }) => !isPlain)) {
        const { slices } = this.decoding(part, []);
        while (!(await slices.next()).done);
      }
      throw error;
    }
  }

  private infer(warn = this.context.warn): ColumnSpec[] {
    const { parts } = this;
    const others = parts.length > 1 ? ' or a later file' : '';
    const about: Warn = (message) =>
      warn(parts.length > 0 ? `${parts[0].file.name}${others}: ${message}` : message);
    return inferColumns(this.evidence, this.context.options, about, 'batch');
  }

  /** Gives whether the columns changed. */
  private async inferAgain(): Promise<boolean> {
    const columns = this.infer();
    const isNew = JSON.stringify(columns) !== JSON.stringify(this.columns);
    if (isNew) await this.decodeAs(columns);
    return isNew;
  }

  /** The columns and the copies change together, since a query may be planned at any time. */
  private async decodeAs(
    columns: ColumnSpec[],
    isCopied = (part: Part<Dialect>) => !part.isPlain,
  ): Promise<void> {
    const copies = new Map<Part<Dialect>, DecodedCopy>();
    const workers = new WorkerPool(this.context.database.options.threads);
    const runner = workers.runnerOf(() => DECODING);
    let copy: DecodedCopy | undefined;
    try {
      for (const [at, part] of this.parts.entries()) {
        if (!isCopied(part)) continue;
        const { extraction, decoder, slices } = this.decoding(part, columns, runner);
        copy ??= new DecodedCopy(extraction, columns, namesOf(decoder.columns), this.context);
        copies.set(part, copy);
        for await (const slice of slices) await copy.add(slice);
        const next = this.parts.at(at + 1);
        if (next && isCopied(next) && isDeepStrictEqual(next.file.partition, part.file.partition)) continue;
        await copy.flush();
        copy = undefined;
      }
    } catch (error) {
      for (const unfinished of new Set(copies.values())) await unfinished.discard();
      throw error;
    } finally {
      workers.close();
    }
    for (const part of copies.keys()) part.isPlain = false;
    [this.columns, this.copies] = [columns, copies];
  }

  private decoding(
    { file, layout }: Part<Dialect>,
    columns: readonly ColumnSpec[],
    runner?: SliceRunner,
  ): { extraction: Extraction; decoder: TextDecoder; slices: AsyncGenerator<CheckedRecords> } {
    const { context } = this;
    const extraction = this.format.extraction(layout.dialect, columns, () => {}, context.options);
    const forStreams = new RecordDecoder(extraction, columns, context).kernelDecoder(namesOf(columns));
    // The copy keeps a record that has a new key, for `widen` to find.
    const decoder: TextDecoder =
      forStreams.otherKeys === 'count' ? { ...forStreams, otherKeys: 'uncover' } : forStreams;
    return {
      extraction,
      decoder,
      slices: checkedRecords(file, layout, extraction, decoder, context, runner),
    };
  }

  private async findOtherKeys(examples: (records: ScannedFiles | string) => string): Promise<void> {
    const { evidence } = this;
    for (const group of this.groups(this.parts)) {
      const isCopy = group instanceof DecodedCopy;
      const known = new Set(isCopy ? evidence.fields.keys() : []);
      for (const records of isCopy ? group.uncoveredSql() : [group]) {
        const found = await this.context.database.use((connection) => connection.rows(examples(records)));
        for (const { key, example } of found)
          if (!known.has(key as string)) evidence.addRecord(example as string);
      }
    }
    await this.inferAgain();
  }

  /** Looks for values that do not fit, and infers again with them in view, until there are none. */
  private async widen(): Promise<void> {
    const { format, evidence } = this;
    const { database, options } = this.context;
    if (format.examples && !options.schema) await this.findOtherKeys((records) => format.examples!(records));
    for (;;) {
      const texts = this.groups(this.parts).flatMap((group) =>
        group instanceof DecodedCopy ? group.textSql() : this.scan(group),
      );
      const sql = misfitsSql(texts.length > 0 ? unionAll(texts) : this.noTextSql(), this.columns, options);
      const [found] = await database.use((connection) => connection.rows(sql));
      const misfits = found.misfits as string[][];
      this.hasEmptyRows = found.empty === true;
      const misfitAt = misfits.findIndex((values) => values?.length > 0);
      if (misfitAt < 0) return;
      const [spec, [example]] = [this.columns[misfitAt], misfits[misfitAt]];
      this.columns.forEach((column, c) => misfits[c]?.forEach((text) => evidence.addMisfit(column, text)));
      if (await this.inferAgain()) continue;
      if (spec.declared) {
        const hint = await database.use((connection) =>
          connection.value<string | null>(hintSql(spec, example, options)),
        );
        throw new FreshetError(
          `column "${spec.name}" is declared ${spec.type}, but holds ${JSON.stringify(example)}; ${hint ?? 'declare it as string, or set the option nullValue'}`,
        );
      }
      // It looks right and yet is no value, like 30 February.
      evidence.of(spec.key).keepAsText = true;
      await this.inferAgain();
    }
  }

  private groups(parts: readonly Part<Dialect>[]): (DecodedCopy | PlainFiles<Dialect>)[] {
    const runs: { key: DecodedCopy | string; parts: Part<Dialect>[] }[] = [];
    for (const part of parts) {
      const key = this.copies.get(part) ?? JSON.stringify([part.layout.dialect, part.gzip]);
      if (runs.at(-1)?.key === key) runs.at(-1)!.parts.push(part);
      else runs.push({ key, parts: [part] });
    }
    return runs.map(({ key, parts: run }) => {
      if (key instanceof DecodedCopy) return key;
      const paths = literal(run.map(({ file }) => escapeGlob(file.path)));
      return { paths, gzip: run[0].gzip, dialect: run[0].layout.dialect };
    });
  }

  private scan(files: PlainFiles<Dialect>, known: Omit<ScanContext, 'options'> = {}): string {
    return this.format.reader!.scan(files, files.dialect, this.columns, {
      ...known,
      options: this.context.options,
    });
  }

  private noTextSql(): string {
    return `SELECT ${this.columns.map((_, c) => `NULL::VARCHAR AS t${c}`)} WHERE false`;
  }
}
