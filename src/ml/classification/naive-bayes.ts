import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import { ProbabilisticClassificationModel, softmaxRows } from '../core/prediction-model.js';
import { probabilisticFields } from '../core/shared-params.js';
import { Estimator } from '../core/stage.js';
import { onlyOneClass, requireValues } from '../data/checks.js';
import { blocksOf } from '../data/examples.js';
import { requireRoom } from '../data/room.js';
import { type TrainingSet, withTrainingSet } from '../data/training-set.js';
import type { VectorRows } from '../data/vectors.js';
import { Matrix } from '../matrix.js';
import { BAYES_KINDS, type BayesState, type Scorer, type Tallies } from './bayes-kinds.js';

const shape = z.strictObject({
  ...probabilisticFields,
  modelType: z
    .enum(['multinomial', 'complement', 'bernoulli', 'gaussian'])
    .default('multinomial')
    .describe(
      "'multinomial' or 'complement' for counts, 'bernoulli' for 0 and 1, 'gaussian' for any numbers",
    ),
  smoothing: usedOnly(
    "with a modelType other than 'gaussian'",
    ({ modelType }) => modelType !== 'gaussian',
    z.number().min(0).default(1).describe("what is added to each count; 'gaussian' has no use for it"),
  ),
});

/** The parameters of `NaiveBayes`. Its `explainParams()` describes each. */
export type NaiveBayesParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;
type State = BayesState & Pick<Settled, 'modelType'>;

function checkFeatures({ values }: VectorRows, { featuresCol, modelType }: Settled): void {
  const { takes } = BAYES_KINDS[modelType];
  if (takes)
    requireValues(
      values,
      featuresCol,
      takes.allows,
      `modelType '${modelType}' takes ${takes.words}; use 'gaussian' for other numbers`,
    );
}

/** Multinomial, complement, Bernoulli or Gaussian naive Bayes. Past the session's memory limit it reads its rows from a file. */
export class NaiveBayes extends Estimator<NaiveBayesModel, Settled> {
  constructor(params?: NaiveBayesParams) {
    super(params, shape);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<NaiveBayesModel> {
    const { params } = this;
    return withTrainingSet(this, frame, { classes: true, spills: true }, (data) => {
      const numClasses = Math.max(2, data.numClasses);
      const what = `${numClasses} classes by the ${data.numFeatures} features of column "${params.featuresCol}"`;
      requireRoom(frame.session, 24 * numClasses * data.numFeatures, what, 'use fewer features');
      const tallies = this.tally(data, numClasses);
      const present = [...tallies.weights.keys()].filter((label) => tallies.weights[label] > 0);
      if (present.length === 1) this.warn(frame, onlyOneClass(params.labelCol, present[0]));
      const state = BAYES_KINDS[params.modelType].learn(tallies, params.smoothing, data.store);
      if (!(state.sigma ?? tallies.sums).every(Number.isFinite))
        throw new FreshetError(
          `column "${params.featuresCol}" has values too large to sum or square; scale them down`,
        );
      return new NaiveBayesModel(params, { ...state, modelType: params.modelType });
    });
  }

  private tally({ store, numFeatures: size }: TrainingSet, numClasses: number): Tallies {
    const [sums, totals] = [new Float64Array(numClasses * size), new Float64Array(numClasses)];
    for (const block of blocksOf(store)) {
      checkFeatures(block, this.params);
      const { count, starts, indices, values, labels, weights } = block;
      for (let row = 0; row < count; row++) {
        const first = (labels[row] * size) | 0;
        totals[labels[row]] += weights[row];
        for (let at = starts[row]; at < starts[row + 1]; at++)
          sums[first + indices[at]] += weights[row] * values[at];
      }
    }
    return { size, sums, weights: totals };
  }
}

/** The classes' priors and the features' distributions in each, as `NaiveBayes` fits them. */
export class NaiveBayesModel extends ProbabilisticClassificationModel<Settled, State> {
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = this.state.pi.length;
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.theta.length / this.numClasses;
  private scorer?: Scorer;

  /** @internal */
  constructor(params: NaiveBayesParams, state: State) {
    super(params, state, shape);
    if (this.params.modelType !== state.modelType)
      throw this.error(`it was fitted with modelType '${state.modelType}'; fit again for another`);
    this.checkThresholds();
  }

  /** The logarithm of each class's prior. */
  get pi(): Vector {
    return Vector.dense(this.state.pi);
  }

  /** By class and feature: the logarithm of the probability. A Gaussian model has the mean, and a complement one minus that logarithm in the other classes. */
  get theta(): Matrix {
    return new Matrix(this.numClasses, this.numFeatures, this.state.theta);
  }

  /** By class and feature, the variances of a Gaussian model. For the others it is empty. */
  get sigma(): Matrix {
    const { sigma } = this.state;
    return sigma
      ? new Matrix(this.numClasses, this.numFeatures, sigma)
      : new Matrix(0, 0, new Float64Array(0));
  }

  /** @internal */
  rawScores(rows: VectorRows): Float64Array {
    checkFeatures(rows, this.params);
    return (this.scorer ??= BAYES_KINDS[this.params.modelType].scorer(this.state))(rows);
  }

  /** @internal */
  probabilities(raw: Float64Array): Float64Array {
    return softmaxRows(raw, this.numClasses);
  }
}
