import { withClassNames } from '../core/class-names.js';
import { parseDuration } from '../core/duration.js';
import { FreshetError, within } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import type { KernelStep, NamedExpression } from '../core/kernel-plan.js';
import { indexColumnOf, type Learner, reportFields, scoreFields } from '../core/learner.js';
import { findNamed, namesOf, requireNamed } from '../core/names.js';
import { field, isNumeric, sameType, typeName } from '../core/batch/types.js';
import type { LearnStep, ReportStep } from '../frame/steps/learn.js';
import { canHash } from '../kernels/feature-hash.js';
import { castTo, cut, fieldsOfColumns, requireOrderable, selecting } from './fusing.js';
import {
  type Distribution,
  meaningsOf,
  type Node,
  type Stream,
  streamAt,
  type StreamColumn,
  stateLayout,
} from './graph.js';
import { columnExpression } from './kernel-view.js';
import { classesOf, defaultLabelOf, monitoringOf } from './learn-options.js';
import type { LearnOperatorSpec } from './operator-spec.js';
import type { Planning } from './scope.js';

export function modelName(stateName: string): string {
  return stateName.replace(/\/learn(?=(-\d+)?$)/, '');
}

export async function planLearn(
  written: LearnStep,
  streams: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const { database } = planning.dialect;
  const [given, givenLabels] = streams;
  const name = planning.stateName('learn', written.name);
  const origin = fingerprint(
    streams.map(({ meaning, columns }) => [meaning, columns.map((column) => [column.name, column.meaning])]),
  );
  const step = (await planning.adjustLearning?.(modelName(name), written, origin)) ?? written;
  // Rows that carry their own labels need no time: they are learned in the order in which they come.
  if (step.labels || given.updating) for (const input of streams) requireOrderable(input, 'learn');
  const rows = await cut(given, planning.owner, database);
  const fields = fieldsOfColumns(rows.columns);
  const candidates = step.candidates.map(({ name: own, model, warmStart }) => ({
    name: own,
    create: () => model.createLearner(fields, warmStart, step.retrain),
  }));
  const learners: Learner[] = [];
  for (const [at, { name: own, create }] of candidates.entries())
    learners.push(await (at === 0 ? create() : within(`challenger "${own}"`, create)));
  checkLearners(step, learners, rows.timed);
  checkBatchLearners(step, learners, rows.timed);
  const [{ task, labelCol }] = learners;

  const named = (names: readonly string[]): StreamColumn[] =>
    names.map((column) => requireNamed(rows.columns, column));
  const [on, by] = [named(step.labels?.on ?? []), named(step.by)];
  const label = labelCol === undefined ? [] : [requireNamed((givenLabels ?? rows).columns, labelCol)];
  const classes = classesOf(step, task, label.at(0)?.type);
  if (
    classes &&
    !classes.isGiven &&
    learners.some(({ fitVersion, refitting }) => fitVersion !== undefined && !refitting)
  )
    throw new FreshetError(
      'learn: a fitted model knows its classes only by number; give their names, in that order, as classes',
    );
  const monitoring = monitoringOf(step, task, rows);
  const labels = givenLabels && (await labelsFor(on, label[0], givenLabels, planning));
  const read = [
    ...named(learners.flatMap(({ inputCols }) => inputCols)),
    ...by,
    ...named(monitoring.evaluation?.by ?? []),
  ];
  const inputs = rows.columns
    .filter((column) => read.includes(column))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const meaning = fingerprint(
    'learn',
    task,
    [inputs, on, by, label].map((columns) =>
      columns.map((column) => [column.meaning, typeName(column.type)]),
    ),
  );
  const source = step.labels
    ? `labels matched on ${namesOf(on).join(', ')}`
    : labelCol === undefined
      ? 'the rows alone'
      : "each row's own label";
  const { ordered, metricsWindow, promotion, versions } = step;
  const operator = {
    ...({ kind: 'learn', task, fields, ordered, promotion, versions } as const),
    ...{ labelCol: label.at(0)?.name, classes, ...monitoring },
    ...{ inputs: fieldsOfColumns(inputs), by: namesOf(by), timed: rows.timed, reports: [] },
    retrain: step.retrain,
    candidates: candidates.map(({ name: own, create }) => ({
      name: own,
      create: planning.functions.add(classes ? () => withClassNames(create(), classes.first) : create),
    })),
    window:
      typeof metricsWindow === 'number'
        ? { labels: metricsWindow, micros: Infinity }
        : { labels: Infinity, micros: parseDuration(metricsWindow) },
    // Rows with event times may wait in state, where their hashes are not kept.
    hashing: rows.timed ? undefined : hashingStep(rows.node, learners),
    labels: labels && {
      ...step.labels!,
      defaultLabel: classes ? undefined : defaultLabelOf(step, task),
      fields: fieldsOfColumns(labels.columns),
      on: namesOf(on),
    },
  };
  const added = scoreFields(classes !== undefined);
  const node: Node = {
    about: `learn from ${source}${by.length > 0 ? `, a model for each ${namesOf(by).join(', ')}` : ''}${step.retrain ? ', with scheduled fits' : ''}`,
    inputs: labels ? [rows.node, labels.node] : [rows.node],
    fields: [...fields, ...added],
    state: {
      name,
      fingerprint: meaning,
      about: 'a model, with the rows that wait for their labels',
      ...stateLayout(
        [...inputs, ...on, ...by, ...label],
        'learn',
        task,
        namesOf(inputs),
        on.length,
        by.length,
      ),
      meanings: labels ? meaningsOf(rows, labels) : meaningsOf(rows),
      parts: candidates.map(({ name: own }, at) => ({
        name: `${name}/${own}`,
        fingerprint: fingerprint(own, learners[at].meaning),
        about: 'a model',
      })),
    },
    distribution: distributionOf(operator),
    operator,
  };
  const scores = added.map(({ name: column, type }) => ({
    name: column,
    type,
    meaning: fingerprint(meaning, column),
  }));
  return streamAt(node, [...rows.columns, ...scores], rows);
}

/** Hashes the models' categories straight from a source's columns, if `input` is that source, or a step of kernels. */
function hashingStep(input: Node, learners: readonly Learner[]): KernelStep | undefined {
  const step = input.operator?.kind === 'stage' ? input.operator.step : undefined;
  if (!step && input.source === undefined) return undefined;
  const hashed = new Map(
    learners.flatMap(({ hashedCols }) => hashedCols.map((own) => [indexColumnOf(own), own])),
  );
  const columns = [...hashed].flatMap(([name, { name: read, prefix, size }]): NamedExpression[] => {
    const value = step
      ? findNamed(step.columns, read)?.value
      : columnExpression(requireNamed(input.fields, read));
    if (!value || !canHash(value.type)) return [];
    return [{ name, value: { op: 'hash', type: { kind: 'int' }, prefix, size, inputs: [value] } }];
  });
  return columns.length > 0 ? { where: step?.where ?? [], hop: step?.hop, columns } : undefined;
}

function distributionOf({
  by,
  labels,
  candidates,
  reports,
  ordered,
  retrain,
  classes,
}: LearnOperatorSpec): Distribution {
  const forEachInput = (keys: readonly string[]): (readonly string[])[] => (labels ? [keys, keys] : [keys]);
  // Promotions, reports and the numbering of classes go by all of the labels, whatever their keys.
  if (by.length === 0 || candidates.length > 1 || reports.length > 0 || classes?.isGiven === false)
    return { keys: forEachInput([]), isReplicated: !ordered && by.length === 0 && !retrain };
  const shared = by.filter((key) => !labels || labels.on.includes(key));
  return { keys: shared.length > 0 ? forEachInput(shared) : [by, 'every task'] };
}

function checkLearners(
  { candidates, promotion, metricsWindow }: LearnStep,
  learners: readonly Learner[],
  timed: boolean,
): void {
  const kindOf = ({ task, labelCol }: Learner): string => JSON.stringify([task, labelCol?.toLowerCase()]);
  const odd = learners.findIndex((learner) => kindOf(learner) !== kindOf(learners[0]));
  if (odd >= 0)
    throw new FreshetError(
      `challenger "${candidates[odd].name}" must have the champion's labelCol, and its kind of prediction`,
    );
  if (!timed && (typeof metricsWindow === 'string' || learners.some(({ needsTime }) => needsTime)))
    throw new FreshetError(
      'learn: a halfLife or a metricsWindow that is a duration needs event times; give the source an eventTime, or give a number',
    );
  if (learners[0].task.kind === 'anomaly' && learners.length > 1 && promotion)
    throw new FreshetError(
      'learn: models that find anomalies have no loss to be promoted by; set promotion to false',
    );
}

function checkBatchLearners({ retrain, by }: LearnStep, learners: readonly Learner[], timed: boolean): void {
  if (retrain && !learners.some(({ refitting }) => refitting))
    throw new FreshetError(
      'learn: retrain is for a pipeline with a batch estimator, such as HistGradientBoostingClassifier, and there is none; leave it out',
    );
  if (retrain && !timed)
    throw new FreshetError('learn: retrain goes by event time; give the source an eventTime');
  if (by.length > 0 && learners.some(({ fitVersion }) => fitVersion !== undefined))
    throw new FreshetError(
      'learn: only online learners can have a model for each key; leave out by, and give those columns to the model as features',
    );
  if (retrain && retrain.numClasses > 2 && learners[0].task.kind !== 'multiclass')
    throw new FreshetError('learn: retrain.numClasses is for a classifier; leave it out');
}

export function planReport(
  { report }: ReportStep,
  [scores]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const learning = scores.node.operator as LearnOperatorSpec;
  learning.reports.push(report);
  scores.node.distribution = distributionOf(learning);
  const fields = reportFields(report, learning.task, learning.drift.auto !== undefined);
  const meaning = fingerprint(scores.node.state!.name, report);
  const node: Node = {
    about: `the model's ${report}`,
    inputs: [scores.node],
    fields,
    distribution: { keys: [[]], readsOperator: true },
    operator: { kind: 'report', name: planning.owner, of: scores.node.state!.name, report },
  };
  const columns = fields.map(({ name, type }) => ({ name, type, meaning: fingerprint(meaning, name) }));
  return Promise.resolve(streamAt(node, columns, { meaning, timed: false, updating: false }));
}

/** A stream of labels with only the `on` columns and the label. */
export function labelsFor(
  on: readonly StreamColumn[],
  label: StreamColumn,
  labels: Stream,
  { dialect: { database }, owner }: Planning,
): Promise<Stream> {
  return cut(selecting(labels, [...on.map((key) => sameKey(key, labels)), label], database), owner, database);
}

/** The labels' key in the type of the rows' key, since keys are compared as they are stored. */
function sameKey(key: StreamColumn, labels: Stream): StreamColumn & { sql?: string } {
  const theirs = requireNamed(labels.columns, key.name);
  if (!sameType(key.type, theirs.type) && !(isNumeric(key.type) && isNumeric(theirs.type))) {
    throw new FreshetError(
      `learn: "${key.name}" is of type ${typeName(key.type)} in the rows and ${typeName(theirs.type)} in the labels; cast one to the other`,
    );
  }
  return castTo(labels, theirs, field(key.name, key.type));
}
