// Candidates that are plain logistic regression are run by the kernels, together where they share their features.
import type { Answers, BoundLearner } from '../../core/learner.js';
import type { Features, LogisticModel, LogisticRun } from '../../core/logistic-run.js';
import type { PagedArray, SharedPages } from '../../core/paged-array.js';
import { runLogistic } from '../../kernels/logistic.js';
import { isPartOfMore } from '../../kernels/vector.js';
import type { WorkerPool } from '../../kernels/workers/worker-pool.js';
import type { TrainingSchedule } from './training-schedule.js';

/** Each run loads all the rows of its batch. With fewer entries than this, or more rows than this for each, that does not pay. */
const [LEAST_ENTRIES, MOST_ROWS_AN_ENTRY] = [32, 32];
/** Fewer entries take less time to run than to send. */
const LEAST_FOR_A_WORKER = 8192;

interface Member {
  readonly model: LogisticModel<PagedArray>;
  readonly answers: Answers;
}

export class LogisticRuns {
  /** Whether it covers every candidate. */
  readonly isWhole: boolean;
  private readonly groups = new Map<Features, Member[]>();

  constructor(
    candidates: readonly BoundLearner[],
    answers: readonly Answers[],
    private readonly rowCount: number,
    private readonly workers: WorkerPool,
  ) {
    this.isWhole = candidates.every(({ logistic }) => logistic);
    candidates.forEach(({ logistic }, at) => {
      if (!logistic) return;
      const members = this.groups.get(logistic.features) ?? [];
      this.groups.set(logistic.features, [...members, { model: logistic.model, answers: answers[at] }]);
    });
  }

  /** Runs its candidates over a range of the schedule, on a worker if one is idle. It gives false if the range is too short for it. */
  async perform(schedule: TrainingSchedule, from: number, to: number): Promise<boolean> {
    if (to - from < Math.max(LEAST_ENTRIES, this.rowCount / MOST_ROWS_AN_ENTRY)) return false;
    const [rows, labels] = [schedule.rows.subarray(from, to), schedule.labels.subarray(from, to)];
    for (const [features, members] of this.groups) {
      const run = { models: members.map(({ model }) => model), features, rows, labels };
      const chances =
        (isWorthSending(run) && (await this.workers.trainIfIdle(() => shared(run)))) || runLogistic(run);
      members.forEach(({ model, answers }, at) =>
        answer(rows, labels, chances[at], model.threshold, answers),
      );
    }
    return true;
  }
}

function isWorthSending({ features, rows }: LogisticRun<PagedArray>): boolean {
  if (rows.length < LEAST_FOR_A_WORKER) return false;
  return !('columns' in features && features.columns.some(({ values }) => isPartOfMore(values)));
}

function shared(run: LogisticRun<PagedArray>): LogisticRun<SharedPages> {
  const models = run.models.map((model) => ({
    ...{ ...model, weights: model.weights.share() },
    ...{ base: model.base?.share(), scales: model.scales?.share() },
  }));
  return { ...run, models };
}

function answer(
  rows: Int32Array,
  labels: Float64Array,
  chances: Float64Array,
  threshold: number,
  { predictions, scores }: Answers,
): void {
  for (let at = 0; at < rows.length; at++) {
    if (!Number.isNaN(labels[at])) continue;
    scores[rows[at]] = chances[at];
    predictions[rows[at]] = +(chances[at] > threshold);
  }
}
