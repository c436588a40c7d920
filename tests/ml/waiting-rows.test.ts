import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';
import { expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { range } from '../support/jobs.js';
import { seeded, shuffled } from '../support/random.js';

const [COUNT, WITHIN, RATE] = [12_000, 8000, 0.1];

const model = (learningRate) =>
  new Pipeline([
    new FeatureHasher({ inputCols: ['k', 'x'] }),
    new OnlineLogisticRegression({ optimizer: 'sgd', learningRate }),
  ]);

const topology = (options = {}) => ({
  sources: {
    e: {
      from: 'unused',
      schema: 'id string, t timestamp, k string, x double',
      eventTime: 't',
      lateness: '2s',
    },
    l: { from: 'unused', schema: 'id string, t timestamp, label int', eventTime: 't' },
  },
  build: ({ e, l }) => ({
    out: e.learn(model(RATE), {
      ...{ name: 'm', labels: l, on: 'id', within: `${WITHIN} ms`, ordered: true },
      ...options,
    }),
  }),
});

/** Rows and their labels, in milliseconds. Some keys come again, and some labels come too late, twice or never. */
function example(seed, { tie = 1, keys = 10 * COUNT } = {}) {
  const random = seeded(seed);
  const rows = range(0, COUNT).map((n) => ({
    ...{ id: `key ${random.int(1, keys)}`, t: n - (n % tie) },
    ...{ k: random.pick(['a', 'b', 'c']), x: random.next() * 2 - 1 },
  }));
  const labels = rows.flatMap(({ id, t, x }) =>
    range(0, random.pick([0, 1, 1, 1, 2])).map(() => ({
      ...{ id, t: t + random.int(0, 1.1 * WITHIN) },
      label: Number(x + random.next() > 0.5),
    })),
  );
  return { rows, labels: labels.sort((a, b) => a.t - b.t) };
}

/** The rules of the manual, one event at a time, with the textbook's logistic regression. */
function byTheBook({ rows, labels }, defaultLabel) {
  const events = [
    ...rows.map((row) => ({ t: row.t, kind: 0, item: row })),
    ...labels.map((label) => ({ t: label.t, kind: 1, item: label })),
    ...rows.map((row) => ({ t: row.t + WITHIN, kind: 2, item: row })),
  ].sort((a, b) => a.t - b.t || a.kind - b.kind || +(a.item.id > b.item.id) - +(a.item.id < b.item.id));
  const [weights, waiting, scores] = [{ a: 0, b: 0, c: 0, x: 0, intercept: 0 }, new Map(), []];
  const report = { scored: rows.length, learned: 0, unlabelled: 0, unmatched: 0, logLoss: 0 };
  const scoreOf = ({ k, x }) => 1 / (1 + Math.exp(-(weights.intercept + weights[k] + weights.x * x)));
  const learn = ({ row, score }, label) => {
    const step = RATE * (scoreOf(row) - label);
    weights[row.k] -= step;
    weights.x -= step * row.x;
    weights.intercept -= step;
    report.learned++;
    report.logLoss -= Math.log(label === 1 ? score : 1 - score);
  };
  for (const { kind, item } of events) {
    const held = waiting.get(item.id);
    if (kind === 2 && held?.row !== item) continue;
    waiting.delete(item.id);
    if (kind === 0) waiting.set(item.id, { row: item, score: scores[scores.push(scoreOf(item)) - 1] });
    if (kind !== 1 && held) report.unlabelled++;
    if (kind === 1 && !held) report.unmatched++;
    const label = kind === 1 ? item.label : kind === 2 ? defaultLabel : undefined;
    if (held && label !== undefined) learn(held, label);
  }
  return { scores, report: { ...report, logLoss: report.logLoss / report.learned } };
}

const dated = (items) => items.map((item) => ({ ...item, t: new Date(item.t) }));

/** Sends all that happens from one time up to another. */
function sendBetween(driver, { rows, labels }, from, to) {
  const [early, late] = [rows, labels].map((items) => dated(items.filter(({ t }) => t >= from && t < to)));
  driver.queue('e', early);
  return driver.send('l', late);
}

const figuresOf = ({ scored, learned, unlabelled, unmatched, logLoss }) => ({
  ...{ scored, learned, unlabelled, unmatched, logLoss },
});

// Large steps put rows in pages and small ones store them by key. Many small steps after large ones evict pages.
const MIXED = [3000, 3000, 3000, ...Array(60).fill(20), 700, 2000, ...Array(40).fill(50), Infinity];

test.each([
  ['in memory', {}, {}, undefined],
  ['with a default label', {}, {}, 0],
  ['with pages on disk, and more rows than they take', { cacheSize: '50KB' }, {}, 0],
  ['with no cache', { cacheSize: 0 }, {}, undefined],
  ['in small batches', { batchSize: 600 }, {}, 0],
  ['with tied times', { cacheSize: '75KB' }, { tie: 5000 }, 0],
  ['with keys that often come again', {}, { keys: 3000 }, 0],
])(
  'rows meet their labels as the manual says, through restarts: %s',
  async (_, options, shape, defaultLabel) => {
    const [data, random] = [example(1, shape), seeded(2)];
    const driver = await drive(topology({ defaultLabel }), options);
    let from = 0;
    for (const step of MIXED) {
      await sendBetween(driver, data, from, (from += step));
      if (random.chance(step > 1000 ? 0.5 : 0.02)) await driver.restart();
    }
    await driver.end();
    const { scores, report } = byTheBook(data, defaultLabel);
    expectClose(
      driver.read('out').map(({ score }) => score),
      scores,
    );
    expectClose(figuresOf(driver.model('m')), report);
    expect(await driver.stateSize()).toBe(0);
  },
);

test('thousands of waiting rows are a few entries, until they are taken one at a time', async () => {
  const rows = example(3).rows.map((row, n) => ({ ...row, id: `key ${n}`, t: 0 }));
  const driver = await drive(topology({ ordered: false }), { cacheSize: '400KB' });
  await driver.send('e', dated(rows));
  expect(await driver.stateSize()).toBeLessThan(10);
  await driver.send('e', dated([{ ...rows[0], id: 'last', t: 5000 }]));
  for (const n of range(0, 200))
    await driver.send('l', dated([{ id: `key ${COUNT - 1 - n}`, t: 1 + n, label: 1 }]));
  expect(await driver.stateSize()).toBeGreaterThan(1000);
  await driver.end();
  expect(driver.model('m')).toMatchObject({ learned: 200, unlabelled: COUNT + 1 - 200, unmatched: 0 });
});

test('rows that were scored out of order expire in order', async () => {
  const random = seeded(4);
  const rows = shuffled(random, example(4).rows.slice(0, 1500)).map((row, n) => ({ ...row, id: `key ${n}` }));
  const probe = dated([{ id: 'probe', t: 99_000, k: 'a', x: 1 }]);
  const scoreAfter = async (options) => {
    const driver = await drive(topology({ ordered: false, defaultLabel: 1 }), options);
    await driver.send('e', dated(rows));
    await driver.send('l', dated([{ id: 'none', t: 0, label: 0 }]));
    for (const t of [WITHIN + 500, WITHIN + 1000, 50_000]) {
      await driver.send('e', dated([{ ...rows[0], id: null, t: t + 2000 }]));
      await driver.send('l', dated([{ id: 'none', t, label: 0 }]));
      expect(driver.model('m').learned).toBe(Math.min(t - WITHIN, 1500));
    }
    await driver.send('e', probe);
    return driver.read('out').at(-1).score;
  };
  expect(await scoreAfter({})).toBe(await scoreAfter({ cacheSize: 0 }));
});

test('a challenger can come and go while rows wait, and each is judged by what it said', async () => {
  const data = example(5);
  const rival = { challengers: { rival: model(1) }, promotion: { window: 100, margin: 0 } };
  const reportsOf = async (options) => {
    const driver = await drive(topology(), options);
    await sendBetween(driver, data, 0, 5000);
    await driver.restart({ topology: { name: 'test', ...topology(rival) } });
    await sendBetween(driver, data, 5000, 10_000);
    const during = driver.model('m');
    await driver.restart({ topology: { name: 'test', ...topology() }, reset: 'm/learn/rival' });
    await sendBetween(driver, data, 10_000, Infinity);
    await driver.end();
    return [during, driver.model('m')];
  };
  const [inPages, byKey] = [await reportsOf({}), await reportsOf({ cacheSize: 0 })];
  expect(inPages[0].candidates.rival.logLoss).toBeGreaterThan(0);
  expect(inPages).toEqual(byKey);
});
