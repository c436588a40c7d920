import { realpath } from 'node:fs/promises';
import { Level } from 'level';
import { codeOf, FreshetError, messageOf } from '../core/errors.js';
import type { StateChange } from '../core/micro-batch.js';
import { afterPrefix } from './keys.js';
import { eachChange } from './stores/packed-changes.js';

/** Where commits go. A single process writes straight to LevelDB; a cluster's task writes to its changelog first. */
export interface CommitLog {
  /** Whether it has more than the changes to commit, so that a commit with none must not be skipped. */
  readonly isLoaded?: boolean;
  /** Makes all of the changes durable, or none. */
  commit(changes: Iterable<StateChange>): Promise<void>;
}

/** A failed second open in one process releases the first one's lock, so it must never be tried. */
const openFolders = new Set<string>();

const ESTIMATE_ENTRIES = 128;

const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');

interface Range {
  /** The key, without the prefix, after which to start. */
  after?: string;
  limit?: number;
  values?: boolean;
}

/**
 * The methods that every implementation of `level` gives its batches. The public ones allow a batch one write, and its memory then
 * stays until V8 collects it, though V8 does not know how large it is.
 */
interface NativeBatch {
  _put(key: Buffer, value: Buffer): void;
  _del(key: Buffer): void;
  _write(options: { sync: boolean }): Promise<void>;
  _clear(): void;
}

/** The committed state, in LevelDB. */
export class LevelStore implements CommitLog {
  private readonly spareBatches: NativeBatch[] = [];

  private constructor(
    private readonly level: Level<Buffer, Buffer>,
    private readonly folder: string,
    private readonly label: string,
    private readonly durable: boolean,
  ) {}

  /** `folder` must exist. `label` names the checkpoint in errors. Unless `durable`, commits are not synced. */
  static async open(
    folder: string,
    label: string,
    { create, durable }: { create: boolean; durable: boolean },
  ): Promise<LevelStore> {
    const real = await realpath(folder);
    if (openFolders.has(real)) throw new LockedError(label);
    openFolders.add(real);
    const level = new Level<Buffer, Buffer>(real, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      createIfMissing: create,
      writeBufferSize: 16 * 2 ** 20,
      // LevelDB maps its open tables into memory, so this also bounds what it adds to the process.
      maxOpenFiles: 80,
    });
    try {
      await level.open();
    } catch (error) {
      openFolders.delete(real);
      throw explain(error, label);
    }
    return new LevelStore(level, real, label, durable);
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.guard(this.level.get(bytes(key)));
  }

  getSync(key: Buffer): Buffer | undefined {
    try {
      return this.level.getSync(key);
    } catch (error) {
      throw explain(error, this.label);
    }
  }

  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.guard(this.level.getMany(keys));
  }

  /** Entries whose key starts with `prefix`, in order. */
  entries(prefix: string, { after, limit = -1, values = true }: Range = {}): Promise<[Buffer, Buffer][]> {
    const end = afterPrefix(prefix);
    const range = {
      ...(after === undefined ? { gte: bytes(prefix) } : { gt: bytes(prefix + after) }),
      ...(end && { lt: bytes(end) }),
    };
    return this.guard(this.level.iterator({ ...range, limit, values, highWaterMarkBytes: 2 ** 20 }).all());
  }

  /** Like `entries`, with each key as text and without the prefix. */
  async scan(prefix: string, range?: Range): Promise<[string, Buffer][]> {
    const entries = await this.entries(prefix, range);
    return entries.map(([key, value]) => [key.toString('latin1', prefix.length), value]);
  }

  /** About the bytes under a prefix. LevelDB knows the size of its files alone, so the first entries are counted too. */
  async estimate(prefix: string): Promise<number> {
    const entries = await this.entries(prefix, { limit: ESTIMATE_ENTRIES });
    const counted = entries.reduce((total, [key, value]) => total + key.length + value.length, 0);
    if (entries.length < ESTIMATE_ENTRIES) return counted;
    const level = this.level as unknown as { approximateSize(from: Buffer, to: Buffer): Promise<number> };
    return Math.max(
      counted,
      await this.guard(level.approximateSize(bytes(prefix), bytes(afterPrefix(prefix)!))),
    );
  }

  async commit(changes: Iterable<StateChange>): Promise<void> {
    // Only a new batch checks that the store is open.
    const spare = this.level.status === 'open' ? this.spareBatches.pop() : undefined;
    const batch = spare ?? (this.level.batch() as unknown as NativeBatch);
    try {
      eachChange(changes, (key, value) => (value ? batch._put(key, value) : batch._del(key)));
      await this.guard(batch._write({ sync: this.durable }));
    } finally {
      batch._clear();
      this.spareBatches.push(batch);
    }
  }

  /** This is not atomic. Use it only on keys that the last commit no longer refers to. */
  async clear(prefix: string): Promise<void> {
    await this.guard(this.level.clear({ gte: bytes(prefix), lt: bytes(afterPrefix(prefix)!) }));
  }

  async close(): Promise<void> {
    await this.level.close();
    openFolders.delete(this.folder);
  }

  private guard<T>(call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => Promise.reject(explain(error, this.label)));
  }
}

export class LockedError extends FreshetError {
  constructor(label: string) {
    super(
      `the checkpoint ${label} is locked by another job; stop that job, or give this one its own --checkpoint`,
    );
  }
}

export class DamagedError extends FreshetError {
  constructor(label: string, how: string) {
    super(`the checkpoint ${label} is damaged (${how}); restore a backup, or move it away to start afresh`);
  }
}

function explain(error: unknown, label: string): unknown {
  const cause = (error as Error).cause ?? error;
  const message = messageOf(cause);
  if (codeOf(cause) === 'LEVEL_LOCKED') return new LockedError(label);
  if (/No space left|quota exceeded|File too large/i.test(message)) {
    return new FreshetError(
      `the disk that holds the checkpoint ${label} is full; free some space and start again`,
    );
  }
  if (/Corruption|does not exist|No such file/.test(message)) return new DamagedError(label, message);
  return /IO error/.test(message)
    ? new FreshetError(`the checkpoint ${label} cannot be used: ${message}`)
    : error;
}
