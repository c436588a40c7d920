import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { gradientDescent } from '../../numeric/gradient-descent.js';
import { addScaled, type AsyncObjective, follow, lbfgs } from '../../numeric/lbfgs.js';
import { Random } from '../../numeric/splitmix.js';
import type { ParamMap } from '../core/params.js';
import { ProbabilisticClassificationModel, softmaxRows } from '../core/prediction-model.js';
import { maxIter, probabilisticFields, seed, tol } from '../core/shared-params.js';
import { sparkOnly, usedOnly } from '../core/param-use.js';
import { Estimator } from '../core/stage.js';
import { inThreads, threadsOf } from '../core/threads.js';
import { onlyOneClass } from '../data/checks.js';
import { blocksOf, type Examples, MOST_PARTS, partCount } from '../data/examples.js';
import { requireRoom } from '../data/room.js';
import { type TrainingSet, withTrainingSet } from '../data/training-set.js';
import type { VectorRows } from '../data/vectors.js';
import { ClassificationSummary, type TrainingHistory, trainingSummary } from '../linear/summaries.js';
import { networkScores, PASS_PART, randomWeights, weightCount } from './network.js';

const shape = z
  .strictObject({
    ...probabilisticFields,
    layers: z
      .array(z.int().min(1))
      .min(2)
      .readonly()
      .optional()
      .describe('the size of each layer: first the number of features, and last the number of classes'),
    maxIter: maxIter(100),
    tol: tol(1e-6),
    seed: usedOnly('without initialWeights', ({ initialWeights }) => !initialWeights, seed.clone()),
    solver: z.enum(['l-bfgs', 'gd']).default('l-bfgs').describe("the optimiser; 'gd' is gradient descent"),
    stepSize: usedOnly(
      "with solver 'gd'",
      ({ solver }) => solver === 'gd',
      z.number().gt(0).default(0.03).describe("the size of each step of the solver 'gd'"),
    ),
    initialWeights: z
      .union(
        [z.array(z.number()).readonly(), z.custom<Vector>((value) => value instanceof Vector)],
        'expected a vector or a list of numbers',
      )
      .transform((given): readonly number[] => (given instanceof Vector ? [...given.toArray()] : given))
      .optional()
      .describe("the weights to start from, such as another model's; without them, random ones"),
    blockSize: sparkOnly(z.int().min(1).default(128)),
  })
  .omit({ weightCol: true });

/** The parameters of `MultilayerPerceptronClassifier`. Its `explainParams()` describes each. */
export type MultilayerPerceptronClassifierParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

interface State {
  readonly layers: readonly number[];
  readonly weights: Float64Array;
  readonly objectiveHistory: readonly number[];
}

/** About how many arrays of the weights' size L-BFGS and a pass hold, once they are large. */
const WORKING_COPIES = 28 + MOST_PARTS;
/** And how many numbers for each unit. */
const WORKING_ROWS = 150;

function meanLoss(sizes: readonly number[], { store, count }: TrainingSet, threads: number): AsyncObjective {
  const work = ({ values }: Examples): number =>
    values.length * sizes[1] + count * weightCount(sizes.slice(1));
  const parts = partCount(store, work, weightCount(sizes));
  return async (weights, gradient) => {
    const sums = await inThreads(PASS_PART, { sizes, store, weights, parts }, parts, threads);
    for (const sum of sums) addScaled(gradient, 1 / count, sum.gradient);
    return sums.reduce((total, { loss }) => total + loss, 0) / count;
  };
}

/** A neural network with sigmoid hidden layers and a softmax output. It minimises the mean log loss. Scale its features first. */
export class MultilayerPerceptronClassifier extends Estimator<
  MultilayerPerceptronClassificationModel,
  Settled
> {
  constructor(params?: MultilayerPerceptronClassifierParams) {
    super(params, shape);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<MultilayerPerceptronClassificationModel> {
    const { params } = this;
    return withTrainingSet(this, frame, { classes: true, spills: true }, async (data) => {
      const layers = this.layersFor(data, frame);
      const start = params.initialWeights
        ? Float64Array.from(params.initialWeights)
        : randomWeights(layers, new Random(params.seed));
      const { x, history } = await follow(
        (params.solver === 'gd' ? gradientDescent : lbfgs)(start, params),
        meanLoss(layers, data, threadsOf(frame.session)),
      );
      if (!Number.isFinite(history.at(-1)))
        throw new FreshetError(
          `the loss has overflowed; scale column "${params.featuresCol}" with StandardScaler, or lower stepSize`,
        );
      const state = { layers, weights: x, objectiveHistory: history };
      return Object.assign(new MultilayerPerceptronClassificationModel(params, state), { trainedOn: frame });
    });
  }

  private layersFor({ numFeatures, numClasses, store }: TrainingSet, frame: DataFrame): readonly number[] {
    const { layers, initialWeights, featuresCol, labelCol } = this.params;
    const classes = new Set<number>();
    for (const { labels } of blocksOf(store)) for (const label of labels) classes.add(label);
    // The label's metadata may count a class that no row has, as that of an indexer which keeps unseen values does.
    const needed = [...classes].reduce((most, label) => Math.max(most, label + 1), 2);
    if (layers?.[0] !== numFeatures || layers.at(-1)! < needed) {
      const example = [numFeatures, ...(layers?.slice(1, -1) ?? [8]), Math.max(2, numClasses)];
      throw new FreshetError(
        `layers must go from the ${numFeatures} features of column "${featuresCol}" to the ${example.at(-1)} classes of column "${labelCol}", as [${example.join(', ')}] does`,
      );
    }
    const count = weightCount(layers);
    if (initialWeights && initialWeights.length !== count)
      throw new FreshetError(
        `initialWeights has ${initialWeights.length} values, and these layers have ${count} weights`,
      );
    const units = layers.slice(1).reduce((sum, size) => sum + size);
    requireRoom(
      frame.session,
      8 * (WORKING_COPIES * count + WORKING_ROWS * units),
      `${count} weights`,
      'use smaller layers',
    );
    if (classes.size === 1) this.warn(frame, onlyOneClass(labelCol, [...classes][0]));
    return layers;
  }
}

/** A network, as `MultilayerPerceptronClassifier` fits it. */
export class MultilayerPerceptronClassificationModel extends ProbabilisticClassificationModel<
  Settled,
  State
> {
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.layers[0];
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = this.state.layers.at(-1)!;

  /** @internal */
  constructor(params: MultilayerPerceptronClassifierParams, state: State) {
    super(params, state, shape);
    this.checkThresholds();
  }

  /** Layer after layer: each input's weights for all the outputs, and then the biases. */
  get weights(): Vector {
    return Vector.dense(this.state.weights);
  }

  /** How the fit went, and how the model does on the rows that it was fitted on. */
  get summary(): ClassificationSummary & TrainingHistory {
    return trainingSummary(this);
  }

  /** How the model does on other rows. */
  evaluate(frame: DataFrame, changes?: Partial<Settled> | ParamMap): ClassificationSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new ClassificationSummary(this.transform(frame), this.params, this.params.probabilityCol);
  }

  /** @internal */
  rawScores(rows: VectorRows): Float64Array {
    return networkScores(this.state.layers, this.state.weights, rows);
  }

  /** @internal */
  probabilities(raw: Float64Array): Float64Array {
    return softmaxRows(raw, this.numClasses);
  }
}
