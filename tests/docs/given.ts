// What the samples take for granted. This file is type-checked with them.
import { type Commit, type Row, Session, type Topology } from 'freshet';
import { Vector } from 'freshet/ml';

const times = <T>(count: number, make: (n: number) => T): T[] =>
  Array.from({ length: count }, (_, n) => make(n));
const minute = (n: number): string => new Date(Date.UTC(2024, 0, 1, 0, n)).toISOString();
const csv = (rows: Row[]): string =>
  [Object.keys(rows[0]), ...rows.map(Object.values)].map((fields) => `${fields.join()}\n`).join('');

const AIRPORTS = ['SEA', 'ORD', 'ATL', 'EYW'];
const FLIGHTS = times(200, (n) => {
  const [origin, distance, delay] = [AIRPORTS[n % 4], 300 + ((n * 37) % 900), ((n * 7) % 45) - 10];
  return {
    ...{ id: n, date: minute(n), origin, delay, AIRLINE: n % 3 ? 'DL' : 'AA', DISTANCE: distance },
    ...{ ORIGIN_AIRPORT: origin, DESTINATION_AIRPORT: AIRPORTS[(n + 1) % 4] },
    ...{ AIR_TIME: distance >> 3, ARRIVAL_DELAY: delay },
  };
});

const HOURLY =
  'SELECT window_start, origin, count(*) AS n, avg(delay) AS delay FROM tumble(flights, date, INTERVAL 1 HOUR) GROUP BY ALL';

/** The topology that a piece of YAML or SQL is part of, and whose inputs a piece of `build` has. */
export const SURROUNDINGS = {
  name: 'sample',
  sources: { flights: { from: 'flights.csv', eventTime: 'date' } },
  queries: {
    departures: 'SELECT id, date, origin, DISTANCE AS distance FROM flights',
    arrivals: 'SELECT id, date, delay FROM flights',
    outcomes: 'SELECT id, date, delay >= 15 AS late FROM flights',
    events: 'SELECT date AS time, origin AS k, origin AS device, id + 1 AS v FROM flights',
    orders: 'SELECT id, origin AS user FROM flights',
    hourly: HOURLY,
    scores: 'FROM departures',
  },
};

const stages = [
  { FeatureHasher: { inputCols: ['origin', 'distance'] } },
  { OnlineLogisticRegression: { labelCol: 'late', learningRate: '$rate', l2: '$l2' } },
];

export const FILES = {
  'flights.csv': csv(FLIGHTS),
  'march.csv': csv(FLIGHTS.slice(100)),
  'incoming/1.csv': csv(FLIGHTS.map((flight, n) => ({ ...flight, date: minute(200 + n) }))),
  'log.jsonl': '{"level": "info"}\n',
  'hourly.yaml': JSON.stringify({ ...SURROUNDINGS, queries: { hourly: HOURLY } }),
  'job.yaml': JSON.stringify({
    name: 'job',
    params: { rate: 0.03, l2: 0 },
    sources: { events: SURROUNDINGS.sources.flights },
    queries: {
      flights: 'SELECT date, origin, DISTANCE AS distance, delay, delay >= 15 AS late FROM events',
      hourly: HOURLY,
      scores: { learn: 'flights', name: 'delay', stages },
    },
  }),
};

/** The variables that a page may use without making them. */
export function variables() {
  const session = new Session();
  const frame = (count: number, row: (n: number) => Row) => session.createDataFrame(times(count, row));
  const features = (n: number): Vector => Vector.dense([n % 7, (n * 5) % 11, n % 3]);
  const schema = 'date timestamp, origin string, delay int';
  let lastCommit: Commit | undefined;
  return {
    session,
    flights: session.createDataFrame(FLIGHTS).withColumn('late', 'delay >= 15'),
    examples: frame(100, (n) => ({ id: n, features: features(n), label: n % 2, weight: 1 + (n % 3) })),
    points: frame(100, (n) => ({ features: features(n) })),
    policies: frame(100, (n) => ({ features: features(n), label: n % 4, log_years: (n % 5) / 5 })),
    mushrooms: frame(100, (n) => ({ odor: 'nla'[n % 3], class: n % 3 ? 'e' : 'p', height: n % 7 })),
    purchases: frame(100, (n) => ({ id: n >> 1, product: ['tea', 'milk', 'jam', 'bread'][n % 4] })),
    ratings: frame(300, (n) => ({ userId: n % 11, movieId: n % 37, rating: 1 + (n % 5) })),
    reviews: frame(20, (n) => ({ review: n % 2 ? 'A good film' : 'The worst film', label: n % 2 })),
    topology: {
      name: 'hourly',
      sources: { flights: { from: 'flights.csv', eventTime: 'date', schema } },
      queries: { hourly: HOURLY },
    } satisfies Topology,
    tierOf: async (user: unknown) => (user === 'SEA' ? 'gold' : 'plain'),
    fetchRows: async (from: number, limit: number) => times(10, (n) => ({ n })).slice(from, from + limit),
    store: {
      transaction: async (_: readonly Row[], commit: Commit) => void (lastCommit = commit),
      lastCommit: async () => lastCommit,
    },
  };
}
