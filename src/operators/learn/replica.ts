import type { Field, RecordBatch } from 'apache-arrow';
import { column, type Row } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { FreshetError } from '../../core/errors.js';
import type { Learner, Readout } from '../../core/learner.js';
import type { ModelDetail } from '../../core/model-detail.js';
import { type ArrayPage, type PagedArray, type PagedArrays } from '../../core/paged-array.js';
import { inputBatch } from '../../core/predictor.js';
import { byKey } from '../keyed.js';
import { assignKeyed } from './model-versions.js';
import type { Monitor } from './monitor.js';
import type { Replaced, CandidateSet } from './candidates.js';
import type { ModelMetrics, LearnStatus } from './model-metrics.js';

/** What changed up to a barrier whose commit has not been seen yet. */
interface Step {
  progress: number;
  status: LearnStatus;
  /** For each of the replica's arrays. */
  pages: ArrayPage[][];
  replaced: Replaced;
}

/**
 * A copy of a step's models and metrics as of the last commit, while the operator runs ahead. It is made between epochs,
 * and then applies the pages that change. Per-key models are not copied: it keeps their previous values instead.
 */
export class Replica {
  /** Left out until the moment of the copy has been committed. */
  private status?: LearnStatus;
  private readonly pending: Step[] = [];
  private readonly pairs: [live: PagedArray, copy: PagedArray][] = [];
  private readonly metrics: ModelMetrics;
  private readonly models: { learner: Learner; readout: Readout }[];

  constructor(
    private readonly candidateSet: CandidateSet,
    private readonly monitor: Monitor,
    private readonly by: readonly string[],
    progress: number,
  ) {
    this.metrics = monitor.metrics.blank();
    this.follow(monitor.metrics.arrays, this.metrics.arrays);
    this.models = candidateSet.emptyLearners().map(({ live, learner }) => {
      if (by.length === 0) this.follow(live.arrays, learner.arrays);
      return { learner, readout: learner.readout() };
    });
    candidateSet.replaced = new Map();
    this.pending.push({ progress, status: monitor.status(), pages: [], replaced: new Map() });
  }

  get isReady(): boolean {
    return this.status !== undefined;
  }

  /** Call it at a barrier, before the state is handed over. */
  atBarrier(progress: number): void {
    const { candidateSet } = this;
    const pages = this.pairs.map(([live]) => live.copyPages('changed'));
    this.pending.push({ progress, status: this.monitor.status(), pages, replaced: candidateSet.replaced! });
    candidateSet.replaced = new Map();
  }

  advance(committed: number): void {
    while (this.pending.length > 0 && this.pending[0].progress <= committed) {
      const { status, pages } = this.pending.shift()!;
      pages.forEach((own, at) => own.forEach(([page, bytes]) => this.pairs[at][1].restore(page, bytes)));
      this.status = status;
    }
  }

  close(): void {
    this.candidateSet.replaced = undefined;
  }

  detail(recent: readonly RecordBatch[]): ModelDetail {
    const { by, status } = this;
    const shape = by.length === 0 ? this.models[status!.serving.at].readout.shape(recent) : {};
    return { ...this.metrics.detail(status!), by, ...shape };
  }

  /** With per-key models, no epoch may run meanwhile. */
  async predict(
    given: readonly Row[],
    inputs: readonly Field[],
    explain: boolean,
  ): Promise<(Row | FreshetError)[]> {
    const faults = new Map<number, string>();
    const rows = inputBatch(given, inputs, faults);
    const { at } = this.status!.serving;
    let { version } = this.status!.serving;
    const { learner, readout } = this.models[at];
    const outcomes = new Array<Row | FreshetError>(given.length);
    const answerer = (): ((row: number) => void) => {
      const answer = readout.bind(rows, explain);
      return (row) => {
        const outcome = faults.has(row) ? new FreshetError(faults.get(row)) : answer(row);
        outcomes[row] =
          outcome instanceof Error ? outcome : Object.assign(outcome, { model_version: version });
      };
    };
    if (this.by.length === 0) {
      const answer = answerer();
      for (let row = 0; row < given.length; row++) answer(row);
      return outcomes;
    }

    const keys = new KeyIndex(given.length);
    const keyColumns = this.by.map((name) => column(rows, name));
    const { order, starts } = byKey(keys.add(keyColumns, given.length), keys.size);
    // Taken before the read, since a commit may be seen during it.
    const since = [...this.pending.map(({ replaced }) => replaced), this.candidateSet.replaced!];
    const latest = await this.candidateSet.storedModels(at, keys);
    const answer = answerer();
    for (let id = 0; id < keys.size; id++) {
      const key = keys.keyOf(id);
      const earliest = since.map((replaced) => replaced.get(at)).find((models) => models?.has(key));
      const stored = earliest ? earliest.get(key) : latest.get(id);
      version = assignKeyed(learner.arrays, stored, this.candidateSet.members[at].blank!);
      order.subarray(starts[id], starts[id + 1]).forEach(answer);
    }
    return outcomes;
  }

  private follow(live: PagedArrays, copies: PagedArrays): void {
    for (const [name, array] of Object.entries(live)) {
      for (const [page, bytes] of array.copyPages('all')) copies[name].restore(page, bytes);
      this.pairs.push([array, copies[name]]);
    }
  }
}
