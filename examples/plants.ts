// Plants by state. Data: "Plants", by W. Hämäläinen from the USDA PLANTS database, in the UCI Machine Learning Repository.
import { explode, Session } from 'freshet';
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
  .fillna(0);
await wide.orderBy('plant').write.csv(output, { mode: 'overwrite' });
console.log(`wrote ${await wide.count()} plants by ${(await wide.columns()).length - 1} states`);
