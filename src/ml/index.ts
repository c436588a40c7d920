// A saved model can hold the stages that are exported here, and no others of ours.

// Stages, pipelines and their values
export type { Attribute, ColumnMetadata } from '../core/batch/metadata.js';
export { Vector } from '../core/vector.js';
export type { ParamMap } from './core/params.js';
export type { LoadOptions, SaveOptions } from './core/saving.js';
export { Estimator, Model, type PipelineStage, Transformer } from './core/stage.js';
export { Matrix } from './matrix.js';
export { Pipeline, PipelineModel } from './pipeline.js';

// Features
export { Binarizer, type BinarizerParams } from './features/binarizer.js';
export {
  Bucketizer,
  type BucketizerParams,
  QuantileDiscretizer,
  type QuantileDiscretizerParams,
} from './features/buckets.js';
export { FeatureCrosser, type FeatureCrosserParams } from './features/feature-crosser.js';
export { FeatureHasher, type FeatureHasherParams } from './features/feature-hasher.js';
export { Imputer, ImputerModel, type ImputerParams } from './features/imputer.js';
export { IndexToString, type IndexToStringParams } from './features/index-to-string.js';
export { Interaction, type InteractionParams } from './features/interaction.js';
export { Normalizer, type NormalizerParams } from './features/normalizer.js';
export { OneHotEncoder, OneHotEncoderModel, type OneHotEncoderParams } from './features/one-hot-encoder.js';
export { PCA, PCAModel, type PCAParams } from './features/pca.js';
export { PolynomialExpansion, type PolynomialExpansionParams } from './features/polynomial-expansion.js';
export { RobustScaler, RobustScalerModel, type RobustScalerParams } from './features/robust-scaler.js';
export {
  MinMaxScaler,
  MinMaxScalerModel,
  type MinMaxScalerParams,
  StandardScaler,
  StandardScalerModel,
  type StandardScalerParams,
} from './features/scalers.js';
export { SQLTransformer, type SQLTransformerParams } from './features/sql-transformer.js';
export { StringIndexer, StringIndexerModel, type StringIndexerParams } from './features/string-indexer.js';
export { TargetEncoder, TargetEncoderModel, type TargetEncoderParams } from './features/target-encoder.js';
export { UnaryTransformer } from './features/unary-transformer.js';
export {
  UnivariateFeatureSelector,
  UnivariateFeatureSelectorModel,
  type UnivariateFeatureSelectorParams,
} from './features/univariate-feature-selector.js';
export { VectorAssembler, type VectorAssemblerParams } from './features/vector-assembler.js';
export { VectorSlicer, type VectorSlicerParams } from './features/vector-slicer.js';
export { VectorIndexer, VectorIndexerModel, type VectorIndexerParams } from './features/vector-indexer.js';

// Text
export {
  CountVectorizer,
  CountVectorizerModel,
  type CountVectorizerParams,
} from './features/text/count-vectorizer.js';
export { HashingTF, type HashingTFParams } from './features/text/hashing-tf.js';
export { IDF, IDFModel, type IDFParams } from './features/text/idf.js';
export { StopWordsRemover, type StopWordsRemoverParams } from './features/text/stop-words-remover.js';
export {
  RegexTokenizer,
  type RegexTokenizerParams,
  Tokenizer,
  type TokenizerParams,
} from './features/text/tokenizers.js';

// Classification and regression
export {
  GBTClassificationModel,
  GBTClassifier,
  type GBTClassifierParams,
} from './classification/gbt-classifier.js';
export {
  HistGradientBoostingClassificationModel,
  HistGradientBoostingClassifier,
  type HistGradientBoostingClassifierParams,
} from './classification/hist-gradient-boosting-classifier.js';
export { LinearSVC, LinearSVCModel, type LinearSVCParams } from './classification/linear-svc.js';
export {
  LogisticRegression,
  LogisticRegressionModel,
  type LogisticRegressionParams,
} from './classification/logistic-regression.js';
export {
  MultilayerPerceptronClassificationModel,
  MultilayerPerceptronClassifier,
  type MultilayerPerceptronClassifierParams,
} from './classification/multilayer-perceptron.js';
export { NaiveBayes, NaiveBayesModel, type NaiveBayesParams } from './classification/naive-bayes.js';
export { OneVsRest, OneVsRestModel, type OneVsRestParams } from './classification/one-vs-rest.js';
export {
  DecisionTreeClassificationModel,
  DecisionTreeClassifier,
  type DecisionTreeClassifierParams,
  RandomForestClassificationModel,
  RandomForestClassifier,
  type RandomForestClassifierParams,
} from './classification/trees.js';
export type {
  GeneralizedLinearRegressionSummary,
  GeneralizedLinearRegressionTrainingSummary,
} from './glm/summary.js';
export type { ClassificationSummary, RegressionSummary } from './linear/summaries.js';
export {
  AFTSurvivalRegression,
  AFTSurvivalRegressionModel,
  type AFTSurvivalRegressionParams,
} from './regression/aft-survival-regression.js';
export { GBTRegressionModel, GBTRegressor, type GBTRegressorParams } from './regression/gbt-regressor.js';
export {
  GeneralizedLinearRegression,
  GeneralizedLinearRegressionModel,
  type GeneralizedLinearRegressionParams,
} from './regression/generalized-linear-regression.js';
export {
  HistGradientBoostingRegressionModel,
  HistGradientBoostingRegressor,
  type HistGradientBoostingRegressorParams,
} from './regression/hist-gradient-boosting-regressor.js';
export {
  IsotonicRegression,
  IsotonicRegressionModel,
  type IsotonicRegressionParams,
} from './regression/isotonic-regression.js';
export {
  LinearRegression,
  LinearRegressionModel,
  type LinearRegressionParams,
} from './regression/linear-regression.js';
export {
  DecisionTreeRegressionModel,
  DecisionTreeRegressor,
  type DecisionTreeRegressorParams,
  RandomForestRegressionModel,
  RandomForestRegressor,
  type RandomForestRegressorParams,
} from './regression/trees.js';

// Clusters, patterns, recommendation and graphs
export { KMeans, KMeansModel, type KMeansParams, type KMeansSummary } from './clustering/k-means.js';
export { GraphFrame, type PageRankOptions, type PathOptions } from './graph/graph-frame.js';
export { FPGrowth, FPGrowthModel, type FPGrowthParams } from './patterns/fp-growth.js';
export { WindowedFPGrowth, type WindowedFPGrowthParams } from './patterns/windowed-fp-growth.js';
export { ALSModel } from './recommendation/als-model.js';
export { ALS } from './recommendation/als.js';
export type { ALSParams } from './recommendation/params.js';

// Statistics
export { ChiSquareTest } from './stat/chi-square.js';
export { Correlation } from './stat/correlation.js';
export type { FeatureTests } from './stat/feature-batches.js';
export { Summarizer } from './stat/summarizer.js';
export type { VectorSummary } from './stat/vector-totals.js';

// Evaluation and tuning
export {
  BinaryClassificationEvaluator,
  type BinaryClassificationEvaluatorParams,
  BinaryClassificationMetrics,
} from './evaluation/binary.js';
export { ClusteringEvaluator, type ClusteringEvaluatorParams } from './evaluation/clustering.js';
export { Evaluator } from './evaluation/evaluator.js';
export {
  MulticlassClassificationEvaluator,
  type MulticlassClassificationEvaluatorParams,
  MulticlassMetrics,
} from './evaluation/multiclass.js';
export { RankingEvaluator, type RankingEvaluatorParams } from './evaluation/ranking.js';
export { RegressionEvaluator, type RegressionEvaluatorParams } from './evaluation/regression.js';
export { ParamGridBuilder } from './tuning/param-grid.js';
export {
  CrossValidator,
  CrossValidatorModel,
  type CrossValidatorParams,
  TimeSeriesSplit,
  TimeSeriesSplitModel,
  type TimeSeriesSplitParams,
  TrainValidationSplit,
  TrainValidationSplitModel,
  type TrainValidationSplitParams,
} from './tuning/validators.js';

// Online learning
export { OnlineBinner, type OnlineBinnerParams } from './online/features/binner.js';
export {
  OnlineOneHotEncoder,
  type OnlineOneHotEncoderParams,
  OnlineStringIndexer,
  type OnlineStringIndexerParams,
  OnlineTargetEncoder,
  type OnlineTargetEncoderParams,
} from './online/features/encoders.js';
export {
  OnlineImputer,
  type OnlineImputerParams,
  OnlineStandardScaler,
  type OnlineStandardScalerParams,
} from './online/features/scaler.js';
export { StreamingKMeans, type StreamingKMeansParams } from './online/k-means.js';
export {
  OnlineLinearRegression,
  type OnlineLinearRegressionParams,
  OnlineLinearSVC,
  type OnlineLinearSVCParams,
  OnlineLogisticRegression,
  type OnlineLogisticRegressionParams,
  OnlineQuantileRegression,
  type OnlineQuantileRegressionParams,
} from './online/linear/learners.js';
export { OnlineNaiveBayes, type OnlineNaiveBayesParams } from './online/naive-bayes.js';
export { OnlinePipelineModel } from './online/online-pipeline.js';
export { HalfSpaceTrees, type HalfSpaceTreesParams } from './online/trees/half-space-trees.js';
export {
  AdaptiveRandomForestClassifier,
  type AdaptiveRandomForestClassifierParams,
  HoeffdingTreeClassifier,
  type HoeffdingTreeClassifierParams,
} from './online/trees/learners.js';
