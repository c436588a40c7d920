import { closeSync, existsSync, fstatSync, openSync, type Stats, statSync } from 'node:fs';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { ListedFile } from '../../formats/list-files.js';
import type { FileProgress } from './known-files.js';
import { digestOf, startsAs, warnIfTouched } from './progress.js';

const HAS_PROC = existsSync('/proc/self/fd');

/** The file no longer holds the bytes that were being read. */
export class FileChangedError extends FreshetError {
  constructor({ name }: ListedFile) {
    super(
      `${name} was truncated or rewritten while it was read; start again when its writer has finished, which reads it from its start and so repeats any rows that were committed; a writer should write a new file and rename it`,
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
    private readonly fd: number,
    private readonly listed: ListedFile,
    /** As they were at the last check. */
    private stats: Stats,
    private readonly warn: Warn,
    private readonly onClose: () => void,
  ) {
    // Opening this name gives the same file again, so libraries that take only a path read it too.
    const path = HAS_PROC ? `/proc/self/fd/${fd}` : listed.path;
    const isListed = stats.ino === listed.inode && stats.size >= listed.size;
    const found = isListed
      ? listed
      : { ...listed, size: stats.size, inode: stats.ino, modified: stats.mtimeMs };
    const { digest, contents } = digestOf(fd, found.size);
    this.file = { ...found, path, fd, contents, verify: () => this.verify() };
    this.digest = digest;
  }

  /** Opening on another thread would take several times as long as reading a small file. */
  static open(listed: ListedFile, warn: Warn, onClose: () => void): OpenFile {
    const fd = openSync(listed.path, 'r');
    try {
      return new OpenFile(fd, listed, fstatSync(fd), warn, onClose);
    } catch (error) {
      closeSync(fd);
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
    return startsAs(this.fd, earlier);
  }

  /** Throws unless the file still has the bytes that it had when it was opened. It may have grown. */
  verify(): void {
    if (this.holders === 0) throw new Error('a file was read after it had been closed');
    const { file, listed } = this;
    const stats = fstatSync(this.fd);
    const isReplaced =
      file.path === listed.path && statSync(file.path, { throwIfNoEntry: false })?.ino !== file.inode;
    const isUntouched = stats.size === this.stats.size && stats.ctimeMs === this.stats.ctimeMs;
    if (isReplaced || !(isUntouched || this.continues(this.identity))) throw new FileChangedError(listed);
    const [before, now] = [this.stats, stats].map(({ size, mtimeMs, ino }) => ({
      size,
      modified: mtimeMs,
      inode: ino,
    }));
    warnIfTouched(listed.name, before, now, this.warn);
    this.stats = stats;
  }

  /** Keeps it open until one more call to `release`. */
  hold(): void {
    this.holders++;
  }

  release(): void {
    if (this.holders === 1) this.close();
    else if (this.holders > 0) this.holders--;
  }

  close(): void {
    this.holders = 0;
    this.onClose();
    try {
      closeSync(this.fd);
    } catch {
      // Nothing was written, so a failure to close loses nothing.
    }
  }
}
