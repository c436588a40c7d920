import { DataType, type Data, type Field } from 'apache-arrow';
import { batchOf, column, type NamedColumn, takeRows } from '../../core/batch/batch.js';
import { bitsColumn } from '../../core/batch/layout.js';
import { doubleColumn, int64Column, toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { TIMESTAMP } from '../../core/batch/types.js';
import { classColumn } from '../../core/class-names.js';
import type { LearningTask } from '../../core/learner.js';
import {
  type MicroBatch,
  ORDER_FIELDS,
  PARTITION,
  POSITION,
  TIME,
  withoutRows,
} from '../../core/micro-batch.js';
import { requireNamed } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import type { OperatorContext } from '../context.js';
import { OrderedInputs } from '../ordered-inputs.js';
import { LabelJoinBuffer } from './label-join.js';
import { labelProblem, type LearnSetup, NO_COUNTS } from './learn.js';
import { PredictionBuffer } from './prediction-buffer.js';
import { TextLabels } from './text-labels.js';
import { TrainingSchedule } from './training-schedule.js';

export interface LabelledSetup extends Pick<LearnSetup, 'task' | 'classes'> {
  /** The columns of the scored rows. */
  scored: readonly Field[];
  labels: NonNullable<LearnSetup['labels']>;
  labelCol: string;
  /** The columns that it emits: those of the scored rows, and then the label and its time. */
  output: readonly Field[];
}

/**
 * Joins scored rows to their labels, by the matching that `learn` uses. It keeps its own copy of the waiting rows, with all of their
 * columns, so it can be added to a running job and costs nothing where it is not read.
 */
export async function labelled(setup: LabelledSetup, context: OperatorContext): Promise<JoiningOperator> {
  const { scored, labels, labelCol, output, classes, task } = setup;
  const { state, name } = context;
  const inputs = await OrderedInputs.open(
    [scored, labels.fields].map((fields) => ({ fields, waits: true })),
    context,
  );
  const text = classes && (await TextLabels.open(classes, labelCol, state, { name }));
  const kept = output.slice(0, -2);
  const buffer = await LabelJoinBuffer.open(
    {
      ...{ ...labels, ordered: true, labelCol, defaultLabel: text?.defaultLabel ?? labels.defaultLabel },
      key: labels.on.map((key) => requireNamed(scored, key)),
      inputs: [...kept, ...ORDER_FIELDS.filter((own) => own.name !== TIME)],
      // The predictions are among the rows' own columns.
      newPredictionBuffer: (length) =>
        new PredictionBuffer(length, [], true, (size) => new Float64Array(size)),
    },
    { ...NO_COUNTS },
    state,
  );
  const schedule = new TrainingSchedule();
  const [label, time] = output.slice(-2);
  const labelColumn = (values: Float64Array): Data =>
    DataType.isBool(label.type)
      ? bitsColumn(label.type, Uint8Array.from(values))
      : classColumn(values, text?.names);

  return eachEpoch(async ([rows, given]: readonly MicroBatch[]) => {
    const sound = text ? given : withoutProblems(given, labelCol, task);
    const until = await buffer.reach(await inputs.accept([rows, sound].map(unreported)), context.limit);
    const [due, dueLabels] = await inputs.release(until);
    const numbered = (await text?.number(dueLabels, given, true))?.numbered ?? dueLabels;
    const joined = await buffer.join(due, numbered, until);
    joined.schedule(schedule, new Map());
    joined.flush();
    const entries = indicesWhere(schedule.length, (at) => !Number.isNaN(schedule.labels[at]));
    const [values, times] = [schedule.labels, schedule.times].map((all) =>
      Float64Array.from(entries, (at) => all[at]),
    );
    const matched = takeRows(
      joined.inputs,
      entries.map((at) => schedule.rows[at]),
    );
    const taken = (own: string): NamedColumn => [own, column(matched, own)];
    const columns: NamedColumn[] = [
      ...kept.map((own) => taken(own.name)),
      [label.name, labelColumn(values)],
      [time.name, int64Column(times, TIMESTAMP)],
      [TIME, doubleColumn(times)],
      ...[PARTITION, POSITION].map(taken),
    ];
    const unfinished = !(await buffer.expireLabels(until, context.limit));
    return inputs.emit(batchOf(columns, entries.length), until, unfinished);
  });
}

/** `learn` has the same rows and labels, and reports those that are late or unsound. */
function unreported(batch: MicroBatch): MicroBatch {
  return { ...batch, trace: (rows) => Promise.resolve(rows.map(() => ({ source: '', isCopy: true }))) };
}

function withoutProblems(batch: MicroBatch, labelCol: string, task: LearningTask): MicroBatch {
  const refused = new Map<number, unknown>();
  toDoubles(column(batch.rows, labelCol)).forEach(
    (label, row) => labelProblem(task, label) && refused.set(row, true),
  );
  return withoutRows(batch, refused);
}
