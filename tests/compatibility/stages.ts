// A stage of every class that can work on a batch frame. The online ones are in job.ts.
import * as ml from 'freshet/ml';

const vectors = { inputCol: 'features', outputCol: 'out' };
const words = { inputCol: 'words', outputCol: 'out' };
const text = { inputCol: 'text', outputCol: 'out' };
const number = { inputCol: 'x', outputCol: 'out' };
const regression = { labelCol: 'y' };
const tree = { maxDepth: 2 };
const raw = { inputCols: ['k', 'x', 'gappy'], maxIter: 2, minInstancesPerNode: 2 };

function search(estimator, evaluator) {
  const estimatorParamMaps = new ml.ParamGridBuilder().addGrid(estimator, 'maxIter', [2, 5]).build();
  return { estimator, evaluator, estimatorParamMaps, progress: false, parallelism: 1 };
}

export const STAGES = [
  new ml.AFTSurvivalRegression({ ...regression, censorCol: 'label', quantilesCol: 'quantiles', maxIter: 5 }),
  new ml.ALS({ userCol: 'v', itemCol: 'label', ratingCol: 'y', rank: 2, maxIter: 2 }),
  new ml.Binarizer({ ...number, threshold: 0.5 }),
  new ml.CountVectorizer(words),
  new ml.CrossValidator({
    ...search(new ml.LogisticRegression(), new ml.BinaryClassificationEvaluator()),
    numFolds: 2,
  }),
  new ml.DecisionTreeClassifier(tree),
  new ml.DecisionTreeRegressor({ ...tree, ...regression, varianceCol: 'variance' }),
  new ml.FeatureCrosser({ inputCols: ['k', 'x'], outputCol: 'out' }),
  new ml.FeatureHasher({ inputCols: ['k', 'x'], outputCol: 'out' }),
  new ml.FPGrowth({ itemsCol: 'words', minSupport: 0.05, minConfidence: 0.1 }),
  new ml.GBTClassifier({ ...tree, maxIter: 2 }),
  new ml.GBTRegressor({ ...tree, ...regression, maxIter: 2 }),
  new ml.GeneralizedLinearRegression({ ...regression, family: 'gamma', link: 'log' }),
  new ml.HashingTF(words),
  new ml.HistGradientBoostingClassifier({ ...raw, contributionsCol: 'contributions' }),
  new ml.HistGradientBoostingRegressor({ ...raw, ...regression, lossType: 'absolute' }),
  new ml.IDF(vectors),
  new ml.Imputer({ inputCol: 'gappy', outputCol: 'out' }),
  new ml.IndexToString({ inputCol: 'label', outputCol: 'out', labels: ['no', 'yes'] }),
  new ml.Interaction({ inputCols: ['x', 'features'], outputCol: 'out' }),
  new ml.IsotonicRegression(regression),
  new ml.KMeans({ k: 3 }),
  new ml.LinearRegression(regression),
  new ml.LinearSVC({ maxIter: 5 }),
  new ml.LogisticRegression({ labelCol: 'v', maxIter: 5 }),
  new ml.MinMaxScaler(vectors),
  new ml.MultilayerPerceptronClassifier({ layers: [2, 3, 2], maxIter: 5 }),
  new ml.NaiveBayes(),
  new ml.Normalizer(vectors),
  new ml.OneHotEncoder({ inputCol: 'v', outputCol: 'out' }),
  new ml.OneVsRest({ classifier: new ml.LogisticRegression({ maxIter: 5 }) }),
  new ml.PCA({ ...vectors, k: 1 }),
  new ml.Pipeline([
    new ml.StringIndexer({ inputCol: 'k', outputCol: 'index' }),
    new ml.VectorAssembler({ inputCols: ['index', 'x'], outputCol: 'both' }),
    new ml.DecisionTreeClassifier({ ...tree, featuresCol: 'both' }),
  ]),
  new ml.PolynomialExpansion(vectors),
  new ml.QuantileDiscretizer({ ...number, numBuckets: 3 }),
  new ml.RandomForestClassifier({ ...tree, numTrees: 2 }),
  new ml.RandomForestRegressor({ ...tree, ...regression, numTrees: 2 }),
  new ml.RegexTokenizer({ ...text, pattern: 'e' }),
  new ml.RobustScaler(vectors),
  new ml.SQLTransformer({ statement: 'SELECT id, x + v AS out FROM __THIS__' }),
  new ml.StandardScaler({ ...vectors, withMean: true }),
  new ml.StopWordsRemover({ ...words, stopWords: ['the'] }),
  new ml.TargetEncoder({ inputCol: 'k', outputCol: 'out', smoothing: 1 }),
  new ml.TimeSeriesSplit({
    ...search(new ml.LinearSVC(), new ml.MulticlassClassificationEvaluator()),
    timeCol: 't',
    numSplits: 2,
  }),
  new ml.Tokenizer(text),
  new ml.TrainValidationSplit(search(new ml.LinearRegression(), new ml.RegressionEvaluator())),
  new ml.UnivariateFeatureSelector({
    outputCol: 'out',
    featureType: 'continuous',
    labelType: 'categorical',
    selectionThreshold: 1,
  }),
  new ml.VectorIndexer({ ...vectors, maxCategories: 10 }),
  new ml.VectorSlicer({ ...vectors, indices: [1] }),
  new ml.WindowedFPGrowth({ itemsCol: 'words', timeCol: 't', window: '1 hour', minSupport: 0.4 }),
];

/** Saved unfitted, for the evaluators that no search above has. */
export const UNFITTED = [
  new ml.TrainValidationSplit(search(new ml.KMeans(), new ml.ClusteringEvaluator())),
  new ml.TrainValidationSplit(search(new ml.ALS(), new ml.RankingEvaluator())),
];
