// The one runner of fragments. The main thread and the workers call it alike.
import { DAY } from '../core/duration.js';
import type { Branch, Decoder, Fragment } from '../core/kernel-plan.js';
import type { EncodedRows, RecordEncoding } from '../core/output-encoding.js';
import type { BranchResult, ColumnBuffers, Slice, SliceResult, TimeRange } from '../core/slice.js';
import { decodeParquet } from './decode-parquet.js';
import { decodeRecords } from './decode-records.js';
import { type DecodedVectors, decodeText } from './decode-text.js';
import { draftRecords, recordsOfRows } from './encode-records.js';
import { encodeText } from './encode-text.js';
import { copyOut, doublesAt, ifCovered, kernels, NotCovered, withMemory } from './memory.js';
import { splitText } from './split.js';
import { runStep, storeStep } from './step.js';
import { allocateLanes, hasNulls, loadVector, storeVector, type Vector } from './vector.js';

interface Exports {
  eventTimes(from: number, unit: number, count: number, to: number, range: number): void;
}

/** A slice with fewer rows would give small record batches, each a round trip. The sink encodes such rows, a whole epoch at a time. */
const FEWEST_RECORDS = { inAll: 2048, forEachPartition: 128 };

/** A fragment that only decodes. */
export const DECODING: Fragment = { branches: [], keepsColumns: true };

/**
 * Decodes a slice, and if all its rows are sound, runs the branches on them. A rejected row needs its place in the source and the
 * watermark before it, which only the task has, so a slice that may have one is handed back as columns.
 */
export function runFragment(decoder: Decoder, fragment: Fragment, slice: Slice): SliceResult {
  return withMemory(() => {
    const { vectors, ...found } = decode(decoder, slice);
    const store = storingOnce(vectors);
    const stored = (): SliceResult['columns'] => vectors.map(store);
    const input = (name: string): Vector => {
      const vector = vectors[decoder.columns.findIndex((column) => column.name === name)];
      if (!vector) throw new NotCovered();
      return vector;
    };
    const isSound = decoder.isComplete && found.flaws.length === 0 && found.uncovered.length === 0;
    if (!isSound || found.count === 0 || fragment.branches.length === 0)
      return { ...found, columns: stored() };
    const timing = fragment.eventTime && timingOf(fragment.eventTime.column, input);
    if (fragment.eventTime && !timing) return { ...found, columns: stored() };

    const mayBeLate = timing !== undefined && timing.range.mostBehind > fragment.eventTime!.lateness;
    const branches = fragment.branches.map((branch) =>
      branch.step?.lateIf && mayBeLate
        ? undefined
        : ifCovered(() => runBranch(branch, input, found.count, store)),
    );
    const isDone = !fragment.keepsColumns && branches.every((branch) => branch && !branch.step?.uncovered);
    const keepsTimes =
      timing && (mayBeLate || !(isDone && fragment.branches.every(({ step }) => step?.aggregates)));
    return {
      ...found,
      branches,
      range: timing?.range,
      times: keepsTimes ? new Float64Array(copyOut(timing.times, 8 * found.count).buffer) : undefined,
      columns: isDone ? undefined : stored(),
    };
  });
}

/** Like `storeVector`, but the branches that pass a decoded column on share one copy of it. */
function storingOnce(decoded: readonly Vector[]): typeof storeVector {
  const copies: (ColumnBuffers | undefined)[] = [];
  return (vector) => {
    const at = decoded.findIndex(
      ({ values, valid, length, type }) =>
        values === vector.values &&
        valid === vector.valid &&
        length === vector.length &&
        type.kind === vector.type.kind,
    );
    return at < 0 ? storeVector(vector) : { ...(copies[at] ??= storeVector(vector)), type: vector.type };
  };
}

function decode(
  decoder: Decoder,
  slice: Slice,
): DecodedVectors & Pick<SliceResult, 'count' | 'consumed' | 'lines' | 'flaws' | 'uncoveredColumns'> {
  if (decoder.kind === 'parquet' || decoder.kind === 'columns') {
    const found = { count: slice.limit, consumed: slice.bytes.length, lines: 0, flaws: [] };
    if (decoder.kind === 'parquet') return { ...found, ...decodeParquet(decoder, slice) };
    return { ...found, vectors: slice.columns!.map((own) => loadVector(own)), uncovered: new Int32Array(0) };
  }
  if (decoder.kind === 'records')
    return { consumed: slice.bytes.length, lines: 0, ...decodeRecords(decoder, slice) };
  const records = splitText(decoder.syntax, slice);
  const { count, consumed, lines, flaws } = records;
  return { count, consumed, lines, flaws, ...decodeText(decoder, records) };
}

/** The address of the event times, as doubles, and their range; `undefined` if the kernels lack some. */
function timingOf(
  name: string,
  input: (name: string) => Vector,
): { times: number; range: TimeRange } | undefined {
  const column = ifCovered(() => input(name));
  if (!column || hasNulls(column)) return undefined;
  const { values, length, type } = column;
  const [times, range] = [allocateLanes(length), allocateLanes(4)];
  kernels<Exports>().eventTimes(values, type.kind === 'date' ? DAY : 1, length, times, range);
  const [least, greatest, mostBehind, mostAhead] = doublesAt(range, 4);
  const all = doublesAt(times, length);
  const [head, tail] = [[...all.subarray(0, 2)], [...all.subarray(-2)]];
  return { times, range: { head, tail, least, greatest, mostBehind, mostAhead } };
}

function runBranch(
  { step, output }: Branch,
  input: (name: string) => Vector,
  count: number,
  store: typeof storeVector,
): BranchResult {
  const result = step && runStep(step, input, count);
  if (result?.uncovered) return { step: storeStep(result, store) };
  const stored = result && storeStep(result, store);
  if (!output) return { step: stored };
  const { encoding } = output;
  const written = (name: string): Vector => (result ? result.columns.get(name)! : input(name));
  const encoded =
    encoding.format === 'record batches'
      ? ifCovered(() => recordBatches(encoding, written, result?.count ?? count))
      : { bytes: encodeText(encoding, encoding.names.map(written)) };
  return { step: stored, encoded };
}

/** It leaves to the sink rows of which some are refused, or of which only some have a key, since the others take turns. */
function recordBatches(
  encoding: RecordEncoding,
  input: (name: string) => Vector,
  count: number,
): EncodedRows | undefined {
  const { topic, isLz4 } = encoding;
  if (!topic || count < Math.max(FEWEST_RECORDS.inAll, FEWEST_RECORDS.forEachPartition * topic.partitions))
    return undefined;
  const { bytes, keyless, refused } = draftRecords(recordsOfRows(encoding, input), topic, 0, isLz4);
  return refused.length === 0 && (keyless === 0 || keyless === count) ? { bytes, topic, keyless } : undefined;
}
