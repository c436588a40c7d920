import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { drive, events, eventSource } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { labelledRows, learned, overXY, SCHEMA, scoresOf } from '../support/learning.js';

const logistic = (params = {}) => overXY(new ml.OnlineLogisticRegression(params));
const errorOf = (rows) => rows.filter(({ prediction, label }) => prediction !== label).length / rows.length;

describe('labels', () => {
  const counting = new ml.Pipeline([
    new ml.FeatureHasher({ inputCols: ['k'] }),
    new ml.OnlineLogisticRegression({ labelCol: 'v' }),
  ]);
  async function matched(options, rows, labels, batchSize) {
    const build = ({ e, l }) => ({
      out: e
        .drop('v')
        .learn(counting, { labels: l, on: 'k', within: '10 minutes', ordered: true, ...options }),
    });
    const driver = await drive({ sources: { e: eventSource(), l: eventSource() }, build }, { batchSize });
    await driver.send('l', events(...labels));
    for (const row of rows) {
      await driver.send('e', events(row));
      await driver.restart();
    }
    await driver.end();
    return {
      versions: driver.read('out').map(({ model_version }) => model_version),
      report: driver.model('out'),
    };
  }

  test('one that comes early waits for its row, and one that comes twice is counted', async () => {
    const labels = ['10:00 a 1', '10:00 b 1', '10:07 c 1', '10:08 c 0'];
    const { versions, report } = await matched(
      { before: '2 minutes' },
      ['10:02 a', '10:03 b', '10:04 c', '10:20 d'],
      labels,
      1,
    );
    expect([versions, report]).toMatchObject([[0, 1, 1, 2], { learned: 2, unmatched: 2, unlabelled: 2 }]);
  });

  test('one that never comes is the default, from just after the time is up', async () => {
    const rows = ['10:00 a', '10:01 b', '10:10 c', '10:10:01 d', '10:30 e'];
    const { versions, report } = await matched(
      { defaultLabel: false },
      rows,
      ['10:11 b 1', '10:11 a 1', '11:00 z 1'],
      100,
    );
    expect([versions, report]).toMatchObject([[0, 0, 0, 1, 4], { learned: 5, unlabelled: 4, unmatched: 2 }]);
  });

  test('with no event time, rows of several partitions are refused', async () => {
    const sources = { e: { from: 'unused', schema: 'k string, v int' } };
    const driver = await drive(
      { sources, build: ({ e }) => ({ out: e.learn(counting) }) },
      { partitions: { e: 2 } },
    );
    await driver.send('e', [{ k: 'a', v: 1 }], 1);
    await expect(driver.send('e', [{ k: 'a', v: 1 }], 0)).rejects.toThrow('give the source an eventTime');
  });
});

test('a model for each key gives what each key would give alone', async () => {
  const rows = labelledRows(600);
  const model = overXY(new ml.HoeffdingTreeClassifier({ gracePeriod: 20 }));
  const result = await learned(
    rows,
    (e) => ({ all: e.learn(model, { by: 'k' }), b: e.filter("k = 'b'").learn(model) }),
    { batchSize: 50 },
  );
  expect(result.all.filter(({ k }) => k === 'b')).toEqual(result.b);
});

describe('monitoring', () => {
  test('metrics and calibration are those of the scores, by window and in total', async () => {
    const { out, metrics, calibration } = await learned(labelledRows(250), (e) => {
      const scores = e.learn(logistic(), { metricsWindow: '100 seconds' });
      return {
        out: scores,
        metrics: scores.metrics().filter("model = 'served'"),
        calibration: scores.calibration(),
      };
    });
    const loss = (rows) =>
      -rows.reduce((sum, { score, label }) => sum + Math.log(label ? score : 1 - score), 0) / rows.length;
    const line = (scope, from, to) => [
      scope,
      new Date(1e5 * Math.ceil(to / 100)),
      to - from,
      loss(out.slice(from, to)),
      1 - errorOf(out.slice(from, to)),
    ];
    expectClose(
      metrics.map(({ scope, window_end, labels, log_loss, accuracy }) => [
        scope,
        window_end,
        labels,
        log_loss,
        accuracy,
      ]),
      [0, 100, 200].flatMap((from) => [
        line('window', from, Math.min(250, from + 100)),
        line('total', 0, Math.min(250, from + 100)),
      ]),
    );
    const band = out.filter(({ score }) => score >= 0.6 && score < 0.7);
    const mean = (name) => band.reduce((sum, row) => sum + row[name], 0) / band.length;
    const { labels, score, rate } = calibration.findLast(({ bin }) => bin === 6);
    expectClose([labels, score, rate], [band.length, mean('score'), mean('label')]);
  });

  test('PSI names the feature that has moved', async () => {
    const rows = labelledRows(6000).map((row) => (row.id < 4000 ? row : { ...row, y: row.y + 1 }));
    const drift = { adwin: false, pageHinkley: false, psi: { rows: 1000 } };
    const { out } = await learned(rows, (e) => e.learn(logistic(), { drift }).events());
    expect(out).toMatchObject([{ event: 'feature drift', subject: 'y', time: rows[4999].t }]);
  });
});

describe('a champion that cannot forget, and a challenger that can', () => {
  const contest = (e, challengers = { nimble: logistic({ learningRate: 1 }) }) => {
    const scores = e.learn(logistic({ optimizer: 'adagrad', learningRate: 0.3 }), { name: 'm', challengers });
    return { out: scores, events: scores.events() };
  };

  test('when the concept flips, drift is reported, the challenger takes over for good, and the error recovers', async () => {
    const rows = labelledRows(24_000, { flipAt: 20_000 });
    const options = { checkpoint: folder().root, keepOpen: true };
    const first = await learned(rows.slice(0, 21_500), contest, options);
    const promotions = first.events.filter(({ event }) => event === 'promotion');
    const sinceFlip = first.events.filter(({ model_version }) => model_version > 20_000);
    expect(
      sinceFlip.map(({ event, detector, subject }) => `${event} ${detector ?? subject}`).slice(0, 3),
    ).toEqual(['drift adwin', 'drift page-hinkley', 'promotion nimble']);
    expect(promotions.at(-1).subject).toBe('nimble');
    expect(errorOf(first.out.slice(20_000, 20_500))).toBeGreaterThan(0.7);

    const second = await learned(rows, contest, options);
    expect(errorOf(second.out.slice(0, 500))).toBeLessThan(0.2);
    const [listing] = JSON.parse((await freshet(['models', 'list', options.checkpoint, '--json'])).stdout);
    expect(listing.promotions[promotions.length - 1]).toMatchObject({
      candidate: 'nimble',
      version: promotions.at(-1).model_version,
    });
  });

  test('on a steady stream, neither happens', async () => {
    const { events: found, report } = await learned(labelledRows(60_000), contest);
    expect([found, report]).toMatchObject([[], { drifts: 0, serving: 'champion' }]);
  });

  test('a challenger can join a running job, and leaves only when it is named', async () => {
    const rows = labelledRows(300);
    const options = { checkpoint: folder().root, keepOpen: true };
    const alone = (e) => contest(e, {});
    const parts = [
      await learned(rows.slice(0, 100), alone, options),
      await learned(rows.slice(0, 200), contest, options),
    ];
    await expect(learned(rows, alone, options)).rejects.toThrow('--reset m/learn/nimble');
    parts.push(await learned(rows, alone, { ...options, keepOpen: false, reset: 'm/learn/nimble' }));
    expect(parts.flatMap(({ out }) => scoresOf(out))).toEqual(scoresOf((await learned(rows, alone)).out));
  });
});

describe('versions and warm starts', () => {
  const rows = labelledRows(500);
  const model = logistic({ optimizer: 'adam' });

  test('a version is listed, exported, pinned, and goes on elsewhere as if it had never stopped', async () => {
    const dir = folder();
    const [checkpoint, file] = [dir.path('state'), dir.path('model.json')];
    const build = (e) => e.learn(model, { name: 'm', versions: { every: 100, keep: 2 } });
    const whole = scoresOf((await learned(rows, build)).out);
    await learned(rows.slice(0, 351), build, { checkpoint, keepOpen: true });
    expect((await freshet(['models', checkpoint])).stdout).toMatch(
      /^model m: version 350; champion serves\n.*\n {2}version +200: .*\n {2}version +300: /,
    );
    expect((await freshet(['models', 'pin', checkpoint, 'm', '100'])).stderr).toContain(
      'no candidate or version "100"',
    );

    await freshet(['models', 'export', checkpoint, 'm', file, '200']);
    const warmStart = await ml.OnlinePipelineModel.load(file);
    expect(scoresOf((await learned(rows.slice(200), (e) => e.learn(model, { warmStart }))).out)).toEqual(
      whole.slice(200),
    );
    await expect(learned(rows, (e) => e.learn(logistic(), { warmStart }))).rejects.toThrow(
      'warmStart has other stages',
    );

    await freshet(['models', 'pin', checkpoint, 'm', '200']);
    const pinned = await learned(rows.slice(0, 451), build, { checkpoint, keepOpen: true });
    expect(pinned.out.map(({ score, model_version }) => [score, model_version])).toEqual(
      rows.slice(350, 450).map((row) => [warmStart.predict(row).score, 200]),
    );
    await freshet(['models', 'unpin', checkpoint, 'm']);
    expect(scoresOf((await learned(rows, build, { checkpoint })).out)).toEqual(whole.slice(450));
  });

  test('a fitted pipeline lends its stages and its weights, to every key too', async () => {
    const stages = [
      new ml.StringIndexer({ inputCol: 'k', outputCol: 'i' }),
      new ml.OneHotEncoder({ inputCol: 'i', outputCol: 'is' }),
      new ml.VectorAssembler({ inputCols: ['x', 'y', 'is'] }),
    ];
    const frame = newSession().createDataFrame(rows, SCHEMA);
    const warmStart = await new ml.Pipeline([...stages, new ml.LogisticRegression({ regParam: 0.01 })]).fit(
      frame,
    );
    const { out } = await learned(rows, (e) =>
      e.learn(new ml.Pipeline([new ml.OnlineLogisticRegression()]), { warmStart, by: 'k' }),
    );
    const firsts = ['a', 'b', 'c'].map((key) => rows.findIndex(({ k }) => k === key));
    expectClose(
      firsts.map((row) => out[row].score),
      firsts.map((row) => warmStart.predict(rows[row]).probability.get(1)),
    );
    expect(out[499].score).not.toBeCloseTo(warmStart.predict(rows[499]).probability.get(1), 6);

    const clusters = await overXY(new ml.KMeans({ k: 3 })).fit(frame);
    const online = await learned(rows.slice(0, 1), (e) =>
      e.learn(new ml.Pipeline([new ml.StreamingKMeans({ k: 3 })]), { warmStart: clusters }),
    );
    expect(online.out[0].prediction).toBe(clusters.predict(rows[0]).prediction);
  });
});

describe('from YAML', () => {
  const rows = labelledRows(1500);
  const project = () =>
    folder({
      'rows.csv': `id,t,k,x,y\n${rows.map(({ id, t, k, x, y }) => [id, t.toISOString(), k, x, y]).join('\n')}\n`,
      'labels.csv': `id,t,label\n${rows.map(({ id, t, label }) => [id, new Date(+t + 20_000).toISOString(), label]).join('\n')}\n`,
      'job.yaml': `
name: job
params: { rate: 0.1, noise: 0 }
sources:
  rows: { from: rows.csv, eventTime: t }
  labels: { from: labels.csv, eventTime: t }
queries:
  features: SELECT id, t, k, x, y + $noise * sin(id) AS y FROM rows
  scores:
    learn: features
    stages:
      - FeatureHasher: { inputCols: [k, x, y] }
      - OnlineLogisticRegression: { learningRate: $rate }
    labels: labels
    on: id
    within: 1 minute
    metricsWindow: 500
  worst: SELECT max(log_loss) AS loss FROM scores_metrics
sinks: { scores: scores.jsonl, scores_calibration: calibration.csv, worst: worst.csv }
`,
    });
  const json = async (...args) => {
    const { stdout, stderr } = await freshet([...args, '--json']);
    return JSON.parse(stdout || stderr);
  };

  test('tuning ranks as separate replays would, writes to no sink, and leaves a winner to go on from', async () => {
    const dir = project();
    const file = dir.path('job.yaml');
    const { ranking, passes, saved } = await json(
      'tune',
      file,
      '--grid',
      'rate=0.0001,0.3,30',
      '--grid',
      'noise=3,0',
      '--metric',
      'logLoss',
    );
    expect(() => dir.read('scores.jsonl')).toThrow('ENOENT');
    expect([passes, ranking.length, ranking[0].params]).toEqual([2, 6, { rate: 0.3, noise: 0 }]);
    const { auc, logLoss, accuracy } = (
      await json('replay', file, '--param', 'rate=30', '--param', 'noise=3')
    ).models.scores;
    expect(ranking).toContainEqual({ params: { rate: 30, noise: 3 }, auc, logLoss, accuracy });
    expect([
      dir.json('scores.jsonl')[0].score,
      dir.lines('worst.csv').length,
      dir.lines('calibration.csv').length > 3,
    ]).toEqual([0.5, 2, true]);

    const tuned = (await json('replay', file, '--tuned', saved)).models.scores;
    const winner = await ml.OnlinePipelineModel.load(`${saved}/model.json`);
    expect([winner.version, dir.json('scores.jsonl')[0].score]).toEqual([
      1500,
      winner.predict(rows[0]).score,
    ]);
    expect(tuned.logLoss).toBeLessThan(ranking[0].logLoss);
  });

  test('a random search prints a table, and mistakes are named', async () => {
    const file = project().path('job.yaml');
    const { stdout } = await freshet(['tune', file, '--random', 'rate=0.001..1', '--trials', '3']);
    expect(stdout).toMatch(
      /^model scores: 3 candidates in 1 replay, ranked by ROC AUC\n +# +rate +ROC AUC +log loss +accuracy\n( +\d( +[\d.]+){4}\n){3}.*--tuned /,
    );
    expect((await freshet(['tune', file, '--grid', 'rat=1'])).stderr).toContain('did you mean "rate"');
    expect((await freshet(['tune', file, '--grid', 'rate=1,-1'])).stderr).toMatch(
      /with {"rate":-1}.*learningRate/,
    );
  });
});
