import { defineTopology } from 'freshet';
import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';

const topic = (name: string, schema: string, eventTime: string) =>
  ({ from: `kafka://localhost:9092/${name}`, schema, eventTime }) as const;

/** Joins each order to its payment, and learns which will be refunded. */
export default defineTopology({
  name: 'soak',
  sources: {
    orders: topic('orders', 'id bigint, placed timestamp, shop string, amount double', 'placed'),
    payments: topic('payments', 'order_id bigint, paid timestamp, method string, due double', 'paid'),
    outcomes: topic('outcomes', 'id bigint, decided timestamp, refunded boolean', 'decided'),
  },
  build({ orders, payments, outcomes }) {
    const paid = orders.join(
      payments,
      'id = order_id AND paid BETWEEN placed AND placed + INTERVAL 10 SECOND',
    );
    const model = new Pipeline([
      new FeatureHasher({ inputCols: ['shop', 'method', 'amount'] }),
      new OnlineLogisticRegression({ labelCol: 'refunded' }),
    ]);
    const labels = outcomes.select('id', 'refunded');
    const learning = paid.learn(model, { name: 'refund', labels, on: 'id', within: '20 seconds' });
    return { scores: learning.select('id', 'due', 'score') };
  },
});
