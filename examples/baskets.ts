// Market baskets. Data: "The Instacart Online Grocery Shopping Dataset 2017", which is for non-commercial use.
import { arraySort, col, collectList, Session } from 'freshet';
import { paths } from './arguments.js';

const [ordersPath, productsPath] = paths('order_products__train.csv', 'products.csv');
const session = new Session({ appName: 'baskets' });

const baskets = session.read
  .csv(ordersPath)
  .join(session.read.csv(productsPath), 'product_id')
  .select(col('order_id').alias('id'), 'product_name')
  .groupBy('id')
  .agg(collectList('product_name').alias('products'));

console.log(`${await baskets.count()} baskets`);
await baskets.withColumn('products', arraySort('products')).orderBy('id').show(3, { truncate: false });
