import * as z from 'zod';
import { usedOnly } from '../core/param-use.js';
import { featuresCol, labelCol, weightCol } from '../core/shared-params.js';

export const supervisedFields = { featuresCol, labelCol, weightCol };

export const numClasses = z
  .int()
  .min(2)
  .max(1000)
  .default(2)
  .describe('the labels are 0, 1, ... up to one less than this');

export const threshold = usedOnly(
  'with two classes',
  ({ numClasses }) => numClasses === 2,
  z
    .number()
    .min(0)
    .max(1)
    .default(0.5)
    .describe('of two classes, the prediction is 1 for a score above this'),
);
