// Census income. Data: "Adult", by Barry Becker and Ronny Kohavi, in the UCI Machine Learning Repository, as one CSV with a header.
import { col, pow, Session } from 'freshet';
import { paths } from './arguments.js';

const [path] = paths('adult.csv');
const session = new Session({ appName: 'census' });

const numbers = ['age', 'fnlwgt', 'education-num', 'capital-gain', 'capital-loss', 'hours-per-week'];
const text = session.read.csv(path, { inferSchema: false });
await text
  .withColumns(Object.fromEntries(numbers.map((name) => [name, col(name).cast('float')])))
  .printSchema();

const census = session.read.csv(path);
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
const [train, test] = rows.randomSplit([0.8, 0.2], { seed: 1234 });
console.log(`${await train.count()} rows to train on, ${await test.count()} to test`);
