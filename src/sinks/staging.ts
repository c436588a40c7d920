import { type FileHandle, mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, inBackground } from '../core/errors.js';
import { filesUnder, statIfThere, syncPath, writeParts } from '../core/files.js';
import type { SinkContext } from '../core/sink.js';

/** The name of the file that is being written. No commit refers to it. */
const IN_PROGRESS = 'in-progress';

/** A long file is flushed each time that it has grown by this much, so that the commit has little left to wait for. */
const FLUSH_BYTES = 8 * 2 ** 20;

/**
 * A sink's folder in the checkpoint, where output waits from before its commit until it has been published.
 * Every sink stages through this class. In a replay that keeps no checkpoint, nothing is synced.
 */
export class Staging {
  private readonly folder: string;
  private readonly durable: boolean;
  private created?: Promise<void>;

  constructor({ staging, checkpoint }: Pick<SinkContext, 'staging' | 'checkpoint'>) {
    this.folder = staging;
    this.durable = checkpoint !== undefined;
  }

  pathOf(name: string): string {
    return join(this.folder, name);
  }

  async has(name: string): Promise<boolean> {
    return (await statIfThere(this.pathOf(name))) !== undefined;
  }

  /** Starts a file that is written a piece at a time, and named when it is complete. Only one may be open. */
  async begin(): Promise<StagedFile> {
    await this.create();
    return new StagedFile(await open(this.pathOf(IN_PROGRESS), 'w'), this.folder, this.durable);
  }

  /** Stages a list of pieces, each after its length in four bytes. */
  async store(name: string, pieces: readonly Uint8Array[]): Promise<void> {
    const framed = pieces.flatMap((piece) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(piece.length);
      return [length, piece];
    });
    const file = await this.begin();
    try {
      await file.append(framed);
      await file.finish(name);
    } finally {
      await file.close();
    }
  }

  /** The pieces that `store` was given, or `undefined` if there is no such file. */
  async load(name: string): Promise<Buffer[] | undefined> {
    const bytes = await readFile(this.pathOf(name)).catch(ignoreMissing);
    if (!bytes) return undefined;
    const pieces: Buffer[] = [];
    for (let at = 0; at < bytes.length;)
      pieces.push(bytes.subarray(at + 4, (at += 4 + bytes.readUInt32BE(at))));
    return pieces;
  }

  /** Stages the files or folders that `write` makes at the paths of `names`. It need not make them all. */
  async writeFiles<T>(names: readonly string[], write: (paths: string[]) => Promise<T>): Promise<T> {
    await this.create();
    await this.remove((name) => names.includes(name));
    const result = await write(names.map((name) => this.pathOf(name)));
    if (!this.durable) return result;
    const files = (await Promise.all(names.map((name) => this.filesOf(name)))).flat();
    for (const file of files) await syncPath(file, 'file');
    for (const folder of new Set([...files.map(dirname), this.folder])) await syncPath(folder, 'folder');
    return result;
  }

  /** The path of a staged file, or the paths of all the files in a staged folder. */
  async filesOf(name: string): Promise<string[]> {
    const path = this.pathOf(name);
    const stats = await statIfThere(path);
    return stats?.isDirectory() ? filesUnder(path) : stats ? [path] : [];
  }

  async remove(isUnwanted: (name: string) => boolean): Promise<void> {
    const names = (await readdir(this.folder).catch(ignoreMissing)) ?? [];
    for (const name of names.filter(isUnwanted))
      await rm(this.pathOf(name), { recursive: true, force: true });
  }

  private create(): Promise<void> {
    return (this.created ??= mkdir(this.folder, { recursive: true }).then(async () => {
      if (!this.durable) return;
      const parent = dirname(this.folder);
      await Promise.all([syncPath(parent, 'folder'), syncPath(dirname(parent), 'folder')]);
    }));
  }
}

/** A file that is being staged. Its writes and flushes run in the background, and a later call reports their failure. */
export class StagedFile {
  /** The bytes that have been appended. */
  length = 0;
  private flushedLength = 0;
  private writing: Promise<void> = Promise.resolve();
  private flushing: Promise<void> = Promise.resolve();

  constructor(
    private readonly handle: FileHandle,
    private readonly folder: string,
    private readonly durable: boolean,
  ) {}

  /** Waits only for the write before this one, so `bytes` must not change until the next call has returned. */
  async append(bytes: Uint8Array | readonly Uint8Array[]): Promise<void> {
    await this.writing;
    const parts = [bytes].flat();
    const writing = (this.writing = inBackground(writeParts(this.handle, this.length, parts)));
    for (const part of parts) this.length += part.length;
    if (!this.durable || this.length - this.flushedLength < FLUSH_BYTES) return;
    this.flushedLength = this.length;
    this.flushing = inBackground(Promise.all([writing, this.flushing]).then(() => this.handle.datasync()));
  }

  /** Makes the file durable under `name`, and closes it. */
  async finish(name: string): Promise<void> {
    await Promise.all([this.writing, this.flushing]);
    await rename(join(this.folder, IN_PROGRESS), join(this.folder, name));
    if (this.durable) await Promise.all([this.handle.sync(), syncPath(this.folder, 'folder')]);
    await this.handle.close();
  }

  /** Abandons the file, unless it has been finished. */
  async close(): Promise<void> {
    await Promise.allSettled([this.writing, this.flushing]);
    await this.handle.close();
  }
}

function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}
