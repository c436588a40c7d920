// Numbers the groups of some rows in the order of their keys, and aggregates each.
import type { KernelAggregate } from '../core/kernel-plan.js';
import { inOrder, type SelectedRows } from './evaluate.js';
import { allocate, allocateFilled, copyIn, copyWithin, doublesAt, kernels, withMemory } from './memory.js';
import {
  allocateLanes,
  hasNulls,
  type Selection,
  takeSelection,
  takeVector,
  validRows,
  type Vector,
} from './vector.js';

interface Exports {
  rankNarrow(
    values: number,
    valid: number,
    count: number,
    table: number,
    capacity: number,
    ranks: number,
  ): number;
  codeLongs(
    values: number,
    valid: number,
    count: number,
    table: number,
    bits: number,
    dictionary: number,
    codes: number,
  ): number;
  codeTexts(
    values: number,
    valid: number,
    count: number,
    table: number,
    bits: number,
    dictionary: number,
    digests: number,
    codes: number,
  ): number;
  sortLongs(dictionary: number, count: number, order: number, spare: number): void;
  sortTexts(
    dictionary: number,
    count: number,
    order: number,
    words: number,
    spare: number,
    runs: number,
  ): void;
  codesToRanks(
    codes: number,
    count: number,
    order: number,
    size: number,
    firstRank: number,
    table: number,
  ): void;
  isConstant(values: number, valid: number, count: number): number;
  prefixWords(values: number, valid: number, isText: boolean, count: number, words: number): void;
  mergeRuns(
    keys: number,
    keyCount: number,
    words: number,
    heads: number,
    ends: number,
    runs: number,
    tied: number,
    groups: number,
    firsts: number,
  ): number;
  combineRanks(major: number, minor: number, minorRanks: number, count: number, to: number): void;
  firstRows(groups: number, count: number, rows: number): void;
  countValues(groups: number, valid: number, count: number, totals: number): void;
  sumLongs(groups: number, values: number, count: number, totals: number, marks: number): number;
  widen(from: number, width: number, valid: number, count: number, to: number): void;
  groupOffsets(groups: number, rows: number, count: number, size: number, offsets: number): void;
  takeInts(from: number, rows: number, count: number, to: number): void;
  takeBytes(from: number, rows: number, count: number, to: number): void;
  sumDoubles(groups: number, values: number, count: number, totals: number): void;
  markGroups(groups: number, valid: number, count: number, marks: number): void;
  findExtremes(
    groups: number,
    values: number,
    valid: number,
    isText: boolean,
    sign: number,
    count: number,
    rows: number,
  ): void;
}

export interface Groups {
  readonly rows: number;
  /** The address of each row's group number, in 32 bits. */
  readonly numbers: number;
  /** The first row of each group. */
  readonly firsts: Selection;
}

/** With no keys, all rows are one group. */
export function groupRows(keys: readonly Vector[], rows: number): Groups {
  const wasm = kernels<Exports>();
  const isRanked = keys.length > 0 && !keys[0].dictionary;
  const numbers = isRanked ? allocate(4 * rows) : allocateFilled(4 * rows, 0);
  let length = isRanked ? rank(keys[0], numbers) : Math.min(1, rows);
  // Once every row is a group of its own, further keys can change nothing.
  for (let at = Number(isRanked); at < keys.length && length < rows; at++) {
    withMemory(() => {
      const [minor, values] = [allocate(4 * rows), allocateLanes(rows)];
      wasm.combineRanks(numbers, minor, rank(keys[at], minor), rows, values);
      length = rank({ type: { kind: 'bigint' }, length: rows, values, valid: 0 }, numbers);
    });
  }
  const address = allocate(4 * length);
  wasm.firstRows(numbers, rows, address);
  return { rows, numbers, firsts: { address, length } };
}

/**
 * Like `groupRows`, for rows that come as runs of these lengths, each with its groups in order. Merging them spares the cache misses
 * of a large hash table. It gives `undefined` if a run is in another order.
 */
export function groupRuns(all: readonly Vector[], lengths: readonly number[]): Groups | undefined {
  const wasm = kernels<Exports>();
  let rows = 0;
  const ends = Int32Array.from(lengths.filter(Boolean), (length) => (rows += length));
  const heads = ends.map((_, at) => (at > 0 ? ends[at - 1] : 0));
  const [numbers, address] = [allocate(4 * rows), allocate(4 * rows)];
  const length = withMemory(() => {
    const keys = all
      .filter(({ values, valid }) => !wasm.isConstant(values, valid, rows))
      .map((key) => (key.type.kind === 'string' ? [key.values, key.valid, 1] : [inOrder(key), key.valid, 0]));
    if (keys.length === 0) return -1;
    const [[values, valid, isText], words] = [keys[0], allocateLanes(rows)];
    wasm.prefixWords(values, valid, isText === 1, rows, words);
    const [table, tied] = [copyIn(Int32Array.from(keys.flat())), allocate(4 * ends.length + 4)];
    return wasm.mergeRuns(
      table,
      keys.length,
      words,
      copyIn(heads),
      copyIn(ends),
      ends.length,
      tied,
      numbers,
      address,
    );
  });
  return length < 0 ? undefined : { rows, numbers, firsts: { address, length } };
}

/** Writes each row's place among the vector's distinct values, or among those of its dictionary, and gives the number of those. */
function rank(vector: Vector, ranks: number): number {
  const wasm = kernels<Exports>();
  const { length, valid, dictionary: given } = vector;
  const isText = vector.type.kind === 'string';
  return withMemory(() => {
    if (given) {
      const ranked = allocate(4 * given.entries.length);
      const count = rank(given.entries, ranked);
      wasm.takeInts(ranked, given.codes, length, ranks);
      return count;
    }
    const values = isText ? vector.values : inOrder(vector);
    const bits = 32 - Math.clz32(length + (length >> 1) + 1);
    const narrow = isText
      ? -1
      : withMemory(() => wasm.rankNarrow(values, valid, length, allocate(4 << bits), 1 << bits, ranks));
    if (narrow >= 0) return narrow;

    const table = allocateFilled(4 << bits, 0);
    const [dictionary, words] = [allocateLanes(length), allocateLanes(isText ? length : 0)];
    const size = isText
      ? wasm.codeTexts(values, valid, length, table, bits, dictionary, words, ranks)
      : wasm.codeLongs(values, valid, length, table, bits, dictionary, ranks);
    const [order, spare] = [allocate(4 * size), allocate(12 * size)];
    if (isText) wasm.sortTexts(dictionary, size, order, words, spare, allocate(12 * size));
    else wasm.sortLongs(dictionary, size, order, spare);
    const nulls = Number(hasNulls(vector));
    wasm.codesToRanks(ranks, length, order, size, nulls, table);
    return nulls + size;
  });
}

/** Each group's value of a key. Zero has no sign there, so that it does not depend on which of the group's rows came first. */
export function keyOfGroups(key: Vector, { firsts }: Groups): Vector {
  const taken = takeVector(key, firsts);
  if (key.type.kind === 'double') {
    const values = doublesAt(taken.values, taken.length);
    for (let group = 0; group < values.length; group++) values[group] += 0;
  }
  return taken;
}

/** The distinct values of each group that are not null, end to end, and the address of the offsets at which the groups start. */
export function distinctValues(
  input: Vector,
  { rows, numbers, firsts }: Groups,
): { items: Vector; offsets: number } {
  const wasm = kernels<Exports>();
  const valid = validRows(input);
  const values = valid ? takeVector({ ...input, valid: 0 }, valid) : input;
  const owners = valid ? takeSelection({ address: numbers, length: rows }, valid).address : numbers;
  const { length } = values;
  const [lanes, offsets] = [allocateLanes(length), allocate(4 * firsts.length + 4)];
  wasm.widen(owners, 4, 0, length, lanes);
  const pairs = groupRows([{ type: { kind: 'bigint' }, length, values: lanes, valid: 0 }, values], length);
  wasm.groupOffsets(owners, pairs.firsts.address, pairs.firsts.length, firsts.length, offsets);
  return { items: keyOfGroups(values, pairs), offsets };
}

/**
 * As in SQL, nulls are passed over, and only a count is not null for a group that has no value. The rows of a group whose sum overflows
 * are marked as uncovered.
 */
export function aggregate(
  { function: name, type, input: expression }: KernelAggregate,
  selected: SelectedRows,
  { rows, numbers, firsts }: Groups,
): Vector {
  const wasm = kernels<Exports>();
  const input = expression && selected.evaluate(expression);
  const { length } = firsts;
  if (name === 'min' || name === 'max') {
    const isText = type.kind === 'string';
    const address = copyWithin(firsts.address, 4 * length);
    const values = isText ? input!.values : inOrder(input!);
    wasm.findExtremes(numbers, values, input!.valid, isText, name === 'max' ? 1 : -1, rows, address);
    return takeVector(input!, { address, length });
  }
  const values = allocateFilled(8 * length, 0);
  if (name === 'count') {
    wasm.countValues(numbers, input?.valid ?? 0, rows, values);
    return { type, length, values, valid: 0 };
  }
  if (type.kind === 'double') wasm.sumDoubles(numbers, input!.values, rows, values);
  else {
    const overflowed = allocateFilled(length, 0);
    if (wasm.sumLongs(numbers, input!.values, rows, values, overflowed)) {
      const marks = allocate(rows);
      wasm.takeBytes(overflowed, numbers, rows, marks);
      selected.mark(marks);
    }
  }
  const valid = input!.valid && allocateFilled(length, 0);
  if (valid) wasm.markGroups(numbers, input!.valid, rows, valid);
  return { type, length, values, valid };
}
