// A saved model can hold the stages that are exported here, and no others of ours.

export type { Attribute, ColumnMetadata } from '../core/metadata.js';
export { Vector } from '../core/vector.js';
export type { ParamMap } from './core/params.js';
export type { LoadOptions, SaveOptions } from './core/saving.js';
export { Estimator, Model, type PipelineStage, Transformer } from './core/stage.js';
export type { Matrix } from './matrix.js';
export { Pipeline, PipelineModel } from './pipeline.js';

export { FeatureHasher, type FeatureHasherParams } from './features/feature-hasher.js';
export { StringIndexer, StringIndexerModel, type StringIndexerParams } from './features/string-indexer.js';
export { VectorAssembler, type VectorAssemblerParams } from './features/vector-assembler.js';

export {
  BinaryClassificationEvaluator,
  type BinaryClassificationEvaluatorParams,
  BinaryClassificationMetrics,
} from './evaluation/binary.js';
export { Evaluator } from './evaluation/evaluator.js';
export {
  MulticlassClassificationEvaluator,
  type MulticlassClassificationEvaluatorParams,
  MulticlassMetrics,
} from './evaluation/multiclass.js';
export { RegressionEvaluator, type RegressionEvaluatorParams } from './evaluation/regression.js';

export {
  OnlineLogisticRegression,
  type OnlineLogisticRegressionParams,
} from './online/logistic-regression.js';

export * from './more-models.js';
