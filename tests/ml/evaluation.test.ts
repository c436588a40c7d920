import {
  BinaryClassificationEvaluator,
  BinaryClassificationMetrics,
  MulticlassClassificationEvaluator,
  MulticlassMetrics,
  RegressionEvaluator,
} from 'freshet/ml';
import { expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { newSession } from '../support/files.js';

const judged = (...rows) => newSession().createDataFrame(rows, 'prediction double, label double');
const area = new BinaryClassificationEvaluator({ rawPredictionCol: 'prediction' });

test('the ROC curve counts a tie as half', async () => {
  const frame = judged([0.9, 1], [0.5, 1], [0.5, 0], [0.1, 0]);
  const metrics = await BinaryClassificationMetrics.of(frame, { rawPredictionCol: 'prediction' });
  expect(metrics.roc().join(' ')).toBe('0,0 0,0.5 0.5,1 1,1 1,1');
  expect(await area.evaluate(frame)).toBe(3.5 / 4);
});

test('the confusion matrix has every class, even one that is only predicted', async () => {
  const metrics = await MulticlassMetrics.of(judged([0, 0], [1, 0], [1, 1], [2, 1], [1, 1]));
  expect(String(metrics.confusionMatrix())).toBe('1.0  1.0  0.0\n0.0  2.0  1.0\n0.0  0.0  0.0');
  expectClose(
    [metrics.accuracy, metrics.precision(1), metrics.recall(0), metrics.fMeasure(2)],
    [0.6, 2 / 3, 0.5, 0],
  );
  expect(() => metrics.recall(5)).toThrow('no class 5');
});

test('a large mean costs r2 no digits', async () => {
  const frame = judged([1e12, 1e12], [1e12 + 1, 1e12 + 2], [1e12 + 4, 1e12 + 4]);
  expectClose(await new RegressionEvaluator({ metricName: 'r2' }).evaluate(frame), 1 - 1 / 8);
});

test('in r2, a weight counts as that many rows, at any scale', async () => {
  const r2 = new RegressionEvaluator({ metricName: 'r2' });
  const weighted = judged([0, 1], [2, 2], [5, 4]).withColumn(
    'w',
    'CASE WHEN label = 4 THEN 0.2 ELSE 0.1 END',
  );
  expectClose(await r2.copy({ weightCol: 'w' }).evaluate(weighted), 1 - 3 / 6.75);
});

test('scores of any sign and size are put in order', async () => {
  const scores = [-Infinity, -1e300, -2, -1.0000000001, -1, -5e-324, 0, 5e-324, 1, 1.0000000001, 3, Infinity];
  const shuffled = scores.map((_, at) => [scores[(5 * at) % scores.length], at % 2]);
  const metrics = await BinaryClassificationMetrics.of(judged(...shuffled, [-0, 1]), {
    rawPredictionCol: 'prediction',
  });
  expect(metrics.recallByThreshold().map(([threshold]) => threshold + 0)).toEqual(scores.toReversed());
});

test('what cannot be judged is refused, with the column', async () => {
  const accuracy = new MulticlassClassificationEvaluator({ metricName: 'accuracy' });
  const r2 = new RegressionEvaluator({ metricName: 'r2' });
  for (const evaluator of [area, accuracy, r2]) {
    await expect(evaluator.evaluate(judged())).rejects.toThrow('column "label" has no rows');
    await expect(evaluator.evaluate(judged([1, null]))).rejects.toThrow('column "label" has a null');
    await expect(evaluator.evaluate(judged([NaN, 1]))).rejects.toThrow(/column "prediction" has .*NaN/);
  }
  await expect(area.evaluate(judged([1, 1], [0, 1]))).rejects.toThrow('column "label" has no row of class 0');
  await expect(area.evaluate(judged([1, 2]))).rejects.toThrow('may have only 0 and 1');
  await expect(r2.evaluate(judged([1, 1], [0, 1]))).rejects.toThrow('column "label" is constant');
});
