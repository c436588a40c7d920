import type { Data, Field } from 'apache-arrow';
import { annotatedField } from '../../../core/batch/metadata.js';
import { VECTOR } from '../../../core/batch/types.js';
import { Vector } from '../../../core/vector.js';
import type { InputSchema, Kernel } from '../../core/kernel.js';
import { RowScorer, type TypedName } from '../../core/row-scorer.js';
import { Model } from '../../core/stage.js';
import { denseColumn } from '../../data/vectors.js';
import { TreeExplainer } from '../shap.js';
import { treeLines } from '../tree-text.js';
import { importances, TreeWalker } from '../tree.js';
import type { HistogramState } from './fit.js';
import { categoryNumbers, columnToScore, featuresOf } from './inputs.js';
import type { HistogramParams } from './params.js';

/** Rows are scored in slices of about this many values, which stay in the cache while every tree reads them. */
const SLICE_VALUES = 1 << 14;

/** What the models of histogram boosting have in common, whether they predict classes or numbers. */
export abstract class HistGradientBoostingModel<P extends HistogramParams> extends Model<P, HistogramState> {
  /** The number of trees: one for each round, or with more than two classes one for each round and class. */
  readonly numTrees: number = this.state.trees.length;
  /** The number of features. A column of vectors gives one for each position. */
  readonly numFeatures: number = this.state.features.length;
  #walkers?: TreeWalker[];
  #explainers?: TreeExplainer[];

  /** What each feature is called, in the order of `featureImportances` and of the contributions. */
  get featureNames(): string[] {
    return this.state.features.map(({ name }) => name);
  }

  /** Each feature's share of the gain of all splits. */
  get featureImportances(): Vector {
    return Vector.dense(importances(this.state.trees, this.numFeatures, false));
  }

  /** The mean loss on the validation rows after each round, with the rounds that early stopping then dropped. */
  get validationLosses(): number[] {
    return [...this.state.validationLosses];
  }

  /** The splits of each tree, with the names of their features and categories. */
  describe(): string {
    const { trees, features, intercepts } = this.state;
    const lines = trees.flatMap((tree, at) => [
      `  Tree ${at}${intercepts.length > 1 ? ` (class ${at % intercepts.length})` : ''}:`,
      ...treeLines(tree, 4, features),
    ]);
    return `${this}\n  Intercept: ${intercepts.join(', ')}\n${lines.join('\n')}\n`;
  }

  /** @internal The columns that it reads, with the types that they had in the fit. */
  get inputs(): TypedName[] {
    const { inputCols } = this.params;
    const { inputs } = this.state;
    if (inputCols.length !== inputs.length)
      throw this.error(`inputCols has ${inputCols.length} columns, and it was fitted on ${inputs.length}`);
    return inputs.map(({ type }, at) => ({ name: inputCols[at], type }));
  }

  /** @internal The columns that it can add, apart from the contributions. One with the empty name is left out. */
  protected abstract outputFields(): Field[];

  /** @internal A column for each of `outputFields`, from the rows' scores, which lie row after row. */
  protected abstract outputColumns(scores: Float64Array, count: number): Data[];

  /** @internal */
  override rowScorer(): RowScorer {
    return new RowScorer([this], this.inputs);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { state, params } = this;
    const inputs = this.inputs.map(({ name }, at) => columnToScore(schema, name, state.inputs[at]));
    const size = state.intercepts.length * (this.numFeatures + 1);
    const all = [...this.outputFields(), annotatedField(params.contributionsCol, VECTOR, { size })];
    return {
      inputs,
      outputs: all.filter(({ name }) => name !== ''),
      compute: (columns, count) => {
        const features = columns
          .flatMap((data, at) => featuresOf(data, inputs[at].name, state.inputs[at].size))
          .map((values, at) => {
            const { codes } = state.features[at];
            return codes ? categoryNumbers(values, codes) : values;
          });
        const made = this.outputColumns(this.scores(features, count), count);
        if (params.contributionsCol) made.push(denseColumn(this.contributions(features, count), count, size));
        return made.filter((_, at) => all[at].name !== '');
      },
    };
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numTrees: this.numTrees, numFeatures: this.numFeatures };
  }

  private get walkers(): TreeWalker[] {
    return (this.#walkers ??= this.state.trees.map((tree) => new TreeWalker(tree)));
  }

  private scores(features: readonly Float64Array[], count: number): Float64Array {
    const { trees, intercepts } = this.state;
    const [width, { numFeatures }] = [intercepts.length, this];
    const scores = new Float64Array(count * width).map((_, at) => intercepts[at % width]);
    eachSlice(features, count, (dense, first, length) =>
      this.walkers.forEach((walker, tree) => {
        const { predictions } = trees[tree];
        for (let row = 0, at = first * width + (tree % width); row < length; row++, at += width)
          scores[at] += predictions[walker.leaf(dense, row * numFeatures)];
      }),
    );
    return scores;
  }

  /** For each row and each of its scores: what each feature adds, and then the expected score. */
  private contributions(features: readonly Float64Array[], count: number): Float64Array {
    const { trees, intercepts } = this.state;
    const [width, { numFeatures }] = [intercepts.length, this];
    const explainers = (this.#explainers ??= trees.map(
      (tree, at) => new TreeExplainer(tree, this.walkers[at], numFeatures),
    ));
    const expected = [...intercepts];
    explainers.forEach((explainer, tree) => (expected[tree % width] += explainer.expected));
    const size = numFeatures + 1;
    const all = new Float64Array(count * width * size);
    for (let at = 0; at < count * width; at++) all[at * size + numFeatures] = expected[at % width];
    eachSlice(features, count, (dense, first, length) =>
      explainers.forEach((explainer, tree) => {
        for (let row = 0; row < length; row++)
          explainer.explain(dense, row * numFeatures, all, ((first + row) * width + (tree % width)) * size);
      }),
    );
    return all;
  }
}

/** Calls `visit` with the features of `length` rows from `first` on, row after row. */
function eachSlice(
  features: readonly Float64Array[],
  count: number,
  visit: (dense: Float64Array, first: number, length: number) => void,
): void {
  const width = features.length;
  const most = Math.min(count, Math.ceil(SLICE_VALUES / width));
  const dense = new Float64Array(most * width);
  for (let first = 0; first < count; first += most) {
    const length = Math.min(most, count - first);
    features.forEach((values, feature) => {
      for (let row = 0; row < length; row++) dense[row * width + feature] = values[first + row];
    });
    visit(dense, first, length);
  }
}
