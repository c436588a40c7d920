import { readFileSync } from 'node:fs';
import { ClusteringEvaluator, KMeans, KMeansModel, Vector } from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { conforms } from '../support/conformance.js';
import { folder, newSession } from '../support/files.js';
import { seeded } from '../support/random.js';

const spark = JSON.parse(readFileSync(project('tests/ml/spark/trees_and_clusters.json'), 'utf8'));
const { a, b, c, w, group } = spark.points;
const rows = a.map((_, n) => ({ features: Vector.dense([a[n], b[n], c[n]]), w: w[n], group: group[n] }));
const schema = 'features vector, w double, group int';
const sparkPoints = () => newSession().createDataFrame(rows, schema);

const frameOf = (points, groups = []) =>
  newSession().createDataFrame(
    points.map((features, n) => ({ features, group: groups[n] ?? null })),
    'features array<double>, group double',
  );
const sum = (values) => values.reduce((total, value) => total + value, 0);
const squared = (x, y) => sum(x.map((value, at) => (value - y[at]) ** 2));
const inOrder = (centres) => centres.toSorted((x, y) => x[0] - y[0]);

/** Points with many zeros, and many that are equal. */
function scattered(seed, count, offset = 0) {
  const random = seeded(seed);
  const coordinate = () => offset + (random.chance(0.5) ? 0 : random.int(-3, 3));
  return Array.from({ length: count }, () => Array.from({ length: 5 }, coordinate));
}

conforms('KMeans', () => new KMeans({ k: 9, seed: 4, weightCol: 'w' }), { rows, schema });
conforms('KMeans by cosine', () => new KMeans({ k: 3, distanceMeasure: 'cosine', initMode: 'random' }), {
  rows,
  schema,
});

describe('KMeans', () => {
  test.each(spark.kmeans)("finds Spark's clusters: $params", async ({ params, centres, sizes, cost }) => {
    const model = await new KMeans({ k: 3, ...params }).fit(sparkPoints());
    const found = model.clusterCenters();
    expectClose(inOrder(found), centres);
    expect(inOrder(found).map((centre) => model.summary.clusterSizes[found.indexOf(centre)])).toEqual(sizes);
    expectClose(model.summary.trainingCost, cost);
  });

  test.each([
    [2, 0],
    [11, 0],
    [30, 0],
    [11, 1e9],
  ])('with k = %i around %d, it ends at a fixed point of the plain iteration', async (k, offset) => {
    const points = scattered(k, 1500, offset);
    const model = await new KMeans({ k, maxIter: 500, tol: 0, seed: k }).fit(frameOf(points));
    const centres = model.clusterCenters();
    const distances = points.map((point) => centres.map((centre) => squared(point, centre)));
    const nearest = distances.map((all) => all.indexOf(Math.min(...all)));
    const members = centres.map((_, cluster) => points.filter((_, n) => nearest[n] === cluster));
    const { summary } = model;
    expect(summary.numIter).toBeLessThan(500);
    expect((await summary.predictions.collect()).map(({ prediction }) => prediction)).toEqual(nearest);
    expect(summary.clusterSizes).toEqual(members.map(({ length }) => length));
    expectClose(summary.trainingCost, sum(distances.map((all) => Math.min(...all))));
    const means = members.map((own) =>
      own[0].map((_, at) => sum(own.map((point) => point[at])) / own.length),
    );
    expectClose(centres, means, { abs: 1e-9, rel: 1e-14 });
  });

  test.each([{}, { initMode: 'random', weightCol: 'w' }, { distanceMeasure: 'cosine' }])(
    'passes over a spill file give the same model: %j',
    async (params) => {
      const fit = async (options) => {
        const frame = newSession(options)
          .range(60_000)
          .selectExpr('[sin(id), cos(id * 3) + id % 4, 1 + id % 3, id % 2] AS features', '1 + id % 3 AS w');
        const model = await new KMeans({ k: 12, maxIter: 4, ...params }).fit(frame);
        return [model.state, await new ClusteringEvaluator().evaluate(model.transform(frame))];
      };
      // The rows take 3.5 MB, and a quarter of the limit is kept for them.
      const [spilled, held] = [await fit({ memoryLimit: '12MB' }), await fit({})];
      expect(spilled[0]).toEqual(held[0]);
      expectClose(spilled[1], held[1]);
    },
  );

  test('fewer different points than k give that many clusters', async () => {
    const points = [...Array(200).fill([0, 7]), [1, 7], [5, 7]];
    const model = await new KMeans({ k: 50 }).fit(frameOf(points));
    expect(inOrder(model.clusterCenters())).toEqual([
      [0, 7],
      [1, 7],
      [5, 7],
    ]);
    expect(model.summary).toMatchObject({ k: 3, trainingCost: 0 });
    for (const initMode of ['random', 'k-means||'])
      expect((await new KMeans({ initMode }).fit(frameOf([[0], [0], [0]]))).clusterCenters()).toEqual([[0]]);
  });

  test('maxIter bounds the iterations, each of which lowers the cost', async () => {
    const frame = frameOf(scattered(1, 500));
    const summaries = [];
    for (const maxIter of [0, 1, 2])
      summaries.push((await new KMeans({ k: 6, maxIter, initMode: 'random' }).fit(frame)).summary);
    expect(summaries.map(({ numIter }) => numIter)).toEqual([0, 1, 2]);
    expect(summaries[1].trainingCost).toBeLessThan(summaries[0].trainingCost);
    expect(summaries[2].trainingCost).toBeLessThan(summaries[1].trainingCost);
  });

  test('a loaded model keeps the figures of its summary', async () => {
    const model = await new KMeans({ k: 3 }).fit(sparkPoints());
    const path = folder().path('model');
    await model.save(path);
    const { summary } = await KMeansModel.load(path);
    expect(summary).toEqual(model.summary);
    expect(summary.predictions).toBeUndefined();
    expect((await model.transform(sparkPoints()).schema()).at(-1)).toMatchObject({
      name: 'prediction',
      type: 'int',
    });
  });

  test('bad input is refused by column', async () => {
    const fit = (points, params = {}) => new KMeans(params).fit(frameOf(points));
    await expect(fit([[1], null])).rejects.toThrow('KMeans: column "features" has a null');
    await expect(fit([[1], [NaN]])).rejects.toThrow('column "features" has NaN');
    await expect(fit([[1], [1e200]])).rejects.toThrow('column "features" has values too large');
    await expect(fit([[1], [1, 2]])).rejects.toThrow('column "features" has a vector of 2 values');
    await expect(fit([])).rejects.toThrow('column "features" has no rows');
    await expect(fit([[1], [0]], { distanceMeasure: 'cosine' })).rejects.toThrow(
      'column "features" has a vector of zeros',
    );
    expect(() => new KMeans({ k: 1 })).toThrow('KMeans: k');
    const wide = newSession({ memoryLimit: '32MB' }).createDataFrame([
      { features: Vector.sparse(2 ** 20, [1], [1]) },
    ]);
    await expect(new KMeans().fit(wide)).rejects.toThrow(/the centres of column "features" need \d+ MB/);
  });
});

describe('ClusteringEvaluator', () => {
  const evaluate = (frame, params = {}) =>
    new ClusteringEvaluator({ predictionCol: 'group', ...params }).evaluate(frame);

  test.each(spark.silhouettes)("gives Spark's silhouette: $params", async ({ params, value }) => {
    expectClose(await evaluate(sparkPoints(), params), value);
  });

  test.each([0, 1e7])('around %d, it equals the silhouette over all pairs', async (offset) => {
    const points = scattered(5, 150, offset);
    const groups = points.map((point, n) => point[0] - offset + (n % 2) / 2);
    const scores = points.map((point, n) => {
      const meanTo = (label) => {
        const others = points.filter((_, other) => groups[other] === label && other !== n);
        return sum(others.map((other) => squared(point, other))) / others.length;
      };
      const within = meanTo(groups[n]);
      const between = Math.min(...[...new Set(groups)].filter((label) => label !== groups[n]).map(meanTo));
      return (between - within) / Math.max(within, between) || 0;
    });
    expectClose(await evaluate(frameOf(points, groups)), sum(scores) / 150, { abs: 1e-8 });
  });

  test('equal points in different clusters score 0', async () => {
    expect(await evaluate(frameOf([[2], [2], [2], [2]], [0, 0, 1, 1]))).toBe(0);
  });

  test('one cluster, nulls and no rows are refused by column', async () => {
    await expect(evaluate(frameOf([[1], [2]], [3, 3]))).rejects.toThrow(
      'ClusteringEvaluator: column "group" has only one cluster',
    );
    await expect(evaluate(frameOf([[1], [2]], [3, null]))).rejects.toThrow('column "group" has a null');
    await expect(evaluate(frameOf([[1], [NaN]], [0, 1]))).rejects.toThrow('column "features" has NaN');
    await expect(evaluate(frameOf([]))).rejects.toThrow('column "features" has no rows');
  });
});
