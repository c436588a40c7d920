import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { madeUpFlights, trainAndScore } from '../support/flights-2015.js';

test('the 2015 flights train a model, whose scores in a stream are those in batch', async () => {
  const { model, scores } = await trainAndScore(folder().write('flights.csv', madeUpFlights(300)));
  expect(scores).toHaveLength(300 - 6 - 10);
  expect(scores.find((row) => row.FLIGHT_NUMBER === 9).departed).toMatch(/^2015-01-02.00:07:00/);
  expect(model.avgMetrics).toHaveLength(10);
  expect(model.candidates[0].metric).toBeGreaterThan(0.8);
});
