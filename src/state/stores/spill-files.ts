import { constants, rmSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../core/errors.js';
import { readAt, statIfThere, syncPath, withFile, writeAt } from '../../core/files.js';
import { DamagedError } from '../level-store.js';
import type { CacheBudget, Store } from './cache-budget.js';

/** A page is stored after its length and its checksum, in four bytes each. */
const HEADER_BYTES = 8;

export interface SpillPlace {
  folder: string;
  /** What errors call the checkpoint. */
  label: string;
  durable: boolean;
  /** Whether the commits go to a changelog, which must then hold all of the state. */
  isCopy: boolean;
}

/** What a commit holds of the files: the length of each, by its number. */
export type SpillRecord = { next: number; lengths: Record<string, number> };

/** The sizes of the files in a folder, by name. */
export async function spilledSizes(folder: string): Promise<Map<string, number>> {
  const names = await readdir(folder).catch((error: unknown) =>
    codeOf(error) === 'ENOENT' ? [] : Promise.reject(error),
  );
  const sizes = new Map<string, number>();
  for (const name of names) sizes.set(name, (await statIfThere(join(folder, name)))?.size ?? 0);
  return sizes;
}

/**
 * Files of pages beside LevelDB, for bulk data that is written once and read once. LevelDB would copy each page several times, and
 * compact it. A file only grows, and is deleted only after a commit that no longer lists it, so every commit finds its pages.
 */
export class SpillFiles implements Store {
  private readonly unsynced = new Set<number>();
  /** The files to delete, each with the epoch at which its removal was handed over. */
  private readonly removed = new Map<number, number>();

  private constructor(
    private readonly place: SpillPlace,
    private readonly record: SpillRecord,
    private readonly budget: CacheBudget,
  ) {}

  /** It changes nothing on disk, since state is also opened only to be looked at. */
  static async open(place: SpillPlace, record: SpillRecord, budget: CacheBudget): Promise<SpillFiles> {
    const files = new SpillFiles(place, record, budget);
    const sizes = await spilledSizes(place.folder);
    for (const [name, length] of Object.entries(record.lengths))
      if ((sizes.get(name) ?? 0) < length) throw files.damage(Number(name), 'is missing or cut short');
    return files;
  }

  /** Deletes the files that a crash has left and the last commit does not list. It must be called before the first epoch. */
  async removeUnlisted(): Promise<void> {
    const { folder } = this.place;
    for (const name of (await spilledSizes(folder)).keys())
      if (!(name in this.record.lengths)) await rm(join(folder, name));
  }

  /** Gives the number of a new file. */
  create(): number {
    this.record.lengths[this.record.next] = 0;
    return this.record.next++;
  }

  lengthOf(file: number): number {
    return this.record.lengths[file];
  }

  async append(file: number, pages: Iterable<Uint8Array>): Promise<void> {
    const { lengths } = this.record;
    const { crc32c } = await import('@node-rs/crc32');
    if (lengths[file] === 0) await mkdir(this.place.folder, { recursive: true });
    await withFile(this.pathOf(file), constants.O_WRONLY | constants.O_CREAT, async (handle) => {
      for (const page of pages) {
        const header = Buffer.allocUnsafe(HEADER_BYTES);
        header.writeUInt32LE(crc32c(page), header.writeUInt32LE(page.length));
        await Promise.all([
          writeAt(handle, lengths[file], header),
          writeAt(handle, lengths[file] + HEADER_BYTES, page),
        ]);
        lengths[file] += HEADER_BYTES + page.length;
      }
    });
    this.unsynced.add(file);
  }

  /** The page that starts `at` bytes into a file, and where the next one starts. */
  async read(file: number, at: number): Promise<{ page: Buffer; next: number }> {
    const { crc32c } = await import('@node-rs/crc32');
    return withFile(this.pathOf(file), 'r', async (handle) => {
      const header = await readAt(handle, at, HEADER_BYTES);
      const next = header.length < HEADER_BYTES ? Infinity : at + HEADER_BYTES + header.readUInt32LE();
      const page =
        next <= this.lengthOf(file) && (await readAt(handle, at + HEADER_BYTES, header.readUInt32LE()));
      if (!page || crc32c(page) !== header.readUInt32LE(4)) throw this.damage(file, 'fails its checksum');
      return { page, next };
    });
  }

  remove(file: number): void {
    delete this.record.lengths[file];
    this.unsynced.delete(file);
    this.removed.set(file, Infinity);
  }

  /** Makes what was appended durable. It must be called before the state is handed over at a barrier. */
  async sync(): Promise<void> {
    const { folder, durable } = this.place;
    const files = [...this.unsynced].map((file) => this.pathOf(file));
    this.unsynced.clear();
    if (!durable || files.length === 0) return;
    const folders = [folder, dirname(folder), dirname(dirname(folder))];
    await Promise.all([
      ...files.map((path) => syncPath(path, 'file')),
      ...folders.map((path) => syncPath(path, 'folder')),
    ]);
  }

  handOver(epoch: number): void {
    for (const [file, since] of this.removed) this.removed.set(file, Math.min(since, epoch));
  }

  trim(): void {
    for (const [file, epoch] of this.removed) {
      if (epoch > this.budget.committedEpoch) continue;
      rmSync(this.pathOf(file), { force: true });
      this.removed.delete(file);
    }
  }

  private pathOf(file: number): string {
    return join(this.place.folder, String(file));
  }

  private damage(file: number, how: string): DamagedError {
    return new DamagedError(this.place.label, `${this.pathOf(file)} ${how}`);
  }
}
