import { createHash } from 'node:crypto';
import { readSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, type Warn } from '../../core/errors.js';
import { withFile } from '../../core/files.js';
import { describeFile, type ListedFile } from '../../formats/list-files.js';
import type { FileProgress, KnownFiles } from './known-files.js';

/** A file up to this size is digested whole. */
const WHOLE_BYTES = 2 ** 20;
/** A digest's first character says what it covers. One of version 0.1.0 has no such mark, and covers only the ends of any file. */
const MARKS = { whole: '=', probes: '+', ends: '' };
/** The blocks that are digested are evenly spaced, from the first bytes to the last. */
const BLOCKS = { whole: 1, probes: 64, ends: 2 };
const BLOCK_BYTES = 4096;

/** A digest of a file's first `size` bytes, and those bytes if it covers them all. If the file has fewer, the digest is another. */
export function digestOf(
  fd: number,
  size: number,
  kind: keyof typeof MARKS = size <= WHOLE_BYTES ? 'whole' : 'probes',
): { digest: string; contents?: Buffer } {
  const bytes = Buffer.allocUnsafe(kind === 'whole' ? size : Math.min(size, BLOCK_BYTES));
  const hash = createHash('sha256');
  let read = 0;
  for (let block = 0; block < BLOCKS[kind]; block++) {
    const position = block && Math.floor((block * (size - bytes.length)) / (BLOCKS[kind] - 1));
    hash.update(bytes.subarray(0, (read = readSync(fd, bytes, 0, bytes.length, position))));
  }
  const digest = MARKS[kind] + hash.digest('base64url').slice(0, 16);
  return { digest, contents: kind === 'whole' && read === size ? bytes : undefined };
}

/** Whether a file starts with the bytes that `earlier` describes. */
export function startsAs(fd: number, { size, digest }: Pick<FileProgress, 'size' | 'digest'>): boolean {
  const kind = digest[0] === MARKS.whole ? 'whole' : digest[0] === MARKS.probes ? 'probes' : 'ends';
  return digestOf(fd, size, kind).digest === digest;
}

type Version = Pick<FileProgress, 'size' | 'modified' | 'inode'>;

/**
 * Warns of a write to a large file that left its digest as it was and yet was no append, since the digest covers only samples.
 * An append changes the size and keeps the inode, whereas most editors write a new file.
 */
export function warnIfTouched(name: string, before: Version, now: Version, warn: Warn): void {
  if (before.size <= WHOLE_BYTES) return;
  const wayOut = 'give it a new name or reset its source';
  if (now.size === before.size && now.modified !== before.modified)
    warn(
      `${name} has been modified, but has the same size, start and end, so it is taken for the same file; if rows in it have changed, ${wayOut}`,
    );
  else if (now.size > before.size && now.inode !== before.inode)
    warn(
      `${name} has been replaced by a longer file that agrees with it wherever they were compared, so only the added rows are read; if earlier rows have changed, ${wayOut}`,
    );
}

/** Whether a file is the one that was read, perhaps grown since. */
async function continues(file: ListedFile, progress: FileProgress): Promise<boolean> {
  if (file.size === progress.size && file.modified === progress.modified && file.inode === progress.inode)
    return true;
  if (file.size < progress.size) return false;
  return withFile(file.path, 'r', ({ fd }) => Promise.resolve(startsAs(fd, progress))).catch(
    (error: unknown) => (codeOf(error) === 'ENOENT' ? false : Promise.reject(error)),
  );
}

/**
 * Matches what is known about files to those that are there now, changing `known` in place.
 * A file that was renamed keeps its progress. It returns the files to read, such a one included even if its new name is not listed.
 */
export async function reconcile(
  known: KnownFiles,
  listed: readonly ListedFile[],
  root: string,
  warn: Warn,
  isFirst: boolean,
): Promise<ListedFile[]> {
  const files = new Map(listed.map((file) => [file.key, file]));
  const displaced: [string, FileProgress][] = [];
  const unlisted: ListedFile[] = [];
  for (const [key, progress] of known.all()) {
    const file = files.get(key) ?? (await describeFile(join(root, key), key));
    if (!file || !(await continues(file, progress))) {
      displaced.push([key, progress]);
      continue;
    }
    warnIfTouched(file.name, progress, file, warn);
    const { modified, inode } = file;
    if (file.size === progress.size && (modified !== progress.modified || inode !== progress.inode))
      known.set(key, { ...progress, modified, inode });
    if (!files.has(key)) unlisted.push(file);
  }

  for (const [key] of displaced) known.delete(key);
  for (const [key, progress] of displaced) {
    const moved = await findMoved(key, progress, listed, root, known);
    if (moved) {
      known.set(moved.key, progress);
      if (!files.has(moved.key)) unlisted.push(moved);
    } else if (files.has(key)) {
      warn(`${files.get(key)!.name} was truncated or replaced, and is read from its start`);
    } else if (!progress.read) {
      warn(`${key} was removed before all of it was read`);
    }
  }
  // Removing each file once it has been read is usual, but starting with none suggests a volume that is not mounted.
  if (isFirst && displaced.length > 0 && known.all().length === 0 && listed.length === 0)
    warn(
      `none of the files that were read before is there, so they are forgotten; any that comes back is read again`,
    );
  return [...unlisted, ...listed];
}

/** Log rotation renames a file, or copies it and empties the original. Either way its contents are now under a name nearby. */
async function findMoved(
  key: string,
  progress: FileProgress,
  listed: readonly ListedFile[],
  root: string,
  known: KnownFiles,
): Promise<ListedFile | undefined> {
  const folder = dirname(join(root, key));
  const names = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const nearbyKeys = names
    .filter((entry) => entry.isFile())
    .map(({ name }) => key.replace(/[^/]*$/, () => name));
  const nearby = await Promise.all(nearbyKeys.map((other) => describeFile(join(root, other), other)));
  const wasEmptied = listed.some((file) => file.key === key && file.inode === progress.inode);
  for (const file of [...listed, ...nearby]) {
    // Inodes are reused, so the contents must agree as well.
    if (
      !file ||
      known.has(file.key) ||
      (file.inode !== progress.inode && !(wasEmptied && file.key.startsWith(key)))
    )
      continue;
    if (await continues(file, progress)) return file;
  }
  return undefined;
}
