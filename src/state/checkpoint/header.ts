import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FreshetError } from '../../core/errors.js';
import { hiddenBeside, replaceFile, statIfThere } from '../../core/files.js';
import { DamagedError } from '../level-store.js';
import type { FileSizes } from './file-sizes.js';

/**
 * Raise this with any change to what is stored, and add a migration. Format 2 adds the runs of large windows, keeps the rows of
 * large keys in pages, and gives the progress of each input file a record of its own.
 * A key of format 1 is read as it is, and converted by the commit that next changes it.
 */
export const FORMAT_VERSION = 2;

export const HEADER = 'checkpoint.json';
export const DATA = 'state';
export const STAGING = 'staged';
export const SPILLED = 'spilled';

export interface Header {
  format: number;
  id: string;
  /** Set from a clean close until the next open. */
  closedWith?: FileSizes;
}

/** Reads and checks a checkpoint without touching it. It gives `undefined` for a folder that is new or empty. */
export async function verifiedHeader(folder: string, label: string): Promise<Header | undefined> {
  const stats = await statIfThere(folder);
  if (stats && !stats.isDirectory())
    throw new FreshetError(`the checkpoint ${label} must be a folder, and is a file`);
  const names = stats ? await readdir(folder) : [];
  if (!names.includes(HEADER)) {
    const foreign = names.find(
      (name) => ![DATA, STAGING, SPILLED, 'lost+found'].includes(name) && !name.startsWith('.'),
    );
    if (foreign)
      throw new FreshetError(
        `${label} is not a checkpoint, and holds other files ("${foreign}"); name an empty or new folder`,
      );
    return undefined;
  }
  const header = await readFile(join(folder, HEADER), 'utf8').then(parsed);
  if (typeof header?.format === 'number' && header.format > FORMAT_VERSION) {
    throw new FreshetError(
      `the checkpoint ${label} is from a newer version of Freshet (format ${header.format}; this one reads ${FORMAT_VERSION}); upgrade Freshet`,
    );
  }
  if (!header || ![1, FORMAT_VERSION].includes(header.format) || typeof header.id !== 'string')
    throw new DamagedError(label, `${HEADER} cannot be read`);
  // A new checkpoint has no need of the library of checksums, which takes a while to load.
  const { findDamage } = await import('./verify.js');
  const damage = await findDamage(join(folder, DATA), header.closedWith);
  if (damage) throw new DamagedError(label, damage);
  return header;
}

function parsed(text: string): Header | null {
  try {
    return JSON.parse(text) as Header | null;
  } catch {
    return null;
  }
}

export async function writeHeader(folder: string, header: Header): Promise<void> {
  const path = join(folder, HEADER);
  const draft = hiddenBeside(path, 'tmp');
  await writeFile(draft, `${JSON.stringify(header)}\n`);
  await replaceFile(draft, path);
}
