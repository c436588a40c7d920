import type { Data, Field, RecordBatch, Table } from 'apache-arrow';
import * as z from 'zod';
import { adoptArrow, conform } from '../../core/batch/arrow-input.js';
import { batchFrom, concatBatches, fieldsOf, type Row, toRows } from '../../core/batch/batch.js';
import { fromObjects, inferFields } from '../../core/batch/from-values.js';
import { listColumn, structColumn } from '../../core/batch/layout.js';
import { sequence } from '../../core/batch/reshape.js';
import { FreshetError, refusePromise } from '../../core/errors.js';
import { FieldCheck } from '../../core/field-check.js';
import { namesOf, requireNamed, sameName } from '../../core/names.js';
import { checkOptions, namesOption, schemaOption } from '../../core/options.js';
import { listType, parseSchema, type SchemaSpec, structType } from '../../core/batch/types.js';
import type { FunctionSource } from '../../sql/duckdb/functions-in-js.js';
import { quoteName, quoteNames } from '../../sql/quote.js';
import { type Plan, step, type StepInput } from '../plan.js';
import type { UserFunction } from '../udf.js';

// JavaScript runs inside the query, as a function from a row to a list of rows. So it is as lazy as the query,
// needs no more memory, and in a stream is one more stateless step.

/** What `mapBatches` may return. */
export type BatchResult = RecordBatch | Table | readonly object[];

export interface MapOptions {
  /** The columns of the result. Without it they are inferred from the first 1,000 rows, which a stream cannot do. */
  schema?: SchemaSpec;
  /** Input columns to pass on untouched, before those of the result. An event time that is kept can still be windowed. */
  keep?: string | string[];
}

const optionsShape = z.strictObject({ schema: schemaOption.optional(), keep: namesOption.default([]) });

const SAMPLE_ROWS = 1000;

/** Results for a batch of rows, and for each row where its own results start. */
type Transform = (
  rows: RecordBatch,
  isStream: boolean,
  check: FieldCheck,
) => { results: RecordBatch | readonly object[]; offsets: Int32Array };

/** `written` is the user's own function, if `fn` wraps that. */
export function flatMap(
  plan: Plan,
  label: string,
  fn: (row: Row) => Iterable<object>,
  options: MapOptions = {},
  written: UserFunction = fn,
): Plan {
  return inJavaScript(plan, { label, text: String(written) }, options, (rows, _isStream, check) => {
    const offsets = new Int32Array(rows.numRows + 1);
    const results: object[] = [];
    toRows(rows).forEach((row, at) => {
      check.watch(row);
      for (const result of refusePromise(fn(row), label)) {
        if (typeof refusePromise(result, label) !== 'object' || result === null) {
          throw new FreshetError(
            `${label}: expected an object or a tuple for each row, found ${String(result)}`,
          );
        }
        check.checkResult(result);
        results.push(result);
      }
      check.release(row);
      offsets[at + 1] = results.length;
    });
    return { results, offsets };
  });
}

export function mapBatches(
  plan: Plan,
  fn: (rows: RecordBatch) => BatchResult,
  options: MapOptions = {},
): Plan {
  return inJavaScript(plan, { label: 'mapBatches', text: String(fn) }, options, (rows, isStream) => {
    const given = refusePromise(fn(rows), 'mapBatches');
    const adopted = Array.isArray(given) ? undefined : adoptArrow(given as RecordBatch | Table);
    const results = adopted ? concatBatches(fieldsOf(adopted[0]), adopted) : (given as object[]);
    const count = Array.isArray(results) ? results.length : results.numRows;
    if (count === rows.numRows) return { results, offsets: sequence(count + 1) };
    if (isStream || options.keep !== undefined)
      throw new FreshetError(
        'mapBatches: in a stream, or with keep, it must give one row for each; use flatMap',
      );
    return { results, offsets: new Int32Array(rows.numRows + 1).fill(count, 1) };
  });
}

function inJavaScript(plan: Plan, source: FunctionSource, options: MapOptions, transform: Transform): Plan {
  const { label } = source;
  const { schema, keep } = checkOptions(optionsShape, options, label);
  const declared = schema === undefined ? undefined : parseSchema(schema);
  return step(plan, async (input, tools) => {
    if (!declared && input.isStream)
      throw new FreshetError(
        `${label} on a stream needs the schema of its result, like { schema: 'id bigint, name string' }`,
      );
    const check = new FieldCheck(label, input.fields, declared, tools.warn);
    const fields =
      declared ??
      resultFields(
        transform(await tools.query(`SELECT * FROM ${input.table} LIMIT ${SAMPLE_ROWS}`, label), false, check)
          .results,
        label,
      );
    const kept = keep.map((name) => requireNamed(input.fields, name).name);
    const twice = kept.find((name) => fields.some((result) => sameName(result.name, name)));
    if (twice !== undefined)
      throw new FreshetError(`${label}: "${twice}" is kept, so leave it out of the result`);
    const item = structType(fields);
    const name = await tools.define({
      returns: listType(item),
      source,
      compute(args) {
        const { results, offsets } = transform(
          batchFrom(input.fields, args.data.children, args.numRows),
          input.isStream,
          check,
        );
        const columns = resultColumns(results, fields, label, declared !== undefined);
        return listColumn(listType(item), offsets, structColumn(item, offsets[args.numRows], columns));
      },
    });
    return resultSql(input, name, kept, fields);
  });
}

function resultSql(
  { table, fields: inputs }: StepInput,
  fn: string,
  kept: readonly string[],
  fields: readonly Field[],
): string {
  const passed = kept.map(quoteName);
  const results = `unnest(${fn}(${quoteNames(namesOf(inputs))})) AS __result`;
  const items = fields.map(({ name }) => `__result.${quoteName(name)} AS ${quoteName(name)}`);
  return `SELECT ${[...passed, ...items]} FROM (SELECT ${[...passed, results]} FROM ${table})`;
}

function resultFields(results: RecordBatch | readonly object[], label: string): Field[] {
  const fields = Array.isArray(results) ? inferFields(results) : fieldsOf(results as RecordBatch);
  if (fields.length === 0)
    throw new FreshetError(`${label}: the first rows gave nothing to tell the columns by; pass { schema }`);
  return fields;
}

function resultColumns(
  results: RecordBatch | readonly object[],
  fields: readonly Field[],
  label: string,
  declared: boolean,
): Data[] {
  try {
    if (!Array.isArray(results)) return conform(results as RecordBatch, fields).data.children;
    const names = new Set(namesOf(fields));
    const stray = declared
      ? undefined
      : results
          .flatMap((result: object) => (Array.isArray(result) ? [] : Object.keys(result)))
          .find((key) => !names.has(key));
    if (stray !== undefined) throw new FreshetError(`a row has the new column "${stray}"`);
    return fromObjects(results, fields);
  } catch (error) {
    if (error instanceof FreshetError)
      error.message = `${label}: ${error.message}${declared ? '' : `; its schema was inferred from the first ${SAMPLE_ROWS} rows, so pass { schema }`}`;
    throw error;
  }
}
