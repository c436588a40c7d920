import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { column, type Row } from '../../core/batch/batch.js';
import { categoryCodes } from '../../core/batch/codes.js';
import { toText } from '../../core/batch/to-text.js';
import type { Warn } from '../../core/errors.js';
import type { Answers, LearningTask } from '../../core/learner.js';
import { PagedArray } from '../../core/paged-array.js';
import { LabelRun } from './label-run.js';
import { MetricSums, newScratch } from './metric-sums.js';
import type { OptionalState } from './optional-state.js';
import { figureCells } from './reports.js';

export interface EvaluationSettings {
  /** Each value of each of these columns is a segment. */
  by: readonly string[];
  /** A score above it counts as positive. Without it, the model's own prediction does. */
  threshold: number | undefined;
  maxSegments: number;
}

/** The sums that a segment has beside those of its metrics: for the open window, and then for the closed ones. */
enum Extra {
  scores = 0,
  labels = 1,
  predicted = 2,
  truePositives = 3,
  length = 4,
}

/** The value under which a column's segments are reported once it has too many. */
const OTHERS = '(others)';

interface Segment {
  sums: MetricSums;
  extras: PagedArray;
}

/** The segments of one column, or with no name the one segment of all rows. They lie one after another in one array. */
class Segments {
  readonly memory = new PagedArray(0);
  /** By the text of the value. */
  private readonly numbers: Map<string | null, number>;
  private readonly sumsLength: number;
  private views: Segment[] = [];

  constructor(
    readonly name: string | null,
    readonly values: (string | null)[],
    private readonly task: LearningTask,
    private readonly scratch: ReturnType<typeof newScratch>,
  ) {
    this.numbers = new Map(values.map((value, at) => [value, at]));
    this.sumsLength = PagedArray.wholePages(MetricSums.lengthFor(task));
  }

  /** A value that comes after `most` others has no segment of its own. */
  numberOf(value: string | null, most: number, onFull: () => void): number {
    const { numbers, values } = this;
    const key = numbers.has(value) || values.length < most ? value : OTHERS;
    if (!numbers.has(key)) {
      if (key !== value) onFull();
      numbers.set(key, values.push(key) - 1);
    }
    return numbers.get(key)!;
  }

  at(number: number): Segment {
    const { memory, sumsLength } = this;
    const extrasLength = PagedArray.wholePages(2 * Extra.length);
    const first = number * (2 * sumsLength + extrasLength);
    const end = first + 2 * sumsLength + extrasLength;
    if (end > memory.values.length) {
      memory.reserve(end);
      this.views = [];
    }
    const part = (at: number): PagedArray => memory.view(first + at * sumsLength, sumsLength);
    return (this.views[number] ??= {
      sums: new MetricSums(this.task, true, { window: part(0), closed: part(1) }, this.scratch),
      extras: memory.view(end - extrasLength, extrasLength),
    });
  }
}

/** The figures of `evaluation()`: those of the served answers, over all rows and in each segment. */
export class Evaluation {
  private readonly part = new LabelRun();

  private constructor(
    private readonly task: LearningTask,
    private readonly settings: EvaluationSettings,
    /** Those of all rows, and then those of each column. */
    private readonly tables: readonly Segments[],
    private readonly warn: Warn,
  ) {}

  static async open(
    task: LearningTask,
    settings: EvaluationSettings,
    state: OptionalState,
    warn: Warn,
  ): Promise<Evaluation> {
    if (state.wasReset)
      warn('its evaluation has another by or threshold, so the totals of that report begin again');
    const scratch = newScratch();
    const tables = [null, ...settings.by].map(
      (name) => new Segments(name, name === null ? [null] : state.list(name), task, scratch),
    );
    await state.keep(Object.fromEntries(tables.map(({ memory }, at) => [at, memory])));
    return new Evaluation(task, settings, tables, warn);
  }

  /** A function to call with each run of labels over `batch`. */
  over(batch: RecordBatch, answers: Answers): (run: LabelRun) => void {
    const [whole, ...others] = this.tables;
    const readers = others.map((table) => this.segmentReader(table, batch));
    const { part } = this;
    return (run) => {
      if (run.length === 0) return;
      this.add(whole.at(0), run, answers);
      others.forEach((table, c) => {
        const members = new Map<number, number[]>();
        for (let at = 0; at < run.length; at++) {
          const number = readers[c](run.rows[at]);
          (members.get(number) ?? members.set(number, []).get(number)!).push(at);
        }
        for (const [number, places] of members) {
          part.length = places.length;
          for (let at = 0; at < places.length; at++) {
            part.rows[at] = run.rows[places[at]];
            part.labels[at] = run.labels[places[at]];
          }
          this.add(table.at(number), part, answers);
        }
      });
    };
  }

  /** Gives the rows of each segment that had a label in the window. */
  closeWindow(): Row[] {
    const rows: Record<'window' | 'total', Row[]> = { window: [], total: [] };
    for (const table of this.tables) {
      for (const [number, value] of table.values.entries()) {
        const segment = table.at(number);
        const { sums, extras } = segment;
        if (!sums.hasOpenLabels) continue;
        const report = (scope: 'window' | 'total'): void =>
          void rows[scope].push({ scope, segment: table.name, value, ...this.figures(segment, scope) });
        report('window');
        sums.close();
        for (let at = 0; at < Extra.length; at++) extras.add(Extra.length + at, extras.values[at]);
        extras.zero(0, Extra.length);
        // After the close, the totals need no copy.
        report('total');
      }
    }
    return [...rows.window, ...rows.total];
  }

  /** Gives the segment of a row. Each value of the batch is spelled once. */
  private segmentReader(table: Segments, batch: RecordBatch): (row: number) => number {
    const { maxSegments } = this.settings;
    const data = column(batch, table.name!);
    const codes = categoryCodes(data);
    const known = new Map<number, number>();
    const onFull = (): void =>
      this.warn(
        `"${table.name}" has over ${maxSegments} values, so its evaluation has the later ones together as ${OTHERS}; raise evaluation.maxSegments`,
      );
    return (row) => {
      const code = codes[row];
      let number = known.get(code);
      if (number !== undefined) return number;
      number = table.numberOf(Number.isNaN(code) ? null : spelling(data, row), maxSegments, onFull);
      // A larger code may stand for several integers.
      if (!(Math.abs(code) > Number.MAX_SAFE_INTEGER)) known.set(code, number);
      return number;
    };
  }

  private add({ sums, extras }: Segment, run: LabelRun, { predictions, scores }: Answers): void {
    const { threshold } = this.settings;
    const { values } = extras;
    sums.add(run, { predictions, scores });
    for (let at = 0; at < run.length; at++) {
      const [row, label] = [run.rows[at], run.labels[at]];
      if (Number.isNaN(scores[row])) continue;
      const predicted = threshold === undefined ? predictions[row] : Number(scores[row] > threshold);
      values[Extra.scores] += scores[row];
      values[Extra.labels] += label;
      values[Extra.predicted] += predicted;
      values[Extra.truePositives] += predicted * label;
    }
    extras.touch(0);
  }

  private figures({ sums, extras: { values } }: Segment, scope: 'window' | 'total'): Row {
    const { kind } = this.task;
    const figures = sums.figures(scope);
    const sumOf = (at: Extra): number => values[at] + (scope === 'total' ? values[Extra.length + at] : 0);
    const ratio = (sum: number, count: number): number | null => (count > 0 ? sum / count : null);
    const [positives, predicted, hits] = [Extra.labels, Extra.predicted, Extra.truePositives].map(sumOf);
    return {
      ...figureCells(figures),
      mean_score: sumOf(Extra.scores) / figures.labels,
      ...((kind === 'binary' || kind === 'regression') && { mean_label: positives / figures.labels }),
      ...(kind === 'binary' && {
        accuracy: 1 - (positives + predicted - 2 * hits) / figures.labels,
        ...{ precision: ratio(hits, predicted), recall: ratio(hits, positives) },
        ...{ pr_auc: sums.averagePrecision(scope), calibration_error: sums.calibrationError(scope) },
      }),
    };
  }
}

/** The two zeros have one code, so they must have one spelling, whichever comes first in a batch. */
function spelling(data: Data, row: number): string {
  const [text] = toText(data.slice(row, 1));
  return DataType.isFloat(data.type) && text === '-0.0' ? '0.0' : text;
}
