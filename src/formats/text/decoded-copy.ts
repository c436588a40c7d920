// A batch query reads text files from a copy that the kernels have decoded, in Parquet. A table function would need no copy,
// but DuckDB's threads wait in it for the main thread, so a process that ended during a query would hang.
import type { Data } from 'apache-arrow';
import { rm } from 'node:fs/promises';
import { bitsColumn } from '../../core/batch/layout.js';
import { take } from '../../core/batch/reshape.js';
import { BOOLEAN } from '../../core/batch/types.js';
import { inBackground } from '../../core/errors.js';
import type { ValueType } from '../../core/kernel-plan.js';
import type { ColumnBuffers } from '../../core/slice.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import { literal, quoteName, sqlType } from '../../sql/quote.js';
import type { ReadContext } from '../file-format.js';
import { escapeGlob } from '../list-files.js';
import { nullPage, plainPage, sizeOf, writePlainFile } from '../parquet/plain-file.js';
import { type ColumnSpec, typeOf } from '../values/column-spec.js';
import { strictConversionSql } from '../values/conversion.js';
import type { CheckedRecords } from './checked-records.js';
import type { Extraction } from './text-format.js';

/** Rows are held until they have this many bytes, and are then written as one file. */
const FILE_BYTES = 2 ** 23;

/**
 * The rows of some files, in order. A column that the kernels can read is stored as its values, `k0`, `k1`, ... For any other, and
 * for a row that is marked `uncovered`, the text is stored as the extraction's inputs. The query converts that text, so a value
 * that does not fit fails only a query that reads its column, just as with DuckDB's reader.
 */
export class DecodedCopy {
  /** The files up to the first that has an uncovered row lack the columns that such rows need. */
  private readonly paths = { covered: [] as string[], mixed: [] as string[] };
  private held: { count: number; stored: Map<string, { type: ValueType; page: Uint8Array[] }> }[] = [];
  private writing?: Promise<void>;
  private heldBytes = 0;
  private readonly isDecoded: boolean[];

  /** `decoded` names the columns that the kernels read. The SQL of `extraction` must suit all of the files. */
  constructor(
    private readonly extraction: Extraction,
    private readonly columns: readonly ColumnSpec[],
    decoded: readonly string[],
    private readonly context: ReadContext,
  ) {
    const names = new Set(decoded);
    this.isDecoded = columns.map(({ name }) => names.has(name));
  }

  async add({ count, records, values, uncovered, extraction }: CheckedRecords): Promise<void> {
    const { columns, isDecoded } = this;
    const places = [...columns.keys()];
    const stored = new Map<string, ColumnBuffers>();
    const store = (name: string, data: Data): void =>
      void stored.set(name, buffersOf(data, valueTypeOf(data.type)!));
    places.filter((c) => isDecoded[c]).forEach((c, at) => stored.set(`k${c}`, values[at]));

    const others = places.filter((c) => !isDecoded[c]);
    if (others.length > 0) {
      const inputs = extraction.inputs(
        records(),
        others.map((c) => columns[c]),
      );
      others.forEach((c, at) => store(`x${extraction.inputOf(c)}`, inputs[extraction.inputOf(at)]));
    }
    if (uncovered.length > 0) {
      const [flags, sources] = [new Uint8Array(count), new Int32Array(count).fill(-1)];
      uncovered.forEach((row, at) => ([flags[row], sources[row]] = [1, at]));
      store('uncovered', bitsColumn(BOOLEAN, flags));
      extraction.inputs(records(), columns, uncovered).forEach((input, at) => {
        if (!stored.has(`x${at}`)) store(`x${at}`, take(input, sources));
      });
    }
    const pages = new Map(
      [...stored].map(([name, column]) => [name, { type: column.type, page: plainPage(column) }]),
    );
    this.held.push({ count, stored: pages });
    for (const { page } of pages.values()) this.heldBytes += sizeOf(page);
    if (this.heldBytes >= FILE_BYTES) await this.beginFile();
  }

  /** Writes the rows that are held. */
  async flush(): Promise<void> {
    await this.beginFile();
    await this.writing;
  }

  /** Deletes the files of a copy that no query has read. */
  async discard(): Promise<void> {
    await this.writing?.catch(() => undefined);
    for (const path of Object.values(this.paths).flat()) await rm(path, { force: true });
  }

  /** The next rows are decoded while the file is written. */
  private async beginFile(): Promise<void> {
    const { held, paths } = this;
    if (held.length === 0) return;
    [this.held, this.heldBytes] = [[], 0];
    const mixed = held.find(({ stored }) => stored.has('uncovered'));
    const columns = [...(mixed ?? held[0]).stored].map(([name, { type }]) => {
      return {
        name,
        type,
        pages: held.flatMap(({ count, stored }) => stored.get(name)?.page ?? nullPage(count)),
      };
    });
    await this.writing;
    const path = this.context.database.scratch.path('decoded');
    (mixed || paths.mixed.length > 0 ? paths.mixed : paths.covered).push(path);
    this.writing = inBackground(
      writePlainFile(
        path,
        columns,
        held.reduce((total, { count }) => total + count, 0),
      ),
    );
  }

  /** Queries that give the rows between them, in order. */
  rowsSql(): string[] {
    const { columns, isDecoded } = this;
    return this.scans().map(({ from, isMixed }) => {
      const stored = (c: number): string => `CAST(k${c} AS ${sqlType(typeOf(columns[c]))})`;
      if (!isMixed && !isDecoded.includes(false))
        return `SELECT ${columns.map(({ name }, c) => `${stored(c)} AS ${quoteName(name)}`)} FROM ${from}`;
      return strictConversionSql(
        this.withTexts(from, isMixed),
        columns,
        this.context.options,
        (converted, c) => {
          if (!isDecoded[c]) return converted;
          return isMixed ? `CASE WHEN uncovered THEN ${converted} ELSE ${stored(c)} END` : stored(c);
        },
      );
    });
  }

  /** Queries for the text that the kernels did not convert, as `t0`, `t1`, ... */
  textSql(): string[] {
    const texts = this.columns.map((_, c) => `t${c}`);
    return this.scans().map(
      ({ from, isMixed }) =>
        `SELECT ${texts} FROM (${this.withTexts(from, isMixed)}) WHERE coalesce(${texts}, NULL) IS NOT NULL`,
    );
  }

  /** Queries for the first input of each uncovered row. In JSON, that is its record. */
  uncoveredSql(): string[] {
    return this.scans().flatMap(({ from, isMixed }) =>
      isMixed ? [`SELECT x0 FROM ${from} WHERE uncovered`] : [],
    );
  }

  private scans(): { from: string; isMixed: boolean }[] {
    return [false, true].flatMap((isMixed) => {
      const paths = isMixed ? this.paths.mixed : this.paths.covered;
      const from = `read_parquet(${literal(paths.map(escapeGlob))}, hive_partitioning = false, union_by_name = ${isMixed})`;
      return paths.length > 0 ? [{ from, isMixed }] : [];
    });
  }

  private withTexts(from: string, isMixed: boolean): string {
    const { extraction, columns, isDecoded } = this;
    if (isMixed) {
      return `SELECT * FROM (${extraction.textSql(from, columns)})
        WHERE CASE WHEN uncovered AND problem IS NOT NULL THEN error(problem) ELSE true END`;
    }
    const absent = new Set(columns.map((_, c) => extraction.inputOf(c)));
    for (const c of columns.keys()) if (!isDecoded[c]) absent.delete(extraction.inputOf(c));
    const nulls = [...absent].map((input) => `, NULL::VARCHAR AS x${input}`).join('');
    return extraction.textSql(`(SELECT *${nulls} FROM ${from})`, columns);
  }
}
