import { DataType, type Field } from 'apache-arrow';
import * as z from 'zod';
import { type Duration, parseDuration } from '../../core/duration.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import {
  type Learner,
  type OnlineModel,
  reportFields,
  type ReportName,
  SCORE_FIELDS,
  scoreFields,
} from '../../core/learner.js';
import { requireNamed, sameName } from '../../core/names.js';
import { checkOptions, deferred, durationOption, namesOption } from '../../core/options.js';
import { DOUBLE, field, isNumeric, isText, TIMESTAMP, typeName } from '../../core/batch/types.js';
import { quoteName } from '../../sql/quote.js';
import type { DataFrame } from '../data-frame.js';
import { type OperatorPlan, type Plan, step as queryStep } from '../plan.js';
import { appended } from './custom.js';

/** The options of `DataFrame.learn`. */
export interface LearnOptions {
  /** Names the model in summaries and in the checkpoint. The default is the name of the output. */
  name?: string;
  /** A stream of labels, each with the `on` columns of its row. Without it, each row carries its own label. */
  labels?: DataFrame;
  /** The columns that match a label to its row. */
  on?: string | readonly string[];
  /** How long after a row's time its label may come. */
  within?: Duration;
  /** How long before a row's time its label may come. The default is not at all. */
  before?: Duration;
  /** The label of a row that gets none `within` the time, as for an advert that nobody clicked. */
  defaultLabel?: number | boolean | string;
  /** For labels that are text: the classes, with the positive one last if there are two. Without it, they are numbered as they come. */
  classes?: readonly string[];
  /** Live, makes rows wait for the watermark, so that scores equal those of a replay. A replay always does. */
  ordered?: boolean;
  /** Gives each value of these columns a model of its own. */
  by?: string | readonly string[];
  /** A fitted or saved model for the champion to begin from, unless the checkpoint has one. */
  warmStart?: object;
  /** Other pipelines, by name, that learn from the same rows. The best over a recent window serves. */
  challengers?: Readonly<Record<string, OnlineModel>>;
  /** A challenger takes over when its loss on the last `window` labels (1,000) is lower by the share `margin` (0.02). */
  promotion?: false | { window?: number; margin?: number };
  /** The length of the windows of `metrics()`: a duration, or a number of labels. The default is 10,000. */
  metricsWindow?: Duration | number;
  /** What `evaluation()` reports: the columns whose values are segments, the score above which a row is positive, and the most segments of a column (500). */
  evaluation?: { by?: string | readonly string[]; threshold?: number; maxSegments?: number };
  /** `'auto'` for the detector that controls false alarms, alone. Or the settings of each detector, or `false` to turn it off. */
  drift?:
    | 'auto'
    | {
        auto?: false | { period?: Duration | number; significance?: number; minPsi?: number };
        adwin?: false | { delta?: number };
        pageHinkley?:
          | false
          | {
              minInstances?: number;
              delta?: number;
              threshold?: number;
              alpha?: number;
              mode?: 'up' | 'both';
            };
        psi?: false | { rows?: number; threshold?: number };
      };
  /** The serving model is stored after `every` so many labels (100,000), and the last `keep` (5) are kept. */
  versions?: { every?: number; keep?: number };
  /**
   * Fits a batch pipeline at each multiple of `every` in event time, on the rows whose labels came in the `window` before. Past
   * `maxRows` (1,000,000) it takes a sample, by `seed` (0). A classifier has `numClasses` (2) classes.
   */
  retrain?: { every: Duration; window: Duration; maxRows?: number; seed?: number; numClasses?: number };
}

/** What `learn` gives: the scored rows, and streams that report on the model. */
export interface LearningFrame extends DataFrame {
  /** At the end of each window: the figures of what was served, of the baseline and of each candidate, in that window and in total. */
  metrics(): DataFrame;
  /** At the end of each window: for each tenth of the scores' range, the mean score and the share of positive labels so far. */
  calibration(): DataFrame;
  /** Each drift that is found, and each promotion. */
  events(): DataFrame;
  /** At the end of each window: the served model's figures, with precision, recall and calibration, over all rows and in each segment. */
  evaluation(): DataFrame;
  /** Each scored row that gets a label, with that label. A label from a stream also gives `label_time`, which is then the event time. */
  labelled(): DataFrame;
}

const CHAMPION = 'champion';

const isModel = (value: unknown): boolean =>
  typeof (value as Partial<OnlineModel> | null)?.createLearner === 'function';
const EXPECTED_MODEL =
  'expected a Pipeline that ends in an online learner, a batch one with retrain, or a PipelineModel';

/** Settings that each have a default. `false` stands for none at all. */
const switchable = <Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodPipe<z.ZodOptional<z.ZodAny>, z.ZodTransform<z.output<z.ZodObject<Shape>> | false>> =>
  z
    .any()
    .optional()
    .transform(
      (given: unknown) => given !== false && checkOptions(z.strictObject(shape), given ?? {}, 'learn'),
    );

const positiveDuration = (): z.ZodType<number> =>
  durationOption
    .transform((text) => parseDuration(text))
    .refine((micros) => micros > 0, 'must be more than 0');

const lengthOption = (least: number, unit: string): z.ZodType<number | Duration> =>
  z.union(
    [
      z.int().min(least),
      durationOption.refine((text) => typeof text === 'string' && parseDuration(text) > 0),
    ],
    `expected a number of ${unit}, or a duration like '1 day'`,
  );

/** `auto` takes the place of the other detectors, unless they are given too. */
function withAutoAlone(drift: unknown): unknown {
  const given = drift === 'auto' ? { auto: {} } : (drift ?? {});
  if (typeof given !== 'object')
    throw new FreshetError(
      `learn: drift: expected 'auto', or the settings of each detector, found ${JSON.stringify(given)}`,
    );
  const { auto = false } = given as { auto?: unknown };
  return auto ? { adwin: false, pageHinkley: false, psi: false, ...given } : { ...given, auto };
}

const optionsShape = deferred(() =>
  z.strictObject({
    name: z.string().min(1).optional(),
    labels: z
      .custom<DataFrame>(
        (value) => typeof value === 'object' && value !== null && 'plan' in value,
        'expected a DataFrame',
      )
      .optional(),
    on: namesOption.optional(),
    within: durationOption.optional(),
    before: durationOption.optional(),
    defaultLabel: z
      .union([z.number(), z.boolean().transform(Number), z.string()], 'expected a number, a boolean or text')
      .optional(),
    classes: z
      .array(z.string())
      .refine((names) => new Set(names).size === names.length, 'names a class twice')
      .optional(),
    ordered: z.boolean().default(false),
    by: namesOption.default([]),
    warmStart: z
      .custom<object>((value) => typeof value === 'object' && value !== null, 'expected a model')
      .optional(),
    challengers: z.record(z.string(), z.custom<OnlineModel>(isModel, EXPECTED_MODEL)).default({}),
    promotion: switchable({
      window: z.int().min(10).default(1000),
      margin: z.number().min(0).max(1).default(0.02),
    }),
    metricsWindow: lengthOption(1, 'labels').default(10_000),
    evaluation: z
      .strictObject({
        by: namesOption.default([]),
        threshold: z.number().min(0).max(1).optional(),
        maxSegments: z.int().min(1).max(10_000).default(500),
      })
      .optional(),
    drift: z
      .preprocess(
        withAutoAlone,
        z.strictObject({
          auto: switchable({
            period: lengthOption(100, 'rows from 100 up').optional(),
            significance: z.number().gt(0).lt(1).default(1e-4),
            minPsi: z.number().min(0).default(0.1),
          }),
          adwin: switchable({ delta: z.number().gt(0).lt(1).default(0.002) }),
          pageHinkley: switchable({
            minInstances: z.int().min(1).default(30),
            delta: z.number().min(0).default(0.03),
            threshold: z.number().positive().default(50),
            alpha: z.number().gt(0).max(1).default(1),
            mode: z.enum(['up', 'both']).default('up'),
          }),
          psi: switchable({
            rows: z.int().min(100).default(10_000),
            threshold: z.number().positive().default(0.25),
          }),
        }),
      )
      .prefault({}),
    versions: z
      .strictObject({ every: z.int().min(1).default(100_000), keep: z.int().min(0).default(5) })
      .prefault({}),
    retrain: z
      .strictObject({
        every: positiveDuration(),
        window: positiveDuration(),
        maxRows: z.int().min(1).default(1_000_000),
        seed: z.int().default(0),
        numClasses: z.int().min(2).max(1000).default(2),
      })
      .optional(),
  } satisfies Record<keyof LearnOptions, z.ZodType>),
);

type Checked = z.output<typeof optionsShape>;

export interface LearnStep extends Pick<
  Checked,
  | 'name'
  | 'ordered'
  | 'by'
  | 'promotion'
  | 'metricsWindow'
  | 'drift'
  | 'versions'
  | 'classes'
  | 'evaluation'
  | 'retrain'
> {
  type: 'learn';
  /** The champion comes first. */
  candidates: readonly { name: string; model: OnlineModel; warmStart?: object }[];
  labels?: {
    on: readonly string[];
    within: number;
    early: number;
    defaultLabel: number | string | undefined;
  };
  /** Set by `tune`. */
  isTrial?: boolean;
}

export interface ReportStep {
  type: 'report';
  report: ReportName;
}

export interface LabelledStep {
  type: 'labelled';
}

export function learn(
  plan: Plan,
  model: OnlineModel,
  options: LearnOptions,
  warn: Warn,
): OperatorPlan<LearnStep> {
  if (!isModel(model)) throw new FreshetError(`learn: ${EXPECTED_MODEL}`);
  const { labels, on, within, before, defaultLabel, warmStart, challengers, ...rest } = checkOptions(
    optionsShape,
    options,
    'learn',
  );
  if ([on?.[0], within].some((option) => (option === undefined) !== (labels === undefined))) {
    throw new FreshetError(
      'learn: labels, on and within go together: the labels, the columns that match them to rows, and how long to wait',
    );
  }
  if (!labels && (before !== undefined || defaultLabel !== undefined))
    throw new FreshetError(
      'learn: before and defaultLabel are for a stream of labels; give labels, on and within',
    );
  const taken = Object.keys(challengers).find((name) => /^(champion|served|baseline|\d*)$/.test(name));
  if (taken !== undefined)
    throw new FreshetError(`learn: a challenger cannot be named "${taken}"; choose another name`);
  const candidates = [
    { name: CHAMPION, model, warmStart },
    ...Object.entries(challengers).map(([name, other]) => ({ name, model: other })),
  ];
  for (const candidate of candidates) candidate.model.warnOfUnused(warn);
  return {
    kind: 'operator',
    inputs: labels ? [plan, labels.plan] : [plan],
    operator: {
      ...rest,
      type: 'learn',
      candidates,
      labels: labels && {
        on: on!,
        within: parseDuration(within!),
        early: parseDuration(before ?? '0'),
        defaultLabel,
      },
    },
    fields([rows, labelled = rows]) {
      for (const key of on ?? []) for (const { fields } of [rows, labelled]) requireNamed(fields, key);
      const { labelCol, task } = model.createLearner(rows.fields, warmStart, rest.retrain);
      const isBatch = (own: LearnStep['candidates'][number]): boolean =>
        own.model.createLearner(rows.fields, own.warmStart, rest.retrain).fitVersion !== undefined;
      if (options.versions?.every !== undefined && candidates.every(isBatch))
        warn(
          'learn: versions.every has an effect only on an online learner; a batch model has a version for each fit',
        );
      if (labelCol === undefined && labels)
        throw new FreshetError('this learner takes no labels; leave out labels, on and within');
      const label =
        labelCol === undefined ? undefined : requireNamed(labelled.fields, labelCol, 'label column');
      const areLabelsText = label !== undefined && isText(label.type);
      if (label && !areLabelsText && !isNumeric(label.type) && !DataType.isBool(label.type))
        throw new FreshetError(
          `the label "${label.name}" is of type ${typeName(label.type)}; make it a boolean, a number or text`,
        );
      if (areLabelsText && task.kind === 'regression')
        throw new FreshetError(
          `the label "${label.name}" is text, and a regression needs a number; cast it, or use a classifier`,
        );
      return appended(rows.fields, scoreFields(areLabelsText));
    },
  };
}

/** Gives the frame of a `learn` step its reports. Each has one plan, so that it is computed once. */
export function withReports(frame: DataFrame, derive: (plan: Plan) => DataFrame): LearningFrame {
  const { inputs, operator: step } = frame.plan as OperatorPlan<LearnStep>;
  const [{ model, warmStart }] = step.candidates;
  const learnerOf = (scored: readonly Field[]): Learner =>
    model.createLearner(scored.slice(0, -SCORE_FIELDS.length), warmStart, step.retrain);
  const labelOf = (scored: readonly Field[], labels = scored): Field => {
    const { labelCol } = learnerOf(scored);
    if (labelCol === undefined)
      throw new FreshetError('labelled: this learner takes no labels; read its scores instead');
    return requireNamed(labels, labelCol);
  };
  const labelled: Plan | OperatorPlan<LabelledStep> = step.labels
    ? {
        kind: 'operator',
        inputs: [frame.plan, inputs[1]],
        operator: { type: 'labelled' },
        fields: ([{ fields }, labels]) => labelledFields(fields, labelOf(fields, labels.fields)),
      }
    : queryStep(frame.plan, ({ table, fields }) => {
        const { name, type } = labelOf(fields);
        return `SELECT * FROM ${table} WHERE ${DataType.isFloat(type) ? `NOT isnan(${quoteName(name)})` : `${quoteName(name)} IS NOT NULL`}`;
      });
  const reportOf = (report: ReportName): (() => DataFrame) => {
    const plan: OperatorPlan<ReportStep> = {
      kind: 'operator',
      inputs: [frame.plan],
      operator: { type: 'report', report },
      fields: ([{ fields }]) => reportFields(report, learnerOf(fields).task, step.drift.auto !== false),
    };
    return () => derive(plan);
  };
  return Object.assign(frame, {
    metrics: reportOf('metrics'),
    calibration: reportOf('calibration'),
    events: reportOf('events'),
    evaluation: reportOf('evaluation'),
    labelled: () => derive(labelled),
  });
}

/** The columns of `labelled()` for labels from a stream. The label takes the place of any column of its name. */
export function labelledFields(scored: readonly Field[], label: Field): Field[] {
  return appended(
    scored.filter(({ name }) => !sameName(name, label.name)),
    [field(label.name, isNumeric(label.type) ? DOUBLE : label.type), field('label_time', TIMESTAMP)],
  );
}

/** Lets a run change a `learn` step, given its model's name and a digest of the rows and labels that it gets. */
export type AdjustLearning = (
  name: string,
  step: LearnStep,
  inputs: string,
) => LearnStep | Promise<LearnStep>;
