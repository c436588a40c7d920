import { loadTopology, replay } from 'freshet';
import { Level } from 'level';
import { describe, expect, test } from 'vitest';
import { prepareFlights } from '../../topologies/flights/prepare.js';
import { project } from '../support/command.js';
import { calmAndCrashed } from '../support/crashes.js';
import { folder, newSession, tuples } from '../support/files.js';

const LONG = 480_000;

/** The stored pages of a model's weights: the store "w" of the task's own group. */
async function weightsIn(checkpoint) {
  const level = new Level(`${checkpoint}/state`, { keyEncoding: 'hex', valueEncoding: 'hex' });
  const entries = await level.iterator().all();
  await level.close();
  return entries.filter(([key]) => /^f0....77/.test(key));
}

describe('flight-delays', () => {
  test(
    'windows equal the batch query, and scores and weights are the same for every batch size',
    { timeout: LONG },
    async () => {
      const dir = folder();
      const sources = await prepareFlights(dir.root, 2000);
      const topology = await loadTopology(project('topologies/flight-delays.ts'));
      const session = newSession();
      session.read.csv(sources.arrivals).createTempView('arrivals');
      const batch = await session
        .sql(
          `SELECT date_trunc('hour', landed) AS start, start + INTERVAL 1 HOUR, origin, count(*), avg(delay), max(delay), count(*) FILTER (delay >= 15)
        FROM arrivals GROUP BY start, origin ORDER BY start, origin`,
        )
        .collect();

      const runs = [];
      for (const batchSize of [1, 7, 1000, undefined]) {
        const [hourly, scores, checkpoint] = ['hourly.csv', 'scores.csv', 'state'].map((name) =>
          dir.path(`${batchSize}/${name}`),
        );
        await (
          await replay(topology, { sources, sinks: { hourly, scores }, checkpoint, batchSize })
        ).done;
        expect(tuples(await session.read.csv(hourly).orderBy('window_start', 'origin').collect())).toEqual(
          tuples(batch),
        );
        runs.push({ scores: dir.lines(`${batchSize}/scores.csv`), weights: await weightsIn(checkpoint) });
      }
      expect(runs[0].scores).toHaveLength(2001);
      expect(runs[0].weights.length).toBeGreaterThan(0);
      for (const run of runs.slice(1)) expect(run).toEqual(runs[0]);
    },
  );

  // Small batches leave the rows that wait for labels in keyed state, and larger ones in pages.
  test.each([
    [150, 15],
    [600, 4],
  ])(
    'killed at random moments, it writes the bytes of an undisturbed run (batches of %d)',
    { timeout: LONG },
    async (batchSize, kills) => {
      const dir = folder();
      const sinks = { scores: 'scores.csv', hourly: 'hourly.csv' };
      await calmAndCrashed(dir, 'flight-delays.ts', {
        sources: await prepareFlights(dir.root, 30_000),
        sinks,
        kills,
        batchSize: String(batchSize),
      });
      expect(dir.lines('calm/scores.csv')).toHaveLength(30_001);
      for (const name of Object.values(sinks))
        expect(dir.lines(`crashed/${name}`)).toEqual(dir.lines(`calm/${name}`));
    },
  );
});
