import type { Data, Field } from 'apache-arrow';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { DataFrame } from '../../frame/data-frame.js';
import { InputSchema } from '../core/kernel.js';
import { finiteNumbers, weightsOf } from '../data/checks.js';
import { fieldsOfFrame, scan } from '../data/scan.js';

/** A batch of a model's outputs, beside the labels. */
export interface JudgedRows {
  readonly outputs: Data;
  readonly column: Field;
  readonly labels: Float64Array;
  readonly weights: Float64Array;
}

/** Goes through the column that `choose` picks, with the labels and weights. No rows, or no weight, is an error. */
export async function* judgedRows(
  frame: DataFrame,
  { labelCol, weightCol }: { labelCol: string; weightCol?: string },
  choose: (schema: InputSchema) => Field,
): AsyncGenerator<JudgedRows> {
  if (!(frame instanceof DataFrame)) throw new FreshetError('expected a DataFrame');
  const schema = new InputSchema(await fieldsOfFrame(frame));
  const [column, label] = [choose(schema), schema.number(labelCol)];
  const weight = weightCol ? [schema.number(weightCol)] : [];
  let isEmpty = true;
  for await (const rows of scan(frame, namesOf([column, label, ...weight]))) {
    const [outputs, labels, given] = rows.data.children;
    const weights = given ? weightsOf(given, weight[0]) : new Float64Array(rows.numRows).fill(1);
    isEmpty &&= weights.every((one) => one === 0);
    yield { outputs, column, labels: finiteNumbers(labels, label), weights };
  }
  if (isEmpty)
    throw new FreshetError(
      `column "${label.name}" has no rows to evaluate${weightCol ? ', or their weights are all 0' : ''}`,
    );
}
