// Plants by state. Data: "Plants", by W. Hämäläinen from the USDA PLANTS database, in the UCI Machine Learning Repository.
import { explode, Session } from 'freshet';
import { ClusteringEvaluator, KMeans, VectorAssembler } from 'freshet/ml';
import { paths } from './arguments.js';

const [path, output] = paths('plants.data', 'out.csv');

// Each line is a name and then any number of states, so it is read as text.
const lines = new Session({ appName: 'plants' }).read.text(path, { encoding: 'latin1' });
console.log(await lines.take(5));

const plants = lines.map(({ value }: { value: string }) => {
  const [plant, ...states] = value.split(',');
  return { plant, states };
});
await plants.show(5);

const wide = plants
  .select('plant', explode('states').alias('state'))
  .groupBy('plant')
  .pivot('state')
  .count()
  .fillna(0)
  .orderBy('plant')
  .cache();
const states = (await wide.columns()).slice(1);
await wide.write.csv(output, { mode: 'overwrite' });
console.log(`wrote ${await wide.count()} plants by ${states.length} states`);

const points = new VectorAssembler({ inputCols: states, outputCol: 'features' })
  .transform(wide)
  .select('features')
  .cache();
for (const k of [2, 3, 4, 5, 10, 20, 50, 200]) {
  const model = await new KMeans({ k, seed: 1 }).fit(points);
  const silhouette = await new ClusteringEvaluator().evaluate(model.transform(points));
  console.log(`k = ${k}: silhouette ${silhouette.toFixed(3)}, cost ${model.summary.trainingCost.toFixed(0)}`);
}
