import { existsSync, fstatSync, type Stats, statSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { ListedFile } from '../../formats/list-files.js';
import { digestOf, type FileProgress, startsAs, warnIfTouched } from './progress.js';

/** The file no longer holds the bytes that were being read. */
export class FileChangedError extends FreshetError {
  constructor({ name }: ListedFile) {
    super(
      `${name} was truncated or rewritten while it was read; start again when its writer has finished, or have that write a new file and rename it`,
    );
  }
}

/**
 * A file that a source is reading. All reads go to the one file that was opened, whatever takes its name later, and a change to
 * its contents is noticed. It stays open until the last of its rows has passed every operator.
 */
export class OpenFile {
  /** What the format's reader is given. */
  readonly file: ListedFile;
  private readonly digest: string;
  private holders = 1;

  private constructor(
    private readonly handle: FileHandle,
    private readonly listed: ListedFile,
    /** As they were at the last check. */
    private stats: Stats,
    private readonly warn: Warn,
    private readonly onClose: () => void,
  ) {
    // Opening this name gives the same file again, so libraries that take only a path read it too.
    const pinned = `/proc/self/fd/${handle.fd}`;
    const path = existsSync(pinned) ? pinned : listed.path;
    const isListed = stats.ino === listed.inode && stats.size >= listed.size;
    const found = isListed ? {} : { size: stats.size, inode: stats.ino, modified: stats.mtimeMs };
    this.file = { ...listed, ...found, path, fd: handle.fd, verify: () => this.verify() };
    this.digest = digestOf(handle.fd, this.file.size);
  }

  static async open(listed: ListedFile, warn: Warn, onClose: () => void): Promise<OpenFile> {
    const handle = await open(listed.path);
    try {
      return new OpenFile(handle, listed, fstatSync(handle.fd), warn, onClose);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** What a later run knows the file by. */
  get identity(): Omit<FileProgress, 'place' | 'read'> {
    const { size, modified, inode } = this.file;
    return { size, modified, inode, digest: this.digest };
  }

  /** Whether it starts with the bytes that `earlier` describes. */
  continues(earlier: Pick<FileProgress, 'size' | 'digest'>): boolean {
    return startsAs(this.handle.fd, earlier);
  }

  /** Throws unless the file still has the bytes that it had when it was opened. It may have grown. */
  verify(): void {
    if (this.holders === 0) throw new Error('a file was read after it had been closed');
    const { file, listed } = this;
    const stats = fstatSync(this.handle.fd);
    const isReplaced =
      file.path === listed.path && statSync(file.path, { throwIfNoEntry: false })?.ino !== file.inode;
    const isUntouched = stats.size === this.stats.size && stats.ctimeMs === this.stats.ctimeMs;
    if (isReplaced || !(isUntouched || this.continues(this.identity))) throw new FileChangedError(listed);
    const [before, now] = [this.stats, stats].map(({ size, mtimeMs }) => ({ size, modified: mtimeMs }));
    warnIfTouched(listed.name, before, now, this.warn);
    this.stats = stats;
  }

  /** Keeps it open until one more call to `release`. */
  hold(): void {
    this.holders++;
  }

  release(): void {
    // Nothing was written, so a failure to close loses nothing.
    if (this.holders > 0 && --this.holders === 0) this.close().catch(() => undefined);
  }

  close(): Promise<void> {
    this.holders = 0;
    this.onClose();
    return this.handle.close();
  }
}
