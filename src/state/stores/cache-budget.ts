import type { StateChange } from '../../core/micro-batch.js';
import { KeyFilter } from './key-filter.js';

/** The memory that all the stores of a task share. */
export class CacheBudget {
  /** An estimate of what the stores hold, and of the part that no barrier has taken yet. */
  bytes = 0;
  dirtyBytes = 0;
  /** What was handed over at or before this epoch is on disk, and may be evicted. */
  committedEpoch = 0;
  /** How often a store has had to evict entries. */
  evictions = 0;
  private filter?: KeyFilter;

  constructor(readonly limit: number) {}

  /** Where a bucket notes the keys that it evicts, so that a key that is new seldom costs a read of the disk. */
  get evictedKeys(): KeyFilter {
    if (!this.filter || this.filter.isFull) this.filter = new KeyFilter(Math.min(this.limit / 4, 2 ** 28));
    return this.filter;
  }

  get isOver(): boolean {
    return this.bytes > this.limit;
  }

  /** Dirty entries are never evicted, so too many of them force a commit. */
  get needsCommit(): boolean {
    return this.dirtyBytes > this.limit / 4;
  }
}

/** Part of an operator's state. */
export interface Store {
  /** Adds to `changes` all that changed since the last barrier. No read may be under way. */
  handOver(epoch: number, changes: StateChange[]): void;
  /** Frees what it can, if the budget is exceeded. No read may be under way. */
  trim?(): void;
}
