export {
  DecisionTreeClassificationModel,
  DecisionTreeClassifier,
  type DecisionTreeClassifierParams,
  RandomForestClassificationModel,
  RandomForestClassifier,
  type RandomForestClassifierParams,
} from './classification/trees.js';
export { KMeans, KMeansModel, type KMeansParams, type KMeansSummary } from './clustering/k-means.js';
export { ClusteringEvaluator, type ClusteringEvaluatorParams } from './evaluation/clustering.js';
export { FPGrowth, FPGrowthModel, type FPGrowthParams } from './patterns/fp-growth.js';
export {
  DecisionTreeRegressionModel,
  DecisionTreeRegressor,
  type DecisionTreeRegressorParams,
  RandomForestRegressionModel,
  RandomForestRegressor,
  type RandomForestRegressorParams,
} from './regression/trees.js';
