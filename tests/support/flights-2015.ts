import { CrossValidatorModel } from 'freshet/ml';
import { expect } from 'vitest';
import { freshet, project } from './command.js';
import { folder, newSession } from './files.js';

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
