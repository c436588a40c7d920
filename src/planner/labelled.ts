import { fingerprint } from '../core/json.js';
import { findNamed, requireNamed } from '../core/names.js';
import { typeName } from '../core/batch/types.js';
import { type LabelledStep, labelledFields } from '../frame/steps/learn.js';
import { fieldsOfColumns } from './fusing.js';
import { meaningsOf, type Node, type Stream, stateLayout, streamAt, type StreamColumn } from './graph.js';
import { labelsFor, modelName } from './learn.js';
import type { LearnOperatorSpec } from './operator-spec.js';
import type { Planning } from './scope.js';

/** `labelled()` for labels that come in a stream of their own. */
export async function planLabelled(
  _step: LabelledStep,
  [scores, givenLabels]: readonly Stream[],
  planning: Planning,
): Promise<Stream> {
  const { task, classes, labelCol, labels: rules } = scores.node.operator as LearnOperatorSpec;
  const on = rules!.on.map((name) => requireNamed(scores.columns, name));
  const label = requireNamed(givenLabels.columns, labelCol!);
  const labels = await labelsFor(on, label, givenLabels, planning);
  const scored = fieldsOfColumns(scores.columns);
  const output = labelledFields(scored, fieldsOfColumns([label])[0]);
  const kept = output.slice(0, -2).map(({ name }) => findNamed(scores.columns, name)!);
  const stored = [...kept, ...on, label];
  const meaning = fingerprint(
    'labelled',
    scores.meaning,
    stored.map((column) => [column.meaning, typeName(column.type)]),
  );
  // Classes that are numbered as they come must be numbered in one place.
  const keys = classes?.isGiven === false ? [] : rules!.on;
  const node: Node = {
    about: `match scores with their labels on ${rules!.on.join(', ')}`,
    inputs: [scores.node, labels.node],
    fields: output,
    state: {
      name: planning.stateName('labelled', modelName(scores.node.state!.name)),
      fingerprint: meaning,
      about: 'the scored rows that wait for their labels',
      ...stateLayout(stored, 'labelled', on.length),
      meanings: meaningsOf(scores, labels),
    },
    distribution: { keys: [keys, keys] },
    operator: { kind: 'labelled', task, classes, labelCol: label.name, labels: rules!, scored, output },
  };
  const [labelField, timeField] = output.slice(-2);
  const columns: StreamColumn[] = [
    ...kept.map((column) => ({ ...column, lag: undefined, bound: undefined })),
    { name: labelField.name, type: labelField.type, meaning: fingerprint('labelled', label.meaning) },
    {
      name: timeField.name,
      type: timeField.type,
      meaning: fingerprint('label time', labels.meaning),
      lag: 0,
    },
  ];
  return streamAt(node, columns, {
    meaning: fingerprint('labelled', scores.meaning, labels.meaning),
    timed: true,
    updating: false,
  });
}
