import * as z from 'zod';
import { FreshetError } from '../core/errors.js';
import { requireNamed, unknownName } from '../core/names.js';
import { checkOptions } from '../core/options.js';
import type { DataFrame } from '../frame/data-frame.js';
import type { LearningFrame, LearnOptions } from '../frame/steps/learn.js';
import type { PipelineStage } from '../ml/core/stage.js';
import type { Models } from './models.js';
import type { ParamValue } from './topology.js';

/** A stage as data: `{ FeatureHasher: { inputCols: [...] } }`, or the name of a class or of one of the topology's `models`. */
export type StageSpec = string | Readonly<Record<string, object | null>>;

/**
 * A `learn` step as data, for a topology with no code. A value like `$rate` stands for that param. Its reports can be read
 * and given sinks as `NAME_metrics`, `NAME_calibration`, `NAME_events`, `NAME_evaluation` and `NAME_labelled`.
 */
export interface LearnSpec extends Omit<LearnOptions, 'labels' | 'warmStart' | 'challengers'> {
  /** The source or the earlier query whose rows are scored. */
  learn: string;
  /** The pipeline, which ends in an online learner, a fitted model, or with `retrain` a batch estimator: each stage's class name, or an object of that name and its parameters. */
  stages: readonly StageSpec[];
  /** A source or an earlier query. */
  labels?: string;
  /** One of the topology's `models`. */
  warmStart?: string;
  /** The stages of other pipelines, by name, that learn from the same rows. */
  challengers?: Readonly<Record<string, readonly StageSpec[]>>;
}

const stagesShape = z
  .array(
    z.custom<StageSpec>(
      (spec) =>
        typeof spec === 'string' ||
        (typeof spec === 'object' && spec !== null && Object.keys(spec).length === 1),
      'expected one stage, like { FeatureHasher: { inputCols: [origin] } }',
    ),
  )
  .min(1);

/** The other options are checked by `learn` itself, once the params have been put in. */
const specShape = z.looseObject({
  learn: z.string(),
  stages: stagesShape,
  labels: z.string().optional(),
  warmStart: z.string().optional(),
  challengers: z.record(z.string(), stagesShape).default({}),
});

export async function learnBySpec(
  spec: LearnSpec,
  frames: Readonly<Record<string, DataFrame>>,
  models: Models,
  params: Readonly<Record<string, ParamValue>>,
): Promise<LearningFrame> {
  const { learn, stages, labels, warmStart, challengers, ...options } = checkOptions(
    specShape,
    withParams(spec, params),
  );
  const ml = await import('../ml/index.js');
  const Stage = Object.getPrototypeOf(ml.Transformer) as typeof PipelineStage;
  const classes = new Map(
    Object.entries(ml).filter(([, kind]) => (kind as { prototype?: object }).prototype instanceof Stage),
  );
  const stageOf = (given: StageSpec): PipelineStage => {
    const [name, own] = typeof given === 'string' ? [given] : Object.entries(given)[0];
    if (typeof given === 'string' && Object.hasOwn(models, name)) return models[name];
    if (!classes.has(name))
      throw new FreshetError(unknownName('stage', name, [...Object.keys(models), ...classes.keys()]));
    return new (classes.get(name) as new (params: unknown) => PipelineStage)(own ?? {});
  };
  const pick = <T>(among: Readonly<Record<string, T>>, name: string, kind: string): T =>
    requireNamed(
      Object.entries(among).map(([key, value]) => ({ name: key, value })),
      name,
      kind,
    ).value;
  return pick(frames, learn, 'source or query').learn(new ml.Pipeline(stages.map(stageOf)), {
    ...options,
    labels: labels === undefined ? undefined : pick(frames, labels, 'source or query'),
    warmStart: warmStart === undefined ? undefined : pick(models, warmStart, 'model'),
    challengers: Object.fromEntries(
      Object.entries(challengers).map(([name, own]) => [name, new ml.Pipeline(own.map(stageOf))]),
    ),
  });
}

function withParams(value: unknown, params: Readonly<Record<string, ParamValue>>): unknown {
  if (Array.isArray(value)) return value.map((item) => withParams(item, params));
  if (typeof value === 'object' && value !== null)
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withParams(item, params)]));
  const name = typeof value === 'string' ? /^\$(\w+)$/.exec(value)?.[1] : undefined;
  if (name === undefined) return value;
  if (!Object.hasOwn(params, name)) throw new FreshetError(unknownName('param', name, Object.keys(params)));
  return params[name];
}
