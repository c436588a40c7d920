import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed } from '../core/names.js';
import { quoteName, unionAll } from '../sql/quote.js';
import { fileFormat, withFormat } from './choose-format.js';
import { dataFiles } from './file-names.js';
import type { FileTable, InputFile, ReadContext } from './file-format.js';
import { type ListedFile, listFiles, shownPath } from './list-files.js';
import { partitionColumns, partitionSql, withoutPartitions } from './partition-columns.js';
import { fieldOf } from './values/column-spec.js';

/** The files that paths, folders and globs stand for, with a digest that changes whenever one of them does. */
export async function findFiles(
  locations: readonly string[],
  { options, warn }: ReadContext,
): Promise<{ files: ListedFile[]; version: string }> {
  const files: ListedFile[] = [];
  for (const location of locations) {
    const listed = (await listFiles(location)).files;
    if (!listed) throw new FreshetError(`no such file or folder: ${shownPath(location)}`);
    if (listed.length === 0) throw new FreshetError(`${shownPath(location)} matches no file`);
    files.push(...dataFiles(listed, options.format, warn));
  }
  return {
    files,
    version: fingerprint(files.map(({ path, size, modified, inode }) => [path, size, modified, inode])),
  };
}

/** Files of any format as one table, with a column for each kind of `key=value` folder. */
export async function openTable(files: readonly InputFile[], context: ReadContext): Promise<FileTable> {
  const folders = partitionColumns(files, context.options, context.warn, 'batch');
  const options = await withFormat(files.find(({ size }) => size > 0) ?? files[0], context);
  const table = await (
    await fileFormat(options.format)
  ).openTable(files, { ...context, options: withoutPartitions(options, folders) });
  const partitions = folders.filter(({ name }) => !findNamed(table.fields, name));
  return {
    get fields() {
      return [...table.fields, ...partitions.map(fieldOf)];
    },
    get provisional() {
      return table.provisional;
    },
    get detected() {
      return { format: options.format, ...table.detected };
    },
    settle: () => table.settle(),
    // A query may read few of the partitions.
    get isCopyPending() {
      return partitions.length === 0 && table.isCopyPending;
    },
    copy: async () => table.copy?.(),
    sql(some) {
      if (partitions.length === 0) return table.sql(some);
      // The values are constants in each branch, so a filter on them spares DuckDB the other branches' files.
      const branches = new Map<string, InputFile[]>();
      for (const file of some) {
        const constants = partitions
          .map((spec) => `${partitionSql(file, spec, !spec.declared)} AS ${quoteName(spec.name)}`)
          .join(', ');
        branches.set(constants, [...(branches.get(constants) ?? []), file]);
      }
      return unionAll(
        [...branches].map(([constants, group]) => `SELECT *, ${constants} FROM (${table.sql(group)})`),
      );
    },
  };
}
