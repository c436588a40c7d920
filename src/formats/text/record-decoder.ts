import type { Data, RecordBatch } from 'apache-arrow';
import { batchFrom, batchOf, column } from '../../core/batch/batch.js';
import { replaced } from '../../core/batch/reshape.js';
import { toValues } from '../../core/batch/to-values.js';
import type { TextColumn, TextDecoder, ValueType } from '../../core/kernel-plan.js';
import { namesOf } from '../../core/names.js';
import { isTemporal } from '../../core/batch/types.js';
import type { SliceResult } from '../../core/slice.js';
import { dataOf, valueTypeOf } from '../../kernels/arrow.js';
import { decodeText } from '../../kernels/decode-text.js';
import { withMemory } from '../../kernels/memory.js';
import { storeVector } from '../../kernels/vector.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { DecodedRows, ReadContext } from '../file-format.js';
import type { ReadOptions } from '../read-options.js';
import { type ColumnSpec, pathOf, typeOf } from '../values/column-spec.js';
import { lenientConversionSql } from '../values/conversion.js';
import { checkEpochUnits, epochReading } from '../values/epoch.js';
import { MISSING } from '../values/patterns.js';
import type { Records } from './records.js';
import type { Extraction } from './text-format.js';

/** What the kernels made of some records. */
type KernelColumns = Required<Pick<SliceResult, 'count' | 'columns' | 'uncovered'>> &
  Pick<SliceResult, 'otherKeys'>;

/** Prepared conversions, shared by the decoders of one source, since a live file gets a new one each time it grows. */
const conversions = new WeakMap<ReadContext, Map<string, Promise<BatchQuery>>>();

/**
 * Turns text records into columns. The conversion in SQL defines what is right. The kernels give the same for the common spellings
 * of the plain types, so DuckDB sees only the columns that they cannot read, and the records that have an unusual value.
 */
export class RecordDecoder {
  private readonly decoders = new Map<string, TextDecoder>();
  private readonly unsampled: { column: string; path: string }[];

  constructor(
    private readonly extraction: Extraction,
    private readonly columns: readonly ColumnSpec[],
    private readonly context: ReadContext,
  ) {
    // A stream's columns may have been pinned before the option was given.
    if (columns.length > 0) checkEpochUnits(columns, context.options);
    this.unsampled = columns.flatMap((spec) =>
      unsampledIn(spec, spec.name).map((path) => ({ column: spec.name, path })),
    );
  }

  /** Says once which of the columns that a stream reads are text only because its first records had no value for them. */
  warnOfUnsampled(wanted: readonly string[]): void {
    const paths = this.unsampled
      .splice(0)
      .flatMap(({ column: name, path }) => (wanted.includes(name) ? `"${path}"` : []));
    if (paths.length > 0)
      this.context.warn(
        `the first records have no value for ${paths.slice(0, 5).join(', ')}${paths.length > 5 ? ' and others' : ''}, so any later one is read as text; for another type, give the source a schema`,
      );
  }

  /** What the kernels are to do for the columns in `wanted`. */
  kernelDecoder(wanted: readonly string[]): TextDecoder {
    const key = JSON.stringify(wanted);
    if (!this.decoders.has(key)) {
      const { syntax, keys, placeOf } = this.extraction;
      const { options } = this.context;
      const specs = this.specsOf(wanted);
      const columns = specs.flatMap((spec): TextColumn[] => {
        const [type, position] = [kernelTypeOf(spec, options), placeOf(spec)];
        if (!type || position === undefined) return [];
        const reading = isTemporal(typeOf(spec)) ? epochReading(spec, spec.name, options) : undefined;
        const epoch = reading === 'excel' ? undefined : reading;
        return [{ name: spec.name, type, position, padded: spec.declared === true, epoch }];
      });
      this.decoders.set(key, {
        ...{ kind: 'text', syntax, keys, columns, isComplete: columns.length === specs.length },
        ...{ nullTexts: [options.nullValue ?? []].flat(), missingWords: MISSING },
        otherKeys: keys && (options.schema ? 'uncoverOtherCase' : 'count'),
      });
    }
    return this.decoders.get(key)!;
  }

  decode(records: Records, wanted: readonly string[]): Promise<DecodedRows> {
    this.warnOfUnsampled(wanted);
    const found = decodeRecords(this.kernelDecoder(wanted), records);
    return this.complete(found, new Map(records.problems), () => records, wanted);
  }

  /**
   * The top-level fields that some records have and the columns lack, with their counts. A schema leaves fields out on purpose,
   * so there are none then.
   */
  otherFields(
    { count, otherKeys }: Pick<SliceResult, 'count' | 'otherKeys'>,
    records: () => Records,
  ): Map<string, number> {
    const { extraction, context } = this;
    const counts = new Map(otherKeys?.counts);
    for (const name of context.options.schema ? [] : (extraction.otherFields ?? [])) counts.set(name, count);
    for (const row of otherKeys?.unread ?? [])
      countEach(extraction.otherFieldsOf!(records().raw(row)), counts);
    return counts;
  }

  /** Has DuckDB convert what the kernels left, and adds to `problems`. `records` is called only if there is any such thing. */
  async complete(
    { count, columns, uncovered, otherKeys }: KernelColumns,
    problems: Map<number, string>,
    records: () => Records,
    wanted: readonly string[],
  ): Promise<DecodedRows> {
    const specs = this.specsOf(wanted);
    const droppedFields = this.otherFields({ count, otherKeys }, records);
    const values = new Map(
      this.kernelDecoder(wanted).columns.map(({ name }, at) => [name, dataOf(columns[at])]),
    );
    // These records are converted whole and first, so that a problem names the first of their values that does not fit.
    if (uncovered.length > 0) {
      const converted = await this.convert(records(), specs, problems, { rows: uncovered });
      for (const [name, data] of values) values.set(name, replaced(data, uncovered, converted.get(name)!));
    }
    const others = specs.filter(({ name }) => !values.has(name));
    if (others.length > 0)
      for (const [name, data] of await this.convert(records(), others, problems, { droppedFields }))
        values.set(name, data);

    const rows = batchOf(
      specs.map(({ name }) => [name, values.get(name)!]),
      count,
    );
    const whole = async (): Promise<RecordBatch> =>
      specs.length === this.columns.length
        ? rows
        : (await this.decode(records(), namesOf(this.columns))).rows;
    return { rows, problems, droppedFields, whole };
  }

  private specsOf(wanted: readonly string[]): ColumnSpec[] {
    const names = new Set(wanted);
    return this.columns.filter(({ name }) => names.has(name));
  }

  /** Converts in SQL the records at `rows`, or all of them. The nested keys that the columns lack are counted in `droppedFields`. */
  private async convert(
    records: Records,
    specs: readonly ColumnSpec[],
    problems: Map<number, string>,
    { rows, droppedFields }: { rows?: Int32Array; droppedFields?: Map<string, number> },
  ): Promise<Map<string, Data>> {
    const inputs = this.extraction.inputs(records, specs, rows);
    const text = batchFrom(
      inputs.map((_, at) => ({ name: `x${at}` })),
      inputs,
      (rows ?? records.starts).length,
    );
    const converted = await (await this.conversion(text, specs)).run(text);
    const found = column(converted, 'problem');
    if (found.nullCount < found.length) {
      toValues(found).forEach((problem, at) => {
        const row = rows ? rows[at] : at;
        if (problem !== null && !problems.has(row)) problems.set(row, problem as string);
      });
    }
    const dropped = converted.data.children.at(specs.length + 1);
    if (droppedFields && dropped && dropped.nullCount < dropped.length)
      for (const paths of toValues(dropped)) countEach((paths ?? []) as string[], droppedFields);
    return new Map(specs.map(({ name }, at) => [name, converted.data.children[at]]));
  }

  private conversion(text: RecordBatch, columns: readonly ColumnSpec[]): Promise<BatchQuery> {
    const { context, extraction } = this;
    const cache = conversions.get(context) ?? new Map<string, Promise<BatchQuery>>();
    conversions.set(context, cache);
    const key = JSON.stringify(namesOf(columns));
    if (!cache.has(key)) {
      const sql = (table: string): string =>
        lenientConversionSql(extraction.textSql(table, columns), columns, context.options);
      cache.set(key, BatchQuery.create(context.database, text.schema.fields, sql));
    }
    return cache.get(key)!;
  }
}

function countEach(names: readonly string[], counts: Map<string, number>): void {
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
}

function unsampledIn(spec: ColumnSpec, path: string): string[] {
  return spec.unsampled
    ? [path]
    : (spec.children ?? []).flatMap((child) => unsampledIn(child, pathOf(child, spec, path)));
}

/** Runs the kernels on records that have been split. Those that have a problem are decoded as nulls. */
export function decodeRecords(decoder: TextDecoder, records: Records): KernelColumns {
  return withMemory(() => {
    const { vectors, ...found } = decodeText(decoder, records.load());
    return { count: records.count, ...found, columns: vectors.map(storeVector) };
  });
}

/** A column's type, if the kernels can parse that, and nothing bears on the column that only the conversion in SQL knows. */
export function kernelTypeOf(spec: ColumnSpec, { timezone }: ReadOptions): ValueType | undefined {
  const { type, decimal, patterns, unseen } = spec;
  const isCommon =
    !decimal && !patterns && !unseen && (timezone === undefined || !type.startsWith('timestamp'));
  return isCommon ? valueTypeOf(typeOf(spec)) : undefined;
}
