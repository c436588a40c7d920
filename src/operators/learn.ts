import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, decodeBatch, type NamedColumn, selectColumns } from '../core/batch.js';
import { doubleColumn, int64Column, toDoubles } from '../core/columns/numbers.js';
import { KeyIndex } from '../core/columns/key-index.js';
import { decodeNumber, encodeNumber, rowEncoder } from '../core/columns/row-codec.js';
import { type BoundLearner, type Learner, type ModelReport, SCORE_FIELDS } from '../core/learner.js';
import { type MicroBatch, withoutRows, withVisible } from '../core/micro-batch.js';
import { requireNamed } from '../core/names.js';
import { eachEpoch, type JoiningOperator } from '../core/operator.js';
import { reject, type Verdict } from '../core/rejection.js';
import type { KeyedStore } from '../state/keyed-store.js';
import type { Timers } from '../state/timers.js';
import type { OperatorContext } from './context.js';
import { type Keyed, keyed, nullKeys } from './keyed.js';
import { OrderedInputs } from './ordered-inputs.js';

export { SCORE_FIELDS };

export interface LearnSetup {
  learner: Learner;
  /** The visible columns of the rows to score. */
  fields: readonly Field[];
  /** Whether the rows have an event time. */
  timed: boolean;
  /** Whether rows wait for the watermark before they are scored. */
  ordered: boolean;
  /** Left out if each row carries its own label. Otherwise the second input has the `on` columns and the label. */
  labels?: { fields: readonly Field[]; on: readonly string[]; within: number };
}

/** For each row that the learner is bound to: its time, and the scores that it was given. */
interface Scored {
  times: Float64Array;
  scores: Float64Array;
  baselines: Float64Array;
  versions: Float64Array;
}

type Counts = Pick<ModelReport, 'scored' | 'learned' | 'unlabelled' | 'unmatched'>;

/** A waiting row is stored as its time, its score and the baseline's, and then the learner's input columns. */
const HEADER_LENGTH = 24;
const NONE = -1;

/** Scores each row, and learns from it when its label comes: in order of time, then scoring before labels, then key. */
export class Learn {
  private constructor(
    private readonly setup: LearnSetup,
    private readonly context: OperatorContext,
    private readonly inputs: OrderedInputs,
    private readonly counts: Counts,
    private readonly waiting: KeyedStore,
    private readonly expiries: Timers,
  ) {}

  static async open(setup: LearnSetup, context: OperatorContext): Promise<Learn> {
    const { state } = context;
    const { learner, fields, timed, ordered, labels } = setup;
    await state.pages('w', learner.arrays);
    await state.pages('m', learner.metrics.arrays);
    const inputs = [
      { fields, waits: timed && ordered },
      ...(labels ? [{ fields: labels.fields, waits: true }] : []),
    ];
    const counts = await state.record('n', { scored: 0, learned: 0, unlabelled: 0, unmatched: 0 });
    return new Learn(
      setup,
      context,
      await OrderedInputs.open(inputs, context),
      counts,
      await state.keyed('p'),
      await state.timers('t'),
    );
  }

  readonly operator: JoiningOperator = eachEpoch((inputs: readonly MicroBatch[]) => this.step(inputs));

  report(): ModelReport {
    const { model, baseline } = this.setup.learner.metrics.figures();
    return { ...this.counts, ...model, baseline };
  }

  private async step(batches: readonly MicroBatch[]): Promise<MicroBatch> {
    const { setup, inputs } = this;
    const until = await inputs.accept(batches.with(-1, await this.withSoundLabels(batches.at(-1)!)));
    const [due, labels] = await inputs.release(until);
    const rows = setup.labels
      ? await this.learnFromLabels(due, labels, setup.ordered)
      : this.learnFromOwnLabels(due);
    return inputs.emit(rows, until, !(await this.expire(until)));
  }

  /** Rejects the rows whose label cannot be learned from. */
  private async withSoundLabels(batch: MicroBatch): Promise<MicroBatch> {
    const { learner, labels } = this.setup;
    const refused = new Map<number, Verdict>();
    const values = toDoubles(column(batch.rows, learner.labelCol));
    for (let row = 0; row < values.length; row++) {
      // A row that should carry its own label and has none is still worth a score.
      const detail = Number.isNaN(values[row])
        ? labels && 'the label is null'
        : learner.refuseLabel(values[row]);
      if (detail) refused.set(row, { reason: 'failed', detail });
    }
    await reject(batch, this.context.name, refused);
    return withoutRows(batch, refused);
  }

  private learnFromOwnLabels(rows: RecordBatch): RecordBatch {
    const { learner } = this.setup;
    const model = learner.bind(rows);
    const scored = newScored(rows.numRows);
    toDoubles(column(rows, learner.labelCol)).forEach((label, row) => {
      this.score(model, scored, row);
      if (Number.isNaN(label)) this.counts.unlabelled++;
      else this.learn(model, scored, row, label);
    });
    return this.withScores(rows, scored);
  }

  private async learnFromLabels(
    dueRows: RecordBatch,
    dueLabels: RecordBatch,
    ordered: boolean,
  ): Promise<RecordBatch> {
    const { learner, labels: { on } = { on: [] } } = this.setup;
    const keys = new KeyIndex(dueRows.numRows + dueLabels.numRows);
    const fresh = keyed(dueRows, on, keys, ordered);
    const labels = keyed(dueLabels, on, keys, true);
    const count = fresh.rows.numRows;

    // The learner is bound to the new rows, followed by the stored ones that this epoch touches.
    const stored = [...(await this.waiting.getIndexed(0, keys))];
    const inputFields = learner.inputCols.map((name) => requireNamed(this.setup.fields, name));
    const recalled = decodeBatch(
      inputFields,
      stored.map(([, value]) => value.slice(HEADER_LENGTH)),
    );
    const inputs = concatBatches(inputFields, [selectColumns(fresh.rows, learner.inputCols), recalled]);
    const scored = newScored(inputs.numRows);
    const waiting = new Int32Array(keys.size).fill(NONE);
    scored.times.set(fresh.times);
    stored.forEach(([id, value], at) => {
      const row = (waiting[id] = count + at);
      scored.times[row] = decodeNumber(value, 0);
      scored.scores[row] = decodeNumber(value, 8);
      scored.baselines[row] = decodeNumber(value, 16);
    });

    this.interleave(learner.bind(inputs), fresh, labels, waiting, scored, ordered);

    // Only rows that outlive the epoch are encoded.
    stored.forEach(([id], at) => {
      if (waiting[id] === count + at) return;
      const key = keys.keyOf(id);
      this.waiting.delete(0, key);
      this.expiries.cancel(scored.times[count + at], key);
    });
    const encode = rowEncoder(inputs.data.children);
    for (let id = 0; id < waiting.length; id++) {
      const row = waiting[id];
      if (row === NONE || row >= count) continue;
      const key = keys.keyOf(id);
      this.waiting.put(
        0,
        key,
        [scored.times, scored.scores, scored.baselines].map((values) => encodeNumber(values[row])).join('') +
          encode(row),
      );
      this.expiries.set(scored.times[row], key);
    }
    return this.withScores(fresh.rows, scored);
  }

  /** Handles the rows and the labels one at a time. `waiting` has, for each key, the row that waits for its label. */
  private interleave(
    model: BoundLearner,
    fresh: Keyed,
    labels: Keyed,
    waiting: Int32Array,
    scored: Scored,
    ordered: boolean,
  ): void {
    const { on, within } = this.setup.labels!;
    const values = toDoubles(column(labels.rows, this.setup.learner.labelCol));
    const noKey = nullKeys(fresh.rows, on);
    const count = fresh.rows.numRows;
    for (let row = 0, label = 0; row < count || label < values.length;) {
      if (row < count && (!ordered || label === values.length || fresh.times[row] <= labels.times[label])) {
        this.score(model, scored, row);
        const id = fresh.ids[row];
        const matchable = noKey === undefined || noKey[row] === 0;
        // A newer row with the same key takes the older one's place.
        if (!matchable || waiting[id] !== NONE) this.counts.unlabelled++;
        if (matchable) waiting[id] = row;
        row++;
      } else {
        const match = waiting[labels.ids[label]];
        const delay = match === NONE ? -1 : labels.times[label] - scored.times[match];
        if (delay >= 0 && delay <= within) {
          this.learn(model, scored, match, values[label]);
          waiting[labels.ids[label]] = NONE;
        } else this.counts.unmatched++;
        label++;
      }
    }
  }

  private score(model: BoundLearner, scored: Scored, row: number): void {
    scored.scores[row] = model.score(row);
    scored.baselines[row] = this.setup.learner.metrics.baselineScore();
    scored.versions[row] = this.counts.learned;
    this.counts.scored++;
  }

  /** The metrics see the score that was given then, before the model sees the label. */
  private learn(model: BoundLearner, scored: Scored, row: number, label: number): void {
    this.setup.learner.metrics.observe(scored.scores[row], scored.baselines[row], label);
    model.learn(row, label);
    this.counts.learned++;
  }

  /** Forgets the rows that no label from `until` on can match. Gives false if some are left for the next epoch. */
  private async expire(until: number): Promise<boolean> {
    const cutoff = until - (this.setup.labels?.within ?? 0);
    const { due, reached } = await this.expiries.takeBefore(cutoff, this.context.limit);
    for (const { key } of due) this.waiting.delete(0, key);
    this.counts.unlabelled += due.length;
    return reached === cutoff;
  }

  private withScores(rows: RecordBatch, scored: Scored): RecordBatch {
    const { learner } = this.setup;
    const scores = scored.scores.subarray(0, rows.numRows);
    const predictions = new Float64Array(scores.length);
    for (let row = 0; row < scores.length; row++) predictions[row] = learner.predictionFor(scores[row]);
    const values = [
      doubleColumn(predictions),
      doubleColumn(scores),
      int64Column(scored.versions.subarray(0, rows.numRows)),
    ];
    const added = SCORE_FIELDS.map(({ name }, c): NamedColumn => [name, values[c]]);
    return withVisible(rows, added);
  }
}

function newScored(length: number): Scored {
  const [times, scores, baselines, versions] = Array.from({ length: 4 }, () => new Float64Array(length));
  return { times, scores, baselines, versions };
}
