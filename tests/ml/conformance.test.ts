import * as ml from 'freshet/ml';
import { conforms } from '../support/conformance.js';
import { seeded } from '../support/random.js';

const random = seeded(3);
const rows = Array.from({ length: 45 }, (_, n) => {
  const x = random.next() * 4 - 2;
  return {
    n,
    town: random.pick(['Oslo', 'Lima', 'Bonn']),
    x,
    gappy: n % 7 === 3 ? null : n % 5,
    features: n % 3 ? ml.Vector.dense([x, n % 2, 1 + (n % 4)]) : ml.Vector.sparse(3, [0, 2], [x, 2]),
    label: x + 3 * random.next() > 1.5 ? 1 : 0,
    kind: n % 3,
  };
});
const data = {
  rows,
  schema: 'n int, town string, x double, gappy int, features vector, label double, kind int',
};
const on = (inputCol, more = {}) => ({ inputCol, outputCol: 'out', ...more });

function search(Kind, more = {}) {
  const lr = new ml.LogisticRegression({ featuresCol: 'out' });
  return new Kind({
    estimator: new ml.Pipeline([new ml.StandardScaler(on('features')), lr]),
    estimatorParamMaps: new ml.ParamGridBuilder().addGrid(lr, 'regParam', [0.01, 1]).build(),
    evaluator: new ml.MulticlassClassificationEvaluator({ metricName: 'logLoss' }),
    ...more,
  });
}

const STAGES = {
  Bucketizer: () => new ml.Bucketizer(on('x', { splits: [-Infinity, 0, Infinity] })),
  FeatureHasher: () => new ml.FeatureHasher({ inputCols: ['town', 'x', 'gappy'], outputCol: 'out' }),
  Imputer: () => new ml.Imputer(on('gappy')),
  IndexToString: () => new ml.IndexToString(on('kind', { labels: ['a', 'b', 'c'] })),
  MinMaxScaler: () => new ml.MinMaxScaler(on('features')),
  OneHotEncoder: () => new ml.OneHotEncoder(on('kind')),
  QuantileDiscretizer: () => new ml.QuantileDiscretizer(on('x', { numBuckets: 3 })),
  StandardScaler: () => new ml.StandardScaler(on('features')),
  StringIndexer: () => new ml.StringIndexer({ inputCols: ['town', 'label'], outputCols: ['a', 'b'] }),
  VectorAssembler: () =>
    new ml.VectorAssembler({ inputCols: ['gappy', 'features'], outputCol: 'out', handleInvalid: 'keep' }),
  VectorIndexer: () => new ml.VectorIndexer(on('features', { maxCategories: 4 })),
  LinearRegression: () => new ml.LinearRegression({ labelCol: 'n' }),
  LinearSVC: () => new ml.LinearSVC({ regParam: 0.1 }),
  LogisticRegression: () => new ml.LogisticRegression({ labelCol: 'kind', regParam: 0.1 }),
  CrossValidator: () => search(ml.CrossValidator),
  TrainValidationSplit: () => search(ml.TrainValidationSplit),
  TimeSeriesSplit: () => search(ml.TimeSeriesSplit, { timeCol: 'n', numSplits: 2 }),
};

for (const [name, make] of Object.entries(STAGES)) conforms(name, make, data);

conforms(
  'SQLTransformer',
  () => new ml.SQLTransformer({ statement: 'SELECT *, x * x AS square FROM __THIS__ WHERE n > 3' }),
  { ...data, predicts: false },
);
