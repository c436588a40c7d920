// Census income. Data: "Adult", by Barry Becker and Ronny Kohavi, in the UCI Machine Learning Repository, as one CSV with a header.
import { col, pow, Session } from 'freshet';
import {
  BinaryClassificationEvaluator,
  CrossValidator,
  LogisticRegression,
  MulticlassClassificationEvaluator,
  OneHotEncoder,
  ParamGridBuilder,
  Pipeline,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { paths } from './arguments.js';

const [path] = paths('adult.csv');
const session = new Session({ appName: 'census' });

const numbers = ['age', 'fnlwgt', 'education-num', 'capital-gain', 'capital-loss', 'hours-per-week'];
const text = session.read.csv(path, { inferSchema: false });
await text
  .withColumns(Object.fromEntries(numbers.map((name) => [name, col(name).cast('float')])))
  .printSchema();

const census = session.read.csv(path).cache();
await census.select('age', 'fnlwgt').show(5);
await census.groupBy('education').count().sort('count', 'education').show();
await census.describe().show();
await census.describe('capital-gain').show();
await census.crosstab('age', 'income').show(5);
console.log(await census.drop('education-num').columns());
console.log(
  `${await census.dropna().count()} complete rows, ${await census.filter(col('age').gt(40)).count()} people over 40`,
);
await census.groupBy('marital-status').agg({ 'capital-gain': 'mean' }).sort('marital-status').show();

// A country with one row would be missing from either side of a split.
const rows = census
  .withColumn('age_square', pow('age', 2))
  .filter(col('native-country').notEqual('Holand-Netherlands'));
await rows.select('age', 'age_square').show(3);

const categories = (await rows.schema())
  .filter(({ name, type }) => type === 'string' && name !== 'income')
  .map(({ name }) => name);
const [indexed, encoded] = ['index', 'is'].map((suffix) => categories.map((name) => `${name}_${suffix}`));
const features = await new Pipeline([
  new StringIndexer({ inputCols: categories, outputCols: indexed }),
  new OneHotEncoder({ inputCols: indexed, outputCols: encoded }),
  new StringIndexer({ inputCol: 'income', outputCol: 'label' }),
  new VectorAssembler({ inputCols: [...encoded, ...numbers, 'age_square'], outputCol: 'features' }),
]).fit(rows);
const [train, test] = rows
  .randomSplit([0.8, 0.2], { seed: 1234 })
  .map((part) => features.transform(part.cache()));
console.log(`${await train.count()} rows to train on, ${await test.count()} to test`);

const regression = new LogisticRegression({ maxIter: 10, regParam: 0.3 });
const model = await regression.fit(train);
console.log(`coefficients: ${model.coefficients}\nintercept: ${model.intercept}`);

const predictions = model
  .transform(test)
  .select('label', 'prediction', 'probability', 'rawPrediction')
  .cache();
await predictions.drop('rawPrediction').show(5);
await predictions.groupBy('label').count().sort('label').show();
await predictions.groupBy('prediction').count().sort('prediction').show();
const accuracy = new MulticlassClassificationEvaluator({ metricName: 'accuracy' });
const evaluator = new BinaryClassificationEvaluator();
console.log(`accuracy: ${await accuracy.evaluate(predictions)}`);
console.log(`area under ROC: ${await evaluator.evaluate(predictions)}`);

const estimatorParamMaps = new ParamGridBuilder().addGrid(regression, 'regParam', [0.01, 0.5]).build();
const tuned = await new CrossValidator({
  estimator: regression,
  estimatorParamMaps,
  evaluator,
}).fit(train);
console.log(tuned);
console.log(tuned.bestModel.extractParamMap());
console.log(`accuracy after tuning: ${await accuracy.evaluate(tuned.transform(test))}`);
