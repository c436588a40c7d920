// Folders whose Parquet files belong to a table with a log, which says which of them count. No such log is read.
import { dirname, join } from 'node:path';
import { FreshetError } from '../core/errors.js';
import { statIfThere } from '../core/files.js';

/** What marks the folder of each kind of table. */
const MARKERS = [
  { name: '_delta_log', kind: 'a Delta table', risk: 'rows that were deleted or replaced' },
  { name: '.hoodie', kind: 'a Hudi table', risk: 'rows that were deleted or replaced' },
  { name: '_spark_metadata', kind: 'the output of a Spark stream', risk: 'rows that were never committed' },
] as const;

export type LoggedTable = (typeof MARKERS)[number] & { folder: string };

/** The table that `folder` is, or is a partition of. Any folder up to `root` may be it too. `known` spares repeated searches. */
export function tableAround(
  folder: string,
  root = folder,
  known = new Map<string, Promise<LoggedTable | undefined>>(),
): Promise<LoggedTable | undefined> {
  const search = async (): Promise<LoggedTable | undefined> => {
    const found = await Promise.all(MARKERS.map(({ name }) => statIfThere(join(folder, name))));
    const marker = MARKERS.find((_, at) => found[at]?.isDirectory());
    if (marker) return { ...marker, folder };
    const isInside = folder.length > root.length || /=[^/\\]*$/.test(folder);
    return isInside ? tableAround(dirname(folder), root, known) : undefined;
  };
  return known.get(folder) ?? known.set(folder, search()).get(folder)!;
}

/** Files that are added to a table's folder are not in its log, so its own readers would never see them. */
export async function refuseToWriteInTable(folder: string): Promise<void> {
  const table = await tableAround(folder);
  if (table?.name === '_delta_log')
    throw new FreshetError(
      `${table.folder} is ${table.kind}, whose readers would not see files that are added to it; write to another folder`,
    );
}
