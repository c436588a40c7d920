import { setImmediate as nextTurn } from 'node:timers/promises';
import { FreshetError } from '../../core/errors.js';
import type { SparseRows } from '../../numeric/csr.js';
import { blocksOf, type Examples } from '../data/examples.js';
import type { TrainingSet } from '../data/training-set.js';
import { type Points, pointsOf, unitPoints } from './centres.js';
import type { PointSource } from './lloyd.js';

/** The column of the points, and how they are compared. */
export interface Geometry {
  readonly featuresCol: string;
  readonly distanceMeasure: 'euclidean' | 'squaredEuclidean' | 'cosine';
}

/** Leaves room for sums of many squared distances. */
const LARGEST_SQUARE = 1e280;

/** Rows as points whose distances can be measured: at length 1, if they are compared by cosine. */
export function measurable(
  rows: SparseRows,
  { featuresCol, distanceMeasure }: Geometry,
  weights?: Float64Array,
): Points {
  const points = pointsOf(rows, weights);
  if (points.squares.some((square) => square > LARGEST_SQUARE))
    throw new FreshetError(`column "${featuresCol}" has values too large to square; scale them down`);
  if (distanceMeasure !== 'cosine') return points;
  if (points.squares.includes(0))
    throw new FreshetError(
      `column "${featuresCol}" has a vector of zeros, which has no cosine distance; drop those rows`,
    );
  return unitPoints(points);
}

/** Points that come with their labels. */
export interface LabelledSource extends PointSource {
  pass(visit: (points: Points, labels: Float64Array) => void): Promise<void>;
}

const SLICE_ROWS = 4096;

/** Passes over a training set, in memory or in its spill file. Notes on each point are kept only if there `isRoom`. */
export function pointSource(
  { store, numFeatures: width }: TrainingSet,
  geometry: Geometry,
  isRoom: boolean,
): LabelledSource {
  if ('block' in store && isRoom) {
    const { block } = store;
    const points = measurable(block, geometry, block.weights);
    return { width, resident: true, pass: (visit) => nextTurn().then(() => visit(points, block.labels)) };
  }
  return {
    width,
    resident: false,
    async pass(visit) {
      for (const block of blocksOf(store)) {
        for (let from = 0; from < block.count; from += SLICE_ROWS) {
          const to = Math.min(block.count, from + SLICE_ROWS);
          visit(
            measurable(slice(block, from, to), geometry, block.weights.subarray(from, to)),
            block.labels.subarray(from, to),
          );
        }
        await nextTurn();
      }
    },
  };
}

function slice({ starts, indices, values }: Examples, from: number, to: number): SparseRows {
  const [first, last] = [starts[from], starts[to]];
  return {
    starts: starts.subarray(from, to + 1).map((start) => start - first),
    indices: indices.subarray(first, last),
    values: values.subarray(first, last),
  };
}
