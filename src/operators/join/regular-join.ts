import type { RecordBatch } from 'apache-arrow';
import { KeyIndex } from '../../core/batch/key-index.js';
import { indicesWhere, sequence } from '../../core/batch/reshape.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { type Epoch, type MicroBatch, traceToSelf } from '../../core/micro-batch.js';
import type { JoiningOperator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import { emitInParts } from '../changes/in-parts.js';
import { netCounts } from '../changes/net.js';
import { RowReferences } from '../changes/row-references.js';
import { inSlices, type RowSet, RowsByKey } from '../changes/rows-by-key.js';
import type { OperatorContext } from '../context.js';
import { byKey, keyIds, nullKeys } from '../keyed.js';
import type { JoinSide } from './as-of-join.js';
import { DeferredRows } from './deferred-rows.js';
import { type Alone, JoinOutput } from './join-output.js';
import { type Residual, testPairs } from './residual.js';

export interface RegularJoinSetup {
  sides: readonly (JoinSide & { updating: boolean })[];
  /** Whether pairs are emitted, as they are in all but semi and anti joins. */
  emitsPairs: boolean;
  alone: readonly Alone[];
  residual?: Residual;
  updating: boolean;
}

interface Stores {
  readonly rows: readonly RowsByKey[];
  /** For each side whose rows are only ever added, where nothing depends on whether a key had rows before. */
  readonly deferred: readonly (DeferredRows | undefined)[];
  /** With a residual condition: for each side that is emitted alone, the number of matches of each row that has any. */
  readonly matches: readonly KeyedStore[];
}

/** Output is gathered when there are this many rows, or pairs to test. */
const PART_ROWS = 16_384;
/** Rows are deferred only while the job catches up, which it does in batches of at least this share of the usual most. */
const BACKLOG_SHARE = 1 / 64;

/** Joins two streams with no bound on time. It keeps all rows of both, and a change to one row costs only its matches. */
export async function regularJoin(
  setup: RegularJoinSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const { sides, alone, residual, updating } = setup;
  const { state } = context;
  const matches = [await state.keyed('m'), await state.keyed('n')];
  const stores = { rows: [] as RowsByKey[], deferred: [] as (DeferredRows | undefined)[], matches };
  for (const [at, side] of sides.entries()) {
    // Equal rows share a count of matches, so they must be visited together.
    const isSorted = side.updating || (residual !== undefined && alone[at] !== undefined);
    const defers = !isSorted && alone[1 - at] === undefined;
    stores.deferred.push(defers ? await DeferredRows.open(state, 'de'[at]) : undefined);
    stores.rows.push(await RowsByKey.open(state, 'lr'[at], isSorted));
  }
  const fields = sides.flatMap((side) => side.fields);
  let emptyEpochs = 0;
  return emitInParts({ fields, updating }, context, async function* (batches, epoch) {
    emptyEpochs = batches.some(({ rows }) => rows.numRows > 0) ? 0 : emptyEpochs + 1;
    if (emptyEpochs === 0) yield* new JoinStep(setup, stores, context, batches, epoch).run();
    // The first empty epoch may be the one that commits the last results.
    else if (emptyEpochs > 1 && !epoch().closing)
      for (const side of [0, 1]) await stores.deferred[side]?.drain(stores.rows[side]);
  });
}

function* withRows(
  entries: Iterable<[string, number]>,
  rows: readonly string[],
): Generator<[string, number]> {
  yield* entries;
  for (const row of rows) yield [row, 1];
}

/** One side's rows in an epoch. */
interface Changes {
  /** For each row, the copies that it adds or takes back, and the number of its key. */
  readonly counts: Int32Array;
  readonly ids: Int32Array;
  readonly hasNullKey: Uint8Array | undefined;
  /** For each key, whether this side gains rows; and whether it counts as having some, though those have yet to be added. */
  readonly gains: Uint8Array;
  readonly isRefilled: Uint8Array;
}

/** A stored row, and the changed rows of the other side that have its key. */
interface Candidates {
  readonly key: string;
  readonly stored: string;
  readonly copies: number;
  readonly changed: Int32Array;
}

/** The work of one epoch's input. */
class JoinStep {
  private readonly keys: KeyIndex;
  private readonly changes: readonly Changes[];
  private readonly output: JoinOutput;
  /** The pairs that wait for the residual condition. */
  private readonly untested: JoinOutput;
  private candidates: Candidates[] = [];

  constructor(
    private readonly setup: RegularJoinSetup,
    private readonly stores: Stores,
    private readonly context: OperatorContext,
    batches: readonly MicroBatch[],
    private readonly epoch: () => Epoch,
  ) {
    const { sides, alone } = setup;
    const keys = (this.keys = new KeyIndex());
    const ids = batches.map(({ rows }, side) => keyIds(rows, sides[side].keys, keys));
    this.changes = batches.map(({ rows }, side) => {
      const [counts, gains] = [netCounts(rows), new Uint8Array(keys.size)];
      for (let row = 0; row < counts.length; row++) if (counts[row] > 0) gains[ids[side][row]] = 1;
      const hasNullKey = nullKeys(rows, sides[side].keys);
      return { counts, ids: ids[side], hasNullKey, gains, isRefilled: new Uint8Array(keys.size) };
    });
    const references = (): RowReferences[] =>
      batches.map(({ rows }, side) => new RowReferences(sides[side].fields, rows));
    this.output = new JoinOutput(references(), alone);
    this.untested = new JoinOutput(references(), alone);
  }

  /** All retractions go first, so that a row which moves to another key is never in the output twice. */
  async *run(): AsyncGenerator<RecordBatch> {
    yield* this.apply(0, -1);
    yield* this.apply(1, -1);
    yield* this.apply(1, 1);
    yield* this.apply(0, 1);
    if (this.output.size > 0) yield this.takeOutput();
  }

  /** Applies the changes of one side that have this sign. */
  private async *apply(side: number, sign: number): AsyncGenerator<RecordBatch> {
    const { setup, stores, keys, output } = this;
    const { counts, ids, hasNullKey, gains, isRefilled } = this.changes[side];
    const other = 1 - side;
    const all = indicesWhere(counts.length, (row) => sign * counts[row] > 0);
    if (all.length === 0) return;
    // A null key matches nothing, so its rows are not stored.
    const rows = hasNullKey ? all.filter((row) => !hasNullKey[row]) : all;
    const grouped = byKey(
      rows.map((row) => ids[row]),
      keys.size,
    );
    const [order, starts] = [grouped.order.map((at) => rows[at]), grouped.starts];
    const matches = new Float64Array(counts.length);
    const defers = stores.deferred[side] && rows.length >= this.context.limit * BACKLOG_SHARE;

    for (const slice of inSlices(indicesWhere(keys.size, (id) => starts[id + 1] > starts[id]))) {
      const texts = Array.from(slice, (id) => keys.keyOf(id));
      const own = defers ? stores.rows[side].cachedHeadsOf(texts) : await stores.rows[side].headsOf(texts);
      const unmerged = await stores.deferred[other]?.search(texts, stores.rows[other]);
      const others = await stores.rows[other].headsOf(texts);
      for (let at = 0; at < slice.length; at++) {
        const [id, key] = [slice[at], texts[at]];
        const changed = order.subarray(starts[id], starts[id + 1]);
        const hadRows = own[at] !== undefined || isRefilled[id] === 1;
        const size = this.store(side, key, own[at], changed);
        // A key whose only row is updated keeps its matches, and is not shown without them in between.
        isRefilled[id] = sign < 0 ? gains[id] : 0;
        const flips = setup.alone[other] !== undefined && hadRows !== (size > 0 || isRefilled[id] === 1);
        const deferred = unmerged?.size ? unmerged.get(key) : undefined;
        const hasOthers = others[at] !== undefined || deferred !== undefined;
        if (!setup.residual && (hasOthers || this.changes[other].isRefilled[id] === 1))
          for (let n = 0; n < changed.length; n++) matches[changed[n]] = 1;
        if (!hasOthers || !(setup.emitsPairs || setup.residual || flips)) continue;

        const entries = stores.rows[other].rowsOf(key, others[at]).entries();
        for (const [stored, copies] of deferred ? withRows(entries, deferred) : entries) {
          if (setup.residual) {
            this.addCandidates(side, { key, stored, copies, changed });
            if (this.untested.size >= PART_ROWS) yield* this.testCandidates(side, sign, matches);
            continue;
          }
          for (let copy = 0; copy < copies; copy++) {
            this.emit(side, sign, stored, changed, flips);
            if (output.size >= PART_ROWS) yield this.takeOutput();
          }
        }
      }
    }
    await stores.deferred[side]?.save(stores.rows[side]);
    yield* this.testCandidates(side, sign, matches);
    if (setup.alone[side]) this.emitAlone(side, sign, all, matches);
  }

  /** Gives a number of rows that the key now has, which is all of them unless `head` is null. */
  private store(side: number, key: string, head: string | undefined | null, changed: Int32Array): number {
    const { counts } = this.changes[side];
    if (head === null) {
      for (const row of changed) this.stores.deferred[side]!.add(key, this.output.sides[side].encode(row));
      return changed.length;
    }
    const rows: RowSet = this.stores.rows[side].rowsOf(key, head);
    for (let at = 0; at < changed.length; at++)
      rows.add(this.output.sides[side].encode(changed[at]), counts[changed[at]]);
    const { size } = rows;
    this.stores.rows[side].save(key, rows);
    return size;
  }

  /** Pairs one copy of a stored row with its changed matches. It `flips` if those are its first, or were its last. */
  private emit(side: number, sign: number, stored: string, changed: Int32Array, flips: boolean): void {
    const { output } = this;
    const { counts } = this.changes[side];
    const partner = output.sides[1 - side].add(stored);
    if (flips) output.addAlone(1 - side, partner, sign < 0, -1, 1);
    if (this.setup.emitsPairs)
      for (let at = 0; at < changed.length; at++)
        output.addPair(side, changed[at], partner, sign, sign * counts[changed[at]]);
    if (flips) output.addAlone(1 - side, partner, sign > 0, 1, 1);
  }

  private emitAlone(side: number, sign: number, rows: Int32Array, matches: Float64Array): void {
    const { output, keys } = this;
    const { counts, ids } = this.changes[side];
    for (const row of rows) {
      output.addAlone(side, row, matches[row] > 0, sign, sign * counts[row]);
      if (!this.setup.residual || matches[row] === 0) continue;
      const key = keys.keyOf(ids[row]);
      const stored = output.sides[side].encode(row);
      // Other copies of a row that is taken back may stay, and then so does their count.
      const stays = sign > 0 || this.stores.rows[side].has(key, stored);
      this.setMatches(side, key + stored, stays ? matches[row] : 0);
    }
  }

  private addCandidates(side: number, candidates: Candidates): void {
    const { untested } = this;
    const partner = untested.sides[1 - side].add(candidates.stored);
    for (const row of candidates.changed) untested.addPair(side, row, partner, 1, 1);
    this.candidates.push(candidates);
  }

  /** Emits what follows from the candidates that meet the residual condition, and adds those to each changed row's `matches`. */
  private async *testCandidates(
    side: number,
    sign: number,
    matches: Float64Array,
  ): AsyncGenerator<RecordBatch> {
    if (this.candidates.length === 0) return;
    const { setup, context, output } = this;
    const { counts } = this.changes[side];
    const pairs = this.untested.take(false);
    const { kept = sequence(pairs.numRows), errors } = await testPairs(
      setup.residual!,
      () => pairs,
      context.database,
    );
    // A pair that fails is reported when it arises, and not again when it goes.
    const failed = { rows: pairs, trace: traceToSelf(context.name, pairs), epoch: this.epoch() };
    if (sign > 0) await reject(failed, context.name, failures(errors));

    let [first, next] = [0, 0];
    for (const { key, stored, copies, changed } of this.candidates.splice(0)) {
      const from = next;
      while (next < kept.length && kept[next] < first + changed.length) next++;
      const matched = kept.subarray(from, next).map((pair) => changed[pair - first]);
      first += changed.length;
      if (matched.length === 0) continue;
      for (const row of matched) matches[row] += copies;
      const gained = matched.reduce((total, row) => total + counts[row], 0);
      const flips = setup.alone[1 - side] !== undefined && this.addMatches(1 - side, key + stored, gained);
      for (let copy = 0; copy < copies && (flips || setup.emitsPairs); copy++) {
        this.emit(side, sign, stored, matched, flips);
        if (output.size >= PART_ROWS) yield this.takeOutput();
      }
    }
  }

  /** Gives whether the row has gained its first match, or lost its last. */
  private addMatches(side: number, row: string, gained: number): boolean {
    const stored = this.stores.matches[side].getSync(0, row);
    const before = stored === undefined ? 0 : decodeNumber(stored);
    this.setMatches(side, row, before + gained);
    return before === 0 || before + gained === 0;
  }

  private setMatches(side: number, row: string, count: number): void {
    if (count > 0) this.stores.matches[side].put(0, row, encodeNumber(count));
    else this.stores.matches[side].delete(0, row);
  }

  private takeOutput(): RecordBatch {
    return this.output.take(this.setup.updating);
  }
}
