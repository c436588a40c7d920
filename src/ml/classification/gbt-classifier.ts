import * as z from 'zod';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { warnOfExtraArguments } from '../core/extra-arguments.js';
import { type Features, softmaxRows } from '../core/prediction-model.js';
import { probabilisticFields } from '../core/shared-params.js';
import { Estimator } from '../core/stage.js';
import { onlyOneClass } from '../data/checks.js';
import { withTrainingSet } from '../data/training-set.js';
import type { VectorRows } from '../data/vectors.js';
import { bothSides } from '../linear/losses.js';
import { type DecisionTreeRegressionModel, regressionTrees } from '../regression/trees.js';
import { boost, lossesByIteration } from '../trees/boosting.js';
import { Ensemble, type TreesState } from '../trees/ensemble.js';
import { boostingFields } from '../trees/params.js';
import { TreesClassificationModel } from './trees.js';

const shape = z.strictObject({
  ...probabilisticFields,
  ...boostingFields,
  lossType: z.enum(['logistic']).default('logistic').describe('the loss that the trees lower'),
});

/** The parameters of `GBTClassifier`. Its `explainParams()` describes each. */
export type GBTClassifierParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** Gradient-boosted trees for two classes. Their sum F lowers the mean of 2 log(1 + exp(-2 y F)), for y of -1 and 1. */
export class GBTClassifier extends Estimator<GBTClassificationModel, Settled> {
  constructor(params?: GBTClassifierParams) {
    super(params, shape);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<GBTClassificationModel> {
    const { params } = this;
    return withTrainingSet(
      this,
      frame,
      { classes: true, extraCol: params.validationIndicatorCol },
      async (data) => {
        const model = new GBTClassificationModel(params, await boost(data, params, frame));
        const { labels } = data.examples;
        if (!labels.includes(1 - labels[0])) this.warn(frame, onlyOneClass(params.labelCol, labels[0]));
        return model;
      },
    );
  }
}

/** Boosted trees that tell two classes apart, as `GBTClassifier` fits them. */
export class GBTClassificationModel extends TreesClassificationModel<Settled> {
  /** @internal */
  protected readonly ensemble = new Ensemble(this.state, false);
  /** The number of trees. */
  readonly numTrees = this.state.trees.length;
  /** The number of nodes in all of the trees. */
  readonly totalNumNodes: number = this.ensemble.nodeCount;
  /** What each tree counts for in a prediction. */
  readonly treeWeights: readonly number[] = this.ensemble.weights;

  /** @internal */
  constructor(params: GBTClassifierParams, state: TreesState) {
    super(params, state, shape);
  }

  /** Each tree, as a model of its own. */
  get trees(): DecisionTreeRegressionModel[] {
    return regressionTrees(this.params, this.ensemble);
  }

  /** The mean loss on these rows of the first tree, of the first two, and so on. */
  evaluateEachIteration(frame: DataFrame): Promise<number[]> {
    warnOfExtraArguments(frame, 'evaluateEachIteration', arguments.length, 1);
    return lossesByIteration(this, this.ensemble, this.requireFrame(frame), this.params.lossType);
  }

  /** The number of the leaf that these features reach in each tree. */
  predictLeaf(features: Features): Vector {
    return Vector.dense(this.ensemble.leaves(this.rowOf(features)));
  }

  /** @internal */
  override rawScores(rows: VectorRows): Float64Array {
    return bothSides(this.ensemble.sum(rows, (tree) => tree.predictions));
  }

  /** @internal */
  override probabilities(raw: Float64Array): Float64Array {
    return softmaxRows(raw, 2);
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numTrees: this.numTrees, ...super.facts() };
  }
}
