// Bank marketing. Data: "Bank Marketing", by S. Moro, P. Cortez and P. Rita, in the UCI Machine Learning Repository, in the edition on Kaggle.
import { Session } from 'freshet';
import {
  LinearSVC,
  LogisticRegression,
  MulticlassClassificationEvaluator,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { paths } from './arguments.js';

const [path] = paths('bank.csv');
const bank = new Session({ appName: 'bank' }).read.csv(path);

// A column may be named "default", and yes and no stay text.
await bank.printSchema();
await bank.show(5);
await bank.groupBy('default', 'deposit').count().sort('default', 'deposit').show();

// An indexer numbers a column's values from the most frequent down. The assembler would refuse a row with a null.
let indexed = bank.dropna();
for (const { name } of (await bank.schema()).filter(({ type }) => type === 'string')) {
  const indexer = await new StringIndexer({ inputCol: name, outputCol: `${name}_index` }).fit(bank);
  console.log(`${name}: ${indexer.labels.join(', ')}`);
  indexed = indexer.transform(indexed).drop(name);
}

const inputCols = (await indexed.columns()).filter((name) => name !== 'deposit_index');
const prepared = new VectorAssembler({ inputCols, outputCol: 'features' })
  .transform(indexed)
  .selectExpr('features', 'deposit_index AS label')
  .cache();
await prepared.show(10);

const [train, test] = prepared.randomSplit([0.8, 0.2], { seed: 1 });
const evaluator = new MulticlassClassificationEvaluator({ metricName: 'accuracy' });
for (const estimator of [
  new LogisticRegression({ maxIter: 30 }),
  new LinearSVC({ maxIter: 10, regParam: 0.1 }),
]) {
  const model = await estimator.fit(train);
  console.log(`${estimator}: accuracy ${await evaluator.evaluate(model.transform(test))}`);
}
