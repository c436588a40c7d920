import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { GROUP } from '../clustering/centres.js';
import { pointSource } from '../clustering/point-source.js';
import { featuresCol, predictionsToJudge, weightCol } from '../core/shared-params.js';
import { blocksOf } from '../data/examples.js';
import { requireRoom } from '../data/room.js';
import { withTrainingSet } from '../data/training-set.js';
import { ColumnEvaluator } from './evaluator.js';
import { type ClusteredPass, silhouette } from './silhouette.js';

const shape = z.strictObject({
  featuresCol,
  predictionCol: predictionsToJudge,
  weightCol,
  metricName: z.enum(['silhouette']).default('silhouette').describe('the figure to give'),
  distanceMeasure: z
    .enum(['squaredEuclidean', 'cosine'])
    .default('squaredEuclidean')
    .describe('how points are compared'),
});

/** The parameters of `ClusteringEvaluator`. Its `explainParams()` describes each. */
export type ClusteringEvaluatorParams = z.input<typeof shape>;

/** The mean silhouette, from -1 to 1: how much nearer rows are to their own cluster than to the next. Its time is linear in the rows. */
export class ClusteringEvaluator extends ColumnEvaluator<z.output<typeof shape>> {
  constructor(params?: ClusteringEvaluatorParams) {
    super(params, shape);
  }

  /** @internal */
  protected async measure(frame: DataFrame): Promise<number> {
    const { params } = this;
    // The clusters are loaded as a fit's labels are, so that the passes can go over a spill file.
    const reader = { constructor: this.constructor, params: { ...params, labelCol: params.predictionCol } };
    return withTrainingSet(reader, frame, { spills: true }, (data) => {
      const numbers = new Map<number, number>();
      for (const { labels } of blocksOf(data.store)) {
        for (const label of labels) if (!numbers.has(label)) numbers.set(label, numbers.size);
      }
      if (numbers.size < 2)
        throw new FreshetError(
          `column "${params.predictionCol}" has only one cluster, and a silhouette needs two`,
        );
      requireRoom(
        frame.session,
        2 * 8 * (numbers.size + GROUP) * data.numFeatures,
        `the centres of column "${params.predictionCol}"`,
        'use fewer clusters',
      );
      const source = pointSource(data, params, false);
      const pass: ClusteredPass = (visit) =>
        source.pass((points, labels) =>
          visit(points, new Int32Array(labels.map((label) => numbers.get(label)!))),
        );
      return silhouette(pass, numbers.size, data.numFeatures);
    });
  }
}
