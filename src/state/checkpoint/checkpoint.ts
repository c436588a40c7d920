import type { Field } from 'apache-arrow';
import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Json } from '../../core/json.js';
import type { StateChange } from '../../core/micro-batch.js';
import { CacheBudget } from '../stores/cache-budget.js';
import { isPageKey } from '../stores/keyed-pages.js';
import { type CommitLog, DamagedError, LevelStore } from '../level-store.js';
import { DATA, FORMAT_VERSION, HEADER, SPILLED, STAGING, verifiedHeader, writeHeader } from './header.js';
import { fileSizes } from './file-sizes.js';
import { ALL_GROUPS, JOB_GROUP, statePrefix, TASK_GROUP } from '../keys.js';
import { decodeRecord, encodeRecord, OperatorState } from '../stores/operator-state.js';
import { freeChanges } from '../stores/packed-changes.js';
import { isRunKey } from '../stores/row-buffer.js';
import { spilledSizes } from '../stores/spill-files.js';
import { TableLog } from '../stores/table-log.js';

const EPOCH_KEY = `${JOB_GROUP}epoch`;
const RECORD_PREFIX = `${JOB_GROUP}record/`;

export interface CheckpointOptions {
  /** What errors call it. */
  label: string;
  /** False for a replay that keeps no checkpoint, whose commits need not be synced. */
  durable: boolean;
  cacheBytes: number;
  /** Makes the folder a copy of another log. It must bring the disk up to date, and gives where commits then go. */
  follow?(levelStore: LevelStore): Promise<CommitLog>;
}

/** A job's folder: a header, LevelDB, and the files that its operators have spilled and its sinks have staged. */
export class Checkpoint {
  readonly budget: CacheBudget;
  private failed = false;

  private constructor(
    readonly folder: string,
    readonly id: string,
    /** An older format is raised by the first commit, so that a start that is refused leaves it as it was. */
    public format: number,
    private readonly levelStore: LevelStore,
    private readonly log: CommitLog,
    private readonly stored: Map<string, Buffer>,
    epoch: number,
    private readonly options: CheckpointOptions,
  ) {
    this.budget = new CacheBudget(options.cacheBytes);
    this.budget.committedEpoch = epoch;
  }

  static async open(folder: string, options: CheckpointOptions): Promise<Checkpoint> {
    const { label, durable, follow } = options;
    const header = await verifiedHeader(folder, label);
    if (!header) await mkdir(join(folder, DATA), { recursive: true });
    else if (header.closedWith) await writeHeader(folder, { ...header, closedWith: undefined });

    const levelStore = await LevelStore.open(join(folder, DATA), label, { create: !header, durable });
    try {
      if (!header && (await levelStore.get(EPOCH_KEY))) throw new DamagedError(label, `${HEADER} is missing`);
      // The header comes last, so a folder that has one was made whole.
      const id = header?.id ?? randomUUID();
      if (!header) await writeHeader(folder, { format: FORMAT_VERSION, id });
      const log = (await follow?.(levelStore)) ?? levelStore;
      const epoch = await levelStore.get(EPOCH_KEY);
      const records = await levelStore.scan(RECORD_PREFIX);
      const stored = new Map(records.map(([name, value]) => [Buffer.from(name, 'latin1').toString(), value]));
      return new Checkpoint(
        folder,
        id,
        header?.format ?? FORMAT_VERSION,
        levelStore,
        log,
        stored,
        epoch ? decodeRecord(epoch) : 0,
        options,
      );
    } catch (error) {
      await levelStore.close();
      throw error;
    }
  }

  /** The last epoch committed. */
  get epoch(): number {
    return this.budget.committedEpoch;
  }

  /** A record of the job, as last committed. */
  record<T>(name: string): T | undefined {
    const bytes = this.stored.get(name);
    return bytes && decodeRecord<T>(bytes);
  }

  /** The records whose names are `kind/NAME`, by NAME. */
  recordsOf<T>(kind: string): [string, T][] {
    return [...this.stored].flatMap(([name, bytes]): [string, T][] =>
      name.startsWith(`${kind}/`) ? [[name.slice(kind.length + 1), decodeRecord<T>(bytes)]] : [],
    );
  }

  state(id: number): OperatorState {
    const { label, durable, follow } = this.options;
    return new OperatorState(this.levelStore, this.budget, id, {
      folder: this.spillFolder(id),
      label,
      durable,
      isCopy: follow !== undefined,
    });
  }

  /** The stored rows of these live tables, and the changes that delete those of all others. */
  async tableLogs(
    tables: readonly { id: string; fields: readonly Field[] }[],
  ): Promise<{ logs: TableLog[]; stale: StateChange[] }> {
    return {
      logs: await Promise.all(tables.map(({ id, fields }) => TableLog.open(this.levelStore, id, fields))),
      stale: await TableLog.dropOthers(
        this.levelStore,
        tables.map(({ id }) => id),
      ),
    };
  }

  stagingFolder(name: string): string {
    return join(this.folder, STAGING, encodeURIComponent(name).replaceAll('.', '%2E'));
  }

  /** Commits operators' changes and the job's records in one atomic write. If nothing differs, it writes nothing. */
  async commit(
    epoch: number,
    changes: readonly StateChange[],
    records: ReadonlyMap<string, Json | undefined>,
  ): Promise<void> {
    const changed = [...records]
      .map(([name, value]) => [name, value === undefined ? null : encodeRecord(value)] as const)
      .filter(([name, bytes]) => (bytes ? !this.stored.get(name)?.equals(bytes) : this.stored.has(name)));
    if (changes.length === 0 && changed.length === 0 && !this.log.isLoaded) return;

    const own = changed.map(([name, bytes]): StateChange => [
      RECORD_PREFIX + Buffer.from(name).toString('latin1'),
      bytes,
    ]);
    this.failed = true;
    if (this.format < FORMAT_VERSION)
      await writeHeader(this.folder, { format: (this.format = FORMAT_VERSION), id: this.id });
    await this.log.commit([...changes, ...own, [EPOCH_KEY, encodeRecord(epoch)]]);
    this.failed = false;
    freeChanges(changes);
    for (const [name, bytes] of changed) {
      if (bytes) this.stored.set(name, bytes);
      else this.stored.delete(name);
    }
    this.budget.committedEpoch = epoch;
  }

  /** The size of a piece of state. Its entries are its keys, timers and buffered runs of rows; its bytes count everything. */
  async measure(id: number): Promise<{ entries: number; bytes: number }> {
    const size = await this.measureSpilled(id);
    for (const group of [...ALL_GROUPS, TASK_GROUP]) {
      for (
        let page: [string, Buffer][] = [];
        (page = await this.levelStore.scan(group + statePrefix(id), { after: page.at(-1)?.[0], limit: 4096 }))
          .length > 0;
      ) {
        for (const [key, value] of page) {
          size.entries += Number(group !== TASK_GROUP || isRunKey(key) || isPageKey(key));
          size.bytes += key.length + value.length;
        }
      }
    }
    return size;
  }

  /** About the bytes of a piece of state, at a cost that does not grow with it. */
  async estimate(id: number): Promise<number> {
    let { bytes } = await this.measureSpilled(id);
    for (const group of [...ALL_GROUPS, TASK_GROUP])
      bytes += await this.levelStore.estimate(group + statePrefix(id));
    return bytes;
  }

  /** Deletes state that a commit has dropped from the manifest. It is safe to repeat. */
  async dropState(id: number): Promise<void> {
    for (const group of [...ALL_GROUPS, TASK_GROUP]) await this.levelStore.clear(group + statePrefix(id));
    await rm(this.spillFolder(id), { recursive: true, force: true });
  }

  async close(): Promise<void> {
    await this.levelStore.close();
    // After a failed write the files may end part-way through a record, as after a crash, so no clean close is recorded. The disk may
    // also be full.
    if (this.failed) return;
    const closedWith = await fileSizes(join(this.folder, DATA));
    await writeHeader(this.folder, { format: this.format, id: this.id, closedWith }).catch(() => undefined);
  }

  private spillFolder(id: number): string {
    return join(this.folder, SPILLED, String(id));
  }

  private async measureSpilled(id: number): Promise<{ entries: number; bytes: number }> {
    const sizes = [...(await spilledSizes(this.spillFolder(id))).values()];
    return { entries: sizes.length, bytes: sizes.reduce((total, size) => total + size, 0) };
  }
}
