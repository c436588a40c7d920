import type { Field } from 'apache-arrow';
import { randomBytes } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { appendFile, copyFile, mkdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { FreshetError, within } from '../core/errors.js';
import { filesUnder, hiddenBeside, readAt, replaceFile, statIfThere, withFile } from '../core/files.js';
import { findNamed, namesOf } from '../core/names.js';
import { escapeGlob, shownPath } from '../formats/list-files.js';
import { writePartitions } from '../formats/partition-folders.js';
import { refuseToWriteInTable } from '../formats/table-formats.js';
import {
  copySql,
  isLineBased,
  type Output,
  outputFor,
  PARQUET,
  type EncodeOptions,
} from '../formats/write-options.js';
import { ownerOf } from '../sinks/file/owner-file.js';
import type { Database } from '../sql/duckdb/database.js';
import { quoteText } from '../sql/quote.js';
import type { Engine } from './engine.js';
import type { FilePlan, Plan } from './plan.js';
import { unionByName } from './steps/combine.js';

export type SaveMode = 'error' | 'overwrite' | 'append' | 'ignore';

/** Writes everything under a hidden name beside `path`, and only then puts it in place. */
export async function save(
  engine: Engine,
  plan: Plan,
  path: string,
  mode: SaveMode,
  options: EncodeOptions,
): Promise<void> {
  const stats = await statIfThere(path);
  if (stats && mode === 'ignore') return;
  if (stats && mode === 'error')
    throw new FreshetError(
      `${shownPath(path)} already exists; pass { mode: 'overwrite' } or { mode: 'append' }`,
    );
  const isFolder = [options.partitionBy ?? []].flat().length > 0;
  if (stats && (isFolder ? !stats.isDirectory() : !stats.isFile())) {
    throw new FreshetError(
      `${shownPath(path)} is not a ${isFolder ? 'folder, which partitionBy writes' : 'plain file'}; write to another path`,
    );
  }
  const owner = stats && !(isFolder && mode === 'append') ? await ownerOf(path) : 'none';
  if (owner === 'running')
    throw new FreshetError(
      `${shownPath(path)} is being written by a job that is running; write to another path, or stop that job`,
    );
  if (owner === 'stopped')
    engine.warn(
      `${shownPath(path)} was the output of a job with a checkpoint, which cannot go on with it; give that job another path, or --reset its sink`,
    );
  const appends = mode === 'append' && stats !== undefined && (isFolder || stats.size > 0);
  if (isFolder) await refuseToWriteInTable(path);
  if (stats && isFolder && !appends) await refuseForeignFiles(path);

  const draft = hiddenBeside(path);
  try {
    await within(shownPath(path), () => mkdir(dirname(path), { recursive: true }));
    if (appends && !isFolder) await draftAppended(engine, plan, path, draft, options);
    else await writeDraft(engine, plan, draft, (fields) => outputFor(path, options, fields));
    await (!isFolder
      ? replaceFile(draft, path)
      : appends
        ? mergeFolder(draft, path)
        : replaceFolder(draft, path));
  } finally {
    await rm(draft, { recursive: true, force: true }).catch(() => undefined);
  }
}

function writeDraft(
  engine: Engine,
  plan: Plan,
  draft: string,
  outputOf: (fields: readonly Field[]) => Output,
): Promise<void> {
  const { database } = engine;
  return engine.run(
    plan,
    async (sql, { fields }) => {
      const output = outputOf(fields);
      const isNative = output.format === 'parquet' || isLineBased(output.format);
      const isFolder = output.partitionBy.length > 0;
      await rm(draft, { recursive: true, force: true });
      if (isFolder) await mkdir(draft);
      const written = isNative ? output : { ...PARQUET, partitionBy: output.partitionBy };
      if (isFolder)
        await writePartitions(
          `(${sql})`,
          fields,
          draft,
          written,
          `part-${randomBytes(6).toString('hex')}`,
          engine,
        );
      else
        await database.use((connection) => connection.execute(copySql(`(${sql})`, fields, draft, written)));
      if (!isNative)
        for (const file of isFolder ? await filesUnder(draft) : [draft])
          await convertParquet(file, output.format, database);
    },
    { executes: true },
  );
}

/** DuckDB writes neither Arrow nor Avro, so it writes Parquet, which is then turned into them. */
async function convertParquet(path: string, format: Output['format'], database: Database): Promise<void> {
  const write =
    format === 'arrow'
      ? (await import('../formats/arrow/arrow-format.js')).writeArrow
      : (await import('../formats/avro/avro-format.js')).writeAvro;
  const parquet = hiddenBeside(path);
  await rename(path, parquet);
  const connection = await database.connect();
  try {
    const statement = await connection.prepare(
      `FROM read_parquet(${quoteText(escapeGlob(parquet))}, hive_partitioning = false)`,
    );
    await write(path.replace(/\.parquet$/, `.${format}`), statement.fields, statement.stream());
  } finally {
    await connection.close();
    await rm(parquet);
  }
}

/** The old file with the new rows after it. Text is copied as it is; any other format is written anew. */
async function draftAppended(
  engine: Engine,
  plan: Plan,
  path: string,
  draft: string,
  options: EncodeOptions,
): Promise<void> {
  const fields = await engine.run(plan, (_sql, resolved) => Promise.resolve(resolved.fields));
  const output = outputFor(path, options, fields);
  const isCsv = output.format === 'csv' || output.format === 'tsv';
  const old: FilePlan = {
    kind: 'file',
    paths: [path],
    options: { format: output.format, ...(isCsv && { header: output.header ?? true, inferSchema: false }) },
  };
  if (!isLineBased(output.format))
    return within(shownPath(path), () =>
      writeDraft(engine, unionByName(old, plan, false), draft, () => output),
    );

  const { table } = await engine.storage.files(old);
  const { encoding, sep, format } = table.detected;
  if (encoding !== 'utf-8' || format === 'json')
    throw new FreshetError(
      `${shownPath(path)} is not lines of UTF-8, so rows cannot be added to it; write a new file`,
    );
  const hasHeader = isCsv && (output.header ?? true);
  if (
    isCsv &&
    (table.fields.length !== fields.length ||
      (hasHeader && table.fields.some(({ name }, at) => findNamed(fields, name) !== fields[at])))
  ) {
    throw new FreshetError(
      `${shownPath(path)} has the columns ${namesOf(table.fields).join(', ')}; select those, in that order, to append to it`,
    );
  }
  const tail = hiddenBeside(path);
  try {
    await writeDraft(engine, plan, tail, () => ({ ...output, sep: output.sep ?? sep, header: false }));
    await copyFile(path, draft);
    const [last] = await withFile(draft, 'r', async (file) => readAt(file, (await file.stat()).size - 1, 1));
    if (!output.gzip && last !== 0x0a && last !== 0x0d) await appendFile(draft, '\n');
    await pipeline(createReadStream(tail), createWriteStream(draft, { flags: 'a' }));
  } finally {
    await rm(tail, { force: true });
  }
}

/** Overwriting a folder deletes it, so it must hold nothing but the files of an earlier write. */
async function refuseForeignFiles(folder: string): Promise<void> {
  const foreign = (await filesUnder(folder)).find(
    (file) => !/^(part-|_SUCCESS$|\..*\.crc$)/.test(basename(file)),
  );
  if (foreign)
    throw new FreshetError(
      `${shownPath(folder)} holds ${relative(folder, foreign)}, which no write made; move that away, or write to another folder`,
    );
}

async function replaceFolder(draft: string, path: string): Promise<void> {
  const old = (await statIfThere(path)) && hiddenBeside(path);
  if (old) await rename(path, old);
  await rename(draft, path).catch(async (error: unknown) => {
    if (old) await rename(old, path);
    throw error;
  });
  if (old) await rm(old, { recursive: true });
}

async function mergeFolder(draft: string, path: string): Promise<void> {
  for (const file of await filesUnder(draft)) {
    const destination = join(path, relative(draft, file));
    await mkdir(dirname(destination), { recursive: true });
    await replaceFile(file, destination);
  }
}
