import type { RecordBatch } from 'apache-arrow';
import { constants } from 'node:fs';
import { type FileHandle, lstat, open, rename, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { free } from '../../core/batch/free.js';
import { inBackground } from '../../core/errors.js';
import { copyInto, statIfThere, syncPath } from '../../core/files.js';
import { namesOf } from '../../core/names.js';
import type { Barrier, SinkContext, SinkWriter } from '../../core/sink.js';
import type { Output } from '../../formats/write-options.js';
import type { Database } from '../../sql/duckdb/database.js';
import { type StagedFile, Staging } from '../staging.js';
import { OwnerFile } from './owner-file.js';
import { type TextEncoder, textEncoder } from './text-encoder.js';

/** The file should have `length` bytes, of which those from `at` on are staged under the name of `epoch`. */
type Prepared = { epoch: number; at: number; length: number; taking: boolean; layout: string };

/** Fewer bytes than this are cheap to copy, so the file keeps its inode. */
const RENAME_BYTES = 2 ** 20;
/** So many bytes in one commit mean a backlog, which is worked on while they are copied. The next commit waits for the copy. */
const BACKGROUND_BYTES = 8 * 2 ** 20;

/**
 * One text file that grows. Its bytes are staged as they arrive, and after the commit they are written at a recorded offset.
 * The first rows of a new file are staged behind a copy of its header, so that a replay can publish them by a rename.
 */
export class AppendingWriter implements SinkWriter<Uint8Array> {
  private readonly staging: Staging;
  private last: Prepared | undefined;
  /** The bytes of the next commit. */
  private staged?: StagedFile;
  /** The latest bytes, which may still be on their way to the staged file. */
  private writing?: Uint8Array;
  /** Settles when the last publication is durable, and its staged file is gone. */
  private syncing: Promise<void> = Promise.resolve();

  private constructor(
    private readonly owner: OwnerFile,
    private readonly context: SinkContext,
    private readonly encoder: TextEncoder,
    private readonly layout: string,
    /** The offset in the file of the next commit's bytes. */
    private offset: number,
    /** Set from when this run begins the file until its first rows are committed. */
    private header: Uint8Array | undefined,
  ) {
    this.staging = new Staging(context);
    this.last = context.saved as Prepared | undefined;
  }

  static async open(
    path: string,
    output: Output,
    database: Database,
    context: SinkContext,
  ): Promise<AppendingWriter> {
    const owner = new OwnerFile(path, context);
    const saved = context.saved as Prepared | undefined;
    const layout = layoutOf(output, context);
    const size = (await statIfThere(path))?.size ?? 0;
    await owner.check(saved?.taking ?? true, size > 0 ? [path] : []);
    if (saved && !saved.taking) {
      const least = (await new Staging(context).has(String(saved.epoch))) ? saved.at : saved.length;
      if (size < least || size > saved.length)
        throw owner.refusal(
          `has ${size} bytes where the job wrote ${saved.length}, so something else has changed it`,
        );
    }
    if (saved && saved.layout !== layout)
      throw owner.refusal('has other columns or options than the output now has');
    // After a restore, the file is cut back to where the checkpoint left it, and the rest is written again.
    const earlier = context.resetFrom as Prepared | undefined;
    const kept =
      earlier?.layout === layout && size >= earlier.length && (await owner.isAhead()) ? earlier.length : 0;
    const encoder = await textEncoder(context.fields, output, database);
    const header = saved || kept > 0 ? undefined : await encoder.header();
    return new AppendingWriter(owner, context, encoder, layout, saved?.length ?? kept, header);
  }

  encode(rows: RecordBatch): Promise<Uint8Array> {
    return this.encoder.encode(rows);
  }

  async stage(bytes: Uint8Array): Promise<void> {
    await (this.staged ?? (await this.begin())).append(bytes);
    if (this.writing?.length === this.writing?.buffer.byteLength) free([this.writing]);
    this.writing = bytes;
  }

  async prepare(_pieces: readonly Uint8Array[], { epoch }: Barrier): Promise<Prepared> {
    const { last, layout, offset: at } = this;
    // The commit replaces the record from which the last publication could be repeated.
    await this.syncing;
    if (last && !this.staged) return (this.last = { ...last, at: last.length, taking: false });
    const staged = this.staged ?? (await this.begin());
    await staged.finish(String(epoch));
    this.staged = undefined;
    if (staged.length !== this.header?.length) {
      this.header = undefined;
      this.offset += staged.length;
    }
    return (this.last = { epoch, at, length: at + staged.length, taking: !last, layout });
  }

  async publish(prepared: Prepared): Promise<void> {
    const { epoch, at, length, taking } = prepared;
    const name = String(epoch);
    if (at === length && !taking) return this.owner.resume();
    // Any other file was staged for a commit that never happened.
    await this.staging.remove((other) => other !== name);
    let written = Promise.resolve<FileHandle | undefined>(undefined);
    if (await this.staging.has(name)) {
      await this.owner.advance(epoch, taking);
      if (!(await this.publishByRename(prepared))) written = this.publishByCopy(prepared);
    } else if (!(await statIfThere(this.owner.path))) return;
    // A crash may have come between a rename and its sync, so this is done even if nothing was staged.
    this.syncing = inBackground(written.then((file) => this.sync(prepared, file)));
    if (length - at < BACKGROUND_BYTES) await written;
  }

  async close(): Promise<void> {
    // If the sync has failed, the staged file is still there, and the next start publishes it again.
    await this.syncing.catch(() => undefined);
    await this.owner.close();
    await this.staged?.close();
    await this.encoder.close();
  }

  private async begin(): Promise<StagedFile> {
    this.staged = await this.staging.begin();
    if (this.header) await this.staged.append(this.header);
    return this.staged;
  }

  /** Gives false if a rename would change more than the file's contents, or cannot be done. */
  private async publishByRename({ epoch, at, length }: Prepared): Promise<boolean> {
    // The file of a live job may be followed by `tail -f`, which would go on reading the replaced one.
    if (at > 0 || length < RENAME_BYTES || this.context.waits) return false;
    const from = this.staging.pathOf(String(epoch));
    const [staged, target] = await Promise.all([stat(from), lstat(this.owner.path).catch(() => undefined)]);
    const isAlike = (['dev', 'mode', 'uid', 'gid', 'nlink'] as const).every(
      (key) => staged[key] === target?.[key],
    );
    if (!isAlike || target!.size > length) return false;
    return rename(from, this.owner.path).then(
      () => true,
      () => false,
    );
  }

  /** Gives the file, still open and not yet synced. */
  private async publishByCopy({ epoch, at, length, taking }: Prepared): Promise<FileHandle> {
    const { owner } = this;
    const target = await open(owner.path, constants.O_WRONLY | constants.O_CREAT);
    try {
      if (taking) await target.truncate(at);
      const { size } = await target.stat();
      if (size < at || size > length) throw owner.refusal('was changed by something else while the job ran');
      await copyInto(target, at, this.staging.pathOf(String(epoch)), length - at);
      return target;
    } catch (error) {
      await target.close();
      throw error;
    }
  }

  private async sync({ epoch, at, taking }: Prepared, written: FileHandle | undefined): Promise<void> {
    const { checkpoint } = this.context;
    try {
      if (checkpoint) await written?.sync();
    } finally {
      await written?.close();
    }
    if (checkpoint && (taking || at === 0)) await syncPath(dirname(this.owner.path), 'folder');
    await this.staging.remove((name) => name === String(epoch));
  }
}

/** What must stay the same for new rows to fit under the old. JSON names its columns in every row. */
function layoutOf({ format, sep, gzip }: Output, { fields }: SinkContext): string {
  return JSON.stringify([format.startsWith('json') ? 'json' : [format, sep, namesOf(fields)], gzip]);
}
