import type { Field, RecordBatch } from 'apache-arrow';
import { column, type NamedColumn, withColumns } from '../../core/batch/batch.js';
import { asBuffer } from '../../core/batch/layout.js';
import { int64Column } from '../../core/batch/numbers.js';
import { nullColumn, viewOf } from '../../core/batch/reshape.js';
import { Output, rowSpans } from '../../core/batch/row-codec.js';
import { sliceSpans, type Spans } from '../../core/batch/spans.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { BatchValues } from './batch-values.js';
import { PackedValues } from './packed-values.js';
import type { Aggregate } from './partials.js';

interface Count {
  /** The columns of its partial result: the values of a batch, and how many of them are new. */
  values: Field;
  tally: Field;
  mark: number;
}

/** Counts that are handled together, each with a bit of a mask. */
interface CountSet {
  readonly counts: readonly Count[];
  readonly marks: readonly number[];
  readonly bitOfMark: Int32Array;
}

/** Values to be looked up under keys of their own: those keys, and the row and the mask of each. */
interface Unpacked {
  readonly keys: Output;
  readonly ends: number[];
  readonly rows: number[];
  readonly masks: number[];
}

const MASK_BITS = 30;
/** A batch reads all of a packed set, so this bounds what one row can cost. */
const MOST_PACKED_BYTES = 4096;
/** A set's newer values are an entry of their own until they have this size, so that most batches write only those. */
const MOST_NEWER_BYTES = 512;
/** In the place of the newer values of a set that has outgrown its limit. No record is this short. */
const UNPACKED = '\0';
/** It follows a group's key, which may be empty, in the key of its packed set. */
const PACKED_SUFFIX = '\0';

/**
 * The values that each group's `count(DISTINCT ...)` have met, each with the marks of the counts that have met it. A group's first
 * few hundred are packed in two entries. After that each is an entry of its own, so a batch costs the same however large its groups grow.
 */
export class SeenValues {
  private readonly packed = new PackedValues();

  private constructor(
    private readonly keys: readonly Field[],
    private readonly sets: readonly CountSet[],
    private readonly byValue: KeyedStore,
    private readonly byGroup: readonly [older: KeyedStore, newer: KeyedStore] | undefined,
  ) {}

  static async open(
    keys: readonly Field[],
    aggregates: readonly Aggregate[],
    state: OperatorState,
  ): Promise<SeenValues> {
    // Marks are never used again, so a count that was dropped and has come back starts empty.
    const known = await state.record('m', {
      next: 0,
      marks: {} as Record<string, number>,
      packs: false as boolean,
    });
    const counting = aggregates.filter(({ split }) => split.countsNewValues);
    const earlier = known.marks;
    known.marks = Object.fromEntries(counting.map(({ id }) => [id, earlier[id] ?? known.next++]));
    const counts = counting.map(({ id, fields: [values, tally] }) => ({
      values,
      tally,
      mark: markOf(known.marks[id]),
    }));
    const sets: CountSet[] = [];
    for (let at = 0; at < counts.length; at += MASK_BITS)
      sets.push(countSetOf(counts.slice(at, at + MASK_BITS)));
    const byValue = await state.keyed('v');
    // Version 0.1.0 packed nothing, and does not say which groups have entries.
    known.packs ||= byValue.bucketIds().length === 0;
    const byGroup = known.packs ? ([await state.keyed('w'), await state.keyed('n')] as const) : undefined;
    return new SeenValues(keys, sets, byValue, byGroup);
  }

  /** Replaces each count's values with the number that are new to their group. `buckets` gives each row's, in rising order. */
  async count(rows: RecordBatch, buckets: Float64Array): Promise<RecordBatch> {
    if (this.sets.length === 0) return rows;
    const keys = rowSpans(
      this.keys.map(({ name }) => column(rows, name)),
      rows.numRows,
      PACKED_SUFFIX,
    );
    const counted: NamedColumn[] = [];
    for (const set of this.sets) {
      const lists = set.counts.map(({ values }) => column(rows, values.name));
      const tallies = lists.map(() => new Float64Array(rows.numRows));
      for (let from = 0, to = 0; from < rows.numRows; from = to) {
        while (to < rows.numRows && buckets[to] === buckets[from]) to++;
        const values = new BatchValues(lists, from, to);
        const unpacked = await this.countPacked(set, buckets[from], keys, values, [from, to], tallies);
        await this.countUnpacked(set, buckets[from], unpacked, tallies);
      }
      set.counts.forEach(({ values, tally }, at) =>
        counted.push(
          [values.name, nullColumn(values.type, rows.numRows)],
          [tally.name, int64Column(tallies[at], tally.type)],
        ),
      );
    }
    return withColumns(rows, counted);
  }

  /** Forgets up to `limit` entries of the buckets up to `last`. It gives true if more are left. */
  async forget(last: number, limit: number): Promise<boolean> {
    for (const store of [this.byValue, ...(this.byGroup ?? [])])
      if (await forgetBuckets(store, last, limit)) return true;
    return false;
  }

  /** Counts the new values of the groups that are packed, and gives the values of the others. */
  private async countPacked(
    { marks, bitOfMark }: CountSet,
    bucket: number,
    keys: Spans,
    values: BatchValues,
    [from, to]: readonly [number, number],
    tallies: readonly Float64Array[],
  ): Promise<Unpacked> {
    const { packed } = this;
    const { masks, ids } = values;
    const older = await this.byGroup?.[0].lookUp(bucket, sliceSpans(keys, from, to));
    const newer = await this.byGroup?.[1].lookUp(bucket, sliceSpans(keys, from, to));
    const unpacked: Unpacked = { keys: new Output(), ends: [], rows: [], masks: [] };
    for (let row = from; row < to; row++) {
      const count = values.visit(row);
      if (count === 0) continue;
      const earlier = older && newer ? packed.load(older, newer, row - from) : 0;
      const latest = packed.bytes - earlier;
      if (!older || !newer || latest === UNPACKED.length) {
        addUnpacked(unpacked, keys, row, values, count);
        continue;
      }
      packed.clearHeld(values, count, bitOfMark);
      for (let at = 0; at < count; at++) {
        const mask = masks[ids[at]];
        if (mask === 0) continue;
        packed.add(values, ids[at], marks);
        addToTallies(tallies, row, mask);
        masks[ids[at]] = 0;
      }
      const newerBytes = packed.bytes - earlier;
      if (packed.bytes > MOST_PACKED_BYTES) {
        const key = asBuffer(keys.bytes).toString(
          'latin1',
          keys.starts[row],
          keys.ends[row] - PACKED_SUFFIX.length,
        );
        for (const [value, own] of packed.entries()) this.byValue.put(bucket, key + value, own);
        if (earlier) older.put(row - from, '');
        newer.put(row - from, UNPACKED);
      } else if (newerBytes > MOST_NEWER_BYTES) {
        older.put(row - from, packed.save(0));
        if (latest) newer.put(row - from, '');
      } else if (newerBytes > latest) newer.put(row - from, packed.save(earlier));
    }
    return unpacked;
  }

  private async countUnpacked(
    { marks }: CountSet,
    bucket: number,
    { keys, ends, rows, masks }: Unpacked,
    tallies: readonly Float64Array[],
  ): Promise<void> {
    if (rows.length === 0) return;
    const offsets = new Int32Array(ends.length + 1);
    offsets.set(ends, 1);
    const stored = await this.byValue.lookUp(bucket, {
      ...{ bytes: keys.bytes, starts: offsets.subarray(0, -1), ends: offsets.subarray(1) },
    });
    const texts = marks.map((mark) => String.fromCharCode(mark >> 8, mark & 0xff));
    for (let at = 0; at < rows.length; at++) {
      const before = stored.get(at) ?? '';
      let after = before;
      for (let bit = 0; masks[at] >>> bit !== 0; bit++) {
        if (((masks[at] >>> bit) & 1) === 0 || before.includes(texts[bit])) continue;
        after += texts[bit];
        tallies[bit][rows[at]]++;
      }
      if (after.length > before.length) stored.put(at, after);
    }
  }
}

function countSetOf(counts: readonly Count[]): CountSet {
  const marks = counts.map(({ mark }) => mark);
  const bitOfMark = new Int32Array(2 ** 16);
  marks.forEach((mark, bit) => (bitOfMark[mark] = 1 << bit));
  return { counts, marks, bitOfMark };
}

function addToTallies(tallies: readonly Float64Array[], row: number, mask: number): void {
  for (let bit = 0; mask >>> bit !== 0; bit++) tallies[bit][row] += (mask >>> bit) & 1;
}

/** Adds the `count` values of the row that `values` has just visited. The key of each is its group's, and then the value. */
function addUnpacked(unpacked: Unpacked, keys: Spans, row: number, values: BatchValues, count: number): void {
  const { ids, masks } = values;
  const { bytes, offsets } = values.index.encoded;
  const [groupKeys, encoded] = [viewOf(keys.bytes), viewOf(bytes)];
  for (let at = 0; at < count; at++) {
    unpacked.keys.copyRun(groupKeys, keys.starts[row], keys.ends[row] - PACKED_SUFFIX.length);
    unpacked.keys.copyRun(encoded, offsets[ids[at]], offsets[ids[at] + 1]);
    unpacked.ends.push(unpacked.keys.at);
    unpacked.rows.push(row);
    unpacked.masks.push(masks[ids[at]]);
    masks[ids[at]] = 0;
  }
}

/** Deletes up to `limit` entries of the buckets up to `last`. It gives true if more are left. */
export async function forgetBuckets(store: KeyedStore, last: number, limit: number): Promise<boolean> {
  const closed = store.bucketIds().filter((bucket) => bucket <= last);
  let room = limit;
  for (const bucket of closed)
    if (room > 0) room -= (await store.take(bucket, (_key, taken) => taken < room)).keys.length;
  return closed.some((bucket) => !store.isEmpty(bucket));
}

/** A mark has two bytes. Only the first has its top bit set, so no mark can be found across two others. */
function markOf(number: number): number {
  return ((0x80 | (number >> 7)) << 8) | (number & 0x7f);
}
