import { defineTopology } from 'freshet';
import * as ml from 'freshet/ml';

const features = [
  new ml.OnlineImputer({ inputCol: 'x', outputCol: 'filled' }),
  new ml.Bucketizer({
    inputCol: 'filled',
    outputCol: 'band',
    splits: [-Infinity, 0, Infinity],
    handleInvalid: 'keep',
  }),
  new ml.OnlineStringIndexer({ inputCol: 'k', outputCol: 'index' }),
  new ml.OnlineOneHotEncoder({ inputCol: 'k', outputCol: 'is', maxCategories: 3 }),
  new ml.OnlineTargetEncoder({ inputCol: 'k', outputCol: 'rate' }),
  new ml.FeatureCrosser({ inputCols: ['k', 'y'], outputCol: 'cross', numFeatures: 4 }),
  new ml.VectorAssembler({ inputCols: ['filled', 'y', 'index', 'is', 'rate', 'cross'], outputCol: 'raw' }),
  new ml.OnlineStandardScaler({ inputCol: 'raw', outputCol: 'features' }),
  new ml.VectorAssembler({ inputCols: ['band', 'is'], outputCol: 'counts' }),
  new ml.OnlineBinner({ inputCols: ['x', 'rate'], outputCol: 'bins', numBins: 4 }),
  new ml.VectorAssembler({ inputCols: ['features', 'bins'], outputCol: 'binned' }),
];

export const LEARNERS = {
  ...Object.fromEntries(
    ['normalized', 'sgd', 'adagrad', 'adam', 'ftrl', 'auto'].map((optimizer) => [
      optimizer,
      new ml.OnlineLogisticRegression({ optimizer, l1: 1e-4, l2: 1e-4 }),
    ]),
  ),
  softmax: new ml.OnlineLogisticRegression({ numClasses: 3 }),
  regression: new ml.OnlineLinearRegression(),
  autoRegression: new ml.OnlineLinearRegression({ optimizer: 'auto' }),
  quantile: new ml.OnlineQuantileRegression({ quantile: 0.8, featuresCol: 'binned' }),
  svc: new ml.OnlineLinearSVC(),
  gaussian: new ml.OnlineNaiveBayes(),
  multinomial: new ml.OnlineNaiveBayes({ modelType: 'multinomial', featuresCol: 'counts' }),
  tree: new ml.HoeffdingTreeClassifier({ gracePeriod: 20 }),
  forest: new ml.AdaptiveRandomForestClassifier({ numTrees: 3 }),
  kmeans: new ml.StreamingKMeans({ k: 3, halfLife: '1 minute' }),
  anomalies: new ml.HalfSpaceTrees({ numTrees: 5, maxDepth: 8, windowSize: 50 }),
};

export const isSupervised = (name) => name !== 'kmeans' && name !== 'anomalies';

export const pipelineOf = (name) => new ml.Pipeline([...features, LEARNERS[name]]);

/** Every learner after every online stage, with labels that come early, late and never; and then all of that with a model for each key. */
export default defineTopology({
  name: 'every-learner',
  sources: {
    rows: { from: 'rows.csv', eventTime: 't' },
    labels: { from: 'labels.csv', eventTime: 't', lateness: '1 minute' },
  },
  build({ rows, labels }) {
    const delayed = { labels, on: 'id', within: '30 seconds', before: '3 seconds', defaultLabel: 0 };
    const own = (name) => rows.learn(pipelineOf(name), { name, ...(isSupervised(name) && delayed) });
    const challengers = Object.fromEntries(
      ['sgd', 'adam', 'gaussian', 'tree', 'forest'].map((name) => [name, pipelineOf(name)]),
    );
    const watched = {
      metricsWindow: '2 minutes',
      promotion: { window: 50 },
      drift: { adwin: {}, pageHinkley: {}, psi: { rows: 100, threshold: 0.1 }, auto: { period: 100 } },
      evaluation: { by: 'k', threshold: 0.4 },
    };
    const contest = rows.learn(pipelineOf('multinomial'), {
      name: 'keyed',
      ...delayed,
      ...watched,
      by: 'k',
      challengers,
    });
    return {
      ...Object.fromEntries(Object.keys(LEARNERS).map((name) => [name, own(name)])),
      ...{ keyed: contest, metrics: contest.metrics(), events: contest.events() },
      ...{ evaluation: contest.evaluation(), labelled: contest.labelled() },
    };
  },
});
