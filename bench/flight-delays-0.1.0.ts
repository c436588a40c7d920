import { avg, col, type Column, count, defineTopology, expr, max, tumble, Window } from 'freshet';
import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';

/** The flight job of release 0.1.0, without its panels. Do not change it: its output is compared with that release's. */
export default defineTopology({
  name: 'flight-delays',
  // Live, `ordered` has each departure wait for the watermark, so that its score is the one that a replay gives.
  params: { learningRate: 0.01, ordered: false },
  sources: {
    departures: {
      from: '../topologies/flights/data/departures.csv',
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
      from: '../topologies/flights/data/arrivals.csv',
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

    // Take-offs and landings go into one stream, so that each take-off can look back at the landings before it.
    // A landing counts for the airport where it happens, whether that is a later flight's origin or its destination.
    const landings = arrivals.selectExpr(
      'landed AS time',
      'destination AS origin',
      'destination',
      '(delay >= 15)::INT AS was_late',
    );
    const lateShare = (...keys: string[]): Column =>
      avg('was_late').over(Window.partitionBy(keys).orderBy('time').rangeBetween('-2 hours', 0));
    const features = departures
      .withColumnRenamed('departed', 'time')
      .unionByName(landings, { allowMissingColumns: true })
      .withColumns({
        late_at_origin: lateShare('origin'),
        late_at_destination: lateShare('destination'),
        late_overall: lateShare(),
      })
      .filter('id IS NOT NULL')
      .withColumns({ hour: 'hour(time)', weekday: 'dayofweek(time)' });

    const hasher = new FeatureHasher({
      inputCols: [
        'origin',
        'destination',
        'hour',
        'weekday',
        'distance',
        'late_at_origin',
        'late_at_destination',
        'late_overall',
      ],
      categoricalCols: ['hour', 'weekday'],
    });
    const model = (learningRate: number): Pipeline =>
      new Pipeline([hasher, new OnlineLogisticRegression({ labelCol: 'late', learningRate })]);
    const learning = features.learn(model(params.learningRate), {
      name: 'delay',
      labels: arrivals.selectExpr('id', 'delay >= 15 AS late'),
      on: 'id',
      within: '12 hours',
      ordered: params.ordered,
      // A slower learner is less swayed by one bad afternoon. Whichever did better over about three days serves.
      challengers: { patient: model(params.learningRate / 5) },
      promotion: { window: 50_000, margin: 0.005 },
    });
    const scores = learning.select(
      'id',
      col('time').as('departed'),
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
});
