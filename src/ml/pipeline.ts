import type { Field } from 'apache-arrow';
import { FreshetError } from '../core/errors.js';
import type { Learner, OnlineModel } from '../core/learner.js';
import { PipelineStage } from './stage.js';

/** Stages that run one after another. One that ends in an online learner can be given to `learn`. */
export class Pipeline implements OnlineModel {
  readonly stages: readonly PipelineStage[];

  constructor(stages: readonly PipelineStage[]) {
    if (!Array.isArray(stages) || !stages.every((stage) => stage instanceof PipelineStage)) {
      throw new FreshetError('Pipeline: expected a list of stages, like new Pipeline([hasher, learner])');
    }
    this.stages = Object.freeze([...stages]);
  }

  /** @internal */
  createLearner(input: readonly Field[]): Learner {
    const last = this.stages.at(-1);
    const earlier = this.stages.slice(0, -1);
    if (!last?.learnerOver || !earlier.every((stage) => stage.featureColumn)) {
      throw new FreshetError(
        'the pipeline must make features and then end in one online learner, such as OnlineLogisticRegression',
      );
    }
    return last.learnerOver(earlier.map((stage) => stage.featureColumn!(input)));
  }
}
