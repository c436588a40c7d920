import type { NamedColumn } from '../../core/batch/batch.js';
import { int64Column, nullableColumn } from '../../core/batch/numbers.js';
import { sequence } from '../../core/batch/reshape.js';
import { classColumn } from '../../core/class-names.js';
import { type Learner, newAnswers, SCORE_FIELDS } from '../../core/learner.js';
import { type MicroBatch, timesOf, withoutRows, withVisible } from '../../core/micro-batch.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { decodeRecord, pageOf, taskPrefix } from '../../state/stores/operator-state.js';
import type { Counts } from '../learn/training-schedule.js';
import type { Register } from '../learn/model-versions.js';
import { COUNTS } from '../learn/learn.js';
import { CANDIDATE_PAGES } from '../learn/candidates.js';

export interface CopySetup {
  candidates: readonly (() => Learner)[];
  /** Whether its rows have event times, and so can be late. */
  rejectsLate: boolean;
}

/** A candidate's id is its index, since a cluster's candidates never change. */
const MODEL_ARRAY = /^(\d+)\.model\.(.*)$/s;

/** Scores with a model that learns elsewhere. It is made from the same changes that commit that model's state. */
export class ModelCopy {
  private readonly learners: readonly Learner[];
  private readonly keys: { pages: string; register: string; counts: string };
  private serving = 0;
  private version = 0;

  constructor(
    stateId: number,
    private readonly setup: CopySetup,
  ) {
    this.learners = setup.candidates.map((create) => create());
    for (const learner of this.learners) learner.warmUp();
    const [pages, register, counts] = [CANDIDATE_PAGES, 'r', COUNTS].map((letter) =>
      taskPrefix(stateId, letter),
    );
    this.keys = { pages, register, counts };
  }

  wants(key: string): boolean {
    const { pages, register, counts } = this.keys;
    return key.startsWith(pages)
      ? MODEL_ARRAY.test(key.slice(pages.length))
      : key === register || key === counts;
  }

  accept(key: string, value: Buffer): void {
    const { pages, register, counts } = this.keys;
    if (key === register) this.serving = decodeRecord<Register>(value).serving;
    else if (key === counts) this.version = decodeRecord<Counts>(value).learned;
    else {
      const { name, page } = pageOf(key.slice(pages.length));
      const [, candidate, array] = MODEL_ARRAY.exec(name)!;
      this.learners[Number(candidate)].arrays[array].restore(page, value);
    }
  }

  /** It leaves out the rows that are late or have no features. The task that learns gets them too, and rejects them. */
  scorer(): Operator {
    return eachEpoch((batch: MicroBatch) => {
      const { rows, rowWatermarks } = batch;
      const model = this.learners[this.serving].bind(rows);
      const unwanted = new Map(model.faults);
      if (rowWatermarks && this.setup.rejectsLate)
        timesOf(rows).forEach((time, row) => time < rowWatermarks[row] && unwanted.set(row, 'late'));
      const answers = newAnswers(rows.numRows);
      // The task that learns gives any warning.
      model.prepare?.(sequence(rows.numRows), () => {});
      for (let row = 0; row < rows.numRows; row++) if (!unwanted.has(row)) model.score(row, answers);
      const values = [
        classColumn(answers.predictions, this.learners[this.serving].classNames?.names),
        nullableColumn(answers.scores),
        int64Column(
          new Float64Array(rows.numRows).fill(this.learners[this.serving].fitVersion ?? this.version),
        ),
      ];
      const scored = withVisible(
        rows,
        SCORE_FIELDS.map(({ name }, c): NamedColumn => [name, values[c]]),
      );
      return Promise.resolve(withoutRows({ ...batch, rows: scored }, unwanted));
    });
  }
}
