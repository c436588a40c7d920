export { FeatureHasher, type FeatureHasherParams } from './features/feature-hasher.js';
export {
  OnlineLogisticRegression,
  type OnlineLogisticRegressionParams,
} from './online/logistic-regression.js';
export { Pipeline } from './pipeline.js';
export type { PipelineStage } from './stage.js';
