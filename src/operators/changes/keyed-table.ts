import type { DataType, Field } from 'apache-arrow';
import { sequence } from '../../core/batch/reshape.js';
import {
  column,
  columnsOf,
  decodeBatch,
  hasColumn,
  selectColumns,
  takeRows,
  toRows,
  withColumns,
} from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { bitsColumn } from '../../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { ENCODED_NULL, rowEncoder, splitRow } from '../../core/batch/row-codec.js';
import { toValues } from '../../core/batch/to-values.js';
import { BOOLEAN, field } from '../../core/batch/types.js';
import { CHANGE, Change, KEPT, LINK, type TableKey } from '../../core/change-records.js';
import { FreshetError } from '../../core/errors.js';
import { toJsonText } from '../../core/json.js';
import {
  deriveRows,
  type Epoch,
  type MicroBatch,
  ORDER_FIELDS,
  type Part,
  PARTITION,
  partitionNumber,
  TIME,
  traceToSelf,
  withVisible,
} from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { JoiningOperator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import { packCount, packText, Unpacker } from '../../state/paged/packing.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorContext } from '../context.js';
import { keyIds, nullKeys } from '../keyed.js';
import { emitInParts, withDiffs } from './in-parts.js';
import { RowReferences } from './row-references.js';

/** The column that marks a deleted row among a table's versions. */
export const DELETED = '__deleted';

export interface KeyedTableSetup extends TableKey {
  source: string;
  fields: readonly Field[];
  /** With `'versions'`, it appends each new row at its event time, and a deleted row once more. */
  emits: 'changes' | 'versions';
  /** Whether the version is the event time. A stale row is then still a version, of an earlier time. */
  isVersionedByTime: boolean;
  /** Whether other tasks hold some of its keys. */
  isShared: boolean;
}

/**
 * What is stored for a key: a count whose bits are the two flags and then the partition, and the row.
 * A deleted row is kept only for its version.
 */
interface Held {
  isDeleted: boolean;
  /** Set if the last record was a delete. */
  awaitsTombstone: boolean;
  partition: number;
  row: string;
  /** The number of the batch's row that equals it, if there is one. */
  fresh?: number;
}

/** `floor` is the version of the last truncate, and `moved` the link and the row of the last delete. */
type Notes = { floor: string; floorOf: string; moved: string; partition: number; hasSeveral: boolean };

const PART_ROWS = 16_384;

/** Keeps the current row of each key of a source, and emits a retraction and an insert for each record that replaces one. */
export async function keyedTable(setup: KeyedTableSetup, context: OperatorContext): Promise<JoiningOperator> {
  const store = await context.state.keyed('k');
  const notes = await context.state.record<Notes>('n', {
    floor: '',
    floorOf: '',
    moved: '',
    partition: -1,
    hasSeveral: false,
  });
  if (notes.floorOf !== (setup.version ?? ''))
    Object.assign(notes, { floor: '', floorOf: setup.version ?? '' });
  const isTimed = setup.emits === 'versions';
  const fields = isTimed ? [...setup.fields, field(DELETED, BOOLEAN)] : setup.fields;
  return emitInParts({ fields, updating: !isTimed, isTimed }, context, ([batch], epoch) =>
    new TableStep(setup, store, notes, context.name, batch, epoch).run(),
  );
}

/** The work of one epoch's input. */
class TableStep {
  private readonly types: readonly DataType[];
  private readonly versionAt: number;
  private readonly references: RowReferences;
  private readonly versionOf: (row: number) => string;
  private readonly changes: Float64Array;
  private readonly kept: readonly (string | null)[];
  private readonly links: readonly (string | null)[];
  private readonly partitions: Int32Array;
  private readonly problems = new Map<number, string>();
  /** For each row of the output: its reference, the record that it stems from, and its +1 or -1. */
  private output = { rows: [] as number[], origins: [] as number[], diffs: [] as number[] };

  constructor(
    private readonly setup: KeyedTableSetup,
    private readonly store: KeyedStore,
    private readonly notes: Notes,
    private readonly name: string,
    private readonly batch: MicroBatch,
    private readonly epoch: () => Epoch,
  ) {
    const { rows } = batch;
    const { fields, version } = setup;
    const textsOf = (own: string): (string | null)[] =>
      hasColumn(rows, own) && column(rows, own).nullCount < rows.numRows
        ? (toValues(column(rows, own)) as string[])
        : [];
    this.types = fields.map(({ type }) => type);
    this.versionAt = fields.findIndex((own) => own.name === version);
    this.references = new RowReferences(fields, rows);
    this.versionOf = version === undefined ? () => ENCODED_NULL : rowEncoder([column(rows, version)]);
    this.changes = hasColumn(rows, CHANGE) ? toDoubles(column(rows, CHANGE)) : new Float64Array(0);
    [this.kept, this.links] = [textsOf(KEPT), textsOf(LINK)];
    this.partitions = (column(rows, PARTITION).values as Int32Array).map(partitionNumber);
  }

  async *run(): AsyncGenerator<Part> {
    const { batch, changes, notes } = this;
    const { numRows } = batch.rows;
    for (const partition of this.partitions.subarray(0, numRows)) {
      notes.hasSeveral ||= notes.partition >= 0 && partition !== notes.partition;
      notes.partition = partition;
    }
    for (let from = 0; from < numRows; from++) {
      const truncate = changes.indexOf(Change.truncate, from);
      await this.applyRows(from, (from = truncate < 0 ? numRows : truncate));
      if (truncate >= 0) yield* this.truncate(truncate);
    }
    // The records of an earlier epoch can no longer be read again.
    const trace = this.epoch() === batch.epoch ? batch.trace : traceToSelf(this.setup.source, batch.rows);
    await reject({ rows: batch.rows, trace, epoch: this.epoch() }, this.name, failures(this.problems));
    if (this.output.rows.length > 0) yield this.takeOutput();
  }

  private async applyRows(from: number, to: number): Promise<void> {
    if (from === to) return;
    const { setup, store, changes } = this;
    const rows = takeRows(selectColumns(this.batch.rows, setup.key), sequence(to - from, from));
    const keys = new KeyIndex();
    const [ids, hasNullKey] = [keyIds(rows, setup.key, keys), nullKeys(rows, setup.key)];
    const texts = Array.from({ length: keys.size }, (_, id) => keys.keyOf(id));
    const stored = await store.getMany(0, texts);
    const held = stored.map((value) => (value === undefined ? undefined : unpacked(value)));
    for (let row = from; row < to; row++) {
      const id = ids[row - from];
      if (changes[row] === Change.none) continue;
      if (hasNullKey?.[row - from]) {
        this.problems.set(row, `its key, ${setup.key.join(', ')}, has a null`);
        continue;
      }
      if (held[id] && this.versionAt < 0) this.checkPartition(row, held[id], texts[id]);
      held[id] = changes[row] > 0 ? this.remove(row, held[id]) : this.replace(row, held[id]);
    }
    held.forEach((own, id) => {
      const value = own && packed(own);
      if (value === stored[id]) return;
      if (value === undefined) store.delete(0, texts[id]);
      else store.put(0, texts[id], value);
    });
  }

  private replace(row: number, old: Held | undefined): Held | undefined {
    const { setup, references, notes } = this;
    let isStale = false;
    if (this.versionAt >= 0) {
      const version = this.versionOf(row);
      if (version === ENCODED_NULL) {
        this.problems.set(row, `its version, ${setup.version}, is null`);
        return old;
      }
      const latest = old ? this.versionIn(old.row) : '';
      isStale = version < notes.floor || version < latest || (version === latest && old!.isDeleted);
    }
    if (isStale) {
      if (setup.emits === 'versions' && setup.isVersionedByTime && !this.kept[row]) this.emit(row, row, 1);
      return old;
    }
    const live = old?.isDeleted === false ? old : undefined;
    const encoded = this.kept[row] ? this.withKept(row, live) : references.encode(row);
    if (encoded === undefined) return old;
    const fresh = this.kept[row] ? undefined : row;
    if (encoded !== live?.row) {
      if (live && setup.emits === 'changes') this.emit(live.fresh ?? references.add(live.row), row, -1);
      this.emit(fresh ?? references.add(encoded), row, 1);
    }
    return { isDeleted: false, awaitsTombstone: false, partition: this.partitions[row], row: encoded, fresh };
  }

  /** The row, with the values that it lacks taken from the one that it replaces. */
  private withKept(row: number, live: Held | undefined): string | undefined {
    const { types, notes, links } = this;
    const names = JSON.parse(this.kept[row]!) as string[];
    const link = links[row] && packText(links[row]);
    const earlier = link && notes.moved.startsWith(link) ? notes.moved.slice(link.length) : live?.row;
    if (earlier === undefined) {
      const why = `it leaves ${names.join(', ')} unchanged, and no earlier row has its key; set REPLICA IDENTITY FULL, or read the table from a snapshot`;
      return void this.problems.set(row, why);
    }
    const [before, now] = [splitRow(earlier, types), splitRow(this.references.encode(row), types)];
    return this.setup.fields.map(({ name }, at) => (names.includes(name) ? before : now)[at]).join('');
  }

  private remove(row: number, old: Held | undefined): Held | undefined {
    const { references, versionAt } = this;
    const isTombstone = this.changes[row] === Change.tombstone;
    // A delete that was stale must not take effect through the tombstone that follows it.
    if (isTombstone && old?.awaitsTombstone) return { ...old, awaitsTombstone: false };
    const [version, latest] = [
      this.versionOf(row),
      old && versionAt >= 0 ? this.versionIn(old.row) : ENCODED_NULL,
    ];
    if (version !== ENCODED_NULL && version < latest) return { ...old!, awaitsTombstone: !isTombstone };
    if (old?.isDeleted === false) {
      this.emit(old.fresh ?? references.add(old.row), row, -1);
      if (this.links[row]) this.notes.moved = packText(this.links[row]) + old.row;
    }
    const kept = version === ENCODED_NULL ? latest : version;
    if (kept === ENCODED_NULL) return undefined;
    const onlyVersion = this.types.map((_, at) => (at === versionAt ? kept : ENCODED_NULL)).join('');
    return { isDeleted: true, awaitsTombstone: false, partition: this.partitions[row], row: onlyVersion };
  }

  /** Deletes every row, or with a version, every row that is not later. */
  private async *truncate(row: number): AsyncGenerator<Part> {
    const { setup, store, notes } = this;
    const version = this.versionOf(row);
    if (setup.isShared || (notes.hasSeveral && version === ENCODED_NULL)) {
      const remedy = setup.isShared
        ? 'run the job outside a cluster'
        : 'set version: source.lsn, which gives it one';
      throw new FreshetError(
        `source "${setup.source}": its table was truncated, and that record has no order among the rows of other partitions; ${remedy}`,
      );
    }
    if (version !== ENCODED_NULL && version <= notes.floor) return;
    notes.floor = version === ENCODED_NULL ? '' : version;
    const later: [key: string, value: string][] = [];
    while (!store.isEmpty(0)) {
      const { keys, values } = await store.take(0, (_key, taken) => taken < PART_ROWS);
      values.forEach((value, at) => {
        const held = unpacked(value);
        if (version !== ENCODED_NULL && this.versionIn(held.row) > version) later.push([keys[at], value]);
        else if (!held.isDeleted) this.emit(this.references.add(held.row), row, -1);
      });
      yield this.takeOutput();
    }
    for (const [key, value] of later) store.put(0, key, value);
  }

  private checkPartition(row: number, held: Held, key: string): void {
    if (held.partition === this.partitions[row]) return;
    const { source, fields, key: names } = this.setup;
    const keyFields = names.map((name) => fields.find((own) => own.name === name)!);
    throw new FreshetError(
      `source "${source}": the key ${toJsonText(toRows(decodeBatch(keyFields, [key]))[0])} is in two partitions, so its rows have no defined order; name a column that orders them in version, or write each key to one partition`,
    );
  }

  private versionIn(row: string): string {
    return splitRow(row, this.types, this.versionAt + 1)[this.versionAt];
  }

  private emit(reference: number, origin: number, diff: number): void {
    this.output.rows.push(reference);
    this.output.origins.push(origin);
    this.output.diffs.push(diff);
  }

  private takeOutput(): Part {
    const { batch, setup } = this;
    const { rows, origins, diffs } = this.output;
    this.output = { rows: [], origins: [], diffs: [] };
    const places = takeRows(selectColumns(batch.rows, namesOf(ORDER_FIELDS)), origins);
    const visible = columnsOf(this.references.gather(rows));
    if (setup.emits === 'versions') {
      const deleted = bitsColumn(
        BOOLEAN,
        Uint8Array.from(diffs, (diff) => Number(diff < 0)),
      );
      const versions = withVisible(places, [...visible, [DELETED, deleted]]);
      const { rowWatermarks } = deriveRows(batch, versions, origins);
      return { rows: versions, rowWatermarks, trace: traceToSelf(setup.source, versions) };
    }
    const forEver = doubleColumn(new Float64Array(rows.length).fill(Infinity));
    const order = selectColumns(withColumns(places, [[TIME, forEver]]), namesOf(ORDER_FIELDS));
    const changed = withDiffs(withVisible(order, visible), diffs);
    return { rows: changed, trace: traceToSelf(setup.source, changed) };
  }
}

function packed({ isDeleted, awaitsTombstone, partition, row }: Held): string {
  return packCount(Number(isDeleted) + 2 * Number(awaitsTombstone) + 4 * partition) + row;
}

function unpacked(value: string): Held {
  const from = new Unpacker(value);
  const bits = from.count();
  return {
    isDeleted: (bits & 1) > 0,
    awaitsTombstone: (bits & 2) > 0,
    partition: bits >> 2,
    row: value.slice(from.at),
  };
}
