// k-means: k centres that make  Σ wᵢ d(xᵢ, its nearest centre)  small, where d is the squared Euclidean distance or 1 - cos.
import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { fixedColumn } from '../../core/batch/layout.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { INT } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { Random } from '../../numeric/splitmix.js';
import { PredictionModel } from '../core/prediction-model.js';
import { featuresCol, maxIter, predictionCol, seed, tol, weightCol } from '../core/shared-params.js';
import { sparkOnly, usedOnly } from '../core/param-use.js';
import { Estimator } from '../core/stage.js';
import { requireRoom } from '../data/room.js';
import { memoryBudget } from '../data/scan.js';
import { withTrainingSet } from '../data/training-set.js';
import { denseValues, type VectorRows } from '../data/vectors.js';
import { Centres, GROUP } from './centres.js';
import { lloyd } from './lloyd.js';
import { measurable, pointSource } from './point-source.js';
import { randomCentres, spreadCentres } from './seeding.js';

const shape = z.strictObject({
  featuresCol,
  weightCol,
  predictionCol,
  k: z
    .int()
    .min(2)
    .default(2)
    .describe('the number of clusters; there are fewer if there are fewer different points'),
  initMode: z.enum(['k-means||', 'random']).default('k-means||').describe('how the first centres are chosen'),
  initSteps: usedOnly(
    "with initMode 'k-means||'",
    ({ initMode }) => initMode === 'k-means||',
    z.int().min(1).default(2).describe('the rounds in which k-means|| draws candidates'),
  ),
  distanceMeasure: z.enum(['euclidean', 'cosine']).default('euclidean').describe('how points are compared'),
  maxIter: maxIter(20),
  tol: tol(1e-4),
  seed,
  solver: sparkOnly(z.enum(['auto', 'row', 'block']).default('auto')),
  maxBlockSizeInMB: sparkOnly(z.number().min(0).default(0)),
});

/** The parameters of `KMeans`. Its `explainParams()` describes each. */
export type KMeansParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** How a fit of KMeans ended. */
export interface KMeansSummary {
  /** The number of clusters that were found. */
  readonly k: number;
  /** The iterations that the fit took. */
  readonly numIter: number;
  /** The weighted sum of each row's squared distance, or cosine distance, to its nearest centre. */
  readonly trainingCost: number;
  /** The number of rows in each cluster, leaving out those of weight 0. */
  readonly clusterSizes: readonly number[];
  /** The rows that it was fitted on, with their clusters. A loaded model has none. */
  readonly predictions?: DataFrame;
}

interface KMeansState extends Omit<KMeansSummary, 'predictions'> {
  /** One centre after the other. */
  readonly centres: Float64Array;
}

/** Groups rows around k centres. Past the session's memory limit it makes its passes over a file, to the same result. */
export class KMeans extends Estimator<KMeansModel, Settled> {
  constructor(params?: KMeansParams) {
    super(params, shape);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<KMeansModel> {
    const { params } = this;
    return withTrainingSet(this, frame, { spills: true }, async (data) => {
      const k = Math.min(params.k, data.count);
      // The old centres and the new are each held in two layouts.
      const centreBytes = 4 * 8 * (k + GROUP) * data.numFeatures;
      requireRoom(frame.session, centreBytes, `the centres of column "${params.featuresCol}"`, 'lower k');
      const noteBytes = data.count * (48 + 4 * Math.ceil(k / GROUP));
      const source = pointSource(data, params, noteBytes + centreBytes <= memoryBudget(frame.session) / 2);

      const spherical = params.distanceMeasure === 'cosine';
      const seeding = { k, spherical, random: new Random(params.seed) };
      const start = await (params.initMode === 'random'
        ? randomCentres(source, seeding)
        : spreadCentres(source, params.initSteps, seeding));
      // At length 1, the cosine distance is half the squared distance.
      const tolerance = spherical ? Math.sqrt(2 * params.tol) : params.tol;
      const found = await lloyd(source, start.byLength(), { maxIter: params.maxIter, tolerance, spherical });
      const model = new KMeansModel(params, {
        centres: found.centres.coordinates,
        k: found.centres.count,
        numIter: found.iterations,
        trainingCost: spherical ? found.cost / 2 : found.cost,
        clusterSizes: found.sizes,
      });
      return Object.assign(model, { trainedOn: frame });
    });
  }
}

/** Assigns each row to the nearest of the centres that `KMeans` found. */
export class KMeansModel extends PredictionModel<Settled, KMeansState> {
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.centres.length / this.state.k;
  private readonly centres = new Centres(this.state.centres, this.state.k, this.numFeatures);

  /** @internal */
  constructor(params: KMeansParams, state: KMeansState) {
    super(params, state, shape);
  }

  /** The centre of each cluster. */
  clusterCenters(): number[][] {
    return Array.from({ length: this.state.k }, (_, cluster) => [...this.centres.centre(cluster)]);
  }

  /** How the fit went. */
  get summary(): KMeansSummary {
    const { k, numIter, trainingCost, clusterSizes } = this.state;
    const summary = { k, numIter, trainingCost, clusterSizes: [...clusterSizes] };
    // The frame is left out when the summary is printed.
    return Object.defineProperty(summary, 'predictions', {
      value: this.trainedOn && this.transform(this.trainedOn),
    });
  }

  /** @internal */
  override predictRows(rows: VectorRows): Float64Array {
    return Float64Array.from(this.clustersOf(rows));
  }

  /** @internal Each row's distance from the centre of its cluster, which is NaN if that is. */
  distancesTo(clusters: Float64Array, rows: VectorRows): Float64Array {
    const [values, isCosine] = [denseValues(rows), this.params.distanceMeasure === 'cosine'];
    return clusters.map((cluster, row) => {
      if (Number.isNaN(cluster)) return NaN;
      const point = values.subarray(row * rows.size, (row + 1) * rows.size);
      const centre = this.centres.centre(cluster);
      const length = isCosine ? Math.sqrt(point.reduce((sum, value) => sum + value * value, 0)) : 1;
      const squared = point.reduce((sum, value, at) => sum + (value / length - centre[at]) ** 2, 0);
      return isCosine ? squared / 2 : Math.sqrt(squared);
    });
  }

  /** @internal */
  protected override outputFields(): Field[] {
    return [annotatedField(this.params.predictionCol, INT, { categories: this.state.k })];
  }

  /** @internal */
  protected override outputColumns(rows: VectorRows): Data[] {
    return [fixedColumn(INT, this.clustersOf(rows))];
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numClusters: this.state.k, ...super.facts() };
  }

  private clustersOf(rows: VectorRows): Int32Array {
    const clusters = new Int32Array(rows.count);
    this.centres.approach(
      measurable(rows, this.params),
      clusters,
      new Float64Array(rows.count).fill(Infinity),
    );
    return clusters;
  }
}
