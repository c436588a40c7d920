import type { EntryTable } from './entry-table.js';

/** Entries in key order, of which those before `front` have been taken. */
interface Run {
  readonly ids: number[];
  front: number;
}

const restOf = ({ ids, front }: Run): number[] => ids.slice(front);
const lengthOf = ({ ids, front }: Run): number => ids.length - front;

/**
 * The entries of a table in key order. They are kept as sorted runs, each less than half as long as the one before it, so adding a few
 * entries to very many does not move those. It may give an entry that has lost its value, or give one twice.
 */
export class KeyOrder {
  private runs: Run[] = [];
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
      for (const run of runs)
        if (run !== least && table.compare(run.ids[run.front], least.ids[least.front]) < 0) least = run;
      if (!take(least.ids[least.front])) return;
      if (++least.front === least.ids.length) runs.splice(runs.indexOf(least), 1);
    }
  }

  /** `renumbered` gives the new numbers of those entries that the table has kept. */
  renumber(renumbered: (ids: number[]) => number[]): void {
    this.added = renumbered(this.added);
    this.runs = this.runs.map((run) => ({ ids: renumbered(restOf(run)), front: 0 })).filter(lengthOf);
  }

  private sortAdded(): void {
    const { runs, table } = this;
    let ids = this.added.filter((id) => table.hasValue(id));
    this.added = [];
    if (ids.length === 0) return;
    while (runs.length > 0 && lengthOf(runs.at(-1)!) <= 2 * ids.length) ids = restOf(runs.pop()!).concat(ids);
    // V8 finds the parts that are in order already, and merges them.
    runs.push({ ids: ids.sort(table.compare), front: 0 });
  }
}
