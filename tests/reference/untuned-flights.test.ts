import { loadTopology, replay } from 'freshet';
import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { folder, newSession } from '../support/files.js';
import { referenceFile, withReference } from '../support/reference.js';

const CATEGORIES = ['carrier', 'origin', 'dest'];
const NOT_FEATURES = ['id', 'ts', 'flight', 'tailnum', 'already_left'];

withReference('the flights of New York in 2013, with no setting tuned', () => {
  test(
    'from July on, the AUC is 0.850 and 80% intervals cover 77% to 83%, and drift is rare',
    { timeout: 900_000 },
    async () => {
      const [dir, session] = [folder(), newSession()];
      const [features, arrivals] = [
        dir.path('features.parquet'),
        referenceFile('lightgbm/events/arrivals.parquet'),
      ];
      await (
        await replay(await loadTopology(referenceFile('lightgbm/features.yaml')), { sinks: { features } })
      ).done;
      const inputs = (await session.read.parquet(features).columns()).filter(
        (name) => !NOT_FEATURES.includes(name),
      );
      const stages = [
        new ml.FeatureHasher({ inputCols: inputs, outputCol: 'plain' }),
        new ml.OnlineBinner({
          inputCols: inputs.filter((name) => !CATEGORIES.includes(name)),
          outputCol: 'bins',
        }),
        new ml.VectorAssembler({ inputCols: ['plain', 'bins'] }),
      ];
      const names = ['late', 'low', 'high', 'events'];
      const job = await replay({
        name: 'untuned',
        sources: { rows: { from: features, eventTime: 'ts' }, landed: { from: arrivals, eventTime: 'ts' } },
        build({ rows, landed }) {
          const labels = landed.selectExpr('id', 'arr_delay', 'arr_delay >= 15 AS late');
          const learn = (learner, drift) =>
            rows.learn(new ml.Pipeline([...stages, learner]), {
              labels,
              on: 'id',
              within: '36 hours',
              drift,
            });
          const late = learn(
            new ml.OnlineLogisticRegression({ labelCol: 'late', optimizer: 'auto' }),
            'auto',
          );
          const [low, high] = [0.1, 0.9].map((quantile) =>
            learn(new ml.OnlineQuantileRegression({ labelCol: 'arr_delay', quantile })).select('id', 'score'),
          );
          return {
            late: late.labelled().select('id', 'ts', 'score', 'late'),
            low,
            high,
            events: late.events(),
          };
        },
        sinks: Object.fromEntries(names.map((name) => [name, dir.path(`${name}.parquet`)])),
      });
      await job.done;

      for (const name of names) session.read.parquet(dir.path(`${name}.parquet`)).createTempView(name);
      session.read.parquet(arrivals).createTempView('arrivals');
      const { flights, auc, covered } = await session
        .sql(
          `SELECT count(*) AS flights, auc(late.score, late.late) AS auc, avg((arr_delay BETWEEN low.score AND high.score)::INT) AS covered
        FROM late JOIN low USING (id) JOIN high USING (id) JOIN arrivals USING (id) WHERE late.ts >= '2013-07-01'`,
        )
        .first();
      expect(flights).toBe(166_756);
      expect(auc).toBeGreaterThanOrEqual(0.85);
      expect(Math.abs(covered - 0.8)).toBeLessThan(0.03);
      expect(await session.sql('FROM events').count()).toBeLessThan(20);
    },
  );
});
