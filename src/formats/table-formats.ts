// Folders whose data files belong to a table with a log, which says which of them count. No such log is read.
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { FreshetError } from '../core/errors.js';
import { statIfThere } from '../core/files.js';

interface TableFormat {
  kind: string;
  risk: string;
  /** How to get its rows as plain files. If this is set, its folder is refused. Otherwise it is read with a warning. */
  wayRound?: string;
  /** Gives the table's own folder, if `folder` shows the marks of one. */
  find(folder: string): Promise<string | undefined>;
}

const DELETED = 'rows that were deleted or replaced';

const FORMATS: readonly TableFormat[] = [
  {
    kind: 'a Delta table',
    risk: DELETED,
    wayRound: `${sparkExport('delta')}, or in Python with pyarrow.parquet.write_table(deltalake.DeltaTable(PATH).to_pyarrow_table(), OUT)`,
    find: (folder) => ifHasFolder(folder, '_delta_log'),
  },
  {
    kind: 'an Iceberg table',
    risk: DELETED,
    wayRound: `${sparkExport('iceberg')}, or in Python with pyarrow.parquet.write_table(pyiceberg.table.StaticTable.from_metadata(LATEST_METADATA_JSON).scan().to_arrow(), OUT)`,
    find: async (folder) =>
      (await ifIceberg(folder)) ?? (basename(folder) === 'data' ? ifIceberg(dirname(folder)) : undefined),
  },
  {
    kind: 'a Hudi table',
    risk: DELETED,
    wayRound: sparkExport('hudi'),
    find: (folder) => ifHasFolder(folder, '.hoodie'),
  },
  {
    kind: 'the output of a Spark stream',
    risk: 'rows that were never committed',
    find: (folder) => ifHasFolder(folder, '_spark_metadata'),
  },
];

function sparkExport(format: string): string {
  return `export the table, in Spark with spark.read.format("${format}").load(PATH).write.parquet(OUT)`;
}

async function ifHasFolder(folder: string, name: string): Promise<string | undefined> {
  return (await statIfThere(join(folder, name)))?.isDirectory() ? folder : undefined;
}

async function ifIceberg(folder: string): Promise<string | undefined> {
  // A folder of that name may be missing, or belong to someone else, and neither may fail the read.
  const names = await readdir(join(folder, 'metadata')).catch((): string[] => []);
  return names.some((name) => /\.metadata\.json(\.gz)?$/.test(name)) ? folder : undefined;
}

export type LoggedTable = TableFormat & { folder: string };

/** The table that `folder` is, or is a partition of. Any folder up to `root` may be it too. `known` spares repeated searches. */
export function tableAround(
  folder: string,
  root = folder,
  known = new Map<string, Promise<LoggedTable | undefined>>(),
): Promise<LoggedTable | undefined> {
  const search = async (): Promise<LoggedTable | undefined> => {
    const found = await Promise.all(FORMATS.map((format) => format.find(folder)));
    const at = found.findIndex((table) => table !== undefined);
    if (at >= 0) return { ...FORMATS[at], folder: found[at]! };
    // Hudi's partitions need not be named `key=value`, so the search goes up to the top from a folder that has its mark.
    const top = (await statIfThere(join(folder, '.hoodie_partition_metadata'))) ? '' : root;
    const isInside = folder.length > top.length || /=[^/\\]*$/.test(folder);
    return isInside && dirname(folder) !== folder
      ? tableAround(dirname(folder), top, top === root ? known : undefined)
      : undefined;
  };
  return known.get(folder) ?? known.set(folder, search()).get(folder)!;
}

/** Files that are added to a table's folder are not in its log, so its own readers would never see them. */
export async function refuseToWriteInTable(folder: string): Promise<void> {
  const table = await tableAround(folder);
  if (table?.wayRound)
    throw new FreshetError(
      `${table.folder} is ${table.kind}, whose readers would not see files that are added to it; write to another folder`,
    );
}
