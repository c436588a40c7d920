import { avg, count, defineTopology, expr, max, tumble, Window, type WindowSpec } from 'freshet';
import {
  FeatureHasher,
  OnlineBinner,
  OnlineLogisticRegression,
  type OnlineLogisticRegressionParams,
  Pipeline,
  VectorAssembler,
} from 'freshet/ml';
import { panels } from './flights/panels.js';

/** Hourly delays by airport, and for each departure the chance that it lands 15 or more minutes late. */
export default defineTopology({
  name: 'flight-delays',
  // Live, `ordered` has each departure wait for the watermark, so that its score is the one that a replay gives.
  params: { learningRate: 0.01, ordered: false },
  sources: {
    departures: {
      from: 'flights/data/departures.csv',
      schema: {
        id: 'bigint',
        departed: 'timestamp',
        origin: 'string',
        destination: 'string',
        distance: 'int',
      },
      eventTime: 'departed',
      lateness: '10 minutes',
    },
    arrivals: {
      from: 'flights/data/arrivals.csv',
      schema: { id: 'bigint', landed: 'timestamp', origin: 'string', destination: 'string', delay: 'int' },
      eventTime: 'landed',
      lateness: '10 minutes',
    },
  },
  build({ departures, arrivals }, { params }) {
    const hourly = arrivals
      .groupBy(tumble('landed', '1 hour'), 'origin')
      .agg(
        count().as('flights'),
        avg('delay').as('mean_delay'),
        max('delay').as('worst_delay'),
        expr('count(*) FILTER (delay >= 15) AS late'),
      );

    // The data has no timetable, but earlier departures show it: a flight that leaves at a time of day when its route
    // seldom does is probably behind schedule. Times are local, so a feature looks back at the flight's own origin only.
    const past = (range: string, ...keys: string[]): WindowSpec =>
      Window.partitionBy(keys).orderBy('departed').rangeBetween(`-${range}`, 0);
    const features = departures
      .withColumns({ hour: 'hour(departed)', weekday: 'dayofweek(departed)' })
      .withColumn('slot', '6 * hour + minute(departed) // 10')
      .withColumn('usual', count().over(past('14 days', 'origin', 'destination', 'slot')))
      .withColumn('unusual_at_origin', avg(expr('(usual <= 2)::INT')).over(past('1 hour', 'origin')));

    const categories = ['origin', 'destination', 'hour', 'weekday'];
    const model = (optimizer: OnlineLogisticRegressionParams): Pipeline =>
      new Pipeline([
        new FeatureHasher({ inputCols: categories, categoricalCols: categories, outputCol: 'hashed' }),
        new OnlineBinner({ inputCols: ['distance', 'usual', 'unusual_at_origin'], outputCol: 'bins' }),
        new VectorAssembler({ inputCols: ['hashed', 'bins'] }),
        new OnlineLogisticRegression({ labelCol: 'late', ...optimizer }),
      ]);
    const learning = features.learn(model({ optimizer: 'auto' }), {
      name: 'delay',
      labels: arrivals.selectExpr('id', 'delay >= 15 AS late'),
      on: 'id',
      within: '12 hours',
      ordered: params.ordered,
      drift: 'auto',
      // The challenger learns at a fixed rate. Whichever did better over about three days serves.
      challengers: { fixed_rate: model({ learningRate: params.learningRate }) },
      promotion: { window: 50_000, margin: 0.005 },
    });
    const scores = learning.select(
      'id',
      'departed',
      'origin',
      'destination',
      'distance',
      'prediction',
      'score',
      'model_version',
    );

    return { hourly, scores };
  },
  sinks: { hourly: '../out/flights/hourly.csv', scores: '../out/flights/scores.csv' },
  panels,
});
