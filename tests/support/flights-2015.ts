import { CrossValidatorModel } from 'freshet/ml';
import { expect } from 'vitest';
import { freshet, project } from './command.js';
import { folder, newSession } from './files.js';
import { seeded } from './random.js';

/** Made-up flights in the columns of 2015, ten a day. Every fiftieth is cancelled, and every thirtieth is not from Seattle. */
export function madeUpFlights(count) {
  const random = seeded(5);
  const lines = Array.from({ length: count }, (_, n) => {
    const date = new Date(Date.UTC(2015, 0, 1 + Math.floor(n / 10)));
    const clock = n % 10 === 9 ? '2400' : `0${n % 10}05`;
    const delay = n === 9 ? 7 : random.int(-10, 30);
    const [left, landed] = n % 50 === 20 ? ['', ''] : [delay, delay + random.int(-20, 10)];
    const route = [n % 30 === 5 ? 'SFO' : 'SEA', n === 33 ? '10397' : random.pick(['ATL', 'JFK'])];
    const day = [2015, date.getUTCMonth() + 1, date.getUTCDate(), date.getUTCDay() + 1];
    return [...day, n % 3 ? 'DL' : 'AA', n, 'N1', ...route, clock, left, 300, 2000, '0408', landed].join();
  });
  const header =
    'YEAR,MONTH,DAY,DAY_OF_WEEK,AIRLINE,FLIGHT_NUMBER,TAIL_NUMBER,ORIGIN_AIRPORT,DESTINATION_AIRPORT,SCHEDULED_DEPARTURE,DEPARTURE_DELAY,ELAPSED_TIME,DISTANCE,ARRIVAL_TIME,ARRIVAL_DELAY';
  return `${header}\n${lines.join('\n')}\n`;
}

/** Runs both shipped 2015 topologies on a file, and checks the stream's scores against the saved model's in batch. */
export async function trainAndScore(path) {
  const dir = folder();
  const replay = async (file, ...args) => {
    const topology = project(`topologies/flights-2015/${file}`);
    const { code, stdout, stderr } = await freshet([
      'replay',
      topology,
      '--source',
      `flights=${path}`,
      '--json',
      ...args,
    ]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout).rejected).toEqual({ flights: 0 });
  };
  const saved = dir.path('model.json');
  await replay('train.ts', '--sink', `training=${saved}`);
  await replay('score.yaml', '--source', `delay=${saved}`, '--sink', `scores=${dir.path('scores.jsonl')}`);

  const model = await CrossValidatorModel.load(saved);
  const departures = newSession()
    .read.csv(path)
    .filter("ORIGIN_AIRPORT = 'SEA' AND AIRLINE IN ('DL', 'AA') AND DEPARTURE_DELAY IS NOT NULL")
    .withColumn('hour', 'CAST(SCHEDULED_DEPARTURE AS INT) // 100 % 24');
  const inBatch = await model.transform(departures).collect();
  const scores = dir.json('scores.jsonl');
  expect(scores.map((row) => [row.FLIGHT_NUMBER, row.prediction, row.chance_late])).toEqual(
    inBatch.map((row) => [row.FLIGHT_NUMBER, row.prediction, row.probability.get(1)]),
  );
  return { model, scores };
}
