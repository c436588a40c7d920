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
