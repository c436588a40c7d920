import type { EntryTable } from './entry-table.js';

/**
 * The entries of a table in key order. They are kept as sorted runs, each less than half as long as the one before it, so adding a few
 * entries to very many does not move those. It may give an entry that has lost its value, or give one twice.
 */
export class KeyOrder {
  /** Each has its least key last. */
  private runs: number[][] = [];
  private added: number[];

  constructor(private readonly table: EntryTable) {
    this.added = Array.from({ length: table.size }, (_, id) => id);
  }

  add(id: number): void {
    this.added.push(id);
  }

  /** Removes entries, from the least on, for as long as `take` gives true. */
  takeWhile(take: (id: number) => boolean): void {
    this.sortAdded();
    const { runs, table } = this;
    while (runs.length > 0) {
      let least = runs[0];
      for (let at = 1; at < runs.length; at++)
        if (table.compare(runs[at].at(-1)!, least.at(-1)!) < 0) least = runs[at];
      if (!take(least.at(-1)!)) return;
      least.pop();
      if (least.length === 0) runs.splice(runs.indexOf(least), 1);
    }
  }

  /** `renumbered` gives the new numbers of those entries that the table has kept. */
  renumber(renumbered: (ids: number[]) => number[]): void {
    this.added = renumbered(this.added);
    this.runs = this.runs.map(renumbered).filter((run) => run.length > 0);
  }

  private sortAdded(): void {
    const { runs, table } = this;
    let run = this.added.filter((id) => table.hasValue(id));
    this.added = [];
    if (run.length === 0) return;
    while (runs.length > 0 && runs.at(-1)!.length <= 2 * run.length) run = runs.pop()!.concat(run);
    // V8 finds the parts that are in order already, and merges them.
    runs.push(run.sort((a, b) => table.compare(b, a)));
  }
}
