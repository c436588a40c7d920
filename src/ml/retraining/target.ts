// What a batch pipeline reads and predicts. It is told from the stages' parameters, since `learn` must know before the first fit.
import { FreshetError } from '../../core/errors.js';
import type { LearningTask } from '../../core/learner.js';
import { sameName } from '../../core/names.js';
import { KMeans, KMeansModel } from '../clustering/k-means.js';
import { Estimator, type PipelineStage, Transformer } from '../core/stage.js';
import { OnlinePipelineModel } from '../online/online-pipeline.js';

export interface Target {
  readonly task: LearningTask;
  readonly labelCol: string | undefined;
  /** The columns that no stage makes: those that a score depends on, and those that only a fit reads. */
  readonly featureCols: readonly string[];
  readonly fitCols: readonly string[];
}

const OUTPUT_PARAM =
  /^(output|prediction|rawPrediction|probability|linkPrediction|leaf|variance|quantiles|contributions)Cols?$/;
const FIT_PARAM = /^(weight|validationIndicator|censor|fold|time)Col$/;

type Parts = { stages?: readonly PipelineStage[]; estimator?: PipelineStage };

/** The stages in their order, with those that a pipeline or a search holds. A search comes before its estimator. */
export function flattened(stage: PipelineStage): PipelineStage[] {
  if (stage instanceof Transformer) return stage.leaves();
  const { stages, estimator } = stage.params as Parts;
  return stages?.flatMap(flattened) ?? [stage, ...(estimator ? flattened(estimator) : [])];
}

/** `numClasses` is for a classifier that is not fitted yet. */
export function targetOf(stages: readonly PipelineStage[], numClasses: number): Target {
  for (const stage of stages) requireRowByRow(stage);
  const last = stages.at(-1);
  const { task, labelCol } = predictionOf(last, numClasses);
  const [made, featureCols, fitCols]: string[][] = [[], [], []];
  for (const stage of stages) {
    const named = Object.entries(
      stage instanceof OnlinePipelineModel
        ? { inputCols: stage.learned.inputs.map(({ name }) => name), outputCols: ['prediction', 'score'] }
        : stage.params,
    ).filter(([param, value]) => /Cols?$/.test(param) && value && param !== 'labelCol');
    for (const [param, value] of named as [string, string | string[]][]) {
      const isForFit = FIT_PARAM.test(param);
      if (OUTPUT_PARAM.test(param) || (isForFit && stage instanceof Transformer)) continue;
      const given = [value].flat().filter((name) => !made.some((other) => sameName(name, other)));
      (isForFit ? fitCols : featureCols).push(...given);
    }
    made.push(...named.flatMap(([param, value]) => (OUTPUT_PARAM.test(param) ? (value as string[]) : [])));
  }
  if (labelCol !== undefined && featureCols.some((name) => sameName(name, labelCol)))
    throw new FreshetError(
      `the label "${labelCol}" is among the features, and is not known when a row is scored; take it out`,
    );
  return { task, labelCol, featureCols, fitCols };
}

function requireRowByRow(stage: PipelineStage): void {
  if (stage instanceof Transformer) {
    if (!stage.isKernel)
      throw stage.error(
        'it works on whole frames, and learn scores row by row; do its work in a query before learn',
      );
  } else if (!(stage instanceof Estimator)) {
    throw stage.error('it learns from a stream, so its pipeline must end in an online learner');
  } else if (stage.fit !== Estimator.prototype.fit) {
    throw stage.error("learn can store only the models of Freshet's own estimators; use one of those");
  }
}

function predictionOf(
  last: PipelineStage | undefined,
  numClasses: number,
): Pick<Target, 'task' | 'labelCol'> {
  if (last instanceof OnlinePipelineModel) {
    if (last.classes)
      throw last.error('one that learned from text can only go on learning here; give it as warmStart');
    return last.learner();
  }
  if (last instanceof KMeans || last instanceof KMeansModel)
    return { task: { kind: 'clustering' }, labelCol: undefined };
  if (!last?.hasParam('labelCol') || !last.hasParam('predictionCol'))
    throw new FreshetError(
      'the pipeline must make features and then end in one online learner, such as OnlineLogisticRegression, or else in a classifier, a regressor or KMeans',
    );
  const { labelCol, lossType, quantile } = last.params as {
    labelCol: string;
    lossType?: string;
    quantile?: number;
  };
  if (lossType === 'quantile') return { task: { kind: 'regression', quantile }, labelCol };
  if (!last.hasParam('rawPredictionCol')) return { task: { kind: 'regression' }, labelCol };
  const classes = (last as { numClasses?: number }).numClasses ?? numClasses;
  return { task: classes > 2 ? { kind: 'multiclass', numClasses: classes } : { kind: 'binary' }, labelCol };
}
