import { loadTopology, replay } from 'freshet';
import { Level } from 'level';
import { describe, expect, test } from 'vitest';
import { FLIGHTS_FILE, prepareFlights, splitFlights } from '../../topologies/flights/prepare.js';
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

/** Replays the job on two frames, and gives its summary and the lines of its scores. */
async function replayOn(frames, params = {}) {
  const dir = folder();
  const sources = { departures: dir.path('departures.csv'), arrivals: dir.path('arrivals.csv') };
  for (const [name, path] of Object.entries(sources)) await frames[name].write.csv(path);
  const topology = await loadTopology(project('topologies/flight-delays.ts'));
  const sinks = { hourly: 'none', scores: dir.path('scores.csv') };
  const summary = await (await replay(topology, { sources, sinks, params })).done;
  return { summary, scores: dir.lines('scores.csv').slice(1) };
}

const firstFlights = (count) => newSession().read.parquet(FLIGHTS_FILE).limit(count).cache();

describe('flight-delays', () => {
  test('a delay has no part in any id or time, and shows only on landing', async () => {
    const flights = firstFlights(2000);
    const [real, other] = [flights, flights.withColumn('delay', '200 - delay')].map(splitFlights);
    expect(await real.departures.count()).toBe(2000);
    expect(await other.departures.collect()).toEqual(await real.departures.collect());
    expect(await other.arrivals.drop('delay').collect()).toEqual(await real.arrivals.drop('delay').collect());
  });

  test('no score depends on what happens after its take-off', { timeout: LONG }, async () => {
    const { departures, arrivals } = splitFlights(firstFlights(60_000));
    // A landing at the very time of a take-off counts as later than it.
    const now = "TIMESTAMP '2001-01-03 17:00'";
    const [departed, landed] = [`departed <= ${now}`, `landed < ${now}`];
    const earlier = await departures.filter(departed).count();
    expect(earlier).toBeGreaterThan(40_000);

    const { scores: real } = await replayOn({ departures, arrivals });
    const { scores: removed } = await replayOn({
      departures: departures.filter(departed),
      arrivals: arrivals.filter(landed),
    });
    const { scores: changed } = await replayOn({
      departures: departures.withColumns({
        destination: `if(${departed}, destination, 'ORD')`,
        distance: `if(${departed}, distance, 5000 - distance)`,
      }),
      arrivals: arrivals.withColumn('delay', `if(${landed}, delay, 29 - delay)`),
    });
    expect(removed).toEqual(real.slice(0, earlier));
    expect(changed.slice(0, earlier)).toEqual(real.slice(0, earlier));

    const scoreOf = (line) => line.split(',').at(-2);
    const same = changed.filter((line, row) => scoreOf(line) === scoreOf(real[row]));
    expect([changed.length, same.length]).toEqual([60_000, earlier]);
  });

  test("learningRate is the challenger's, and the champion needs none", { timeout: LONG }, async () => {
    const frames = splitFlights(firstFlights(5000));
    const candidatesAt = async (learningRate) =>
      (await replayOn(frames, { learningRate })).summary.models.delay.candidates;
    const [slow, fast] = [await candidatesAt(0.0001), await candidatesAt(0.01)];
    expect(fast.champion).toEqual(slow.champion);
    expect(fast.fixed_rate.logLoss).toBeLessThan(slow.fixed_rate.logLoss);
  });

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
