// Market baskets. Data: "The Instacart Online Grocery Shopping Dataset 2017", which is for non-commercial use.
import { arraySort, col, collectList, desc, Session } from 'freshet';
import { FPGrowth } from 'freshet/ml';
import { paths } from './arguments.js';

const [ordersPath, productsPath] = paths('order_products__train.csv', 'products.csv');
const session = new Session({ appName: 'baskets' });

const baskets = session.read
  .csv(ordersPath)
  .join(session.read.csv(productsPath), 'product_id')
  .select(col('order_id').alias('id'), 'product_name')
  .groupBy('id')
  .agg(collectList('product_name').alias('products'))
  .cache();

console.log(`${await baskets.count()} baskets`);
await baskets.withColumn('products', arraySort('products')).orderBy('id').show(3, { truncate: false });

for (const [minSupport, minConfidence] of [
  [0.01, 0.9],
  [0.001, 0.4],
]) {
  const model = await new FPGrowth({ itemsCol: 'products', minSupport, minConfidence }).fit(baskets);
  await model.freqItemsets.orderBy(desc('freq'), 'items').show(10, { truncate: false });

  const rules = model.associationRules;
  const strong = rules.filter('lift > 10');
  console.log(
    `support ${minSupport}, confidence ${minConfidence}: ${await rules.count()} rules, ${await strong.count()} with a lift over 10`,
  );
  await strong.orderBy(desc('lift'), 'antecedent').show(10, { truncate: 50 });
}
