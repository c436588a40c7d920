// Mushrooms. Data: "Mushroom", given by Jeff Schlimmer from the Audubon Society Field Guide, in the UCI Machine Learning Repository,
// in the edition with a header on Kaggle.
import { countDistinct, Session } from 'freshet';
import { paths } from './arguments.js';

const [path] = paths('mushrooms.csv');
const mushrooms = new Session({ appName: 'mushrooms' }).read.csv(path);

const columns = await mushrooms.columns();
console.log(await mushrooms.agg(columns.map((name) => countDistinct(name).alias(name))).first());
await mushrooms.crosstab('class', 'odor').show();

const [train, test] = mushrooms.randomSplit([0.8, 0.2], { seed: 31 });
console.log(`${await train.count()} rows to train on, ${await test.count()} to test`);
