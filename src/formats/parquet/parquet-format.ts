import type { Field } from 'apache-arrow';
import { field, type Metadata, sameType, STRING, withMetadata } from '../../core/batch/types.js';
import { FreshetError, within } from '../../core/errors.js';
import { readAt, withFile } from '../../core/files.js';
import { findNamed, requireNamed } from '../../core/names.js';
import { arrowTypeOf, valueTypeOf } from '../../kernels/arrow.js';
import { emptyRelation, quoteName, quoteText, sqlType, unionAll } from '../../sql/quote.js';
import type { FileFormat, InputFile, ReadContext } from '../file-format.js';
import { type ColumnSpec, declaredColumns, fieldOf, specOf, typeOf } from '../values/column-spec.js';
import { pathsSql } from '../list-files.js';
import { METADATA_KEY } from '../write-options.js';
import { aliased, converted } from './casts.js';
import { warnOfDifferences } from './differences.js';
import { readFooter, readSchema, type Schema } from './footer.js';
import { ParquetCursor } from './parquet-cursor.js';
import { scanOf } from './scan.js';
import { type Damage, isOfColumn, PageVerifier, verifyTable } from './verify-pages.js';

/** A Parquet file ends with its index, so it cannot be read until its writer has finished. */
async function isFinished(file: InputFile): Promise<boolean> {
  const ending = await withFile(file.path, 'r', (handle) => readAt(handle, Math.max(0, file.size - 4), 4));
  if (file.size >= 12 && ending.toString() === 'PAR1') return true;
  if (!file.complete) return false;
  throw new FreshetError(`${file.name}: this is not a Parquet file, or it is cut short`);
}

function describe(files: readonly InputFile[], { database }: ReadContext): Promise<readonly Field[]> {
  const sql = `SELECT * FROM ${scanOf(files, ', union_by_name = true')}`;
  return within(files[0].name, () => database.use((connection) => connection.describe(sql)));
}

/** The columns of all the files together, and those of each. Files with the same schema share one list. */
async function describeEach(
  files: readonly InputFile[],
  context: ReadContext,
): Promise<{ stored: readonly Field[]; fieldsOf: (file: InputFile) => readonly Field[] }> {
  const sql = `SELECT file_name AS path, md5(list((name, duckdb_type, repetition_type, num_children, converted_type) ORDER BY column_id)::VARCHAR) AS schema
    FROM parquet_schema(${pathsSql(files)}) GROUP BY ALL`;
  const found = files.length > 1 ? await context.database.use((connection) => connection.rows(sql)) : [];
  const schemas = new Map(found.map(({ path, schema }) => [path, schema]));
  const schemaOf = ({ path }: InputFile): unknown => schemas.get(path) ?? path;
  const described = new Map<unknown, readonly Field[]>();
  const examples: InputFile[] = [];
  for (const file of files) {
    if (described.has(schemaOf(file))) continue;
    described.set(schemaOf(file), await describe([file], context));
    examples.push(file);
  }
  const fieldsOf = (file: InputFile): readonly Field[] => described.get(schemaOf(file))!;
  return { stored: examples.length > 1 ? await describe(examples, context) : fieldsOf(files[0]), fieldsOf };
}

/** The files in order, cut wherever `keyOf` changes. */
function runsOf(files: readonly InputFile[], keyOf: (file: InputFile) => unknown): InputFile[][] {
  const runs: InputFile[][] = [];
  files.forEach((file, at) =>
    at > 0 && keyOf(file) === keyOf(files[at - 1]) ? runs.at(-1)!.push(file) : runs.push([file]),
  );
  return runs;
}

/** A query over files that all have the columns `stored`. It fails at a value that does not fit. */
function convertedSql(
  files: readonly InputFile[],
  stored: readonly Field[],
  columns: readonly ColumnSpec[],
): string {
  const values = columns.map((spec) => {
    const { value, misfit, message } = converted(spec, stored);
    const wayOut = spec.declared
      ? ''
      : `, which the files' types have in common; give a schema whose type holds it, such as string (it is in ${files[0].name} or a file like that)`;
    return `${misfit ? `CASE WHEN ${misfit} THEN error(${message} || ${quoteText(wayOut)}) ELSE ${value} END` : value} AS ${quoteName(spec.name)}`;
  });
  return `SELECT ${values.join(', ')} FROM ${aliased(scanOf(files), stored)}`;
}

/** The query `sql` over `files`, but it fails if a column that is damaged in one of them is read. */
function failingOnDamage(
  sql: string,
  files: readonly InputFile[],
  columns: readonly ColumnSpec[],
  damage: readonly Damage[],
): string {
  const own = damage.filter(({ path }) => files.some((file) => file.path === path));
  const replaced = columns.flatMap((spec) => {
    const found = own.find((chunk) => isOfColumn(chunk, spec.name));
    if (!found) return [];
    return `CAST(error(${quoteText(found.message)}) AS ${sqlType(typeOf(spec))}) AS ${quoteName(spec.name)}`;
  });
  return replaced.length > 0 ? `SELECT * REPLACE (${replaced.join(', ')}) FROM (${sql})` : sql;
}

function inferredSpec(stored: Field): ColumnSpec {
  return { ...specOf(stored), declared: false };
}

/** DuckDB is asked only if the footer has a column that the kernels do not know. */
async function storedFields(
  file: InputFile,
  schema: Schema | undefined,
  context: ReadContext,
): Promise<readonly Field[]> {
  if (!schema || schema.hasOtherColumns) return describe([file], context);
  return schema.columns.map(({ name, type }) => field(name, arrowTypeOf(type)));
}

/** For a footer that is unusual. Some writers leave its total at 0, so only one that is too high is taken for damage. */
async function countRows(file: InputFile, { database }: ReadContext): Promise<number> {
  const sql = `SELECT count(*) AS found, (SELECT num_rows FROM parquet_file_metadata(${pathsSql([file])})) AS stated FROM ${scanOf([file])}`;
  const [{ found, stated }] = await database.use((connection) => connection.rows(sql));
  if (Number(stated) > Number(found))
    throw new FreshetError('it has fewer rows than its footer says, so it is damaged; fetch the file again');
  return Number(found);
}

/** The metadata that we wrote with the columns. Files that disagree about it have none. */
async function storedMetadata(
  files: readonly InputFile[],
  { database }: ReadContext,
): Promise<{ name: string; metadata: Metadata }[]> {
  const sql = `SELECT DISTINCT decode(value) AS text FROM parquet_kv_metadata(${pathsSql(files)}) WHERE key = '${METADATA_KEY}'`;
  const found = await database.use((connection) => connection.rows(sql));
  if (found.length !== 1) return [];
  const columns = JSON.parse(found[0].text as string) as [string, [string, string][]][];
  return columns.map(([name, entries]) => ({ name, metadata: new Map(entries) }));
}

export const parquetFormat: FileFormat = {
  async openTable(files, context) {
    for (const file of files) await isFinished(file);
    const [{ stored, fieldsOf }, metadata, damage] = await Promise.all([
      describeEach(files, context),
      storedMetadata(files, context),
      verifyTable(files, context),
    ]);
    const declared = declaredColumns(context.options);
    declared?.forEach(({ name }) => requireNamed(stored, name));
    const columns = declared ?? stored.map(inferredSpec);
    if (declared) warnOfDifferences(files[0], stored, columns, context);
    const typesAgree = [...new Set(files.map(fieldsOf))].every((own) =>
      own.every(({ name, type }) => sameType(type, findNamed(stored, name)?.type ?? type)),
    );
    // DuckDB adds a number to a column's name if that is taken or empty, and damage cannot be tied to such a column.
    const unplaced = damage.find(
      (chunk) =>
        !stored.some(({ name }) => isOfColumn(chunk, name)) ||
        stored.some(({ name }) => /_\d+$/.test(name) && isOfColumn(chunk, name.replace(/_\d+$/, ''))),
    );
    if (unplaced) throw new FreshetError(unplaced.message);
    const rowsSql = (some: readonly InputFile[]): string => {
      // DuckDB would round the values of each file to a common type, so files whose types differ are converted apart.
      if (declared || !typesAgree)
        return unionAll(runsOf(some, fieldsOf).map((run) => convertedSql(run, fieldsOf(run[0]), columns)));
      const rows = `SELECT * FROM ${scanOf(some, some.length > 1 ? ', union_by_name = true' : '')}`;
      // Some of the files may lack a column that others have.
      return some.length === files.length
        ? rows
        : `SELECT * FROM (${emptyRelation(stored)} UNION ALL BY NAME ${rows})`;
    };
    return {
      fields: withMetadata(declared?.map(fieldOf) ?? stored, metadata),
      sql: (some) => failingOnDamage(rowsSql(some), some, columns, damage),
      provisional: false,
      settle: () => Promise.resolve(false),
      detected: {},
    };
  },

  kernelColumns: (columns) => columns.filter((spec) => valueTypeOf(typeOf(spec))).map(({ name }) => name),

  async streamColumns(file, context) {
    if (!(await isFinished(file))) return undefined;
    const declared = declaredColumns(context.options);
    if (declared) return declared;
    const schema = await readSchema(file);
    const stored = await storedFields(file, schema, context);
    return stored.map((own) => {
      if (!schema?.untyped.includes(own.name)) return inferredSpec(own);
      context.warn(
        `${file.name}: the column "${own.name}" has only nulls, so it is read as text; give the source a schema if it is not`,
      );
      return inferredSpec(field(own.name, STRING));
    });
  },

  async openCursor(file, columns, place, context) {
    if (!(await isFinished(file))) return undefined;
    return within(file.name, async () => {
      const footer = await readFooter(file);
      const stored = await storedFields(file, footer, context);
      for (const { name, declared } of columns) if (declared) requireNamed(stored, name);
      warnOfDifferences(file, stored, columns, context);
      const total = footer?.groups.reduce((sum, rows) => sum + rows, 0) ?? (await countRows(file, context));
      return new ParquetCursor(
        { file, stored, total, pages: new PageVerifier(file, context), context },
        footer,
        columns,
        (place as number | undefined) ?? 0,
      );
    });
  },
};
