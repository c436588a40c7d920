import { writeFileSync } from 'node:fs';
import { replay } from 'freshet';
import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { drive, events, eventSource } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { labelledRows, learned, normal, overXY, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const model = overXY(new ml.OnlineLogisticRegression({ optimizer: 'auto' }));
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
const positives = (rows) => rows.filter(({ label }) => label === 1);

/** By its definition: the share of (positive, negative) pairs that are in order, with a tie as a half. */
function aucOf(rows) {
  const negatives = rows.filter(({ label }) => label === 0);
  return mean(
    positives(rows).flatMap((one) => negatives.map(({ score }) => (Math.sign(one.score - score) + 1) / 2)),
  );
}

describe('evaluation()', () => {
  const evaluated = (evaluation) => (e) => {
    const scores = e.learn(model, { name: 'm', metricsWindow: 500, evaluation });
    return { out: scores, evaluation: scores.evaluation() };
  };
  const rows = labelledRows(1500).map((row) => (row.id % 11 ? row : { ...row, k: null }));

  test('each figure of each segment is that of its rows, by window and in total', async () => {
    const { out, evaluation } = await learned(rows, evaluated({ by: 'k', threshold: 0.3 }), {
      batchSize: 170,
    });
    expect(evaluation).toHaveLength(3 * 2 * 5);
    for (const found of evaluation) {
      const { scope, segment, value, model_version: end } = found;
      const own = out
        .slice(scope === 'total' ? 0 : end - 500, end)
        .filter(({ k }) => segment === null || k === value);
      const above = (score) => own.filter((row) => row.score >= score);
      const hits = positives(above(0.3)).length;
      const gaps = range(0, 10).map((tenth) =>
        Math.abs(
          own.reduce(
            (sum, { score, label }) => sum + (Math.floor(10 * score) === tenth ? score - label : 0),
            0,
          ),
        ),
      );
      const exact = {
        labels: own.length,
        precision: hits / above(0.3).length,
        recall: hits / positives(own).length,
        accuracy: mean(own.map(({ score, label }) => Number(score > 0.3 === (label === 1)))),
        log_loss: -mean(own.map(({ score, label }) => Math.log(label ? score : 1 - score))),
        calibration_error: (10 * mean(gaps)) / own.length,
        mean_score: mean(scoresOf(own)),
        mean_label: positives(own).length / own.length,
      };
      expectClose(
        Object.keys(exact).map((name) => found[name]),
        Object.values(exact),
      );
      expect(found.auc).toBeCloseTo(aucOf(own), 2);
      expect(found.pr_auc).toBeCloseTo(
        mean(positives(own).map(({ score }) => positives(above(score)).length / above(score).length)),
        2,
      );
    }
  });

  test('values beyond maxSegments are reported together, with a warning', async () => {
    const warnings = [];
    const { evaluation } = await learned(rows, evaluated({ by: 'id', maxSegments: 2 }), {
      onWarning: (text) => warnings.push(text),
    });
    expect(evaluation.slice(0, 4).map(({ value, labels }) => [value, labels])).toEqual([
      [null, 500],
      ['0', 1],
      ['1', 1],
      ['(others)', 498],
    ]);
    expect(warnings).toEqual([expect.stringContaining('raise evaluation.maxSegments')]);
  });

  test('it can be added to a running job, and its totals begin again when its threshold changes', async () => {
    const warnings = [];
    const options = { checkpoint: folder().root, keepOpen: true, onWarning: (text) => warnings.push(text) };
    const totals = ({ evaluation }) =>
      evaluation.filter(({ scope }) => scope === 'total').map(({ labels }) => labels);
    await learned(rows.slice(0, 251), (e) => e.learn(model, { name: 'm', metricsWindow: 500 }), options);
    expect(totals(await learned(rows.slice(0, 751), evaluated({}), options))).toEqual([250]);
    expect(totals(await learned(rows.slice(0, 1101), evaluated({}), options))).toEqual([750]);
    expect(
      totals(await learned(rows, evaluated({ threshold: 0.2 }), { ...options, keepOpen: false })),
    ).toEqual([400]);
    expect(warnings.filter((text) => text.includes('begin again'))).toHaveLength(1);
  });

  test('its option warns if nothing reads it, and mistakes are explained', async () => {
    const warnings = [];
    await learned(rows, (e) => e.learn(model, { evaluation: { by: 'k' } }), {
      onWarning: (text) => warnings.push(text),
    });
    expect(warnings).toEqual([expect.stringContaining('has no effect unless that report is read')]);
    await expect(learned(rows, evaluated({ by: 'kk' }))).rejects.toThrow('no column "kk"');
    const regression = overXY(new ml.OnlineLinearRegression());
    await expect(
      learned(rows, (e) => e.learn(regression, { evaluation: { threshold: 0.5 } })),
    ).rejects.toThrow('is for a model of two classes');
  });
});

describe('labelled()', () => {
  test('it has just the labels that were learned, at their times, and rejects nothing a second time', async () => {
    const pipeline = new ml.Pipeline([
      new ml.FeatureHasher({ inputCols: ['k'] }),
      new ml.OnlineLogisticRegression({ labelCol: 'v' }),
    ]);
    const build = ({ e, l }) => {
      const options = {
        labels: l,
        on: 'k',
        within: '10 minutes',
        before: '2 minutes',
        defaultLabel: 0,
        ordered: true,
      };
      const scores = e.drop('v').learn(pipeline, options);
      return { scores, out: scores.labelled() };
    };
    const driver = await drive(
      { sources: { e: eventSource(), l: eventSource() }, build },
      { onWarning() {} },
    );
    // They are early, unsound, in time, a second one, late, and after the wait.
    await driver.send(
      'l',
      events('10:00 a 1', '10:05 b 7', '10:07 c 1', '10:08 c 0', '09:00 b 1', '10:40 d 1'),
    );
    for (const row of ['10:02 a', '10:03 b', '10:04 c', '10:20 d']) {
      await driver.send('e', events(row));
      await driver.restart();
    }
    await driver.end();
    const out = driver.read('out');
    expect(out.map(({ k, v, label_time }) => `${label_time.toISOString().slice(11, 16)} ${k} ${v}`)).toEqual([
      '10:02 a 1',
      '10:07 c 1',
      '10:13 b 0',
      '10:30 d 0',
    ]);
    expect(out.toSorted((a, b) => a.t - b.t)).toMatchObject(driver.read('scores'));
    expect(driver.model('scores').learned).toBe(4);
    expect(
      driver
        .read('rejected')
        .map(({ reason }) => reason)
        .sort(),
    ).toEqual(['failed', 'late']);
  });

  test('rows that carry their own labels are those that have one', async () => {
    const rows = labelledRows(30).map((row) => ({ ...row, label: [row.label, null, NaN][row.id % 3] }));
    const { out } = await learned(rows, (e) => e.learn(model).labelled());
    expect(out.map(({ id }) => id)).toEqual(range(0, 10).map((n) => 3 * n));
  });

  test('in YAML, a query makes its own report with it and auc()', async () => {
    const rows = labelledRows(400);
    const dir = folder({
      'rows.csv': `id,t,x,y\n${rows.map(({ id, t, x, y }) => [id, t.toISOString(), x, y]).join('\n')}\n`,
      'labels.csv': `id,t,label\n${rows.map(({ id, t, label }) => [id, new Date(+t + 30_000).toISOString(), label === 1]).join('\n')}\n`,
      'job.yaml': `
name: reports
sources: { rows: { from: rows.csv, eventTime: t }, labels: { from: labels.csv, eventTime: t } }
queries:
  odd: { learn: rows, stages: [{ VectorAssembler: { inputCols: [x, y] } }, HalfSpaceTrees] }
  scores:
    learn: rows
    stages: [{ OnlineBinner: { inputCols: [x, y] } }, { OnlineLogisticRegression: { optimizer: auto } }]
    labels: labels
    on: id
    within: 1 minute
  report: SELECT window_start, auc(score, label) AS auc FROM tumble(scores_labelled, label_time, INTERVAL 100 SECONDS) GROUP BY ALL
sinks: { scores: scores.csv, report: report.csv }`,
    });
    expect((await freshet(['replay', dir.path('job.yaml'), '--batch-size', '50'])).stderr).not.toContain(
      'error',
    );
    const read = (name) => newSession().read.csv(dir.path(name)).collect();
    const scored = (await read('scores.csv')).map(({ id, score }) => ({ id, score, label: rows[id].label }));
    expectClose(
      (await read('report.csv')).map(({ auc }) => auc),
      range(0, 5).map((window) => aucOf(scored.filter(({ id }) => Math.floor((id + 30) / 100) === window))),
    );
  });
});

describe('auc()', () => {
  const random = seeded(2);
  const rows = range(0, 300).map((id) => ({
    id,
    k: id % 3,
    score: random.int(0, 6) + (id % 2),
    label: id % 2,
  }));
  const answer = (sql) => {
    const session = newSession();
    const unusable = [
      { score: null, label: 1 },
      { score: NaN, label: 0 },
      { score: 3, label: null },
    ].map((row) => ({ id: 999, k: 0, ...row }));
    session
      .createDataFrame([...rows, ...unusable], 'id int, k int, score double, label int')
      .createTempView('t');
    return session.sql(sql).collect();
  };

  test('it counts a tie as a half, and leaves out nulls and NaN', async () => {
    expectClose(
      await answer(
        'SELECT auc(score, label) AS a, auc(-score, label = 1) FILTER (id < 99) AS b FROM t GROUP BY k HAVING auc(score, label) > 0 ORDER BY k',
      ),
      range(0, 3)
        .map((k) => rows.filter((row) => row.k === k))
        .map((own) => ({ a: aucOf(own), b: 1 - aucOf(own.filter(({ id }) => id < 99)) })),
    );
    expectClose(
      await answer(
        'SELECT auc(score, label) OVER (ORDER BY id ROWS 49 PRECEDING) AS a FROM t QUALIFY id = 99',
      ),
      [{ a: aucOf(rows.slice(50, 100)) }],
    );
  });

  test('it is null without both classes, and explains wrong arguments', async () => {
    expect(await answer('SELECT auc(score, 1) AS a, auc(score, label) FILTER (false) AS b FROM t')).toEqual([
      { a: null, b: null },
    ]);
    await expect(answer('SELECT auc(label, score) FROM t')).rejects.toThrow(
      'its second argument, must be a boolean, 0 or 1',
    );
    await expect(answer('SELECT auc(score) FROM t')).rejects.toThrow('auc takes a score and a label');
  });
});

describe("drift: 'auto'", () => {
  const PER_DAY = 1000;
  const pipeline = new ml.Pipeline([
    new ml.FeatureHasher({ inputCols: ['k', 'x', 'y'] }),
    new ml.OnlineLogisticRegression({ optimizer: 'auto' }),
  ]);
  const watched =
    (drift = 'auto') =>
    (e) =>
      e.learn(pipeline, { name: 'm', drift }).events();

  /** x and the noise in the labels follow the time of day, and each day has a level of y of its own. */
  function days(count, seed, change = (row) => row) {
    const random = seeded(seed);
    const levels = range(0, count).map(() => 0.3 * normal(random));
    return range(0, count * PER_DAY).map((id) => {
      const [day, cycle] = [Math.floor(id / PER_DAY), Math.sin((2 * Math.PI * id) / PER_DAY)];
      const [x, y] = [2 * cycle + normal(random), levels[day] + normal(random)];
      const label = Number(y + (1 + 0.9 * cycle) * normal(random) > 0);
      const row = {
        id,
        t: new Date((id * 86_400_000) / PER_DAY),
        k: random.pick(['a', 'b', 'c']),
        x,
        y,
        label,
      };
      return change(row, day, random);
    });
  }

  test('daily cycles and days that differ raise no alarm, where the other detectors do', async () => {
    for (const seed of [1, 2, 3]) expect((await learned(days(60, seed), watched())).out).toEqual([]);
    expect((await learned(days(30, 1), watched({}))).out.length).toBeGreaterThan(5);
  });

  test.each([
    ['x', 'mean', [0, 1], (row) => ({ x: row.x + 1 })],
    ['x', 'share of nulls', [0, 0.2], (row) => ({ x: row.id % 5 ? row.x : null })],
    ['k', 'share of new', [0, 0.25], (row) => ({ k: row.id % 4 ? row.k : 'new' })],
  ])(
    'it says that %s has moved, and by how much: %s',
    async (subject, statistic, [before, after], change) => {
      const { out } = await learned(
        days(45, 4, (row, day) => (day < 30 ? row : { ...row, ...change(row) })),
        watched(),
      );
      expect(out).toMatchObject([
        {
          ...{
            event: 'feature drift',
            detector: 'auto',
            subject,
            statistic,
            time: new Date(33 * 86_400_000),
          },
          ...{ before: expect.closeTo(before, 1), after: expect.closeTo(after, 1) },
        },
      ]);
    },
  );

  test('it finds a wider spread with the same mean, and passes over one odd day', async () => {
    const wider = await learned(
      days(36, 5, (row, day) => (day < 30 ? row : { ...row, x: 2 * row.x })),
      watched(),
    );
    expect(wider.out).toMatchObject([
      { subject: 'x', statistic: expect.stringMatching(/^share (below|up to) -?\d/) },
    ]);
    expect(
      (
        await learned(
          days(40, 5, (row, day) => (day === 30 ? { ...row, x: null } : row)),
          watched(),
        )
      ).out,
    ).toEqual([]);
  });

  test('it finds a rise in the loss, whatever the batches and restarts', async () => {
    const rows = days(36, 6, (row, day, random) =>
      day >= 30 && random.chance(0.2) ? { ...row, label: 1 - row.label, k: null } : row,
    );
    const { out, report } = await learned(rows, watched());
    expect(out).toMatchObject([
      { event: 'drift', subject: 'champion', statistic: 'log loss', value: out[0].after - out[0].before },
      { event: 'feature drift', subject: 'k' },
    ]);
    expect(report.drifts).toBe(1);
    const options = { checkpoint: folder().root, batchSize: 777 };
    const first = await learned(rows.slice(0, 30_500), watched(), { ...options, keepOpen: true });
    expect([...first.out, ...(await learned(rows, watched(), options)).out]).toEqual(out);
  });

  test('twenty steady streams of 100,000 rows raise no alarm', { timeout: 300_000 }, async () => {
    const dir = folder();
    for (const seed of range(0, 20)) {
      const random = seeded(seed);
      const lines = range(0, 100_000).map(() => {
        const [k, x, y] = [
          Math.floor(100 * random.next() ** 3),
          normal(random),
          Math.exp(2 * normal(random)),
        ];
        return `k${k},${x.toFixed(2)},${y.toFixed(2)},${Number((seed % 4) * x + normal(random) > seed % 3)}`;
      });
      writeFileSync(dir.path('rows.csv'), `k,x,y,label\n${lines.join('\n')}\n`);
      const job = await replay(
        { name: 'steady', sources: { e: dir.path('rows.csv') }, build: ({ e }) => ({ out: watched()(e) }) },
        { onWarning() {} },
      );
      const alarms = [];
      job.output('out').subscribe((row) => alarms.push(row));
      expect([(await job.done).models.m.learned, alarms], `seed ${seed}`).toEqual([100_000, []]);
    }
  });

  test('a replay that is too short for it says so', async () => {
    const warningsOf = async (drift) => {
      const warnings = [];
      await learned(labelledRows(2000), watched(drift), { onWarning: (text) => warnings.push(text) });
      return warnings;
    };
    expect(await warningsOf('auto')).toEqual([expect.stringContaining('set drift.auto.period')]);
    expect(await warningsOf({ auto: { period: 100 } })).toEqual([]);
  });
});
