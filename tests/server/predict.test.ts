import { replay, tumble } from 'freshet';
import * as ml from 'freshet/ml';
import { tap } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { batched } from '../../src/server/http/call-batcher.js';
import { freshet, startFreshet, until } from '../support/command.js';
import { LEARNERS, pipelineOf } from '../support/every-learner.js';
import { folder, newSession } from '../support/files.js';
import { listSource, range } from '../support/jobs.js';
import { labelledRows, overXY, SCHEMA } from '../support/learning.js';
import { ask, servedJob } from '../support/served-job.js';

const PROBE = { k: 'a', x: 0.5, y: -0.25 };
const sigmoid = (margin) => 1 / (1 + Math.exp(-margin));
const marginOf = ({ intercept, contributions }) =>
  contributions.reduce((sum, { contribution }) => sum + contribution, intercept);
const partsOf = ({ contributions }) =>
  Object.fromEntries(contributions.map((own) => [own.feature, own.contribution]));
const near = (numbers) =>
  Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, expect.closeTo(value, 9)]));

const sgd = () => new ml.OnlineLogisticRegression({ optimizer: 'sgd', learningRate: 0.1 });
const hashed = () => new ml.Pipeline([new ml.FeatureHasher({ inputCols: ['k', 'x', 'y'] }), sgd()]);

/** The weights that the textbook's SGD gives, by the names of their features. */
function textbook(rows) {
  const w = { intercept: 0, x: 0, y: 0, 'k=a': 0, 'k=b': 0, 'k=c': 0 };
  for (const { k, x, y, label } of rows) {
    const values = Object.entries({ intercept: 1, x, y, [`k=${k}`]: 1 });
    const error = sigmoid(values.reduce((sum, [name, value]) => sum + w[name] * value, 0)) - label;
    for (const [name, value] of values) w[name] -= 0.1 * error * value;
  }
  return w;
}

const textbookScore = (rows, { k, x, y }) => {
  const w = textbook(rows);
  return sigmoid(w.intercept + w[`k=${k}`] + w.x * x + w.y * y);
};

/** A live job that teaches the model `m`, once it has committed the rows that its source has. */
async function teaching(source, count, model, learning = {}, options = {}) {
  const build = ({ e }) => {
    const scores = e.learn(model, { name: 'm', ...learning });
    return { scores, metrics: scores.metrics(), events: scores.events() };
  };
  const served = await servedJob(
    { sources: { e: { ...source, eventTime: 't' } }, build },
    { checkpoint: folder().root, ...options },
  );
  await until(() => served.job.summary().written.scores === count);
  return {
    ...served,
    predict: (rows, query = '') => ask(`${served.url}/models/m/predict${query}`, rows),
    detail: async () => (await ask(`${served.url}/models/m`)).body,
  };
}

describe('a model that learns', () => {
  test('it answers with the name of a class, if its labels are text', async () => {
    const rows = labelledRows(300).map((row) => ({ ...row, label: row.label ? 'high' : 'low' }));
    const source = listSource(rows, SCHEMA.replace('label double', 'label string'));
    const { predict } = await teaching(source, 300, hashed(), { classes: ['low', 'high'] });
    const { body } = await predict([1, -1].map((x) => ({ k: 'b', x, y: x })));
    expect(body.map(({ prediction }) => prediction)).toEqual(['high', 'low']);
  });

  test('it answers as the textbook does, with the name and the part of each feature', async () => {
    const rows = labelledRows(300);
    const { predict, detail } = await teaching(listSource(rows, SCHEMA), 300, hashed());
    const { intercept, ...w } = textbook(rows);

    const { body } = await predict({ K: 'a', x: 0.5, y: -0.25, unread: 1 });
    expect(body).toMatchObject({
      model_version: 300,
      ...near({ intercept, score: textbookScore(rows, PROBE) }),
    });
    expect(partsOf(body)).toEqual(near({ 'k=a': w['k=a'], x: 0.5 * w.x, y: -0.25 * w.y }));
    expect((await predict({ ...PROBE, x: null, k: 'new' })).body.contributions).toEqual([
      { feature: 'y', contribution: expect.closeTo(-0.25 * w.y, 9) },
      { feature: 'k=new', contribution: 0 },
    ]);

    // Calls that come together share a batch, and each must get its own rows back.
    const calls = range(0, 20).map((at) => rows.slice(at, 2 * at));
    const answers = await Promise.all(calls.map((own, at) => predict(own, `?explain=${at % 2 === 0}`)));
    expect(answers.map((answer) => answer.body.map(({ score }) => score))).toEqual(
      calls.map((own) => own.map((row) => expect.closeTo(textbookScore(rows, row), 9))),
    );
    expect(Object.keys(answers[1].body[0])).toEqual(['prediction', 'score', 'model_version']);

    const { weights, inputs } = await detail();
    expect(weights).toEqual(
      Object.entries(w)
        .sort(([, a], [, b]) => Math.abs(b) - Math.abs(a))
        .map(([feature, weight]) => ({ feature, ...near({ weight }) })),
    );
    expect(inputs).toEqual(
      ['k', 'x', 'y'].map((name) => ({ name, type: name === 'k' ? 'string' : 'double' })),
    );
  });

  test.each([[[]], [['k']]])('callers see only what is committed (by %j)', async (by) => {
    const rows = labelledRows(400);
    const limits = { rows: 100, gate: undefined };
    const read = async ({ position = 0, limit }) => {
      // Full batches and then a read that hangs: the job is never caught up, so it does not commit.
      if (position >= limits.rows) await limits.gate;
      const to = Math.min(limits.rows, position + limit);
      return { rows: rows.slice(position, to), position: to };
    };
    const source = { schema: SCHEMA, from: { id: 'gated', read } };
    const options = { batchSize: 50, commitInterval: '1 day' };
    const { job, predict, detail } = await teaching(source, 100, hashed(), { by }, options);
    const runAhead = async (count) => {
      let open;
      Object.assign(limits, { rows: count, gate: new Promise((resolve) => (open = resolve)) });
      onTestFinished(open);
      await until(() => job.summary().models.m.learned === count);
      expect(job.summary().written.scores).toBeLessThan(count);
      return open;
    };
    const at = (count) => {
      const own = rows.slice(0, count).filter(({ k }) => by.length === 0 || k === PROBE.k);
      return { model_version: own.length, ...near({ score: textbookScore(own, PROBE) }) };
    };

    expect((await predict(PROBE)).body).toMatchObject(at(100));
    const open = await runAhead(400);
    expect((await predict(PROBE)).body).toMatchObject(at(100));
    expect((await detail()).report.learned).toBe(100);
    open();
    await until(() => job.summary().written.scores === 400);
    expect((await predict(PROBE)).body).toMatchObject(at(400));
    expect((await predict({ ...PROBE, k: 'new', x: 0, y: 0 })).body.score).toBeCloseTo(
      by.length > 0 ? 0.5 : sigmoid(textbook(rows).intercept),
      9,
    );
  });

  test('every learner, and a challenger that has taken over, answers a call as it answers the next row', async () => {
    const rows = labelledRows(900, { flipAt: 500 });
    const given = rows.slice(0, 300);
    const stubborn = overXY(new ml.OnlineLogisticRegression({ learningRate: 1e-4 }));
    const build = ({ e }) => ({
      ...Object.fromEntries(Object.keys(LEARNERS).map((name) => [name, e.learn(pipelineOf(name), { name })])),
      keyed: e.learn(pipelineOf('adam'), { name: 'keyed', by: 'k' }),
      contest: e.learn(stubborn, {
        name: 'contest',
        challengers: { quick: hashed() },
        promotion: { window: 100 },
      }),
    });
    const { job, url } = await servedJob(
      { sources: { e: { ...listSource(given, SCHEMA), eventTime: 't' } }, build },
      { checkpoint: folder().root },
    );
    const names = [...Object.keys(LEARNERS), 'keyed', 'contest'];
    const add = (more) => {
      given.push(...more);
      return until(() => names.every((name) => job.summary().written[name] === given.length));
    };
    const callAll = () => Promise.all(names.map((name) => ask(`${url}/models/${name}/predict`, PROBE)));
    await add([]);
    await callAll();
    await add(rows.slice(300));
    const answers = await callAll();

    const next = {};
    for (const name of names) job.output(name).subscribe((row) => (next[name] = row));
    await add([{ id: 900, t: new Date(900_000), ...PROBE, label: null }]);
    await until(() => names.every((name) => next[name]?.id === 900));
    const [called, streamed] = [answers.map(({ body }) => body), names.map((name) => next[name])].map(
      (list) =>
        Object.fromEntries(list.map(({ prediction, score }, at) => [names[at], { prediction, score }])),
    );
    expect(called).toEqual(streamed);

    const answerOf = (name) => answers[names.indexOf(name)].body;
    for (const name of ['normalized', 'adam', 'ftrl', 'svc', 'keyed'])
      expect(sigmoid(marginOf(answerOf(name)))).toBeCloseTo(answerOf(name).score, 9);
    expect(marginOf(answerOf('regression'))).toBeCloseTo(answerOf('regression').prediction, 9);
    expect(Object.keys(partsOf(answerOf('softmax')))).toEqual(
      expect.arrayContaining(['filled', 'y', 'k=a', 'rate']),
    );
    expect(answerOf('forest').contributions).toBeUndefined();
    const { report, marks } = (await ask(`${url}/models/contest`)).body;
    expect(report.serving).toBe('quick');
    expect(marks).toContainEqual(expect.objectContaining({ event: 'promotion', subject: 'quick' }));
    const { clusters } = (await ask(`${url}/models/kmeans`)).body;
    expect(clusters.features.slice(0, 3)).toEqual(['filled', 'y', 'index']);
    expect(clusters.centers.map(({ length }) => length)).toEqual(
      range(0, 3).map(() => clusters.features.length),
    );
  });

  test('a retrained model answers with the base rate, and then with each fit once that is committed', async () => {
    const rows = labelledRows(200);
    const given = rows.slice(0, 50);
    const booster = new ml.HistGradientBoostingClassifier({ inputCols: ['k', 'x', 'y'], maxIter: 5 });
    const retrain = { every: '100 seconds', window: '1 hour' };
    const { predict } = await teaching(listSource(given, SCHEMA), 50, new ml.Pipeline([booster]), {
      retrain,
    });
    const rate = (given.filter(({ label }) => label === 1).length + 1) / 52;
    expect((await predict(PROBE)).body).toMatchObject({ score: rate, model_version: 0 });
    // No row comes after this fit has ended, so nothing but the model changes in its commit.
    given.push(...rows.slice(50));
    await until(async () => (await predict(PROBE)).body.model_version > 0);
    const model = await booster.fit(newSession().createDataFrame(rows.slice(0, 100), SCHEMA));
    const { prediction, probability } = model.predict(PROBE);
    expect((await predict(PROBE)).body).toEqual({
      prediction,
      score: probability.toArray()[1],
      model_version: 100,
    });
  });

  test('its history is that of its reports, and survives a restart; a pinned version answers', async () => {
    const rows = labelledRows(2050, { flipAt: 1000 });
    const learning = { metricsWindow: 200, versions: { every: 500, keep: 5 } };
    const options = { checkpoint: folder().root };
    const first = await teaching(listSource(rows, SCHEMA), 2050, hashed(), learning, options);
    const table = async (query) => (await ask(`${first.url}/sql`, { query })).body.rows;
    const before = await first.detail();
    const [served, baseline] = before.records;
    for (const { model, windows } of [served, baseline])
      expect(windows.slice(0, -1).map((own) => [own.time, own.version, own.auc, own.logLoss])).toEqual(
        await table(`SELECT epoch_ms(window_end), model_version, auc, log_loss FROM metrics
          WHERE scope = 'window' AND model = '${model}' ORDER BY 2`),
      );
    expect(served.windows.map(({ labels }) => labels)).toEqual([...range(0, 10).map(() => 200), 50]);
    expect(before.marks.length).toBeGreaterThan(0);
    expect(before.marks.map((mark) => [mark.version, mark.event, mark.detector])).toEqual(
      await table('SELECT model_version, event, detector FROM events'),
    );
    const [[auc]] = await table(`SELECT avg((p.score > n.score)::INT + (p.score = n.score)::INT / 2)
      FROM scores p, scores n WHERE p.label = 1 AND n.label = 0`);
    const { roc } = served;
    expect([roc[0], roc.at(-1)]).toEqual([
      [0, 0],
      [1, 1],
    ]);
    expect(
      roc.slice(1).reduce((area, [x, y], at) => area + ((x - roc[at][0]) * (y + roc[at][1])) / 2, 0),
    ).toBeCloseTo(auc, 2);
    await first.job.stop();

    const second = await teaching(listSource(rows, SCHEMA), 0, hashed(), learning, options);
    // No row has come yet to tell the names of the hashed categories.
    const weights = before.weights.map(({ feature, weight }) => ({
      feature: feature.startsWith('k=') ? expect.stringMatching(/^feature \d+$/) : feature,
      weight,
    }));
    expect(await second.detail()).toEqual({ ...before, weights });
    await second.job.stop();

    expect(await freshet(['models', 'pin', options.checkpoint, 'm', '1000'])).toMatchObject({ code: 0 });
    const pinned = await teaching(listSource(rows, SCHEMA), 0, hashed(), learning, options);
    const expected = { model_version: 1000, ...near({ score: textbookScore(rows.slice(0, 1000), PROBE) }) };
    expect((await pinned.predict(PROBE)).body).toMatchObject(expected);

    await pinned.job.stop();
    const file = folder().path('exported.json');
    await freshet(['models', 'export', options.checkpoint, 'm', file, '1000']);
    expect((await ask(`${await serving([file])}/models/exported/predict`, PROBE)).body).toMatchObject(
      expected,
    );
  });

  test('while it is called, a replay takes small batches, and gives the same results', async () => {
    const count = 30_000;
    const lines = labelledRows(count).map((row) => Object.values({ ...row, t: row.t.toISOString() }));
    const dir = folder({ 'in.csv': ['id,t,k,x,y,label', ...lines].join('\n') });
    const resultsOf = async (isCalled) => {
      const [sizes, ended] = [[], new AbortController()];
      onTestFinished(() => ended.abort());
      let open;
      const gate = new Promise((resolve) => (open = resolve));
      // Nothing is read until this source answers.
      const waiting = {
        schema: 'n int',
        from: { id: 'gate', read: () => gate.then(() => ({ rows: [], position: 0 })) },
      };
      const build = ({ e, waiting }) => ({
        waiting,
        hourly: e.groupBy(tumble('t', '1 hour')).count(),
        scores: e
          .selectExpr('k', 'x + 0 AS x', 'y', 'label')
          .pipe(tap(({ numRows }) => sizes.push(numRows)))
          .learn(hashed(), { name: 'm' }),
      });
      const { job, url } = await servedJob(
        { sources: { waiting, e: { from: dir.path('in.csv'), schema: SCHEMA, eventTime: 't' } }, build },
        {
          serveUntil: ended.signal,
          sinks: { hourly: dir.path('hourly.csv'), scores: dir.path('scores.csv') },
        },
        replay,
      );
      const call = () => ask(`${url}/models/m/predict`, PROBE);
      if (isCalled) await call();
      open();
      while (isCalled && job.summary().written.scores < count) await call();
      await job.done;
      return { largest: Math.max(...sizes), files: [dir.read('hourly.csv'), dir.read('scores.csv')] };
    };
    const [alone, called] = [await resultsOf(false), await resultsOf(true)];
    expect(called.largest).toBe(8192);
    expect(called.files).toEqual(alone.files);
  });

  test('a replay that has finished can still be called', async () => {
    const rows = labelledRows(200);
    const ended = new AbortController();
    onTestFinished(() => ended.abort());
    const build = ({ e }) => ({
      m: e.learn(hashed(), { name: 'm' }),
      k: e.learn(hashed(), { name: 'k', by: 'k' }),
    });
    const topology = { sources: { e: listSource(rows, SCHEMA) }, build };
    const { job, url } = await servedJob(topology, { serveUntil: ended.signal }, replay);
    await job.done;
    const scoreOf = async (name) => (await ask(`${url}/models/${name}/predict`, PROBE)).body.score;
    expect(await scoreOf('m')).toBeCloseTo(textbookScore(rows, PROBE), 9);
    expect(await scoreOf('k')).toBeCloseTo(
      textbookScore(
        rows.filter(({ k }) => k === 'a'),
        PROBE,
      ),
      9,
    );
  });

  test('a bad call is told what is wrong, and spoils no other', async () => {
    const { url, predict } = await teaching(listSource(labelledRows(20), SCHEMA), 20, hashed());
    const refusal = (status, error) => ({ status, body: { error: expect.stringContaining(error) } });
    expect(
      await Promise.all([
        predict({ k: 'a', x: 1 }),
        predict([PROBE, { ...PROBE, x: 'much' }]),
        predict(PROBE),
        predict([]),
        predict(3),
        predict([[1, 2, 3]]),
        predict(PROBE, '?explain=maybe'),
        predict(range(0, 10_001).map(() => PROBE)),
        ask(`${url}/models/n/predict`, PROBE),
        ask(`${url}/models/constructor`),
      ]),
    ).toMatchObject([
      refusal(400, 'the column "y" is missing'),
      refusal(400, `row 2: column "x" is of type double, and cannot hold 'much'`),
      { status: 200 },
      { status: 200, body: [] },
      refusal(400, 'expected a row'),
      refusal(400, 'expected a row'),
      refusal(400, 'explain: expected one of true, false'),
      refusal(413, 'up to 10000 rows'),
      refusal(404, 'no model "n" (did you mean "m"?)'),
      refusal(404, 'no model "constructor"'),
    ]);
  });
});

/** Starts `freshet serve`, and gives its address. */
async function serving(models, options = {}) {
  const { output } = startFreshet(['serve', ...models, '--port', '0'], options);
  await until(() => output.stderr.includes('\n'));
  expect(output.stderr).toMatch(/^serving POST/);
  return /http:\/\/[^/]+/.exec(output.stderr)[0];
}

describe('saved models', () => {
  const frameOf = (rows) =>
    newSession().createDataFrame(
      rows.map(({ k, x, y, label }) => ({ k, x, y, outcome: label ? 'yes' : 'no' })),
    );
  const features = [
    new ml.StringIndexer({ inputCols: ['k', 'outcome'], outputCols: ['index', 'label'] }),
    new ml.OneHotEncoder({ inputCols: ['index'], outputCols: ['kind'], dropLast: false }),
    new ml.VectorAssembler({ inputCols: ['x', 'y', 'kind'] }),
  ];

  test('serve answers as transform does, behind its token, and needs no label', async () => {
    const [dir, rows] = [folder(), labelledRows(200)];
    const frame = frameOf(rows);
    const linear = await new ml.Pipeline([...features, new ml.LogisticRegression({ regParam: 0.01 })]).fit(
      frame,
    );
    const tree = await new ml.Pipeline([...features, new ml.DecisionTreeClassifier()]).fit(frame);
    const bare = linear.stages.at(-1);
    for (const [name, model] of Object.entries({ linear, tree, bare }))
      await model.save(dir.path(`${name}.json`));
    const url = await serving(['linear.json', 'other=tree.json', 'bare.json'], {
      cwd: dir.root,
      env: { FRESHET_TOKEN: 'secret' },
    });
    const call = (path, body) => ask(`${url}/${path}`, body, { authorization: 'Bearer secret' });

    for (const [name, model] of Object.entries({ linear, other: tree })) {
      const expected = await model.transform(frame).collect();
      const { body } = await call(
        `models/${name}/predict`,
        rows.map(({ k, x, y }) => ({ k, x, y })),
      );
      expect(body.map(({ prediction, probability }) => [prediction, probability])).toEqual(
        expected.map(({ prediction, probability }) => [prediction, probability.toArray()]),
      );
    }
    const { body } = await call('models/linear/predict', PROBE);
    const w = bare.coefficients.toArray();
    const place = 2 + linear.stages[0].labelsArray[0].indexOf('a');
    expect(partsOf(body)).toEqual(near({ x: 0.5 * w[0], y: -0.25 * w[1], 'kind[a]': w[place] }));
    expect(sigmoid(marginOf(body))).toBeCloseTo(body.probability[1], 9);
    const vector = [0.5, -0.25, 0, 0, 0].with(place, 1);
    expect((await call('models/bare/predict', { features: vector })).body.probability).toEqual(
      body.probability,
    );
    expect((await call('models/linear')).body.inputs.map(({ name }) => name)).toEqual(['k', 'x', 'y']);

    expect(await call('models/linear/predict', [PROBE, { ...PROBE, k: 'unseen' }])).toMatchObject({
      status: 400,
      body: { error: expect.stringMatching(/^row 2: StringIndexerModel: .*unseen/) },
    });
    expect(await call('models/bare/predict', { features: [1] })).toMatchObject({ status: 400 });
    expect(await ask(`${url}/models/linear/predict`, PROBE)).toMatchObject({ status: 401 });
    expect(await ask(`${url}/healthz`)).toMatchObject({ status: 200 });
    expect(Object.keys((await call('openapi.json')).body.paths)).toContain('/models/{name}/predict');
  });

  test("a topology's saved models can be called while it runs", async () => {
    const dir = folder();
    const model = await new ml.Pipeline([...features, new ml.LogisticRegression()]).fit(
      frameOf(labelledRows(100)),
    );
    await model.save(dir.path('m.json'));
    const { url } = await servedJob(
      {
        sources: { e: listSource([], SCHEMA) },
        models: { fitted: dir.path('m.json') },
        queries: { out: 'FROM predict(fitted, e)' },
      },
      { checkpoint: dir.path('checkpoint') },
    );
    expect((await ask(`${url}/models`)).body).toEqual([{ name: 'fitted', kind: 'saved' }]);
    expect((await ask(`${url}/models/fitted/predict`, PROBE)).body.probability).toEqual(
      model.predict(PROBE).probability.toArray(),
    );
  });

  test('a row that fails a whole batch fails only its own call', async () => {
    const predict = async (rows) => rows.map((row) => ({ prediction: row.x.toFixed(1) }));
    const shared = batched({ inputs: [], predict });
    expect(
      await Promise.allSettled([shared.predict([{ x: 1 }], true), shared.predict([{}], true)]),
    ).toMatchObject([{ value: [{ prediction: '1.0' }] }, { status: 'rejected' }]);
  });

  test('serve does not start on what it cannot answer with', async () => {
    const dir = folder({ 'notes.json': '{}' });
    await new ml.SQLTransformer({ statement: 'SELECT * FROM __THIS__' }).save(dir.path('sql.json'));
    const attempts = [['notes.json'], ['sql.json'], ['absent.json'], ['a=sql.json', 'a=notes.json']];
    const ended = await Promise.all(
      attempts.map((args) => freshet(['serve', ...args, '--port', '0'], { cwd: dir.root })),
    );
    expect(ended).toMatchObject(
      [/not a saved Freshet model/, /works on whole frames/, /absent\.json/, /two models are named "a"/].map(
        (text) => ({
          code: 1,
          stderr: expect.stringMatching(new RegExp(`^error: .*${text.source}`)),
        }),
      ),
    );
  });
});
