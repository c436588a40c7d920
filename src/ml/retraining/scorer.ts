import type { Field, RecordBatch } from 'apache-arrow';
import { column, selectColumns } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import type { Answers, LearningTask } from '../../core/learner.js';
import { namesOf } from '../../core/names.js';
import { KMeansModel } from '../clustering/k-means.js';
import { KernelChain } from '../core/kernel.js';
import type { Transformer } from '../core/stage.js';
import { denseValues, readVectors } from '../data/vectors.js';
import { runFitted } from '../online/fixed-columns.js';
import { OnlinePipelineModel } from '../online/online-pipeline.js';

/** What the last stage's outputs are called here, whatever it was told. `learn` has no place for the others. */
const OUTPUTS = {
  predictionCol: '__prediction',
  rawPredictionCol: '__raw',
  probabilityCol: '__probability',
  contributionsCol: '',
};

/** Gives a fitted pipeline's answers as those of `learn`: a prediction and a score. */
export class Scorer {
  private readonly chain: KernelChain;
  private readonly last: Transformer;

  constructor(
    stages: readonly Transformer[],
    inputs: readonly Field[],
    private readonly task: LearningTask,
  ) {
    const last = stages.at(-1)!;
    const renamed = Object.entries(OUTPUTS).filter(([param]) => last.hasParam(param));
    this.last = last.copy(Object.fromEntries(renamed));
    const needed = last instanceof OnlinePipelineModel ? 'prediction' : OUTPUTS.predictionCol;
    this.chain = KernelChain.bind(stages.with(-1, this.last), inputs, true).narrowedTo([needed]);
  }

  /** The columns that it cannot do without. */
  get inputs(): readonly Field[] {
    return this.chain.inputs;
  }

  /** A row that a stage refuses gets NaN, and is put among the `faults`. */
  score(given: RecordBatch, faults: Map<number, string>): Answers {
    const { last, task } = this;
    const rows = runFitted(this.chain, selectColumns(given, namesOf(this.inputs)), faults);
    const numbersIn = (name: string): Float64Array => toDoubles(column(rows, name));
    if (last instanceof OnlinePipelineModel)
      return { predictions: numbersIn('prediction'), scores: numbersIn('score') };
    const predictions = numbersIn(OUTPUTS.predictionCol);
    if (task.kind === 'regression') return { predictions, scores: predictions };
    if (last instanceof KMeansModel) {
      const { featuresCol } = last.params;
      const points = readVectors(column(rows, featuresCol), featuresCol, last.numFeatures);
      return { predictions, scores: last.distancesTo(predictions, points) };
    }
    const hasProbabilities = last.hasParam('probabilityCol');
    const name = hasProbabilities ? OUTPUTS.probabilityCol : OUTPUTS.rawPredictionCol;
    const vectors = readVectors(column(rows, name), name);
    const values = denseValues(vectors);
    const scores = predictions.map((predicted, row) => {
      if (Number.isNaN(predicted)) return NaN;
      const value = values[row * vectors.size + (task.kind === 'binary' ? 1 : predicted)];
      return hasProbabilities ? value : 1 / (1 + Math.exp(-value));
    });
    return { predictions, scores };
  }
}
