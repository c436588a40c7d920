import { CrossValidatorModel } from 'freshet/ml';
import { expect, test } from 'vitest';
import { calmAndCrashed } from '../support/crashes.js';
import { folder, newSession } from '../support/files.js';
import { madeUpFlights } from '../support/flights-2015.js';
import { seeded } from '../support/random.js';

const LONG = 240_000;

const minutes = (count) => new Date(Date.UTC(2024, 2, 1) + count * 60_000).toISOString();

test('orders-etl recovers from kills', { timeout: LONG }, async () => {
  const random = seeded(1);
  const unreadable = (id) => id % 40 === 0;
  const order = (id, minute) =>
    `${id},${minutes(minute)},${random.pick([' lamp', 'kettle', 'other'])},${unreadable(id) ? 'two' : 2},de`;
  const rows = Array.from({ length: 4000 }, (_, id) => [
    order(id, id + random.int(0, 30)),
    ...(id % 7 === 1 ? [order(id, id + 31)] : []),
  ]).flat();
  const dir = folder({ 'orders.csv': `order_id,placed,product,quantity,country\n${rows.join('\n')}\n` });
  const sinks = { rejected: 'rejected.jsonl', enriched: 'enriched/' };
  await calmAndCrashed(dir, 'orders-etl.yaml', {
    sources: { orders: dir.path('orders.csv') },
    sinks,
    kills: 6,
    batchSize: '40',
  });

  const written = (side) =>
    newSession()
      .read.parquet(dir.path(`${side}/enriched`))
      .orderBy('order_id')
      .collect();
  const calm = await written('calm');
  expect(calm.map(({ order_id }) => order_id)).toEqual(
    [...Array(4000).keys()].filter((id) => !unreadable(id)),
  );
  expect(await written('crashed')).toEqual(calm);
  expect(dir.lines('crashed/rejected.jsonl')).toEqual(dir.lines('calm/rejected.jsonl'));
});

test('click-sessions recovers from kills', { timeout: LONG }, async () => {
  const random = seeded(2);
  const rows = Array.from(
    { length: 5000 },
    (_, at) => `${minutes(at + random.int(0, 4))},user${random.int(0, 20) + (at >> 7)},c${random.int(0, 5)}`,
  );
  const dir = folder({ 'clicks.csv': `click.at,user.id,campaign.id\n${rows.join('\n')}\n` });
  const sinks = { sessions: 'sessions.csv', newcomers: 'newcomers.csv' };
  await calmAndCrashed(dir, 'click-sessions.ts', {
    sources: { clicks: dir.path('clicks.csv') },
    sinks,
    kills: 6,
    batchSize: '40',
  });

  expect(
    await newSession().read.csv(dir.path('calm/sessions.csv')).selectExpr('sum(clicks) AS n').first(),
  ).toEqual({ n: 5000 });
  for (const name of Object.values(sinks))
    expect(dir.lines(`crashed/${name}`)).toEqual(dir.lines(`calm/${name}`));
});

test('odd-airports flags an hour unlike the others, and recovers from kills', { timeout: LONG }, async () => {
  const random = seeded(3);
  const rows = Array.from({ length: 9000 }, (_, at) => {
    const isStorm = at % 3 === 0 && at >= 7200 && at < 7230;
    return `${minutes(2 * at)},${['SEA', 'ORD', 'ATL'][at % 3]},${isStorm ? 300 : random.int(-20, 30)}`;
  });
  const dir = folder({ 'arrivals.csv': `landed,origin,delay\n${rows.join('\n')}\n` });
  const sinks = { clustered: 'clustered.csv', odd: 'odd.jsonl' };
  await calmAndCrashed(dir, 'odd-airports.yaml', {
    sources: { arrivals: dir.path('arrivals.csv') },
    sinks,
    kills: 3,
    batchSize: '100',
  });
  expect(dir.json('calm/odd.jsonl')).toMatchObject([{ origin: 'SEA', window_start: '2024-03-11 00:00:00' }]);
  // A mean may differ in its last digit, by how its rows were cut.
  const clusters = (side) => dir.lines(`${side}/clustered.csv`).map((line) => line.split(',').at(-3));
  expect([clusters('crashed'), dir.lines('crashed/odd.jsonl')]).toEqual([
    clusters('calm'),
    dir.lines('calm/odd.jsonl'),
  ]);
});

test('the 2015 topologies recover from kills', { timeout: LONG }, async () => {
  const flights = folder().write('flights.csv', madeUpFlights(3000));
  const recovered = async (file, sources, sinks, watch = undefined) => {
    const dir = folder();
    await calmAndCrashed(dir, `flights-2015/${file}`, {
      sources: { flights, ...sources },
      sinks,
      watch,
      kills: 2,
      batchSize: '30',
    });
    return dir;
  };
  const trained = await recovered('train.ts', {}, { training: 'model.json' }, '../state/staged/training');
  const scored = await recovered(
    'score.yaml',
    { delay: trained.path('crashed/model.json') },
    { scores: 'scores.csv' },
  );
  const online = await recovered(
    'online.yaml',
    { landings: flights },
    { scores: 'scores.csv', delay_metrics: 'metrics.jsonl' },
  );

  const figures = async (side) =>
    (await CrossValidatorModel.load(trained.path(`${side}/model.json`))).avgMetrics;
  expect(await figures('crashed')).toEqual(await figures('calm'));
  for (const dir of [scored, online])
    expect(dir.lines('crashed/scores.csv')).toEqual(dir.lines('calm/scores.csv'));
  expect(online.json('crashed/metrics.jsonl').findLast(({ model }) => model === 'served')).toMatchObject({
    labels: online.lines('calm/scores.csv').length - 1,
    auc: expect.toSatisfy((auc) => auc > 0.8),
  });
});
