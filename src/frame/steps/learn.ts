import { DataType } from 'apache-arrow';
import { z } from 'zod';
import { type Duration, parseDuration } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { type OnlineModel, SCORE_FIELDS } from '../../core/learner.js';
import { requireNamed } from '../../core/names.js';
import { checkOptions, durationOption, namesOption } from '../../core/options.js';
import { isNumeric, typeName } from '../../core/types.js';
import type { DataFrame } from '../data-frame.js';
import type { OperatorPlan, Plan } from '../plan.js';
import { appended } from './custom.js';

export interface LearnOptions {
  /** Names the model in summaries and in the checkpoint. The default is the name of the output. */
  name?: string;
  /** A stream of labels, each with the `on` columns of its row. Without it, each row carries its own label. */
  labels?: DataFrame;
  /** The columns that match a label to its row. */
  on?: string | readonly string[];
  /** How long after a row's time its label may come. */
  within?: Duration;
  /** Live, makes rows wait for the watermark, so that scores equal those of a replay. A replay always does. */
  ordered?: boolean;
}

export interface LearnStep {
  type: 'learn';
  model: OnlineModel;
  name?: string;
  ordered: boolean;
  labels?: { on: readonly string[]; within: number };
}

const optionsShape = z.strictObject({
  name: z.string().min(1).optional(),
  labels: z
    .custom<DataFrame>(
      (value) => typeof value === 'object' && value !== null && 'plan' in value,
      'expected a DataFrame',
    )
    .optional(),
  on: namesOption.optional(),
  within: durationOption.optional(),
  ordered: z.boolean().default(false),
});

export function learn(plan: Plan, model: OnlineModel, options: LearnOptions): OperatorPlan<LearnStep> {
  if (typeof model?.createLearner !== 'function')
    throw new FreshetError('learn: expected a Pipeline that ends in an online learner');
  const { name, labels, on, within, ordered } = checkOptions(optionsShape, options, 'learn');
  if ([labels, on?.[0], within].some((option) => (option === undefined) !== (labels === undefined))) {
    throw new FreshetError(
      'learn: labels, on and within go together: the labels, the columns that match them to rows, and how long to wait',
    );
  }
  return {
    kind: 'operator',
    inputs: labels ? [plan, labels.plan] : [plan],
    operator: {
      type: 'learn',
      model,
      name,
      ordered,
      labels: labels && { on: on!, within: parseDuration(within!) },
    },
    fields([rows, labelled = rows]) {
      for (const key of on ?? []) for (const { fields } of [rows, labelled]) requireNamed(fields, key);
      const label = requireNamed(labelled.fields, model.createLearner(rows.fields).labelCol, 'label column');
      if (!isNumeric(label.type) && !DataType.isBool(label.type)) {
        throw new FreshetError(
          `the label "${label.name}" is of type ${typeName(label.type)}; make it a boolean or a number`,
        );
      }
      return appended(rows.fields, SCORE_FIELDS);
    },
  };
}
