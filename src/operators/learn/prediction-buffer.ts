import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { type Answers, newAnswers } from '../../core/learner.js';

const NUMBER = 8;

/** The predictions made for each row of an epoch. A row that waits for its label is stored with its predictions. */
export class PredictionBuffer {
  readonly served: Answers;
  /** Each candidate's own predictions. With a single candidate, they are the served ones. */
  readonly own: readonly Answers[];
  readonly baselines: Float64Array;
  readonly versions: Float64Array;

  constructor(
    length: number,
    private readonly candidateIds: readonly number[],
    private readonly isAlone: boolean,
    /** Gives the memory for what is not emitted, and so is not needed after its epoch. */
    scratch: (length: number) => Float64Array,
  ) {
    this.served = newAnswers(length);
    const others = isAlone ? [] : candidateIds;
    const memory = scratch((2 + 2 * others.length) * length)
      .fill(NaN, 2 * length)
      .fill(0, 0, 2 * length);
    const part = (at: number): Float64Array => memory.subarray(at * length, (at + 1) * length);
    [this.baselines, this.versions] = [part(0), part(1)];
    this.own = isAlone
      ? [this.served]
      : others.map((_, at) => ({ predictions: part(2 + 2 * at), scores: part(3 + 2 * at) }));
  }

  /** The columns in which pages of waiting rows keep their predictions. Their names are stored. */
  get fields(): Field[] {
    return this.stored.map(([name]) => field(name, DOUBLE));
  }

  /** The predictions of the first `count` rows. */
  columns(count: number): Data[] {
    return this.stored.map(([, values]) => doubleColumn(values.subarray(0, count)));
  }

  /** Takes the predictions of the rows from `first` on out of `rows`, which has its `fields`. */
  setColumns(rows: RecordBatch, first: number): void {
    for (const [name, values] of this.stored) values.set(toDoubles(column(rows, name)), first);
  }

  /** The baseline and the served answer, and then the number of candidates, with each one's id and answer. */
  encode(row: number): string {
    const answer = ({ predictions, scores }: Answers): string =>
      encodeNumber(predictions[row]) + encodeNumber(scores[row]);
    const others = this.isAlone
      ? []
      : this.own.map((answers, at) => encodeNumber(this.candidateIds[at]) + answer(answers));
    return (
      encodeNumber(this.baselines[row]) + answer(this.served) + encodeNumber(others.length) + others.join('')
    );
  }

  /** Reads what `encode` wrote at `from`, and gives where it ends. A candidate that was added since has no prediction. */
  decode(row: number, text: string, from: number): number {
    let at = from - NUMBER;
    const next = (): number => decodeNumber(text, (at += NUMBER));
    const read = (answers: Answers | undefined): void => {
      const [prediction, score] = [next(), next()];
      if (answers) [answers.predictions[row], answers.scores[row]] = [prediction, score];
    };
    this.baselines[row] = next();
    read(this.served);
    const others = this.isAlone ? [] : this.own;
    for (let left = next(); left > 0; left--) read(others[this.candidateIds.indexOf(next())]);
    return at + NUMBER;
  }

  private get stored(): [name: string, values: Float64Array][] {
    const answer = (owner: string, { predictions, scores }: Answers): [string, Float64Array][] => [
      [`${owner} prediction`, predictions],
      [`${owner} score`, scores],
    ];
    return [
      ['baseline', this.baselines],
      ...answer('served', this.served),
      ...(this.isAlone ? [] : this.own.flatMap((own, at) => answer(String(this.candidateIds[at]), own))),
    ];
  }
}
