// What bare DuckDB does for a round: it writes the Parquet input, answers the queries, and reads Parquet output.
import { readFileSync } from 'node:fs';
import { sqlText } from '../duckdb.js';
import { readOutput } from './outputs.js';

/** A query for rows of text, which reach DuckDB as JSON and are cast there. */
function typedRows(path, types) {
  const texts = Object.keys(types).map((name) => `${name}: 'VARCHAR'`);
  const casts = Object.entries(types).map(([name, type]) => `${name}::${type} AS ${name}`);
  return `SELECT ${casts} FROM read_json(${sqlText(path)}, format = 'array', columns = {${texts}})`;
}

/** Gives each file of a Parquet round its bytes. */
export async function writeParquet(db, dir, { runs, types, has }) {
  const stored = { ...types, ...Object.fromEntries((has.misfits || []).map((name) => [name, 'string'])) };
  for (const file of runs.flat()) {
    const rows = file.rows.map(({ values, misfit }) => ({
      ...values,
      ...(misfit && { [misfit.column]: misfit.text }),
    }));
    const query = typedRows(dir.write('rows.json', JSON.stringify(rows)), stored);
    const options = `FORMAT parquet, COMPRESSION ${file.compression}, ROW_GROUP_SIZE 2048`;
    await db.run(`COPY (${query}) TO ${sqlText(dir.path('rows.parquet'))} (${options})`);
    file.bytes = readFileSync(dir.path('rows.parquet'));
  }
}

const copy = (query, path, format) => `COPY (${query}) TO ${sqlText(path)} (FORMAT ${format})`;

/** The output file at `path`. That of Parquet has the types of its columns in its head. */
export async function outputAt(db, path) {
  if (!path.endsWith('.parquet')) return readOutput(path);
  const rows = `FROM read_parquet(${sqlText(path)})`;
  const types = `SELECT column_name, column_type FROM (DESCRIBE ${rows})`;
  await db.run(copy(rows, `${path}.csv`, 'csv'), copy(types, `${path}.types.csv`, 'csv'));
  return { ...readOutput(`${path}.csv`), head: readOutput(`${path}.types.csv`).records, isParquet: true };
}

/** Writes each query's batch answer under `expected/`, and gives the rejections that are expected. */
export async function writeExpected(db, dir, { rows, types, queries }) {
  const accepted = rows
    .filter(({ reason }) => !reason)
    .map(({ values, position, watermark }, ordinal) => ({ ...values, position, watermark, ordinal }));
  const columns = { ...types, position: 'string', watermark: 'bigint', ordinal: 'int' };
  const path = dir.write('expected/accepted.json', JSON.stringify(accepted));
  await db.run(`CREATE OR REPLACE TABLE accepted AS ${typedRows(path, columns)}`);

  const rejections = rows
    .filter(({ reason }) => reason)
    .map(({ position, reason, raw }) => ({
      position,
      reason,
      step: 'e',
      raw: reason === 'undecodable' && raw ? raw.toString('hex') : null,
    }));
  for (const { name, format, batch, rejects } of queries) {
    const file = dir.path(`expected/${name}.${format}`);
    const described = await db.rows(
      `SELECT column_name, column_type FROM (DESCRIBE ${batch})`,
      `${file}.json`,
    );
    const values = described.map(
      ({ column_name: column, column_type: type }) => `${asWritten(column, type, format)} AS ${column}`,
    );
    await db.run(copy(`SELECT ${values} FROM (${batch})`, file, format === 'jsonl' ? 'json' : format));
    if (!rejects) continue;
    const own = await db.rows(`FROM (${rejects}) rejects(position, reason)`, `${file}.json`);
    rejections.push(...own.map((row) => ({ ...row, step: name, raw: null })));
  }
  return rejections;
}

/** A sink writes a 128-bit integer to Parquet as a decimal, and NaN or infinity to JSON as text. */
function asWritten(column, type, format) {
  if (format === 'parquet' && type === 'HUGEINT') return `${column}::DECIMAL(38, 0)`;
  if (format !== 'jsonl' || !['FLOAT', 'DOUBLE'].includes(type)) return column;
  return `if(isfinite(${column}), to_json(${column}), to_json(${column}::VARCHAR))`;
}

/** The rejections in a sink's file, in the form that `writeExpected` gives. */
export function rejectionsAt(db, path) {
  const columns = ['source', 'position', 'reason', 'step', 'detail', 'record', 'raw'].map(
    (name) => `${name}: 'VARCHAR'`,
  );
  const from = {
    csv: `read_csv(${sqlText(path)}, auto_detect = false, header = true, quote = '"', escape = '"', columns = {${columns}})`,
    jsonl: `read_json(${sqlText(path)}, format = 'newline_delimited', columns = {${columns}})`,
    parquet: `read_parquet(${sqlText(path)})`,
  }[path.split('.').at(-1)];
  return db.rows(
    `SELECT position, reason, split_part(step, '/', 1) AS step, lower(hex(raw::BLOB)) AS raw FROM ${from}`,
    `${path}.json`,
  );
}
