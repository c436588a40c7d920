import type { RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { rowsBetweenCalls, YIELD_EVERY, yieldToEventLoop } from '../../core/event-loop.js';
import type { Answers, BoundLearner, Learner } from '../../core/learner.js';
import {
  assignSnapshot,
  type PagedArrays,
  type Snapshot,
  snapshotOf,
  withPrefix,
} from '../../core/paged-array.js';
import type { WorkerPool } from '../../kernels/workers/worker-pool.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { byKey } from '../keyed.js';
import type { TrainingSchedule } from './training-schedule.js';
import { LogisticRuns } from './logistic-runs.js';
import { ModelVersionStore, assignKeyed, encodeKeyed } from './model-versions.js';
import { PredictionBuffer } from './prediction-buffer.js';

export interface Candidate {
  name: string;
  create(): Learner;
}

export interface CandidateSetup {
  /** The first serves until another is promoted. */
  candidates: readonly Candidate[];
  /** The columns by which each key has models of its own. */
  by: readonly string[];
  versions: { every: number; keep: number };
}

interface Member {
  id: number;
  name: string;
  learner: Learner;
  /** With `by`, what the model of a new key begins as. */
  blank?: Snapshot;
}

/** The models, bound to the rows of an epoch. */
export interface BoundCandidates {
  /** The rows that some candidate cannot take. */
  faults: Map<number, string>;
  /** The most entries that a range should have. */
  most: number;
  /** Runs each candidate over a range of the schedule. */
  perform(schedule: TrainingSchedule, from: number, to: number): Promise<void>;
}

/** The previous values of per-key models that have changed, by the index of the candidate and then by key. A new key had none. */
export type Replaced = Map<number, Map<string, string | undefined>>;

export const CANDIDATE_PAGES = 'w';
const PROMOTIONS_KEPT = 100;
/** Loading and storing a key's model takes about as long as this many entries. */
const SWAP_COST = 100;
/** Models that go a row at a time are given this many entries between two turns of the event loop. */
const MOST_ENTRIES = 16_384;

/** The candidates of a `learn` step: their state, which one serves, and the versions that are kept of it. */
export class CandidateSet {
  readonly members: Member[] = [];
  /** The index of the candidate that serves. */
  serving = 0;
  /** A pinned version, which serves and does not learn. */
  frozen?: { version: number; learner: Learner };
  /** When `Replica` sets this map, each per-key model's previous value is recorded in it before an update. */
  replaced?: Replaced;
  /** How many fitted models this run has put in force. */
  installed = 0;
  private scratch = new Float64Array(0);

  private constructor(
    private readonly setup: CandidateSetup,
    private readonly state: OperatorState,
    private readonly versionStore: ModelVersionStore,
    /** A bucket for each candidate. */
    private readonly keyedModels: KeyedStore,
  ) {}

  static async open(setup: CandidateSetup, state: OperatorState): Promise<CandidateSet> {
    const candidateSet = new CandidateSet(
      setup,
      state,
      await ModelVersionStore.open(state),
      await state.keyed('k'),
    );
    await candidateSet.loadCandidates();
    await candidateSet.chooseServing();
    return candidateSet;
  }

  /** Whether there is one candidate and no pinned version, so that its predictions are the served ones. */
  get isAlone(): boolean {
    return this.members.length === 1 && !this.frozen;
  }

  get isKeyed(): boolean {
    return this.setup.by.length > 0;
  }

  get isPinned(): boolean {
    return this.versionStore.register.pinned !== null;
  }

  /** The version of what serves, unless each label changes that. */
  get fixedVersion(): number | undefined {
    return this.frozen?.version ?? this.members[this.serving].learner.fitVersion;
  }

  /** Stores arrays for as long as the candidate at `at` is in the topology. */
  keepFor(at: number, arrays: PagedArrays): Promise<void> {
    return this.state.pages(CANDIDATE_PAGES, withPrefix(String(this.members[at].id), arrays));
  }

  /** An empty learner like each that may serve: the candidates, and then the pinned version. */
  emptyLearners(): { live: Learner; learner: Learner }[] {
    const { members, frozen, serving } = this;
    const { candidates } = this.setup;
    return [
      ...members.map(({ learner }, at) => ({ live: learner, learner: candidates[at].create() })),
      ...(frozen ? [{ live: frozen.learner, learner: candidates[serving].create() }] : []),
    ];
  }

  /** The encoded models that the candidate at `at` has for these keys, by their numbers. */
  storedModels(at: number, keys: KeyIndex): Promise<Map<number, string>> {
    return this.keyedModels.getIndexed(this.members[at].id, keys);
  }

  /** It ends the use of the one before. */
  newPredictionBuffer(length: number): PredictionBuffer {
    return new PredictionBuffer(
      length,
      this.members.map(({ id }) => id),
      this.isAlone,
      (size) => {
        if (size > this.scratch.length) this.scratch = new Float64Array(Math.ceil(1.25 * size));
        return this.scratch.subarray(0, size);
      },
    );
  }

  promote(winner: number, version: number, time: number): void {
    const { register } = this.versionStore;
    this.serving = winner;
    register.serving = this.members[winner].id;
    register.promotions = [
      ...register.promotions,
      { version, time, candidate: this.members[winner].name },
    ].slice(-PROMOTIONS_KEPT);
  }

  /** How many more labels there are to the next version that is kept. */
  labelsToVersion(learned: number): number {
    const { versions } = this.setup;
    return this.isKeyed || versions.keep === 0 ? Infinity : versions.every - (learned % versions.every);
  }

  /** A batch model has a version for each fit instead. */
  keepVersion(version: number, time: number): void {
    if (this.members[this.serving].learner.fitVersion === undefined) this.storeServing(version, time);
  }

  /** Puts a new fit of the candidate at `at` in force. */
  install(at: number, putInForce: (version: number) => void, version: number, time: number): void {
    putInForce(version);
    this.installed++;
    if (at === this.serving && this.setup.versions.keep > 0) this.storeServing(version, time);
  }

  private storeServing(version: number, time: number): void {
    const { id, learner } = this.members[this.serving];
    this.versionStore.add(
      { version, time, candidate: id },
      snapshotOf(learner.arrays),
      this.setup.versions.keep,
    );
  }

  bind(
    inputs: RecordBatch,
    predictionBuffer: PredictionBuffer,
    workers: WorkerPool,
    warn: Warn,
  ): BoundCandidates {
    const bound = this.members.map(({ learner }) => learner.bind(inputs));
    const frozen = this.frozen?.learner.bind(inputs);
    const runs = new LogisticRuns(bound, predictionBuffer.own, inputs.numRows, workers);
    return {
      // Per-key models take the whole schedule at once, so that each is loaded once.
      most: this.isKeyed
        ? Infinity
        : Math.min(rowsBetweenCalls(), runs.isWhole && !frozen ? Infinity : MOST_ENTRIES),
      faults: new Map(bound.toReversed().flatMap(({ faults }) => [...faults])),
      perform: async (schedule, from, to) => {
        if (this.isKeyed) return this.performByKey(bound, inputs, predictionBuffer, schedule);
        const hasRun = await runs.perform(schedule, from, to);
        let scored: Int32Array | undefined;
        for (const [at, model] of [...bound, frozen].entries()) {
          const name = this.members[at]?.name ?? 'the pinned version';
          model?.prepare?.((scored ??= schedule.scoredIn(from, to)), (message) =>
            warn(`${name}: ${message}`),
          );
        }
        for (const [at, model] of bound.entries())
          if (!hasRun || !model.logistic) perform(model, schedule, from, to, predictionBuffer.own[at]);
        if (frozen) perform({ ...frozen, learn() {} }, schedule, from, to, predictionBuffer.served);
      },
    };
  }

  /** Frees some of the per-key models of candidates that are gone. */
  async sweep(limit: number): Promise<void> {
    const gone = this.keyedModels.bucketIds().find((id) => !this.members.some((member) => member.id === id));
    if (gone !== undefined) await this.keyedModels.take(gone, (_key, taken) => taken < limit);
  }

  /** Per-key models are independent, so one learner loads each key's state in turn, and runs all of that key's entries. */
  private async performByKey(
    bound: readonly BoundLearner[],
    inputs: RecordBatch,
    predictionBuffer: PredictionBuffer,
    schedule: TrainingSchedule,
  ): Promise<void> {
    const keys = new KeyIndex(inputs.numRows);
    const ids = keys.add(
      this.setup.by.map((name) => column(inputs, name)),
      inputs.numRows,
    );
    const { order, starts } = byKey(
      schedule.rows.subarray(0, schedule.length).map((row) => ids[row]),
      keys.size,
    );
    for (const [at, { id: bucket, learner, blank }] of this.members.entries()) {
      const stored = await this.storedModels(at, keys);
      const replaced = this.replaced && (this.replaced.get(at) ?? this.replaced.set(at, new Map()).get(at)!);
      for (let id = 0, work = 0; id < keys.size; id++) {
        const entries = order.subarray(starts[id], starts[id + 1]);
        if (entries.length === 0) continue;
        if ((work += entries.length + SWAP_COST) >= YIELD_EVERY) {
          await yieldToEventLoop(work);
          work = 0;
        }
        const before = assignKeyed(learner.arrays, stored.get(id), blank!);
        let learned = before;
        for (const entry of entries) {
          perform(bound[at], schedule, entry, entry + 1, predictionBuffer.own[at]);
          if (!Number.isNaN(schedule.labels[entry])) learned++;
          else if (at === 0) predictionBuffer.versions[schedule.rows[entry]] = learned;
        }
        if (learned === before) continue;
        const key = keys.keyOf(id);
        if (replaced && !replaced.has(key)) replaced.set(key, stored.get(id));
        this.keyedModels.put(bucket, key, encodeKeyed(learned, learner.arrays));
      }
    }
  }

  /** A candidate keeps its state while its name and its meaning stay the same. */
  private async loadCandidates(): Promise<void> {
    const { setup, versionStore, members } = this;
    const { register } = versionStore;
    register.isKeyed = this.isKeyed;
    for (const [at, { name, create }] of setup.candidates.entries()) {
      const learner = create();
      const known = register.candidates.find(
        (other) => other.name === name && other.meaning === learner.meaning,
      );
      const member: Member = { id: known?.id ?? register.nextId++, name, learner };
      members.push(member);
      await learner.refitting?.open();
      if (!known || register.isKeyed) learner.warmUp();
      if (register.isKeyed) member.blank = snapshotOf(learner.arrays);
      else await this.keepFor(at, withPrefix('model', learner.arrays));
      versionStore.define(member.id, learner.definition());
    }
    for (const { id } of register.candidates.filter(
      (old) => !members.some((member) => member.id === old.id),
    )) {
      await this.state.dropPages(CANDIDATE_PAGES, `${id}.`);
      versionStore.define(id, undefined);
      versionStore.dropVersions(({ candidate }) => candidate === id);
    }
    register.candidates = members.map(({ id, name, learner: { meaning, fitVersion, refitting } }) => ({
      ...{ id, name, meaning },
      ...(fitVersion !== undefined && { batch: refitting ? ('retrained' as const) : ('fixed' as const) }),
    }));
  }

  private async chooseServing(): Promise<void> {
    const { members, versionStore } = this;
    const { register } = versionStore;
    const { pinned } = register;
    const version = register.versions.find((entry) => entry.version === pinned);
    const chosen = members.findIndex(({ id, name }) =>
      pinned === null ? id === register.serving : name === pinned || id === version?.candidate,
    );
    if (pinned !== null && chosen < 0)
      throw new FreshetError(
        `the pinned model, ${pinned}, is of a candidate that is gone; unpin it with "freshet models unpin"`,
      );
    this.serving = Math.max(0, chosen);
    register.serving = members[this.serving].id;
    if (!version) return;
    this.frozen = { version: version.version, learner: this.setup.candidates[chosen].create() };
    assignSnapshot(this.frozen.learner.arrays, await versionStore.snapshot(version.version));
  }
}

function perform(
  model: BoundLearner,
  schedule: TrainingSchedule,
  from: number,
  to: number,
  answers: Answers,
): void {
  const { rows, labels, times } = schedule;
  for (let at = from; at < to; at++) {
    if (Number.isNaN(labels[at])) model.score(rows[at], answers);
    else model.learn(rows[at], labels[at], times[at]);
  }
}
