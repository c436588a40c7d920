import { readFileSync } from 'node:fs';
import { replay } from 'freshet';
import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { freshet } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { listSource, range, watched } from '../support/jobs.js';
import { dataFile, referenceFile, withReference } from '../support/reference.js';

withReference('River', () => {
  const river = () => JSON.parse(readFileSync(referenceFile('river/answers.json'), 'utf8'));

  /** Replays a data set in file order, a row a second, once for each of `steps`. Gives each one's scores, and the labels. */
  async function prequential(name, steps, checkpoint = undefined) {
    const { file, label, features } = river().datasets[name];
    const columns = [...features, label];
    const kept = await newSession()
      .read.csv(dataFile(file))
      .selectExpr(columns.map((column) => `"${column}"::DOUBLE AS "${column}"`))
      .dropna()
      .collect();
    const rows = kept.map((row, id) => ({ ...row, label: row[label], id, t: new Date(1000 * id) }));
    const schema = {
      ...Object.fromEntries([...features, 'label'].map((column) => [column, 'double'])),
      id: 'int',
      t: 'timestamp',
    };
    const delayed = (delay) => ({
      ...listSource(
        rows.map((row) => ({ ...row, t: new Date(1000 * (row.id + delay)) })),
        schema,
      ),
      eventTime: 't',
    });
    const build = (inputs) =>
      Object.fromEntries(
        steps.map(({ stages, delay }, at) => {
          const pipeline = new ml.Pipeline([new ml.VectorAssembler({ inputCols: features }), ...stages]);
          const labels = delay ? { labels: inputs.late, on: 'id', within: '1 hour' } : {};
          return [`m${at}`, inputs.e.learn(pipeline, labels).select('score')];
        }),
      );
    const delay = Math.max(...steps.map((step) => step.delay ?? 0));
    const job = await replay(
      { name, sources: { e: delayed(0), late: delayed(delay) }, build },
      { checkpoint },
    );
    const scores = steps.map(() => []);
    scores.forEach((own, at) => job.output(`m${at}`).subscribe(({ score }) => own.push(score)));
    return { models: Object.values((await job.done).models), scores, labels: rows.map((row) => row.label) };
  }

  function aucOf(scores, labels) {
    const order = range(0, scores.length).sort((a, b) => scores[a] - scores[b]);
    let [pairs, negatives] = [0, 0];
    for (let from = 0, to = 0; from < order.length; from = to) {
      let positives = 0;
      for (; to < order.length && scores[order[to]] === scores[order[from]]; to++)
        positives += labels[order[to]];
      pairs += positives * (negatives + (to - from - positives) / 2);
      negatives += to - from - positives;
    }
    return pairs / negatives / (order.length - negatives);
  }

  test.each(['phishing', 'elec2', 'weather'])('the exact cases on %s', async (name) => {
    const cases = river().cases.filter(({ dataset, status }) => dataset === name && status === 'exact');
    const steps = cases.map(
      ({ settings: { model, optimizer, optimizer_options: own, intercept_lr, l1, l2, scaler, delay } }) => {
        const params = {
          optimizer,
          learningRate: own.lr ?? own.alpha,
          interceptRate: intercept_lr,
          l1: own.l1 ?? l1,
          l2: own.l2 ?? l2,
        };
        const learner = new (model === 'linear' ? ml.OnlineLinearRegression : ml.OnlineLogisticRegression)({
          ...params,
          featuresCol: scaler ? 'scaled' : 'features',
        });
        return {
          stages: [new ml.OnlineStandardScaler({ inputCol: 'features', outputCol: 'scaled' }), learner],
          delay,
        };
      },
    );
    const dir = folder();
    const { models, scores, labels } = await prequential(name, steps, dir.path('state'));
    expect(cases.length).toBeGreaterThan(1);
    const tolerance = { abs: 1e-9, rel: 1e-9 };
    for (const [at, { name: own, rows, predictions, metrics }] of cases.entries()) {
      expectClose(
        rows.map((row) => scores[at][row]),
        predictions,
        tolerance,
        own,
      );
      if (metrics.auc === undefined) {
        expectClose({ mae: models[at].mae, rmse: models[at].rmse }, metrics, tolerance, own);
        continue;
      }
      expectClose(
        [models[at].accuracy, aucOf(scores[at], labels)],
        [metrics.accuracy, metrics.auc],
        { abs: 1e-6 },
        own,
      );
      expectClose(models[at].auc, metrics.auc, { abs: 1e-4 }, own);
    }
    const last = cases.length - 1;
    await freshet(['models', 'export', dir.path('state'), `m${last}`, dir.path('model.json')]);
    const { coefficients, interceptVector } = await ml.OnlinePipelineModel.load(dir.path('model.json'));
    expectClose(
      { weights: coefficients.toArray(), intercept: interceptVector.get(0) },
      cases[last].final,
      tolerance,
    );
  });

  test.each(['phishing', 'elec2'])(
    "with its defaults, each learner is as accurate as River's on %s",
    async (name) => {
      const { quality, cases } = river();
      const figures = quality[name];
      const forests = Object.keys(figures)
        .filter((key) => key.startsWith('ARF'))
        .map((key) => figures[key]);
      const worst = (figure) => Math.min(...forests.map((own) => own[figure]));
      const rivals = [
        [new ml.OnlineLogisticRegression(), figures['StandardScaler() | LogisticRegression()']],
        [new ml.OnlineNaiveBayes(), cases.find((own) => own.name === `${name}/gaussian-nb`).metrics],
        [new ml.HoeffdingTreeClassifier(), figures['HoeffdingTreeClassifier()']],
        [new ml.AdaptiveRandomForestClassifier(), { accuracy: worst('accuracy'), auc: worst('auc') }],
      ];
      const { models } = await prequential(
        name,
        rivals.map(([learner]) => ({ stages: [learner] })),
      );
      rivals.forEach(([learner, { accuracy, auc }], at) => {
        expect.soft(models[at].accuracy, `${learner}`).toBeGreaterThanOrEqual(accuracy);
        expect.soft(models[at].auc, `${learner}`).toBeGreaterThanOrEqual(auc);
      });
    },
  );

  test.each(['changing', 'steady'])('the detectors, on the %s stream of errors', async (name) => {
    const { streams, detectors } = river().drift;
    let state = streams[name].seed;
    const errors = streams[name].segments.flatMap(({ rows, rate }) =>
      range(0, rows).map(() => [
        0,
        Number((state = (Math.imul(1664525, state) + 1013904223) >>> 0) / 2 ** 32 < rate),
      ]),
    );
    // A model that never predicts 1 is wrong just where the label is 1.
    const never = new ml.Pipeline([
      new ml.VectorAssembler({ inputCols: ['x'] }),
      new ml.OnlineLogisticRegression({ threshold: 1 }),
    ]);
    const alarms = async (drift) => {
      const build = ({ e }) => ({
        out: e.learn(never, { drift: { adwin: false, pageHinkley: false, ...drift } }).events(),
      });
      const { rows, job } = await watched(replay, {
        sources: { e: listSource(errors, 'x int, label int') },
        build,
      });
      await job.done;
      return rows.map(({ model_version }) => model_version - 1);
    };
    for (const { settings, detections } of detectors.filter(({ status }) => status === 'exact')) {
      const { min_instances: minInstances, ...others } = settings;
      expect(await alarms({ pageHinkley: { minInstances, ...others } })).toEqual(detections[name]);
    }
    // The error rises at rows 2,000 and 6,000.
    expect((await alarms({ adwin: {} })).map((row) => 500 * Math.floor(row / 500))).toEqual(
      name === 'steady' ? [] : [2000, 6000],
    );
  });
});
