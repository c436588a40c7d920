import type { Field, RecordBatch } from 'apache-arrow';
import { setTimeout as sleep } from 'node:timers/promises';
import { columnsOf, takeRows, withColumns } from '../../core/batch/batch.js';
import { codeOf, FreshetError } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { failures } from '../../core/rejection.js';
import type { SliceRunner } from '../../core/slice.js';
import type {
  SourceConnector,
  SourceChunk,
  SourceContext,
  SourceReader,
  SplitPosition,
} from '../../core/source.js';
import { fileFormat, withFormat } from '../../formats/choose-format.js';
import { dataFiles } from '../../formats/file-names.js';
import { spoolIfPipe } from '../../formats/pipes.js';
import type { FileCursor, FileFormat, ReadContext } from '../../formats/file-format.js';
import { type ListedFile, listFiles, shownPath } from '../../formats/list-files.js';
import {
  partitionColumns,
  partitionSql,
  redeclaredPartitions,
  warnOfNewFolders,
  withoutPartitions,
} from '../../formats/partition-columns.js';
import type { FormatName, ReadOptions } from '../../formats/read-options.js';
import { type ColumnSpec, declaredColumns, fieldOf, keepSpelling } from '../../formats/values/column-spec.js';
import { type PinnedOptions, pinOptions, underOptions } from '../../formats/values/pinned-options.js';
import type { Database } from '../../sql/duckdb/database.js';
import { quoteName } from '../../sql/quote.js';
import { type FileEntry, type FileProgress, KnownFiles } from './known-files.js';
import { FileChangedError, OpenFile } from './open-file.js';
import { reconcile } from './progress.js';

/** What the first file showed. It is pinned, so that the stream's columns never change by themselves. */
type Shape = { format: FormatName; columns: ColumnSpec[]; partitions: ColumnSpec[]; options?: PinnedOptions };

type Position = { shape?: Shape; files: [key: string, progress: FileProgress][] };

const POLL_MILLISECONDS = 100;
const QUIET_MILLISECONDS = 2000;
const SMALL_FILE_BYTES = 2 ** 18;

/** A file, a folder or a glob. All its files are one partition, read in natural name order and then as they are found. */
export function fileSource(
  /** `holds` is the format by which its files are chosen, if they are read as another. */
  place: { path: string; identity: string; holds?: FormatName },
  options: ReadOptions,
  database: Database,
): SourceConnector {
  return {
    identity: place.identity,
    async open(context) {
      const location = await spoolIfPipe(place.path, database.scratch);
      return new FileReader(
        location,
        context,
        { options, database, warn: context.warn },
        place.holds,
      ).start();
    },
  };
}

class FileReader implements SourceReader {
  readonly partitions = 1;
  fields: readonly Field[] = [];
  private readonly known: KnownFiles;
  private shape?: Shape;
  private format?: FileFormat;
  private files: ListedFile[] = [];
  private queue: ListedFile[] = [];
  private current?: { file: ListedFile; opened: OpenFile; cursor: FileCursor; constants?: RecordBatch };
  private readonly openFiles = new Set<OpenFile>();
  private listAgainAt = 0;

  constructor(
    private readonly location: string,
    private readonly context: SourceContext,
    private reading: ReadContext,
    private readonly holds: FormatName | undefined,
  ) {
    const saved = context.position as Position | undefined;
    this.known = new KnownFiles((context.entries ?? []) as [string, FileEntry][], saved?.files ?? []);
    this.shape = saved?.shape;
  }

  async start(): Promise<this> {
    if (!(await this.list()) && !this.shape)
      throw new FreshetError(`no such file or folder: ${shownPath(this.location)}`);
    const declared = declaredColumns(this.reading.options);
    if (declared && this.shape)
      this.shape = withDeclared(
        { ...this.shape, partitions: redeclaredPartitions(this.shape, this.files, declared) },
        declared,
      );
    const { shape } = this;
    if (shape) {
      const detect = async (): Promise<ColumnSpec[] | undefined> =>
        (await this.detect(this.files, shape.partitions))?.columns;
      this.shape = {
        ...shape,
        ...(await underOptions(
          shape,
          this.reading.options,
          detect,
          shownPath(this.location),
          this.context.warn,
        )),
      };
    }
    while (!(await this.findShape()) && !declared) {
      if (!this.context.follow) {
        const problem =
          this.files.length > 0
            ? 'has no rows to tell its columns by; give the source a schema'
            : 'matches no file; check the path, or give the source a schema';
        throw new FreshetError(`${shownPath(this.location)} ${problem}`);
      }
      this.context.warn(
        `${shownPath(this.location)} has no rows yet, and no schema; waiting for a first row`,
      );
      this.context.onWaiting();
      await sleep(POLL_MILLISECONDS, undefined, { signal: this.context.signal });
      await this.list();
    }
    this.fields = (declared ?? [...this.shape!.columns, ...this.shape!.partitions]).map(fieldOf);
    return this;
  }

  get kernelColumns(): string[] | undefined {
    return this.shape && this.format!.kernelColumns(this.shape.columns, this.reading.options);
  }

  get backlog(): number {
    const { current, queue } = this;
    return sizeOf(queue) + (current ? current.file.size * (1 - current.cursor.fraction) : 0);
  }

  get fraction(): number {
    return 1 - this.backlog / Math.max(1, sizeOf(this.files));
  }

  async read(
    _partition: number,
    limit: number,
    wanted: readonly string[],
    runner?: SliceRunner,
  ): Promise<SourceChunk | undefined> {
    if (
      !this.current &&
      this.queue.length === 0 &&
      this.context.follow &&
      performance.now() >= this.listAgainAt
    )
      await this.list();
    if (!(await this.findShape())) this.queue = [];
    while (this.current || this.queue.length > 0) {
      try {
        const chunk = this.current ? await this.readCurrent(limit, wanted, runner) : await this.openNext();
        if (chunk) return chunk;
      } catch (error) {
        // It was rotated away or rewritten since the listing. The next listing finds out which.
        const hasChanged = error instanceof FileChangedError || codeOf(error) === 'ENOENT';
        if (!hasChanged || !this.context.follow) throw error;
      }
    }
    return undefined;
  }

  position(unread: number): Position {
    this.notePlace(unread);
    return { shape: this.shape, files: this.known.all() };
  }

  splitPosition(unread: number): SplitPosition {
    this.notePlace(unread);
    return { position: { shape: this.shape, files: [] }, entries: this.known.takeChanges() };
  }

  async close(): Promise<void> {
    await this.current?.cursor.close();
    for (const opened of this.openFiles) opened.close();
  }

  private notePlace(unread: number): void {
    const { current, known } = this;
    if (current)
      known.set(current.file.key, { ...known.get(current.file.key)!, place: current.cursor.place(unread) });
  }

  /** Finds the files that have something unread. Gives false if the location does not exist. */
  private async list(): Promise<boolean> {
    const started = performance.now();
    const listing = await listFiles(this.location);
    const listed = dataFiles(
      listing.files ?? [],
      this.holds ?? this.shape?.format ?? this.reading.options.format,
      this.context.warn,
    );
    const all = await reconcile(this.known, listed, listing.root, this.context.warn, this.listAgainAt === 0);
    // A writer that has gone on to a newer file has finished the older ones.
    const newest = all.reduce((time, { modified }) => Math.max(time, modified), 0);
    const isSettled = (file: ListedFile): boolean =>
      file.modified < newest && Date.now() - file.modified > QUIET_MILLISECONDS;
    this.files = all.map((file) => ({ ...file, complete: !this.context.mayGrow || isSettled(file) }));

    const unread = this.files.filter((file) => {
      const progress = this.known.get(file.key);
      return (
        file.size > 0 &&
        (!progress?.read || file.size > progress.size || (progress.read === 'lines' && file.complete))
      );
    });
    // After a restart, the file that was being read comes first.
    const wasOpen = (file: ListedFile): number =>
      Number(this.known.has(file.key) && !this.known.get(file.key)!.read);
    this.queue = unread.toSorted((a, b) => wasOpen(b) - wasOpen(a));
    this.listAgainAt = performance.now() + Math.max(POLL_MILLISECONDS, 50 * (performance.now() - started));
    return listing.files !== undefined;
  }

  private async findShape(): Promise<boolean> {
    const partitions =
      this.shape?.partitions ??
      partitionColumns(this.files, this.reading.options, this.context.warn, 'stream');
    this.shape ??= await this.detect(this.queue, partitions);
    if (this.shape && !this.format) {
      this.format = await fileFormat(this.shape.format);
      this.reading = { ...this.reading, options: withoutPartitions(this.reading.options, partitions) };
    }
    return this.shape !== undefined;
  }

  /** The shape of the first of `files` that has rows. */
  private async detect(files: readonly ListedFile[], partitions: ColumnSpec[]): Promise<Shape | undefined> {
    for (const file of files.filter(({ size }) => size > 0)) {
      const options = withoutPartitions(await withFormat(file, this.reading), partitions);
      const format = await fileFormat(options.format!);
      const columns = await format.streamColumns(file, { ...this.reading, options }, this.context.eventTime);
      if (!columns) continue;
      return {
        format: options.format!,
        columns,
        partitions: partitions.filter(({ name }) => !columns.some((column) => column.name === name)),
        options: pinOptions(this.reading.options),
      };
    }
    return undefined;
  }

  private async openNext(): Promise<undefined> {
    const listed = this.queue.shift()!;
    const opened: OpenFile = OpenFile.open(listed, this.context.warn, () => this.openFiles.delete(opened));
    this.openFiles.add(opened);
    try {
      // Whether a file is finished was judged by its listing.
      const isAsListed = opened.file.inode === listed.inode && opened.file.size === listed.size;
      if (!isAsListed && this.context.mayGrow) throw new FileChangedError(listed);
      await this.begin(opened);
    } catch (error) {
      opened.verify();
      throw error;
    } finally {
      if (!this.current) opened.release();
    }
  }

  private async begin(opened: OpenFile): Promise<void> {
    const { file } = opened;
    const { columns, partitions } = this.shape!;
    const earlier = this.known.get(file.key);
    if (earlier && !opened.continues(earlier)) throw new FileChangedError(file);
    const cursor = await this.format!.openCursor(file, columns, earlier?.place, this.reading);
    if (!cursor) return;
    this.known.set(file.key, { place: earlier?.place, ...opened.identity });
    warnOfNewFolders(file, [...columns, ...partitions], this.reading);
    const values = partitions.map((spec) => `${partitionSql(file, spec)} AS ${quoteName(spec.name)}`);
    const constants =
      values.length > 0
        ? await this.reading.database.use((connection) => connection.query(`SELECT ${values}`))
        : undefined;
    this.current = { file, opened, cursor, constants };
  }

  private async readCurrent(
    limit: number,
    wanted: readonly string[],
    runner?: SliceRunner,
  ): Promise<SourceChunk | undefined> {
    const { file, opened, cursor, constants } = this.current!;
    const before = cursor.place(0);
    let chunk;
    try {
      // A change explains any other failure, and makes the rows worthless, so it is what is reported.
      chunk = await cursor.read(limit, wanted, runner).finally(() => opened.verify());
    } catch (error) {
      await this.closeCurrent(before);
      throw error;
    }
    if (!chunk) return this.closeCurrent(cursor.place(0), file.complete ? 'all' : 'lines');
    opened.hold();
    const withConstants = (rows: RecordBatch): RecordBatch =>
      constants ? withColumns(rows, columnsOf(takeRows(constants, new Int32Array(rows.numRows)))) : rows;
    const readAgain = (read: () => Promise<RecordBatch>): Promise<RecordBatch> =>
      read()
        .finally(() => opened.verify())
        .then(withConstants);
    const { precomputed } = chunk;
    const columns = precomputed?.columns;
    return {
      ...chunk,
      precomputed: precomputed && {
        ...precomputed,
        columns: columns && (() => readAgain(columns)),
      },
      rows: withConstants(chunk.rows),
      problems: failures(chunk.problems, 'undecodable'),
      isShort: file.size <= SMALL_FILE_BYTES && chunk.rows.numRows < limit,
      container: () => file.key,
      whole: () => readAgain(chunk.whole),
      release: () => opened.release(),
    };
  }

  private async closeCurrent(place: Json, read?: FileProgress['read']): Promise<undefined> {
    const { file, opened, cursor } = this.current!;
    this.known.set(file.key, { ...this.known.get(file.key)!, place, read });
    this.current = undefined;
    await cursor.close();
    opened.release();
  }
}

function sizeOf(files: readonly ListedFile[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

function withDeclared(shape: Shape, declared: readonly ColumnSpec[]): Shape {
  const own = declared.filter(({ name }) => !shape.partitions.some((column) => column.name === name));
  return { ...shape, columns: keepSpelling(own, shape.columns) };
}
