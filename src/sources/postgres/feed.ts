import type { LogMessage, Relation, Tuple } from '../../clients/postgres/pgoutput.js';
import type { PostgresTransaction } from '../../clients/postgres/server.js';
import type { Snapshot } from '../../clients/postgres/snapshot.js';
import { quoted } from '../../clients/postgres/table-name.js';
import { Change } from '../../core/change-records.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { compareColumns, describeTable, type FoundTable, identityError, type Table } from './table.js';

export interface ChangeRecord {
  change?: number;
  /** In the order of the pinned columns. */
  values: Tuple;
  kept?: string[];
  link?: string;
}

/** How far a table's snapshot has come: it has not begun, it has given the rows up to a key, or it is done. */
export type SnapshotPlace = 'none' | { after: (string | null)[] } | 'done';

/** One source's part of a database's log. */
export class Feed {
  /** Its records of the round that is being handed out. */
  queue: ChangeRecord[] = [];
  /** Whether some of those have yet to be sent in an epoch. */
  isUnsent = false;
  private readonly keyPlaces: number[];
  private readonly places = new WeakMap<Relation, number[]>();
  private cursorOf?: Snapshot;

  constructor(
    readonly source: string,
    /** The table as the user named it. */
    readonly name: string,
    readonly table: Table,
    readonly found: FoundTable,
    readonly key: readonly string[],
    public snapshot: SnapshotPlace,
    private readonly warn: Warn,
  ) {
    this.keyPlaces = key.map((own) => namesOf(table.columns).indexOf(own));
  }

  private get reset(): string {
    return `to read it anew as it now is, pass --reset ${this.source}`;
  }

  /** The log says nothing of a table that is dropped, and of a changed one only with its next row. */
  async check(transaction: PostgresTransaction): Promise<void> {
    const now = await describeTable(transaction, this.name);
    if (now?.oid !== this.table.oid)
      throw new FreshetError(
        `the table ${this.name} has been ${now ? `dropped and made again; ${this.reset}` : 'dropped or renamed; put it back, or name another'}`,
      );
    compareColumns(this.table, now.columns, this.name, this.reset, this.warn);
  }

  /** The next rows of the snapshot, in order of key, so that another snapshot can go on from the last. */
  async readSnapshot(snapshot: Snapshot, count: number): Promise<ChangeRecord[]> {
    const { snapshot: place, key } = this;
    const cursor = 'snapshot_rows';
    if (this.cursorOf !== snapshot) {
      const after = typeof place === 'object' ? place.after : [];
      const where =
        after.length > 0 ? `WHERE (${key.map(quoted)}) > (${after.map((_, at) => `$${at + 1}`)})` : '';
      await snapshot.ask(
        `DECLARE ${cursor} NO SCROLL CURSOR FOR ${this.select} ${where} ORDER BY ${key.map(quoted)}`,
        after,
      );
      this.cursorOf = snapshot;
    }
    const { rows } = await snapshot.ask(`FETCH ${count} FROM ${cursor}`);
    if (rows.length < count) await snapshot.ask(`CLOSE ${cursor}`);
    this.snapshot = rows.length < count ? 'done' : { after: this.keyPlaces.map((at) => rows.at(-1)![at]) };
    // The job may still hold the rows of an earlier snapshot.
    const first = place === 'none' ? [{ change: Change.truncate, values: [] }] : [];
    return [...first, ...rows.map((values) => ({ values }))];
  }

  /** What a message of the log does to the table. One whose snapshot has not begun needs none of them. */
  recordsOf(message: LogMessage): ChangeRecord[] {
    if (this.snapshot === 'none') return [];
    if (message.kind === 'truncate')
      return message.oids.includes(this.table.oid) ? [{ change: Change.truncate, values: [] }] : [];
    if (message.kind !== 'row' || message.relation.oid !== this.table.oid) return [];
    const { relation } = message;
    const places = this.placesIn(relation);
    const [before, after] = [message.before, message.after].map(
      (tuple) => tuple && places.map((at) => tuple[at]),
    );
    const deleted = before && {
      change: Change.delete,
      values: before.map((value, at) => (this.keyPlaces.includes(at) ? value : null)),
    };
    if (!after) return [deleted!];
    // Outside the replica identity, the old row has nulls.
    const values = after.map((value, at) =>
      value === undefined && relation.columns[places[at]].isKey ? before?.[at] : value,
    );
    const unchanged = values.includes(undefined)
      ? namesOf(this.table.columns).filter((_, at) => values[at] === undefined)
      : undefined;
    if (!before || this.keyPlaces.every((at) => before[at] === values[at]))
      return [{ values, kept: unchanged }];
    const link = unchanged && 'update';
    return [
      { ...deleted!, link },
      { values, kept: unchanged, link },
    ];
  }

  /** While its snapshot is unfinished, the job may not have the row whose values a record keeps. The snapshot has them. */
  async complete(record: ChangeRecord, snapshot: Snapshot): Promise<void> {
    const where = this.key.map((name, at) => `${quoted(name)} = $${at + 1}`).join(' AND ');
    const [row] = (
      await snapshot.ask(
        `${this.select} WHERE ${where}`,
        this.keyPlaces.map((at) => record.values[at]),
      )
    ).rows;
    record.values = record.values.map((value, at) => (value === undefined ? (row?.[at] ?? null) : value));
    record.kept = undefined;
  }

  private get select(): string {
    return `SELECT ${namesOf(this.table.columns).map(quoted)} FROM ${this.found.only}`;
  }

  private placesIn(relation: Relation): number[] {
    if (!this.places.has(relation)) {
      const { columns } = relation;
      compareColumns(this.table, columns, this.name, this.reset, this.warn);
      if (!this.key.every((name) => columns.some((own) => own.name === name && own.isKey)))
        throw new FreshetError(
          `${identityError(this.found.sql, this.key).message}, and pass --reset ${this.source}`,
        );
      this.places.set(
        relation,
        this.table.columns.map(({ name }) => namesOf(columns).indexOf(name)),
      );
    }
    return this.places.get(relation)!;
  }
}
