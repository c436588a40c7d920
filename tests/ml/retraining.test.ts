import { existsSync } from 'node:fs';
import { replay } from 'freshet';
import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { freshet, startFreshet, until } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { listSource, range } from '../support/jobs.js';
import { labelledRows, learned, overXY, SCHEMA, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const inputCols = ['k', 'x', 'y'];
const booster = (params = {}) =>
  new ml.HistGradientBoostingClassifier({ inputCols, maxIter: 8, stepSize: 0.3, ...params });
const boosted = (params = {}) => new ml.Pipeline([booster(params)]);
/** It predicts the mean label of the rows that it was fitted on. */
const averaging = (labelCol) =>
  new ml.Pipeline([
    new ml.HistGradientBoostingRegressor({
      inputCols: ['x'],
      labelCol,
      maxIter: 1,
      minInstancesPerNode: 1e9,
    }),
  ]);
const retrain = { every: '100 seconds', window: '250 seconds' };
const versionsOf = (rows) => [...new Set(rows.map((row) => row.model_version))];
const answersOf = (rows) =>
  rows.map(({ id, prediction, score, model_version }) => [id, prediction, score, model_version]);
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
const LABELS = 'id int, t timestamp, label double';
const timed = (schema) => ({ from: 'unused', schema, eventTime: 't' });

/** Each row's label, up to a minute later, in order of time. */
function delayedLabels(rows) {
  const random = seeded(7);
  return rows
    .map(({ id, t, label }) => ({ id, t: new Date(+t + 1000 * random.int(0, 60)), label }))
    .sort((a, b) => a.t - b.t || a.id - b.id);
}

const delayedJob = (options = {}, model = boosted()) => ({
  name: 'retraining',
  build: ({ e, l }) => ({
    out: e
      .drop('label')
      .learn(model, { labels: l, on: 'id', within: '1 minute', ordered: true, retrain, ...options }),
  }),
});

async function replayDelayed(rows, labels, options = {}) {
  const sources = {
    e: { ...listSource(rows, SCHEMA), eventTime: 't' },
    l: { ...listSource(labels, LABELS), eventTime: 't' },
  };
  const job = await replay({ ...delayedJob(), sources }, options);
  const out = [];
  job.output('out').subscribe((row) => out.push(row));
  await job.done;
  return out;
}

describe('the schedule', () => {
  const rows = labelledRows(650);
  const labels = delayedLabels(rows);

  test('a row gets the base rate so far, or the score of a batch fit on the window before the last multiple of every', async () => {
    const session = newSession();
    const expected = rows.slice(0, 100).map(({ id, t }) => {
      const known = labels.filter((label) => label.t < t);
      const rate = (known.filter(({ label }) => label === 1).length + 1) / (known.length + 2);
      return [id, Number(rate > 0.5), rate, 0];
    });
    for (let second = 100; second < rows.length; second += 100) {
      const known = labels.filter(({ t }) => t < 1000 * second);
      const window = known.filter(({ t }) => t >= 1000 * (second - 250)).map(({ id }) => rows[id]);
      const model = await booster().fit(session.createDataFrame(window, SCHEMA));
      for (const row of rows.slice(second, second + 100)) {
        const { prediction, probability } = model.predict(row);
        expected.push([row.id, prediction, probability.toArray()[1], known.length]);
      }
    }
    expect(answersOf(await replayDelayed(rows, labels))).toEqual(expected);
  });

  test('moving or changing a label changes no score before the first fit that it can reach', async () => {
    const scores = scoresOf(await replayDelayed(rows, labels));
    const firstChange = async (changed) =>
      scoresOf(
        await replayDelayed(
          rows,
          changed.sort((a, b) => a.t - b.t || a.id - b.id),
        ),
      ).findIndex((score, at) => score !== scores[at]);
    const flipped = (from) =>
      labels.map((own) => (own.t >= 1000 * from ? { ...own, label: 1 - own.label } : own));
    expect(await firstChange(flipped(300))).toBe(400);
    const moved = (id, second) =>
      labels.map((own) => (own.id === id ? { id, t: new Date(1000 * second), label: 1 - own.label } : own));
    const { id } = labels.find((own) => own.id < 395 && own.t > 410_000);
    // A label of the very time of a fit is not before it.
    expect(await firstChange(moved(id, 400))).toBe(500);
    expect(await firstChange(moved(id, 399))).toBe(400);
  });

  test.each([{}, { maxRows: 40 }])('batches and restarts change nothing (%j)', async (more) => {
    const job = {
      ...delayedJob({ retrain: { ...retrain, ...more } }),
      sources: { e: timed(SCHEMA), l: timed(LABELS) },
    };
    const whole = await drive(job);
    whole.queue('e', rows);
    whole.queue('l', labels);
    await whole.end();
    const cut = await drive(job, { batchSize: 7 });
    const random = seeded(3);
    for (let from = 0, to; from < rows.length; from = to) {
      to = from + random.int(1, 60);
      await cut.send('e', rows.slice(from, to));
      await cut.send('l', labels.slice(from, to));
      if (random.chance(0.4)) await cut.restart();
    }
    await cut.end();
    const expected = answersOf(whole.read('out'));
    expect(expected).toHaveLength(rows.length);
    expect(answersOf(cut.read('out'))).toEqual(expected);
    expect(cut.model('out')).toEqual(whole.model('out'));
  });

  test('after a gap, the model is that of the first multiple after the last label', async () => {
    const sparse = [10, 20, 150, 1e6, 1e6 + 100].map((second, id) => ({
      id,
      t: new Date(1000 * second),
      x: 0,
      y: 2 ** id,
    }));
    const { out } = await learned(sparse, (e) => e.learn(averaging('y'), { retrain }));
    expectClose(answersOf(out), [
      [0, 0, 0, 0],
      [1, 1, 1, 0],
      [2, 1.5, 1.5, 2],
      [3, 7 / 3, 7 / 3, 3],
      [4, 8, 8, 4],
    ]);
  });

  test('past maxRows, a fit takes a sample of the whole window by the seed, and the checkpoint stays small', async () => {
    const many = range(0, 60_001).map((id) => ({ id, t: new Date(10 * id), x: id, y: id }));
    const sampled = async (seed, batchSize) => {
      const options = { retrain: { every: '200 seconds', window: '400 seconds', maxRows: 900, seed } };
      const build = (e) => {
        const out = e.learn(averaging('y'), options);
        return { out: out.filter('id % 20000 = 0 AND id > 0'), fits: out.events().filter("event = 'fit'") };
      };
      const dir = folder();
      const { out, fits } = await learned(many, build, { batchSize, checkpoint: dir.path('state') });
      expect(fits.map(({ value }) => value)).toEqual([900, 900, 900]);
      return { means: scoresOf(out), dir };
    };
    const { means, dir } = await sampled(1, 1000);
    // The standard error of the mean of 900 out of 40,000 numbers in a row is 385.
    expectClose(means, [10_000, 20_000, 40_000], { abs: 1300, rel: 0 });
    expect((await sampled(1, 50_000)).means).toEqual(means);
    expect((await sampled(2, 50_000)).means).not.toEqual(means);
    const { states } = JSON.parse((await freshet(['state', dir.path('state'), '--json'])).stdout);
    // The window's 40,000 rows would take 32 bytes each.
    expect(states.find(({ name }) => name.endsWith('learn')).bytes).toBeLessThan(400_000);
  });
});

describe('failures', () => {
  test('a fit that fails leaves the last model in place, and says so', async () => {
    const rows = labelledRows(500).map((row) => ({ ...row, y: row.id === 150 ? -1 : 1 }));
    const warnings = [];
    const build = (e) => {
      const options = { retrain: { every: '100 seconds', window: '200 seconds' } };
      const out = e.learn(boosted({ inputCols: ['x'], weightCol: 'y' }), options);
      return { out, events: out.events().filter("event LIKE 'fit%'") };
    };
    const { out, events } = await learned(rows, build, { onWarning: (message) => warnings.push(message) });
    expect(range(0, 5).map((at) => out[100 * at].model_version)).toEqual([0, 100, 100, 100, 400]);
    expect(events.map(({ time, event, value }) => [time / 1000, event, value])).toEqual([
      [100, 'fit', 100],
      [200, 'fit failed', 200],
      [300, 'fit failed', 200],
      [400, 'fit', 200],
    ]);
    expect(warnings).toHaveLength(2);
    expect(warnings[0]).toMatch(
      /the fit of champion at 1970-01-01.00:03:20\S* failed.*"y" has the weight -1/,
    );
  });

  test('a row that the model refuses gets null and a warning, and reaches the next fit', async () => {
    const rows = labelledRows(300).map((row) =>
      row.id % 100 === 50 && row.id > 100 ? { ...row, k: 'new' } : row,
    );
    const pipeline = new ml.Pipeline([
      new ml.StringIndexer({ inputCol: 'k', outputCol: 'index' }),
      new ml.VectorAssembler({ inputCols: ['index', 'x', 'y'] }),
      new ml.DecisionTreeClassifier(),
    ]);
    const warnings = [];
    const { out } = await learned(rows, (e) => e.learn(pipeline, { retrain }), {
      onWarning: (text) => warnings.push(text),
    });
    expect(out.filter(({ score }) => score === null).map(({ id }) => id)).toEqual([150]);
    expect(warnings).toEqual([expect.stringMatching(/cannot score get null.*the unseen value "new"/)]);
  });

  const online = overXY(new ml.OnlineLogisticRegression());
  const sql = new ml.SQLTransformer({ statement: 'SELECT * FROM __THIS__' });
  test.each([
    ['no schedule', boosted(), {}, 'give learn a schedule'],
    ['nothing to fit', online, { retrain }, 'retrain is for a pipeline with a batch estimator'],
    ['a model for each key', boosted(), { retrain, by: 'k' }, 'leave out by'],
    ['a misspelt column', boosted({ inputCols: ['xx'] }), { retrain }, 'did you mean "x"'],
    ['SQL', new ml.Pipeline([sql, booster()]), { retrain }, 'do its work in a query before learn'],
    [
      'no predictor',
      overXY(new ml.PCA({ k: 1, inputCol: 'features', outputCol: 'p' })),
      { retrain },
      'a classifier, a regressor or KMeans',
    ],
    [
      'the label as a feature',
      new ml.Pipeline([new ml.VectorAssembler({ inputCols: ['label'] }), new ml.LinearSVC()]),
      { retrain },
      'is among the features',
    ],
    [
      'classes of a number',
      averaging('y'),
      { retrain: { ...retrain, numClasses: 3 } },
      'numClasses is for a classifier',
    ],
    ['no time between fits', boosted(), { retrain: { ...retrain, every: '0 days' } }, 'must be more than 0'],
    ['no window', boosted(), { retrain: { every: '1 day' } }, 'window'],
  ])('%s is refused', async (_, model, options, message) => {
    await expect(learned([], (e) => e.learn(model, options))).rejects.toThrow(message);
  });

  test('rows need an event time, and a third class needs numClasses', async () => {
    const build = ({ e }) => ({ out: e.learn(boosted(), { retrain, versions: { every: 5 } }) });
    await expect(drive({ sources: { e: { from: 'unused', schema: SCHEMA } }, build })).rejects.toThrow(
      'give the source an eventTime',
    );
    const warnings = [];
    const driver = await drive(
      { sources: { e: timed(SCHEMA) }, build },
      { onWarning: (text) => warnings.push(text) },
    );
    await driver.send('e', [{ ...labelledRows(1)[0], label: 2 }]);
    expect(driver.read('rejected')[0].detail).toContain('set retrain.numClasses');
    expect(warnings[0]).toContain('versions.every has an effect only on an online learner');
  });
});

class Doubled extends ml.UnaryTransformer {
  outputType = 'double';
  transformValue = (value) => 2 * value;
}

describe('other pipelines', () => {
  const rows = labelledRows(140).map((row) => ({ ...row, label: row.label + Number(row.x > 0.8) }));
  const twoClasses = labelledRows(140);
  const sigmoid = (margin) => 1 / (1 + Math.exp(-margin));
  const ofOne = ({ probability }) => probability.toArray()[1];
  const estimator = new ml.LogisticRegression();
  const search = new ml.CrossValidator({
    estimator,
    estimatorParamMaps: new ml.ParamGridBuilder().addGrid(estimator, 'regParam', [0.01, 1]).build(),
    evaluator: new ml.BinaryClassificationEvaluator(),
    progress: false,
  });
  const distance = ({ x, y, prediction }, model) => {
    const centre = model.stages[1].clusterCenters()[prediction];
    return Math.hypot(x - centre[0], y - centre[1]);
  };

  test.each([
    ['a linear model', overXY(new ml.LogisticRegression({ regParam: 0.1 })), twoClasses, ofOne],
    [
      'one with no probabilities',
      overXY(new ml.LinearSVC({ regParam: 0.1 })),
      twoClasses,
      (row) => sigmoid(row.rawPrediction.toArray()[1]),
    ],
    ['a search', overXY(search), twoClasses, ofOne],
    ['a regression', overXY(new ml.LinearRegression()), rows, ({ prediction }) => prediction],
    [
      'three classes',
      boosted(),
      rows,
      ({ probability }) => Math.max(...probability.toArray()),
      { numClasses: 3 },
    ],
    ['clusters', overXY(new ml.KMeans({ k: 3 })), rows, distance],
    [
      "a user's stage",
      new ml.Pipeline([new Doubled({ inputCol: 'x', outputCol: 'z' }), booster({ inputCols: ['z', 'y'] })]),
      twoClasses,
      ofOne,
    ],
  ])(
    '%s scores as its batch fit does, after a restart too',
    async (_, pipeline, given, scoreOf, more = {}) => {
      const build = ({ e }) => ({
        out: e.learn(pipeline, { ordered: true, retrain: { ...retrain, ...more } }),
      });
      const driver = await drive({ sources: { e: timed(SCHEMA) }, build });
      await driver.send('e', given.slice(0, 120));
      await driver.restart();
      await driver.send('e', given.slice(120));
      await driver.end();
      const model = await pipeline.fit(newSession().createDataFrame(given.slice(0, 100), SCHEMA));
      const expected = given.slice(100).map((row) => model.predict(row));
      expectClose(
        answersOf(driver.read('out').slice(100)),
        expected.map((row) => [row.id, row.prediction, scoreOf(row, model), 100]),
      );
    },
  );

  test('a model that was fitted once gets metrics and drift, and never learns', async () => {
    const model = await boosted().fit(newSession().createDataFrame(labelledRows(1000, { seed: 9 }), SCHEMA));
    const stream = labelledRows(3000, { flipAt: 2000 });
    const { out, report } = await learned(stream, (e) => e.learn(model));
    const chances = stream.map((row) => ofOne(model.predict(row)));
    expect([scoresOf(out), versionsOf(out)]).toEqual([chances, [0]]);
    expectClose(
      report.logLoss,
      -mean(stream.map(({ label }, at) => Math.log(label ? chances[at] : 1 - chances[at]))),
    );
    expect(report.drifts).toBeGreaterThan(0);
  });

  test('labels may be text, for a retrained model and for a fitted one', async () => {
    const classes = ['no', 'yes'];
    const named = (e) => e.withColumn('label', "if(label = 1, 'yes', 'no')");
    const fitted = await boosted().fit(newSession().createDataFrame(twoClasses, SCHEMA));
    for (const [model, options] of [
      [boosted(), { retrain }],
      [fitted, {}],
    ]) {
      const byNumber = await learned(twoClasses, (e) => e.learn(model, options));
      const byName = await learned(twoClasses, (e) => named(e).learn(model, { ...options, classes }));
      expect(answersOf(byName.out)).toEqual(
        answersOf(byNumber.out).map((own) => own.with(1, classes[own[1]])),
      );
    }
    await expect(learned([], (e) => named(e).learn(fitted))).rejects.toThrow('give their names');
  });

  test('a retrained quantile is judged by its coverage, and its labelled rows can be read', async () => {
    const regressor = new ml.HistGradientBoostingRegressor({
      inputCols: ['x'],
      labelCol: 'y',
      lossType: 'quantile',
      quantile: 0.8,
      maxIter: 5,
    });
    const build = (e) => e.learn(new ml.Pipeline([regressor]), { retrain }).labelled();
    const { out, report } = await learned(labelledRows(600), build);
    expectClose(report.coverage, mean(out.map(({ y, prediction }) => Number(y <= prediction))));
    expectClose(report.coverage, 0.8, { abs: 0.06, rel: 0 });
  });

  test('a warm start serves until the first fit', async () => {
    const warmStart = await booster().fit(
      newSession().createDataFrame(labelledRows(500, { seed: 9 }), SCHEMA),
    );
    const { out } = await learned(twoClasses, (e) => e.learn(boosted(), { retrain, warmStart }));
    const cold = await learned(twoClasses, (e) => e.learn(boosted(), { retrain }));
    expect(scoresOf(out.slice(0, 100))).toEqual(
      twoClasses.slice(0, 100).map((row) => ofOne(warmStart.predict(row))),
    );
    expect(out.slice(100)).toEqual(cold.out.slice(100));
  });
});

describe('challengers and changes', () => {
  test('a retrained challenger takes over from an online champion that cannot fit the rows', async () => {
    const rows = labelledRows(1500).map((row) => ({ ...row, label: Number(row.x > 0.2 !== row.y > 0.2) }));
    const options = { retrain: { every: '300 seconds', window: '1 hour' }, promotion: { window: 100 } };
    const champion = overXY(new ml.OnlineLogisticRegression());
    const { out, report } = await learned(rows, (e) =>
      e.learn(champion, { ...options, challengers: { trees: boosted() } }),
    );
    const alone = await learned(rows, (e) => e.learn(boosted(), options));
    expect(report.serving).toBe('trees');
    expect(out[250].model_version).toBe(250);
    expect(answersOf(out.slice(500))).toEqual(answersOf(alone.out.slice(500)));
  });

  test('new parameters apply from the next fit, and a candidate that is reset is fitted at once from the kept rows', async () => {
    const rows = labelledRows(400);
    const jobOf = (model) => ({
      name: 'test',
      sources: { e: timed(SCHEMA) },
      build: ({ e }) => ({ out: e.learn(model, { ordered: true, retrain }) }),
    });
    const linear = new ml.Pipeline([
      new ml.FeatureHasher({ inputCols, numFeatures: 64 }),
      new ml.LogisticRegression({ regParam: 0.1 }),
    ]);
    const models = [boosted(), boosted({ maxIter: 2 }), linear];
    const driver = await drive(jobOf(models[0]));
    await driver.send('e', rows.slice(0, 151));
    await driver.restart({ topology: jobOf(models[1]) });
    await driver.send('e', rows.slice(151, 251));
    await expect(driver.restart({ topology: jobOf(linear) })).rejects.toThrow('--reset out/learn/champion');
    await driver.restart({ reset: ['out/learn/champion'] });
    await driver.send('e', rows.slice(251));
    await driver.end();
    const alone = [];
    for (const model of models)
      alone.push(answersOf((await learned(rows, (e) => e.learn(model, { retrain }))).out));
    expect(answersOf(driver.read('out'))).toEqual([
      ...alone[0].slice(0, 200),
      ...alone[1].slice(200, 250),
      ...alone[2].slice(250),
    ]);
  });
});

describe('a live job that is not ordered', () => {
  test('it goes on scoring while a fit runs, and a restart makes the unfinished fit again', async () => {
    const rows = labelledRows(102);
    const build = ({ e }) => ({ out: e.learn(boosted(), { retrain }) });
    const driver = await drive({ sources: { e: timed(SCHEMA) }, build });
    await driver.send('e', rows);
    expect(versionsOf(driver.read('out'))).toEqual([0]);
    await driver.restart();
    const probe = { ...rows[101], label: null };
    let scored;
    await until(async () => {
      await driver.send('e', [probe]);
      [scored] = driver.read('out');
      return scored.model_version > 0;
    }, 'the fit');
    const model = await booster().fit(newSession().createDataFrame(rows.slice(0, 100), SCHEMA));
    expect(scored).toMatchObject({
      model_version: 100,
      score: model.predict(probe).probability.toArray()[1],
    });
  });
});

describe('through the command', () => {
  const csvOf = (rows) =>
    [
      'id,t,k,x,y,label',
      ...rows.map(({ id, t, k, x, y, label }) => [id, t.toISOString(), k, x, y, label].join()),
    ].join('\n') + '\n';
  const yamlOf = (every, params) => `
name: job
params: { step: 0.1 }
sources: { e: { from: rows/*.csv, eventTime: t } }
queries:
  scores:
    learn: e
    stages: [{ HistGradientBoostingClassifier: { inputCols: [k, x, y], stepSize: $step, ${params} } }]
    retrain: { every: ${every}, window: 1 day }
sinks: { scores: scores.csv }
`;
  const succeeding =
    (dir) =>
    async (...args) => {
      const { code, stdout, stderr } = await freshet(args, { cwd: dir.root });
      expect(code, stderr).toBe(0);
      return stdout;
    };

  test('kills during fits change no score', async () => {
    const rows = labelledRows(6500);
    const files = { 'job.yaml': yamlOf('2000 seconds', 'maxIter: 500'), 'rows/1.csv': csvOf(rows) };
    const [calm, crashed] = [folder(files), folder(files)];
    await succeeding(calm)('replay', 'job.yaml');
    const args = [
      'replay',
      'job.yaml',
      '--checkpoint',
      'state',
      '--commit-interval',
      '0',
      '--batch-size',
      '500',
    ];
    const written = () =>
      existsSync(crashed.path('scores.csv')) ? crashed.lines('scores.csv').length - 1 : 0;
    // From when the batches before a fit are out until any row after it is, the job is making that fit.
    for (const [at, fit] of [2000, 4000].entries()) {
      const { child, ended } = startFreshet([...args, '--worker-threads', String(1 + at)], {
        cwd: crashed.root,
      });
      await until(() => written() > fit - 500, 'the rows before a fit');
      child.kill('SIGKILL');
      expect((await ended).signal).toBe('SIGKILL');
      expect(written()).toBeLessThanOrEqual(fit);
    }
    await succeeding(crashed)(...args);
    expect(calm.lines('scores.csv')).toHaveLength(rows.length + 1);
    expect(crashed.read('scores.csv')).toBe(calm.read('scores.csv'));
  });

  test('an exported model is monitored by its name in YAML, and a live job stops cleanly during a fit', async () => {
    const rows = labelledRows(3000);
    const monitoring = 'models: { m: { from: m.json } }\nqueries:\n  fixed: { learn: e, stages: [m] }';
    const yaml = yamlOf('2000 seconds', 'maxIter: 1000000').replace('queries:', monitoring);
    const dir = folder({ 'job.yaml': yaml, 'rows/1.csv': csvOf(rows) });
    const model = await booster().fit(newSession().createDataFrame(rows.slice(0, 500), SCHEMA));
    await model.save(dir.path('m.json'));
    const { child, ended } = startFreshet(['run', 'job.yaml', '--json'], { cwd: dir.root });
    await until(() => existsSync(dir.path('scores.csv')) && dir.lines('scores.csv').length > rows.length);
    child.kill('SIGINT');
    const { code, stdout, stderr } = await ended;
    expect([code, stderr]).toEqual([0, expect.not.stringContaining('failed')]);
    const right = rows.filter((row) => model.predict(row).prediction === row.label);
    expectClose(JSON.parse(stdout).models.fixed.accuracy, right.length / rows.length);
  });

  test('fits are listed, exported, pinned and tuned', async () => {
    const rows = labelledRows(600);
    const dir = folder({
      'job.yaml': yamlOf('100 seconds', 'maxIter: 5'),
      'rows/1.csv': csvOf(rows.slice(0, 350)),
    });
    const command = succeeding(dir);
    const goOn = () => command('replay', 'job.yaml', '--checkpoint', 'state', '--keep-open');
    await goOn();
    const [{ versions }] = JSON.parse(await command('models', 'state', '--json'));
    expect(versions.map(({ version }) => version)).toEqual([100, 200, 300]);
    expect(await command('models', 'export', 'state', 'scores', 'last.json')).toContain('saved version 300');
    await command('models', 'export', 'state', 'scores', 'old.json', '200');
    await command('models', 'pin', 'state', 'scores', '200');
    dir.write('rows/2.csv', csvOf(rows.slice(350, 480)));
    await goOn();
    await command('models', 'unpin', 'state', 'scores');
    dir.write('rows/3.csv', csvOf(rows.slice(480)));
    await goOn();
    const out = await newSession().read.csv(dir.path('scores.csv')).collect();
    expect([250, 320, 360, 450, 490, 550].map((id) => out[id].model_version)).toEqual([
      200, 300, 200, 200, 400, 500,
    ]);
    for (const [file, id] of [
      ['old.json', 250],
      ['old.json', 450],
      ['last.json', 320],
    ])
      expectClose(
        (await ml.PipelineModel.load(dir.path(file))).predict(rows[id]).probability.toArray()[1],
        out[id].score,
      );

    await command('tune', 'job.yaml', '--grid', 'step=0.001,0.5', '--metric', 'logLoss', '--out', 'tuned');
    expect(JSON.parse(dir.read('tuned/params.json')).params).toEqual({ step: 0.5 });
    await command('replay', 'job.yaml', '--tuned', 'tuned', '--sink', 'scores=tuned.csv');
    const [first] = await newSession().read.csv(dir.path('tuned.csv')).collect();
    expectClose(
      first.score,
      (await ml.PipelineModel.load(dir.path('tuned/model.json'))).predict(rows[0]).probability.toArray()[1],
    );
  });
});
