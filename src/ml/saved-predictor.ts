import type { Field, RecordBatch } from 'apache-arrow';
import { column, type Row, selectColumns, sliceRows, toRows } from '../core/batch/batch.js';
import { inferFields } from '../core/batch/from-values.js';
import { toDoubles } from '../core/batch/numbers.js';
import { FreshetError } from '../core/errors.js';
import { namesOf, sameName } from '../core/names.js';
import { type Explanation, explanationOf, inputBatch, type Predictor } from '../core/predictor.js';
import { field, parseType } from '../core/batch/types.js';
import { Vector } from '../core/vector.js';
import { LinearSVCModel } from './classification/linear-svc.js';
import { LogisticRegressionModel } from './classification/logistic-regression.js';
import { KernelChain } from './core/kernel.js';
import { PredictionModel } from './core/prediction-model.js';
import type { Transformer } from './core/stage.js';
import { readVectors } from './data/vectors.js';
import { type Namer, namerOf, unnamed } from './online/feature-names.js';
import { runFitted } from './online/fixed-columns.js';
import { OnlinePipelineModel } from './online/online-pipeline.js';
import { PipelineModel } from './pipeline.js';
import { AFTSurvivalRegressionModel } from './regression/aft-survival-regression.js';
import { GeneralizedLinearRegressionModel } from './regression/generalized-linear-regression.js';
import { LinearRegressionModel } from './regression/linear-regression.js';
import { HistGradientBoostingModel } from './trees/histogram/model.js';

type Outcome = Row | FreshetError;

/** Those whose `theta` has their weights, feature after feature, and then their intercepts. */
const LINEAR = [
  LogisticRegressionModel,
  LinearSVCModel,
  LinearRegressionModel,
  GeneralizedLinearRegressionModel,
  AFTSurvivalRegressionModel,
];
type Linear = InstanceType<(typeof LINEAR)[number]>;

/** Makes a saved model callable. It throws if the model cannot take one row at a time. */
export function savedPredictor(saved: Transformer): Predictor {
  const model = (saved as { bestModel?: Transformer }).bestModel ?? saved;
  if (model instanceof OnlinePipelineModel) return onlinePredictor(model);
  const stages = model.leaves();
  const other = stages.find(({ isKernel }) => !isKernel);
  if (other)
    throw other.error('it works on whole frames, so the model cannot be called with rows; use transform');
  const fitted =
    model instanceof PipelineModel
      ? model.learned.inputs
      : model instanceof HistGradientBoostingModel
        ? model.inputs
        : [];
  if (fitted.length > 0) {
    const typed = fitted.map(({ name, type }) => field(name, parseType(type)));
    const scoring = new Scoring(stages, neededOf(stages, typed));
    return { inputs: scoring.inputs, predict: async (rows, explain) => scoring.score(rows, explain) };
  }
  const used = stages.flatMap((stage) => stage.columnsUsed()!);
  const scoreAlone = (row: Row, explain: boolean): Outcome => {
    const read = Object.entries(row).filter(([name]) => used.some((wanted) => sameName(name, wanted)));
    try {
      return new Scoring(stages, inferFields([Object.fromEntries(read)])).score([row], explain)[0];
    } catch (error) {
      if (error instanceof FreshetError) return error;
      throw error;
    }
  };
  return { inputs: undefined, predict: async (rows, explain) => rows.map((row) => scoreAlone(row, explain)) };
}

function onlinePredictor(model: OnlinePipelineModel): Predictor {
  const readout = model.learner().readout();
  return {
    inputs: readout.inputs,
    async predict(rows, explain) {
      const faults = new Map<number, string>();
      const answer = readout.bind(inputBatch(rows, readout.inputs, faults), explain);
      return rows.map((_, row) => {
        const outcome = faults.has(row) ? new FreshetError(faults.get(row)) : answer(row);
        return outcome instanceof Error ? outcome : Object.assign(outcome, { model_version: model.version });
      });
    },
  };
}

/** The columns that the stages cannot do without. A pipeline does without its label. */
function neededOf(stages: readonly Transformer[], fitted: readonly Field[]): readonly Field[] {
  let needed = KernelChain.bind(stages, fitted, true).inputs;
  if (!stages.some(isPredictor)) return needed;
  for (const input of needed) {
    try {
      const others = needed.filter((other) => other !== input);
      KernelChain.bind(stages, others, true);
      needed = others;
    } catch (error) {
      if (!(error instanceof FreshetError)) throw error;
    }
  }
  return needed;
}

function isPredictor(stage: Transformer): boolean {
  return stage instanceof PredictionModel || stage instanceof HistGradientBoostingModel;
}

function isLinear(stage: Transformer): stage is Linear {
  return LINEAR.some((kind) => stage instanceof kind);
}

/** Fitted stages over certain columns. They answer with what the last model adds, and the stages after it. */
class Scoring {
  private readonly chain: KernelChain;
  private readonly answered: string[];
  private readonly linear?: { model: Linear; namer: Namer };

  constructor(
    stages: readonly Transformer[],
    readonly inputs: readonly Field[],
  ) {
    this.chain = KernelChain.bind(stages, inputs, true);
    const last = stages.findLastIndex(isPredictor);
    const earlier = KernelChain.bind(stages.slice(0, last), inputs, true).outputs;
    this.answered = namesOf(this.chain.outputs.slice(earlier.length));
    const model = stages[last];
    if (model && isLinear(model))
      this.linear = { model, namer: namerOf(model.params.featuresCol, stages, [...inputs, ...earlier]) };
  }

  score(given: readonly Row[], explain: boolean): Outcome[] {
    const [misfits, refusals] = [new Map<number, string>(), new Map<number, string>()];
    const rows = runFitted(this.chain, inputBatch(given, this.inputs, misfits), refusals);
    const explanation = explain ? this.explainer(rows) : undefined;
    return toRows(selectColumns(rows, this.answered)).map((made, row) => {
      const fault = misfits.get(row) ?? refusals.get(row);
      if (fault !== undefined) return new FreshetError(fault);
      for (const name of this.answered) if (made[name] instanceof Vector) made[name] = made[name].toArray();
      return Object.assign(made, explanation?.(row));
    });
  }

  private explainer(rows: RecordBatch): ((row: number) => Explanation) | undefined {
    if (!this.linear) return undefined;
    const { model, namer } = this.linear;
    const { numFeatures, params, learned: state } = model;
    const { featuresCol, predictionCol } = params;
    const width = state.theta.length / (numFeatures + 1);
    const { starts, indices, values } = readVectors(column(rows, featuresCol), featuresCol, numFeatures);
    const nameOf = namer(rows);
    return (row) => {
      const c = width > 1 ? toDoubles(column(sliceRows(rows, row, row + 1), predictionCol))[0] : 0;
      const contributions: Explanation['contributions'] = [];
      for (let at = starts[row]; at < starts[row + 1]; at++) {
        if (values[at] === 0) continue;
        const feature = nameOf(indices[at], row) ?? unnamed(indices[at]);
        contributions.push({ feature, contribution: values[at] * state.theta[indices[at] * width + c] });
      }
      return explanationOf(state.theta[numFeatures * width + c], contributions);
    };
  }
}
