import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { statIfThere } from '../../core/files.js';

const HOLDS_DATA = /^(CURRENT|MANIFEST-\d+|\d+\.(log|ldb))$/;

export type FileSizes = Record<string, number>;

/** The sizes of the files in which LevelDB keeps data. */
export async function fileSizes(folder: string): Promise<FileSizes> {
  const sizes: FileSizes = {};
  for (const name of await readdir(folder))
    if (HOLDS_DATA.test(name)) sizes[name] = (await statIfThere(join(folder, name)))?.size ?? 0;
  return sizes;
}
