import { avg, count, defineTopology, tumble } from 'freshet';
import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';

export default defineTopology({
  name: 'orders',
  sources: {
    // To go live on Kafka, pass --source orders=kafka://localhost:9092/orders.
    orders: {
      from: 'data/orders.csv',
      eventTime: 'placed',
      lateness: '5 minutes',
      // When no order comes, event time follows the clock, so that the last hour still closes.
      idleAfter: '1 minute',
      whenIdle: 'advance',
    },
  },
  build({ orders }) {
    const model = new Pipeline([
      new FeatureHasher({ inputCols: ['country', 'amount'] }),
      new OnlineLogisticRegression({ labelCol: 'returned', optimizer: 'auto' }),
    ]);
    return {
      hourly: orders
        .groupBy(tumble('placed', '1 hour'), 'country')
        .agg(count().as('orders'), avg('amount').as('amount')),
      // Each order is scored first, and only then is the model told whether it came back.
      scores: orders.learn(model, { name: 'returns' }),
    };
  },
  sinks: { hourly: 'out/hourly.csv', scores: 'out/scores.csv', rejected: 'out/rejected.jsonl' },
});
