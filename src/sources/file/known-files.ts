import type { Json } from '../../core/json.js';

/** How far one file has been read, and enough about its contents to know it again. */
export type FileProgress = {
  /** The cursor's place, once reading has begun. */
  place?: Json;
  /** The size and the time of change at which it was last opened. */
  size: number;
  modified: number;
  inode: number;
  /** A digest of those bytes, or if they are many, of some blocks of them. */
  digest: string;
  /** Set once all of that was read: 'lines' if a last line with no end was left waiting. */
  read?: 'all' | 'lines';
};

/** A file's progress as a checkpoint stores it. Stored entries come back by name, so `order` keeps the order in which they were found. */
export type FileEntry = FileProgress & { order: number };

/** The progress of each file, by its key. It notes which have changed, so that a commit stores only those. */
export class KnownFiles {
  private readonly files = new Map<string, { progress: Readonly<FileProgress>; order: number }>();
  /** It is missing until changes are first taken, which a sorted read never does. */
  private changed?: Set<string>;
  private nextOrder = 0;

  /** `listed` are those that a position holds itself, as that of 0.1.0 or of a sorted read does. */
  constructor(entries: Iterable<[string, FileEntry]>, listed: Iterable<[string, FileProgress]>) {
    for (const [key, { order, ...progress }] of [...entries].sort(([, a], [, b]) => a.order - b.order)) {
      this.nextOrder = order;
      this.set(key, progress);
    }
    for (const [key, progress] of listed) this.set(key, progress);
  }

  all(): [string, Readonly<FileProgress>][] {
    return [...this.files].map(([key, { progress }]) => [key, progress]);
  }

  has(key: string): boolean {
    return this.files.has(key);
  }

  get(key: string): Readonly<FileProgress> | undefined {
    return this.files.get(key)?.progress;
  }

  set(key: string, progress: FileProgress): void {
    this.files.set(key, { progress, order: this.files.get(key)?.order ?? this.nextOrder++ });
    this.changed?.add(key);
  }

  delete(key: string): void {
    this.files.delete(key);
    this.changed?.add(key);
  }

  /** All entries at the first call, and then those that have changed since the last. That of a file which is forgotten is `undefined`. */
  takeChanges(): [string, FileEntry | undefined][] {
    const changes = [...(this.changed ?? this.files.keys())].map((key): [string, FileEntry | undefined] => {
      const file = this.files.get(key);
      return [key, file && { ...file.progress, order: file.order }];
    });
    this.changed = new Set();
    return changes;
  }
}
