import { hashText } from '../../state/keys.js';
import { packText, Unpacker } from '../../state/paged/packing.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { type RowSet, RowsByKey } from '../changes/rows-by-key.js';

/** The number of logs, among which keys are spread by their hash. This is a stored format. */
const LOGS = 4096;
/** The mean length at which a log is merged. The lengths differ, or evenly spread keys would fill all logs in one epoch. */
const LOG_ROWS = 2048;
/** The most rows that are merged at a time, since what a merge writes stays in memory until the next commit. */
const MERGED_ROWS = 32_768;

const logOf = (key: string): number => hashText(key) & (LOGS - 1);
const nameOf = (log: number): string => String.fromCharCode(log >> 8, log & 0xff);

/**
 * Appended rows of keys that are not in the cache. To add each to its key at once would read and rewrite that key for every row. So
 * they wait in short logs, and a log is merged into its keys when it is full, one of them is sought, or the join is idle.
 */
export class DeferredRows {
  private added = new Map<number, string[]>();
  /** The logs before this one are empty. */
  private firstUsed = 0;

  private constructor(private readonly logs: RowsByKey) {}

  /** It takes a letter and its capital. */
  static async open(state: OperatorState, letter: string): Promise<DeferredRows> {
    return new DeferredRows(await RowsByKey.open(state, letter, false));
  }

  /** `save` must follow before any search. */
  add(key: string, row: string): void {
    const log = logOf(key);
    const items = this.added.get(log);
    if (items) items.push(packText(key) + row);
    else this.added.set(log, [packText(key) + row]);
  }

  async save(target: RowsByKey): Promise<void> {
    if (this.added.size === 0) return;
    const added = [...this.added];
    [this.added, this.firstUsed] = [new Map<number, string[]>(), 0];
    const heads = await this.logs.headsOf(added.map(([log]) => nameOf(log)));
    for (const [at, [log, items]] of added.entries()) {
      const list = this.logs.rowsOf(nameOf(log), heads[at]);
      for (const item of items) list.add(item, 1);
      if (list.size >= LOG_ROWS * (0.5 + log / LOGS)) await merge(list, target);
      this.logs.save(nameOf(log), list);
    }
  }

  /** Merges the next few logs. */
  async drain(target: RowsByKey): Promise<void> {
    for (let room = MERGED_ROWS; room > 0 && this.firstUsed < LOGS && !this.logs.isEmpty;) {
      const name = nameOf(this.firstUsed++);
      const list = this.logs.rowsOf(name, this.logs.headOf(name));
      room -= list.size;
      await merge(list, target);
      this.logs.save(name, list);
    }
  }

  /** Moves the rows of these keys to `target`, as far as it can, and gives the rest. */
  async search(keys: readonly string[], target: RowsByKey): Promise<Map<string, string[]>> {
    const found = new Map<string, string[]>();
    if (this.logs.isEmpty || this.firstUsed === LOGS) return found;
    const names = [...new Set(keys.map(logOf))].map(nameOf);
    let room = MERGED_ROWS;
    let sought: Set<string> | undefined;
    for (const [at, head] of (await this.logs.headsOf(names)).entries()) {
      if (head === undefined) continue;
      const list = this.logs.rowsOf(names[at], head);
      if ((room -= list.size) < 0) {
        collect(list, found, (sought ??= new Set(keys)));
        continue;
      }
      await merge(list, target);
      this.logs.save(names[at], list);
    }
    return found;
  }
}

function collect(list: RowSet, rows: Map<string, string[]>, sought?: ReadonlySet<string>): void {
  for (const [item] of list.entries()) {
    const from = new Unpacker(item);
    const key = from.text();
    if (sought && !sought.has(key)) continue;
    const own = rows.get(key);
    if (own) own.push(item.slice(from.at));
    else rows.set(key, [item.slice(from.at)]);
  }
}

/** Leaves the list empty. */
async function merge(list: RowSet, target: RowsByKey): Promise<void> {
  const rows = new Map<string, string[]>();
  collect(list, rows);
  list.clear();
  const keys = [...rows.keys()];
  (await target.headsOf(keys)).forEach((head, at) => {
    const own = target.rowsOf(keys[at], head);
    for (const row of rows.get(keys[at])!) own.add(row, 1);
    target.save(keys[at], own);
  });
}
