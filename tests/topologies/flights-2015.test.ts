import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { trainAndScore } from '../support/flights-2015.js';
import { seeded } from '../support/random.js';

const HEADER =
  'YEAR,MONTH,DAY,DAY_OF_WEEK,AIRLINE,FLIGHT_NUMBER,TAIL_NUMBER,ORIGIN_AIRPORT,DESTINATION_AIRPORT,SCHEDULED_DEPARTURE,DEPARTURE_DELAY,DISTANCE,ARRIVAL_TIME,ARRIVAL_DELAY';

test('the 2015 flights train a model, whose scores in a stream are those in batch', async () => {
  const random = seeded(5);
  const lines = Array.from({ length: 300 }, (_, n) => {
    const day = 1 + Math.floor(n / 10);
    const clock = n % 10 === 9 ? '2400' : `0${n % 10}05`;
    const isCancelled = n % 50 === 20;
    const delay = n === 9 ? 7 : random.int(-10, 30);
    const [left, landed] = isCancelled ? ['', ''] : [delay, delay + random.int(-20, 10)];
    const to = n === 33 ? '10397' : random.pick(['ATL', 'JFK']);
    return `2015,1,${day},${1 + (day % 7)},${n % 3 ? 'DL' : 'AA'},${n},N1,${n % 30 === 5 ? 'SFO' : 'SEA'},${to},${clock},${left},2000,0408,${landed}`;
  });
  const { model, scores } = await trainAndScore(
    folder().write('flights.csv', `${HEADER}\n${lines.join('\n')}\n`),
  );
  expect(scores).toHaveLength(300 - 6 - 10);
  expect(scores.find((row) => row.FLIGHT_NUMBER === 9).departed).toMatch(/^2015-01-02.00:07:00/);
  expect(model.avgMetrics).toHaveLength(10);
  expect(model.candidates[0].metric).toBeGreaterThan(0.8);
});
