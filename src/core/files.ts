import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync, mkdirSync, statfsSync, type Stats } from 'node:fs';
import { copyFile, type FileHandle, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { hostname, tmpdir, totalmem } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { free } from './batch/free.js';
import { codeOf, FreshetError } from './errors.js';
import { fingerprint } from './json.js';

export async function statIfThere(path: string): Promise<Stats | undefined> {
  return stat(path).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  });
}

export async function withFile<T>(
  path: string,
  flags: string | number,
  work: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Up to `length` bytes from `position`: fewer only at the end of the file. */
export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await file.read(bytes, filled, length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

export async function writeAt(file: FileHandle, position: number, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

/** One call usually writes them all. */
export async function writeParts(handle: FileHandle, position: number, parts: Uint8Array[]): Promise<void> {
  const written = position + (parts.length > 1 ? (await handle.writev(parts, position)).bytesWritten : 0);
  for (const part of parts) {
    const done = Math.max(0, written - position);
    if (done < part.length) await writeAt(handle, position + done, part.subarray(done));
    position += part.length;
  }
}

const COPY_BYTES = 2 ** 20;

/** Writes the first `length` bytes of the file `from` at `position`. Each block is read while the one before it is written. */
export function copyInto(target: FileHandle, position: number, from: string, length: number): Promise<void> {
  return withFile(from, 'r', async (source) => {
    const buffers = [0, 1].map(() => Buffer.allocUnsafe(Math.min(COPY_BYTES, length)));
    let block: Buffer = Buffer.alloc(0);
    for (let done = 0; done < length; buffers.reverse()) {
      const next = done + block.length;
      const [{ bytesRead }] = await Promise.all([
        source.read(buffers[0], 0, Math.min(COPY_BYTES, length - next), next),
        writeAt(target, position + done, block),
      ]);
      if (bytesRead === 0 && next < length)
        throw new FreshetError(`${from} has ${next} bytes where ${length} were written, so it is damaged`);
      [done, block] = [next, buffers[0].subarray(0, bytesRead)];
    }
    free(buffers);
  });
}

/** Makes a file's contents, or a folder's list of names, survive a power cut. */
export async function syncPath(path: string, kind: 'file' | 'folder'): Promise<void> {
  if (kind === 'folder' && process.platform === 'win32') return;
  await withFile(path, kind === 'file' ? 'r+' : 'r', (file) => file.sync());
}

/** Puts `from` in the place of `to`, atomically and durably. They must share a file system. */
export async function replaceFile(from: string, to: string): Promise<void> {
  await syncPath(from, 'file');
  await rename(from, to);
  await syncPath(dirname(to), 'folder');
}

/** Like `replaceFile`, from any file system. If it is cut short it can be repeated, for as long as `from` exists. */
export async function moveFile(from: string, to: string): Promise<void> {
  try {
    await replaceFile(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') throw error;
    const draft = hiddenBeside(to, 'tmp');
    await copyFile(from, draft);
    await replaceFile(draft, to);
    await rm(from);
  }
}

/** Every file in a folder and the folders under it. */
export async function filesUnder(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

/** A name beside `path` that readers of the folder pass over. */
export function hiddenBeside(path: string, suffix = `${randomBytes(4).toString('hex')}.tmp`): string {
  return join(dirname(path), `.${basename(path)}.${suffix}`);
}

const liveFolders = new Set<string>();
export const removeLiveFolders = (): void =>
  liveFolders.forEach((folder) => rmSync(folder, { recursive: true, force: true }));

/** A temporary folder, made on first use and removed at the latest when the process exits. */
export class Scratch {
  private folder?: string;
  private files = 0;
  private reserved = 0;

  constructor(private readonly parent = tmpdir()) {}

  /** A path in the folder that nothing has used yet. */
  path(suffix: string): string {
    if (!this.folder) {
      mkdirSync(this.parent, { recursive: true });
      const prefix = `freshet-${fingerprint(hostname()).slice(0, 6)}-`;
      removeOrphans(this.parent, prefix);
      this.folder = mkdtempSync(join(this.parent, `${prefix}${process.pid}-`));
      if (liveFolders.size === 0) process.once('exit', removeLiveFolders);
      liveFolders.add(this.folder);
    }
    return join(this.folder, `${this.files++}-${suffix}`);
  }

  /**
   * Whether there is room for files that only save time. Together they may take a quarter of the free disk, and an eighth of the memory,
   * past which they would not stay in the system's cache.
   */
  reserve(bytes: number): boolean {
    const { bavail, bsize } = statfsSync(dirname(this.path('')));
    const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
    const hasRoom = this.reserved + bytes <= Math.min((bavail * bsize) / 4, memory / 8);
    if (hasRoom) this.reserved += bytes;
    return hasRoom;
  }

  remove(): void {
    if (!this.folder) return;
    this.reserved = 0;
    rmSync(this.folder, { recursive: true, force: true });
    liveFolders.delete(this.folder);
    if (liveFolders.size === 0) process.off('exit', removeLiveFolders);
    this.folder = undefined;
  }
}

/** A killed process cannot tidy up, so the next one does. The prefix names the host, whose process ids these are. */
function removeOrphans(parent: string, prefix: string): void {
  for (const name of readdirSync(parent)) {
    const pid = name.startsWith(prefix) ? /^(\d+)-\w{6}$/.exec(name.slice(prefix.length))?.[1] : undefined;
    try {
      if (pid && !isAlive(Number(pid))) rmSync(join(parent, name), { recursive: true, force: true });
    } catch {
      // It belongs to another user.
    }
  }
}

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}
