// Labels that are text. Models and metrics work on the numbers of classes, and each model keeps the names that it has been taught.
import type { Data } from 'apache-arrow';
import { fromValues } from './batch/from-values.js';
import { nullableColumn } from './batch/numbers.js';
import { take } from './batch/reshape.js';
import { STRING } from './batch/types.js';
import type { Learner } from './learner.js';
import { PagedArray } from './paged-array.js';

/** The name under which a model's arrays hold its `ClassNames`. */
export const CLASS_NAMES = 'classNames';

/** The names of a model's classes. They lie among its arrays, so that its versions, replicas and exports have them too. */
export class ClassNames {
  /** Their count, and then each one's length and UTF-16 code units. */
  readonly memory = new PagedArray(1);
  /** The names of the labels' numbers. The step that teaches the model sets it. */
  taught: readonly string[] = [];

  get count(): number {
    return this.memory.values[0];
  }

  get names(): string[] {
    const { values } = this.memory;
    let at = 1;
    return Array.from({ length: this.count }, () => {
      const units = values.subarray(at + 1, (at += 1 + values[at]));
      return Buffer.from(Uint16Array.from(units).buffer).toString('utf16le');
    });
  }

  set names(names: readonly string[]) {
    const numbers = names.flatMap((name) => [
      name.length,
      ...name.split('').map((unit) => unit.charCodeAt(0)),
    ]);
    this.memory.reserve(1 + numbers.length);
    [names.length, ...numbers].forEach((number, at) => this.memory.set(at, number));
  }
}

/** `learner`, for labels that are text. It begins with the names in `first`, and has no answer where it would predict a class with no name. */
export function withClassNames<L extends Learner>(learner: L, first: readonly string[]): L {
  const classNames = new ClassNames();
  const named: Partial<Learner> = {
    classNames,
    arrays: { ...learner.arrays, [CLASS_NAMES]: classNames.memory },
    warmUp() {
      learner.warmUp();
      classNames.names = first;
    },
    bind(rows) {
      const bound = learner.bind(rows);
      return {
        faults: bound.faults,
        prepare: bound.prepare,
        score(row, into) {
          bound.score(row, into);
          if (into.predictions[row] >= classNames.count) into.predictions[row] = into.scores[row] = NaN;
        },
        learn(row, label, time) {
          if (label >= classNames.count) classNames.names = classNames.taught.slice(0, label + 1);
          bound.learn(row, label, time);
        },
      };
    },
    readout() {
      const readout = learner.readout();
      return {
        inputs: readout.inputs,
        shape: (recent) => readout.shape(recent),
        bind(rows, explain) {
          const answerOf = readout.bind(rows, explain);
          return (row) => {
            const answer = answerOf(row);
            if (answer instanceof Error || answer.prediction === null) return answer;
            const prediction = classNames.names.at(answer.prediction as number);
            return prediction === undefined ? { prediction: null, score: null } : { ...answer, prediction };
          };
        },
      };
    },
  };
  // A copy would lose the methods and getters of a learner that is an instance of a class.
  return Object.assign(Object.create(learner) as L, named);
}

/** Classes or predictions as a column: their names if there are any, and else the numbers. NaN becomes null. */
export function classColumn(numbers: Float64Array, names: readonly string[] | undefined): Data {
  if (!names) return nullableColumn(numbers);
  return take(
    fromValues(names, STRING, 'class'),
    Int32Array.from(numbers, (number) => (number >= 0 ? number : -1)),
  );
}
