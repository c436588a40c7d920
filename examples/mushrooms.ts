// Mushrooms. Data: "Mushroom", given by Jeff Schlimmer from the Audubon Society Field Guide, in the UCI Machine Learning Repository,
// in the edition with a header on Kaggle.
import { countDistinct, Session } from 'freshet';
import {
  DecisionTreeClassificationModel,
  DecisionTreeClassifier,
  MulticlassMetrics,
  Pipeline,
  RandomForestClassifier,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { paths } from './arguments.js';

const [path] = paths('mushrooms.csv');
const mushrooms = new Session({ appName: 'mushrooms' }).read.csv(path);

const columns = await mushrooms.columns();
console.log(await mushrooms.agg(columns.map((name) => countDistinct(name).alias(name))).first());
await mushrooms.crosstab('class', 'odor').show();

const [train, test] = mushrooms.randomSplit([0.8, 0.2], { seed: 31 });
console.log(`${await train.count()} rows to train on, ${await test.count()} to test`);

// The trees split an indexed column by sets of categories. 'keep' gives an index to a value that only the test rows have.
const traits = columns.filter((name) => name !== 'class');
const preparation = [
  ...traits.map(
    (name) => new StringIndexer({ inputCol: name, outputCol: `${name}_index`, handleInvalid: 'keep' }),
  ),
  new VectorAssembler({ inputCols: traits.map((name) => `${name}_index`), outputCol: 'features' }),
  new StringIndexer({ inputCol: 'class', outputCol: 'label' }),
];

for (const classifier of [
  new DecisionTreeClassifier({ maxDepth: 5 }),
  new RandomForestClassifier({ numTrees: 10 }),
]) {
  const pipeline = await new Pipeline([...preparation, classifier]).fit(train);
  const model = pipeline.stages.at(-1);
  console.log(model instanceof DecisionTreeClassificationModel ? model.describe() : model);

  const metrics = await MulticlassMetrics.of(pipeline.transform(test));
  console.log(String(metrics.confusionMatrix()));
  console.log(`accuracy ${metrics.accuracy.toFixed(4)}`);
  for (const label of metrics.labels) {
    const [precision, recall, f1] = [
      metrics.precision(label),
      metrics.recall(label),
      metrics.fMeasure(label),
    ].map((figure) => figure.toFixed(4));
    console.log(`class ${label}: precision ${precision}, recall ${recall}, F1 ${f1}`);
  }
}
