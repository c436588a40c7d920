import { cp, mkdir, readdir, rename, rm } from 'node:fs/promises';
import { dirname, resolve, sep } from 'node:path';
import { FreshetError } from '../../core/errors.js';
import { filesUnder, hiddenBeside, statIfThere, syncPath } from '../../core/files.js';
import { Checkpoint } from './checkpoint.js';
import { DamagedError } from '../level-store.js';
import { verifiedHeader } from './header.js';

export async function openExisting(folder: string): Promise<Checkpoint> {
  if (!(await verifiedHeader(folder, folder))) throw new FreshetError(`there is no checkpoint in ${folder}`);
  return Checkpoint.open(folder, { label: folder, durable: true, cacheBytes: 0 });
}

/** Copies the checkpoint of a job that is not running to a new folder. */
export async function backUp(folder: string, destination: string): Promise<void> {
  if ((await statIfThere(destination)) && (await readdir(destination)).length > 0)
    throw new FreshetError(`${destination} is not empty; back up to a new folder`);
  if (`${resolve(destination)}${sep}`.startsWith(`${resolve(folder)}${sep}`))
    throw new FreshetError(`${destination} is within the checkpoint; back up to a folder outside it`);
  // A clean close records the files, so a job that starts during the copy makes the copy fail its check.
  await (await openExisting(folder)).close();
  await withCopy(folder, destination, async (copy) => {
    await rm(destination, { recursive: true, force: true });
    await rename(copy, destination);
  });
}

/** Puts a copy of a backup in the place of a checkpoint. It gives the folder in which the old one is kept, if there was one. */
export async function restore(backup: string, folder: string): Promise<string | undefined> {
  if (!(await verifiedHeader(backup, backup))) throw new FreshetError(`there is no checkpoint in ${backup}`);
  const exists = (await statIfThere(folder)) !== undefined;
  // A damaged checkpoint may be replaced. One that is in use, or a folder that is no checkpoint, may not.
  const old =
    exists &&
    (await Checkpoint.open(folder, { label: folder, durable: true, cacheBytes: 0 }).catch((error: unknown) =>
      error instanceof DamagedError ? undefined : Promise.reject(error),
    ));
  if (old) await old.close();
  const aside = exists ? `${folder.replace(/[/\\]+$/, '')}.replaced-${Date.now()}` : undefined;
  await withCopy(backup, folder, async (copy) => {
    if (aside) await rename(folder, aside);
    await rename(copy, folder);
  });
  return aside;
}

async function withCopy(folder: string, beside: string, use: (copy: string) => Promise<void>): Promise<void> {
  const copy = hiddenBeside(beside);
  try {
    await mkdir(dirname(beside), { recursive: true });
    await cp(folder, copy, { recursive: true });
    for (const file of await filesUnder(copy)) await syncPath(file, 'file');
    await verifiedHeader(copy, folder);
    await use(copy);
    await syncPath(dirname(beside), 'folder');
  } finally {
    await rm(copy, { recursive: true, force: true });
  }
}
