import type { RecordBatch } from 'apache-arrow';
import { rm, stat } from 'node:fs/promises';
import { fieldsOf } from '../../core/batch/batch.js';
import { codeOf, FreshetError, messageOf, type Warn, within } from '../../core/errors.js';
import { columnDefinitions, quoteName } from '../../sql/quote.js';
import type { FileFormat, InputFile, ReadContext } from '../file-format.js';
import { copySql, PARQUET } from '../write-options.js';

/** Writes the rows of `file` to `path`, in another format, and gives what it knows of the copy. */
export type Convert = (
  file: InputFile,
  path: string,
  context: ReadContext,
) => Promise<Pick<InputFile, 'columnHeights'> | void>;

const KEPT_COPIES = 8;

/** A format that DuckDB cannot read. Each file is copied into one that it can, and read as that. */
export function convertedFormat(label: string, convert: Convert, inner: FileFormat): FileFormat {
  const recent: string[] = [];
  const copyOf = async (file: InputFile, context: ReadContext): Promise<InputFile> => {
    const path = context.database.scratch.path('converted');
    const known = await within(file.name, () =>
      convert(file, path, context).catch((error: unknown) => {
        const isKnown = error instanceof FreshetError || /^E[A-Z]+$/.test(codeOf(error) ?? '');
        throw isKnown
          ? error
          : new FreshetError(
              `this is not ${label}, or it is damaged (${messageOf(error).split('\n')[0].slice(0, 120)})`,
            );
      }),
    );
    return {
      ...file,
      ...known,
      path,
      size: (await stat(path)).size,
      complete: true,
      fd: undefined,
      contents: undefined,
    };
  };
  /** A file that is still being written does not convert, and is tried again later. */
  const copyIfReady = (file: InputFile, context: ReadContext): Promise<InputFile | undefined> =>
    copyOf(file, context).catch((error: unknown) => (file.complete ? Promise.reject(error) : undefined));

  return {
    async openTable(files, context) {
      const copies = new Map<InputFile, InputFile>();
      for (const file of files) copies.set(file, await copyOf(file, context));
      const table = await inner.openTable([...copies.values()], context);
      const sql = table.sql.bind(table);
      return Object.assign(table, {
        sql: (some: readonly InputFile[]) => sql(some.map((file) => copies.get(file)!)),
      });
    },
    kernelColumns: (columns, options) => inner.kernelColumns(columns, options),
    async streamColumns(file, context, eventTime) {
      const copy = await copyIfReady(file, context);
      return copy && inner.streamColumns(copy, context, eventTime).finally(() => rm(copy.path));
    },
    async openCursor(file, columns, place, context) {
      const copy = await copyIfReady(file, context);
      if (!copy) return undefined;
      // Rows of a closed cursor may still be traced back, so a copy is kept until a few later ones have been opened.
      if (recent.push(copy.path) > KEPT_COPIES) await rm(recent.shift()!);
      return inner.openCursor(copy, columns, place, context);
    },
  };
}

/** A conversion to Parquet, from a reader that gives at least one batch. */
export function toParquet(read: (file: InputFile, warn: Warn) => AsyncIterable<RecordBatch>): Convert {
  return (file, path, { database, warn }) =>
    database.use(async (connection) => {
      const name = database.uniqueName('converted');
      let fields;
      try {
        for await (const batch of read(file, (message) => warn(`${file.name}: ${message}`))) {
          if (batch.numCols === 0) throw new FreshetError('it has no columns');
          if (!fields)
            await connection.execute(
              `CREATE TABLE ${quoteName(name)} (${columnDefinitions((fields = fieldsOf(batch)))})`,
            );
          connection.append(name, batch);
        }
        await connection.execute(copySql(quoteName(name), fields!, path, PARQUET));
      } finally {
        await connection.execute(`DROP TABLE IF EXISTS ${quoteName(name)}`);
      }
    });
}
