import { FreshetError } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import { namesOf, requireNamed } from '../../core/names.js';
import { field, isNumeric, sameType, typeName } from '../../core/types.js';
import type { LearnStep } from '../../frame/steps/learn.js';
import { Learn, SCORE_FIELDS } from '../../operators/learn.js';
import { castTo, cut, fieldsOfColumns, requireOrderable, selecting } from './fusing.js';
import { type Node, type Stream, streamAt, type StreamColumn } from './graph.js';
import type { Planning } from './scope.js';

export async function planLearn(
  step: LearnStep,
  [given, givenLabels]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const { database } = planning.dialect;
  const name = planning.stateName('learn', step.name);
  // Rows that carry their own labels need no time: they are learned in the order in which they come.
  if (step.labels || given.updating)
    for (const input of [given, givenLabels ?? given]) requireOrderable(input, 'learn');
  const rows = await cut(given, planning.owner, database);
  const fields = fieldsOfColumns(rows.columns);
  const learner = step.model.createLearner(fields);
  const on = step.labels?.on.map((key) => requireNamed(rows.columns, key)) ?? [];

  const label = requireNamed((givenLabels ?? rows).columns, learner.labelCol);
  const labels =
    givenLabels &&
    (await cut(
      selecting(givenLabels, [...on.map((key) => sameKey(key, givenLabels)), label], database),
      planning.owner,
      database,
    ));
  const inputs = learner.inputCols.map((column) => requireNamed(rows.columns, column));
  const meaning = fingerprint(
    'learn',
    learner.meaning,
    [...inputs, ...on, label].map((column) => [column.meaning, typeName(column.type)]),
  );
  const node: Node = {
    about: `learn from ${step.labels ? `labels matched on ${namesOf(on).join(', ')}` : "each row's own label"}`,
    inputs: labels ? [rows.node, labels.node] : [rows.node],
    fields: [...fields, ...SCORE_FIELDS],
    state: { name, fingerprint: meaning, about: 'a model, with the rows that wait for their labels' },
    async start(context) {
      const matching = labels && {
        fields: fieldsOfColumns(labels.columns),
        on: namesOf(on),
        within: step.labels!.within,
      };
      const operator = await Learn.open(
        { learner, fields, timed: rows.timed, ordered: step.ordered || !context.live, labels: matching },
        { ...context, name },
      );
      context.addModel(name.replace(/\/learn/, ''), () => operator.report());
      return operator.operator;
    },
  };
  const scores = SCORE_FIELDS.map(({ name: column, type }) => ({
    name: column,
    type,
    meaning: fingerprint(meaning, column),
  }));
  return streamAt(node, [...rows.columns, ...scores], rows);
}

/** The labels' key in the type of the rows' key, since keys are compared as they are stored. */
function sameKey(key: StreamColumn, labels: Stream): StreamColumn & { sql?: string } {
  const theirs = requireNamed(labels.columns, key.name);
  if (!sameType(key.type, theirs.type) && !(isNumeric(key.type) && isNumeric(theirs.type))) {
    throw new FreshetError(
      `learn: "${key.name}" is of type ${typeName(key.type)} in the rows and ${typeName(theirs.type)} in the labels; cast one to the other`,
    );
  }
  return castTo(theirs, field(key.name, key.type));
}
