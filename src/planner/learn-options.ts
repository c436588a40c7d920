// The options of a `learn` step that can be checked only once its learner and its columns are known.
import type { DataType } from 'apache-arrow';
import { childrenOf, isText, typeName } from '../core/batch/types.js';
import { parseDuration } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import type { LearningTask } from '../core/learner.js';
import { requireNamed } from '../core/names.js';
import type { LearnStep } from '../frame/steps/learn.js';
import { labelProblem } from '../operators/learn/learn.js';
import type { MonitorSetup } from '../operators/learn/monitor.js';
import type { ClassSetup } from '../operators/learn/text-labels.js';
import type { Stream } from './graph.js';

/** What is known of the classes before any label comes, if the labels are text. */
export function classesOf(
  step: LearnStep,
  task: LearningTask,
  labelType: DataType | undefined,
): ClassSetup | undefined {
  if (labelType === undefined || !isText(labelType)) {
    if (step.classes) throw new FreshetError('learn: classes is for labels that are text; leave it out');
    return undefined;
  }
  const numClasses = task.kind === 'multiclass' ? task.numClasses : 2;
  if (step.classes && step.classes.length !== numClasses)
    throw new FreshetError(
      `learn: classes has ${step.classes.length} names, and the learner has ${numClasses} classes; set its numClasses to match`,
    );
  const warmStart = step.candidates[0].warmStart as { classes?: readonly string[] } | undefined;
  const inherited = warmStart?.classes;
  if (warmStart && !inherited && !step.classes)
    throw new FreshetError(
      'learn: warmStart knows its classes only by number; give their names, in that order, as classes',
    );
  if (step.classes && inherited?.some((name, at) => name !== step.classes![at]))
    throw new FreshetError(`learn: classes must begin with those of warmStart: ${inherited.join(', ')}`);
  const defaultLabel = step.labels?.defaultLabel;
  if (typeof defaultLabel === 'number')
    throw new FreshetError('learn: defaultLabel: expected text, as the labels are');
  return {
    first: step.classes ?? inherited ?? [],
    isGiven: step.classes !== undefined,
    numClasses,
    defaultLabel,
  };
}

/** The default of labels that are not text. */
export function defaultLabelOf({ labels }: LearnStep, task: LearningTask): number | undefined {
  const given = labels?.defaultLabel;
  if (typeof given === 'string')
    throw new FreshetError('learn: defaultLabel: expected a number or a boolean, as the labels are');
  const problem = given === undefined ? undefined : labelProblem(task, given);
  if (problem) throw new FreshetError(`learn: defaultLabel: ${problem}`);
  return given;
}

/** The period of `drift: 'auto'`, in a stream with event times and in one without. */
const [USUAL_PERIOD, USUAL_ROWS] = ['1 day', 1000];

export function monitoringOf(
  { drift: { auto, ...detectors }, evaluation, isTrial }: LearnStep,
  task: LearningTask,
  { timed, columns }: Stream,
): Pick<MonitorSetup, 'drift' | 'evaluation' | 'isTrial'> {
  const length = (auto && auto.period) || (timed ? USUAL_PERIOD : USUAL_ROWS);
  if (!timed && typeof length === 'string')
    throw new FreshetError(
      'learn: a period of drift that is a duration needs event times; give the source an eventTime, or give a number of rows',
    );
  const period =
    typeof length === 'number'
      ? { values: length, micros: Infinity }
      : { values: Infinity, micros: parseDuration(length) };
  if (evaluation?.threshold !== undefined && task.kind !== 'binary')
    throw new FreshetError('learn: evaluation.threshold is for a model of two classes; leave it out');
  const segments = (evaluation?.by ?? []).map((name) => requireNamed(columns, name));
  const nested = segments.find(({ type }) => childrenOf(type).length > 0);
  if (nested)
    throw new FreshetError(
      `learn: evaluation.by: "${nested.name}" is of type ${typeName(nested.type)}; derive text or a number from it`,
    );
  return {
    isTrial,
    drift: { ...detectors, auto: auto ? { ...auto, period } : undefined },
    evaluation: evaluation && {
      threshold: undefined,
      ...evaluation,
      by: [...new Set(segments.map(({ name }) => name))],
    },
  };
}
