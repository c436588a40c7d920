// Bank marketing. Data: "Bank Marketing", by S. Moro, P. Cortez and P. Rita, in the UCI Machine Learning Repository, in the edition on Kaggle.
import { desc, Session } from 'freshet';
import { paths } from './arguments.js';

const [path] = paths('bank.csv');
const bank = new Session({ appName: 'bank' }).read.csv(path);

// A column may be named "default", and yes and no stay text.
await bank.printSchema();
await bank.show(5);
await bank.groupBy('default', 'deposit').count().sort('default', 'deposit').show();

// The values of each text column, most frequent first: the order in which an indexer numbers them.
for (const { name } of (await bank.schema()).filter(({ type }) => type === 'string')) {
  const values = await bank.groupBy(name).count().orderBy(desc('count'), name).collect();
  console.log(`${name}: ${values.map((row) => row[name]).join(', ')}`);
}
