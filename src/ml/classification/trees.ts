// Decision trees and random forests for classes. Each split lowers the Gini impurity or the entropy as far as it can.
import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { ParamMap } from '../core/params.js';
import {
  type Features,
  ProbabilisticClassificationModel,
  type ProbabilisticParams,
} from '../core/prediction-model.js';
import { probabilisticFields } from '../core/shared-params.js';
import { Estimator } from '../core/stage.js';
import type { VectorRows } from '../data/vectors.js';
import { ClassificationSummary } from '../linear/summaries.js';
import { Ensemble, type TreesState } from '../trees/ensemble.js';
import { fitTrees } from '../trees/fit-trees.js';
import { classTreeFields, forestFields, treeParams } from '../trees/params.js';
import { depthOf } from '../trees/tree.js';

const treeShape = z.strictObject({ ...probabilisticFields, ...classTreeFields });
const forestShape = treeShape.extend(forestFields);

/** The parameters of `DecisionTreeClassifier`. Its `explainParams()` describes each. */
export type DecisionTreeClassifierParams = z.input<typeof treeShape>;
/** The parameters of `RandomForestClassifier`. Its `explainParams()` describes each. */
export type RandomForestClassifierParams = z.input<typeof forestShape>;
type TreeSettings = z.output<typeof treeShape>;
type ForestSettings = z.output<typeof forestShape>;

/** One tree. Features that are marked as categorical, as StringIndexer marks them, are split by sets of categories. */
export class DecisionTreeClassifier extends Estimator<DecisionTreeClassificationModel, TreeSettings> {
  constructor(params?: DecisionTreeClassifierParams) {
    super(params, treeShape);
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<DecisionTreeClassificationModel> {
    return new DecisionTreeClassificationModel(this.params, await fitTrees(this, frame));
  }
}

/** Trees that are grown on random samples of the rows and features, and whose class probabilities are averaged. */
export class RandomForestClassifier extends Estimator<RandomForestClassificationModel, ForestSettings> {
  constructor(params?: RandomForestClassifierParams) {
    super(params, forestShape);
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<RandomForestClassificationModel> {
    const model = new RandomForestClassificationModel(this.params, await fitTrees(this, frame));
    return Object.assign(model, { trainedOn: frame });
  }
}

export abstract class TreesClassificationModel<
  P extends ProbabilisticParams & { leafCol: string },
> extends ProbabilisticClassificationModel<P, TreesState> {
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.numFeatures;
  // The state of boosted trees has no classes: they predict numbers, whose sum tells two apart.
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = this.state.numClasses || 2;
  /** @internal */
  protected abstract readonly ensemble: Ensemble;

  /** @internal */
  constructor(params: object, state: TreesState, shape: z.ZodObject) {
    super(params, state, shape);
    this.checkThresholds();
  }

  /** Each feature's share of the fall in impurity. */
  get featureImportances(): Vector {
    return this.ensemble.importances();
  }

  /** Every split and leaf, as Spark prints them. */
  get toDebugString(): string {
    return this.ensemble.text(String(this), false);
  }

  /** Like `toDebugString`, with the names of features and categories. */
  describe(): string {
    return this.ensemble.text(String(this), true);
  }

  /** @internal */
  override rawScores(rows: VectorRows): Float64Array {
    return this.ensemble.votes(rows);
  }

  /** @internal */
  override probabilities(raw: Float64Array): Float64Array {
    const { numClasses } = this;
    const shares = new Float64Array(raw.length);
    for (let start = 0; start < raw.length; start += numClasses) {
      let total = 0;
      for (let at = start; at < start + numClasses; at++) total += raw[at];
      for (let at = start; at < start + numClasses; at++) shares[at] = raw[at] / total;
    }
    return shares;
  }

  /** @internal */
  protected override outputFields(): Field[] {
    return [...super.outputFields(), ...this.ensemble.leafFields(this.params.leafCol)];
  }

  /** @internal */
  protected override outputColumns(rows: VectorRows): Data[] {
    return [...super.outputColumns(rows), ...this.ensemble.leafColumns(this.params.leafCol, rows)];
  }
}

/** A tree whose leaves hold classes, as `DecisionTreeClassifier` fits it. */
export class DecisionTreeClassificationModel extends TreesClassificationModel<TreeSettings> {
  /** @internal */
  protected readonly ensemble = new Ensemble(this.state, true);
  /** The most splits between the root and a leaf. */
  readonly depth = depthOf(this.state.trees[0]);
  /** The number of splits and leaves. */
  readonly numNodes: number = this.ensemble.nodeCount;

  /** @internal */
  constructor(params: DecisionTreeClassifierParams, state: TreesState) {
    super(params, state, treeShape);
  }

  /** The number of the leaf that these features reach, counted from the left. */
  predictLeaf(features: Features): number {
    return this.ensemble.leaves(this.rowOf(features))[0];
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { depth: this.depth, numNodes: this.numNodes, ...super.facts() };
  }
}

/** Trees that vote for a class, as `RandomForestClassifier` fits them. */
export class RandomForestClassificationModel extends TreesClassificationModel<ForestSettings> {
  /** @internal */
  protected readonly ensemble = new Ensemble(this.state, false);
  /** The number of trees. */
  readonly numTrees = this.state.trees.length;
  /** The number of nodes in all of the trees. */
  readonly totalNumNodes: number = this.ensemble.nodeCount;
  /** What each tree counts for in a prediction. */
  readonly treeWeights: readonly number[] = this.ensemble.weights;

  /** @internal */
  constructor(params: RandomForestClassifierParams, state: TreesState) {
    super(params, state, forestShape);
  }

  /** Each tree, as a model of its own. */
  get trees(): DecisionTreeClassificationModel[] {
    const params = treeParams(this.params, treeShape);
    return this.ensemble.parts().map((state) => new DecisionTreeClassificationModel(params, state));
  }

  /** How the model does on the rows that it was fitted on. */
  get summary(): ClassificationSummary {
    return this.evaluate(this.trainingRows());
  }

  /** How the model does on other rows. */
  evaluate(
    frame: DataFrame,
    changes?: Partial<z.output<typeof forestShape>> | ParamMap,
  ): ClassificationSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new ClassificationSummary(this.transform(frame), this.params, this.params.probabilityCol);
  }

  /** The number of the leaf that these features reach in each tree. */
  predictLeaf(features: Features): Vector {
    return Vector.dense(this.ensemble.leaves(this.rowOf(features)));
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numTrees: this.numTrees, ...super.facts() };
  }
}
