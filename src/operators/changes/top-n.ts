import type { Field, RecordBatch } from 'apache-arrow';
import { withColumns } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { int64Column } from '../../core/batch/numbers.js';
import { sequence } from '../../core/batch/reshape.js';
import { BIGINT, field } from '../../core/batch/types.js';
import { type MicroBatch, ORDER_FIELDS } from '../../core/micro-batch.js';
import type { JoiningOperator } from '../../core/operator.js';
import { packText, Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import { type Counted, PagedRanges } from '../../state/paged/paged-ranges.js';
import type { OperatorContext } from '../context.js';
import { byKey, keyIds } from '../keyed.js';
import { emitInParts, withDiffs } from './in-parts.js';
import { netCounts } from './net.js';
import { RowReferences } from './row-references.js';
import { inSlices } from './rows-by-key.js';
import { type SortKey, sortKeyEncoder } from './sort-keys.js';

/** The column that a ranking adds. */
export const RANK = '__rank';

export interface TopNSetup {
  fields: readonly Field[];
  /** Whether its input updates. All rows are then kept, since any can come to be among the top. */
  keepsAll: boolean;
  partition: readonly string[];
  order: readonly SortKey[];
  ranking: 'row_number' | 'rank' | 'dense_rank';
  /** It emits the ranks after `offset`, up to `limit`. */
  limit: number;
  offset: number;
}

/** A row among the top of its partition. */
interface Entry {
  readonly sortKey: string;
  /** What orders the rows that tie: the place at which an appending row came, or else the row itself. */
  readonly tieKey: string;
  /** The encoded row, or its number in the batch. */
  readonly row: string | number;
}

/** Rows that leave or enter the top, with their ranks. */
interface Moves {
  readonly rows: Entry['row'][];
  readonly ranks: number[];
}

/** Gives the top of a partition before and after some of a batch's rows, or nothing if it is the same. */
type Update = (
  key: string,
  stored: string | undefined,
  changed: Int32Array,
) => [Entry[], Entry[]] | undefined;

/** How the rows of partitions are stored. */
interface Partitions {
  load(keys: readonly string[]): Promise<(string | undefined)[]>;
  updateBy(rows: RecordBatch, references: RowReferences): Update;
}

const PART_ROWS = 16_384;

/** Keeps the first rows of each partition current. Where no later step reads the rank, a row that only changes its place is not emitted again. */
export async function topN(
  setup: TopNSetup,
  context: OperatorContext,
  showsRank: boolean,
): Promise<JoiningOperator> {
  const partitions = await (setup.keepsAll ? allRows : topRows)(setup, context);

  async function* work([{ rows }]: readonly MicroBatch[]): AsyncGenerator<RecordBatch> {
    if (rows.numRows === 0) return;
    const keys = new KeyIndex();
    const { order, starts } = byKey(keyIds(rows, setup.partition, keys), keys.size);
    const references = new RowReferences(setup.fields, rows);
    const update = partitions.updateBy(rows, references);
    const [gone, come] = [0, 1].map((): Moves => ({ rows: [], ranks: [] }));
    for (const slice of inSlices(sequence(keys.size))) {
      const texts = Array.from(slice, (id) => keys.keyOf(id));
      const stored = await partitions.load(texts);
      slice.forEach((id, at) => {
        const tops = update(texts[at], stored[at], order.subarray(starts[id], starts[id + 1]));
        if (tops) addMoves(tops[0], tops[1], setup, showsRank, gone, come);
      });
    }
    // All retractions go first, so that a row which moves to another partition is never in the output twice.
    for (const moves of [gone, come]) {
      for (let from = 0; from < moves.rows.length; from += PART_ROWS) {
        const own = moves.rows.slice(from, from + PART_ROWS);
        const moved = references.gather(
          own.map((row) => (typeof row === 'number' ? row : references.add(row))),
        );
        const ranks = int64Column(Float64Array.from(moves.ranks.slice(from, from + PART_ROWS)));
        const diffs = new Int32Array(own.length).fill(moves === gone ? -1 : 1);
        yield withDiffs(withColumns(moved, [[RANK, ranks]]), diffs);
      }
    }
  }
  return emitInParts({ fields: [...setup.fields, field(RANK, BIGINT)], updating: true }, context, work);
}

/** An appending input: a row that has left the top never comes back, so only the top is stored. */
async function topRows(setup: TopNSetup, { state }: OperatorContext): Promise<Partitions> {
  const store = await state.keyed('t');
  const descending = setup.order.at(0)?.descending ?? false;
  const arrival = ORDER_FIELDS.map(({ name }) => ({ name, descending, nullsFirst: true }));
  return {
    load: (keys) => store.getMany(0, keys),
    updateBy(rows, references) {
      const [sortKeyOf, tieKeyOf] = [sortKeyEncoder(rows, setup.order), sortKeyEncoder(rows, arrival)];
      return (key, stored, changed) => {
        const before: Entry[] = [];
        for (const from = new Unpacker(stored ?? ''); !from.isDone;)
          before.push({ sortKey: from.text(), tieKey: from.text(), row: from.text() });
        let top = before.slice();
        let cutoff = cutoffOf(top, setup);
        // In a descending order the later rows are more often the better, and those that follow them then cost little.
        for (let at = 0, sorted = top.length; at < changed.length; at++) {
          const row = changed[descending ? changed.length - 1 - at : at];
          const sortKey = sortKeyOf(row);
          if (cutoff !== undefined && sortKey > cutoff) continue;
          if (top.push({ sortKey, tieKey: tieKeyOf(row), row }) <= 2 * sorted) continue;
          top = firstOf(top.sort(compare), setup);
          [cutoff, sorted] = [cutoffOf(top, setup), top.length];
        }
        top = firstOf(top.sort(compare), setup);
        if (top.every(({ row }) => typeof row === 'string')) return undefined;
        let packed = '';
        for (const { sortKey, tieKey, row } of top)
          packed +=
            packText(sortKey) +
            packText(tieKey) +
            packText(typeof row === 'string' ? row : references.encode(row));
        store.put(0, key, packed);
        return [before, top];
      };
    },
  };
}

/** An updating input: all rows are stored, each as its sort key, the row, and the length of that key in three characters. */
async function allRows(setup: TopNSetup, { state }: OperatorContext): Promise<Partitions> {
  const [store, paged] = [await state.keyed('a'), await state.keyed('A', PAGE_SUFFIX_LENGTH)];
  const [index, heads, changes] = [0, 1, 2].map((part) => new PageStore(paged, 0, part));
  function* entriesOf(values: Iterable<Counted>): Generator<Entry> {
    for (const [value, copies] of values) {
      const end = value.length - 3;
      const length =
        (value.charCodeAt(end) << 16) | (value.charCodeAt(end + 1) << 8) | value.charCodeAt(end + 2);
      const row = value.slice(length, end);
      for (let copy = 0; copy < copies; copy++) yield { sortKey: value.slice(0, length), tieKey: row, row };
    }
  }
  return {
    load: (keys) => store.getMany(0, keys),
    updateBy(rows, references) {
      const [sortKeyOf, counts] = [sortKeyEncoder(rows, setup.order), netCounts(rows)];
      return (key, head, changed) => {
        if (changed.every((row) => counts[row] === 0)) return undefined;
        const set = new PagedRanges({ index, heads, changes }, key, head);
        const before = firstOf(entriesOf(set.entries()), setup);
        const values: Counted[] = [];
        for (const row of changed) {
          if (counts[row] === 0) continue;
          const sortKey = sortKeyOf(row);
          const length = String.fromCharCode(
            sortKey.length >> 16,
            (sortKey.length >> 8) & 0xff,
            sortKey.length & 0xff,
          );
          values.push([sortKey + references.encode(row) + length, counts[row]]);
        }
        set.add(values);
        const after = firstOf(entriesOf(set.entries()), setup);
        const saved = set.save();
        if (saved === undefined) store.delete(0, key);
        else store.put(0, key, saved);
        return [before, after];
      };
    },
  };
}

function compare(a: Entry, b: Entry): number {
  if (a.sortKey !== b.sortKey) return a.sortKey < b.sortKey ? -1 : 1;
  return a.tieKey < b.tieKey ? -1 : Number(a.tieKey > b.tieKey);
}

/** The rank of the entry at `at`, given that of the one before it. */
function rankAt(top: readonly Entry[], at: number, before: number, { ranking }: TopNSetup): number {
  if (ranking === 'row_number' || at === 0) return at + 1;
  if (top[at].sortKey === top[at - 1].sortKey) return before;
  return ranking === 'rank' ? at + 1 : before + 1;
}

/** Those of some sorted entries whose rank is within the limit. */
function firstOf(sorted: Iterable<Entry>, setup: TopNSetup): Entry[] {
  const top: Entry[] = [];
  let rank = 0;
  for (const entry of sorted) {
    rank = rankAt(top, top.push(entry) - 1, rank, setup);
    if (rank <= setup.limit) continue;
    top.pop();
    break;
  }
  return top;
}

/** If the top is full: the sort key after which no row can enter it. */
function cutoffOf(top: readonly Entry[], setup: TopNSetup): string | undefined {
  let taken = top.length;
  if (setup.ranking === 'dense_rank') taken = top.reduce((rank, _, at) => rankAt(top, at, rank, setup), 0);
  return taken >= setup.limit ? top.at(-1)?.sortKey : undefined;
}

/** Compares two sorted tops. */
function addMoves(
  before: readonly Entry[],
  after: readonly Entry[],
  setup: TopNSetup,
  showsRank: boolean,
  gone: Moves,
  come: Moves,
): void {
  const add = (moves: Moves, { row }: Entry, rank: number): void => {
    if (rank <= setup.offset) return;
    moves.rows.push(row);
    moves.ranks.push(showsRank ? rank : 0);
  };
  for (let old = 0, now = 0, oldRank = 0, rank = 0; old < before.length || now < after.length;) {
    const order = old === before.length ? 1 : now === after.length ? -1 : compare(before[old], after[now]);
    if (order <= 0) oldRank = rankAt(before, old++, oldRank, setup);
    if (order >= 0) rank = rankAt(after, now++, rank, setup);
    const isSame = showsRank ? oldRank === rank : oldRank > setup.offset === rank > setup.offset;
    if (order === 0 && isSame) continue;
    if (order <= 0) add(gone, before[old - 1], oldRank);
    if (order >= 0) add(come, after[now - 1], rank);
  }
}
