import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FreshetError, within } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import type { Figures, ModelReport } from '../../core/learner.js';
import { unknownName } from '../../core/names.js';
import type { LearnStep } from '../../frame/steps/learn.js';
import type { Transformer } from '../../ml/core/stage.js';
import { withPlan } from '../bootstrap.js';
import { JobRunner } from '../job.js';
import { type ReplayJobOptions, type Settings, settingsOf } from '../../topology/settings.js';
import { checkTopology } from '../../topology/check.js';
import { candidatesOf, type TrialParams, type SearchSpace } from './search-space.js';
import { exportModel } from './versions.js';

export interface TuneOptions
  extends
    SearchSpace,
    Pick<ReplayJobOptions, 'sources' | 'params' | 'batchSize' | 'cacheSize' | 'onWarning'> {
  /** Needed if the topology has several. */
  model?: string;
  metric?: string;
  /** Is given each replay as it starts. */
  onPass?(job: JobRunner, pass: number, passes: number): unknown;
}

export interface Tuning {
  model: string;
  metric: keyof Figures;
  passes: number;
  /** Best first. */
  ranking: ({ params: TrialParams } & Figures)[];
  /** Left out if each key has its own. */
  winner?: Transformer;
}

/** Each with whether more is better. The first that a model has is its default. */
const METRICS: Partial<Record<keyof Figures, boolean>> = {
  auc: true,
  accuracy: true,
  rmse: false,
  distance: false,
  logLoss: false,
  mae: false,
  quantileLoss: false,
};

/** What some params make of the step that is tuned. */
interface Probe {
  name: string;
  step: LearnStep;
  /** Digests of its model, and of all else that bears on its figures. */
  model: string;
  rest: string;
}

/**
 * Replays history for each candidate, and ranks them. Those that differ only in the model go as challengers through one
 * replay. A param that leaves the model as it is gets replays of its own, since it may reach a function, whose meaning cannot be seen.
 */
export async function tune(topology: object, options: TuneOptions): Promise<Tuning> {
  const { sources, params: fixed, batchSize, cacheSize } = options;
  const said = new Set<string>();
  const onWarning = (message: string): void =>
    void (said.size < said.add(message).size && options.onWarning?.(message));
  const sinks = Object.fromEntries(Object.keys(checkTopology(topology).sinks).map((name) => [name, 'none']));
  const settingsFor = (params: TrialParams): Settings =>
    settingsOf(
      topology,
      { sources, sinks, batchSize, cacheSize, onWarning, params: { ...fixed, ...params } },
      false,
    );

  const candidates = [];
  for (const given of candidatesOf(options)) {
    const settings = settingsFor(given);
    const params = Object.fromEntries(
      Object.keys(given).map((name) => [name, settings.topology.params[name]]),
    );
    candidates.push({
      params,
      ...(await within(`with ${JSON.stringify(params)}`, () => probe(settings, options.model))),
    });
  }
  const [first] = candidates;
  const outside: string[] = [];
  for (const name of Object.keys(first.params)) {
    const other = candidates.find(({ params }) => params[name] !== first.params[name])?.params[name];
    if (other === undefined) continue;
    const varied = { ...first.params, [name]: other };
    const known = candidates.find(({ params }) => fingerprint(params) === fingerprint(varied));
    if ((known ?? (await probe(settingsFor(varied), options.model))).model === first.model)
      outside.push(name);
  }
  const passes = new Map<string, typeof candidates>();
  for (const candidate of candidates) {
    const key = fingerprint(
      candidate.rest,
      outside.map((name) => candidate.params[name]),
    );
    passes.set(key, [...(passes.get(key) ?? []), candidate]);
  }

  const tuning: Tuning = { model: first.name, metric: 'auc', passes: passes.size, ranking: [] };
  for (const [at, group] of [...passes.values()].entries()) {
    const checkpoint = await mkdtemp(join(tmpdir(), 'freshet-tune-'));
    try {
      const job = new JobRunner({
        ...settingsFor(group[0].params),
        checkpoint,
        onlyModel: first.name,
        adjustLearning: comparisonOf(first.name, group),
      });
      await job.started;
      await options.onPass?.(job, at + 1, passes.size);
      const report = (await job.done).models[first.name];
      const entries = group.map(({ params }, n) => ({
        params,
        ...figuresOf(report.candidates?.[n] ?? report),
      }));
      tuning.metric = metricOf(entries[0], options.metric);
      const badness = (entry: Figures): number =>
        (entry[tuning.metric] ?? NaN) * (METRICS[tuning.metric] ? -1 : 1);
      if (entries.every((entry) => Number.isNaN(badness(entry))))
        throw new FreshetError(
          `the replay gave no ${tuning.metric}: ${report.learned} labels were learned from, and ${report.unmatched} matched no row`,
        );
      tuning.ranking = [...tuning.ranking, ...entries].sort(
        (a, b) =>
          badness(a) - badness(b) || Number(Number.isNaN(badness(a))) - Number(Number.isNaN(badness(b))),
      );
      const best = entries.indexOf(tuning.ranking[0]);
      if (best >= 0)
        tuning.winner =
          first.step.by.length > 0
            ? undefined
            : (await exportModel(checkpoint, first.name, String(best))).model;
    } finally {
      await rm(checkpoint, { recursive: true, force: true });
    }
  }
  return tuning;
}

async function probe(settings: Settings, wanted: string | undefined): Promise<Probe> {
  const found: Probe[] = [];
  const adjustLearning: Settings['adjustLearning'] = (name, step, inputs) => {
    const pipeline = step.candidates[0].model as unknown as { withParts(): { params: object }[] };
    const model = fingerprint(
      pipeline
        .withParts()
        .slice(1)
        .map((part) => [part.constructor.name, part.params]),
      step.candidates[0].warmStart?.toString(),
    );
    found.push({ name, step, model, rest: fingerprint(inputs, step.labels, step.by, step.retrain) });
    return step;
  };
  await withPlan({ ...settings, adjustLearning }, () => undefined);
  const names = found.map(({ name }) => name);
  if (found.length === 0) throw new FreshetError('the topology has no learn step to tune');
  if (wanted === undefined && found.length > 1)
    throw new FreshetError(`choose one with --model: ${names.join(', ')}`);
  const chosen = found.find(({ name }) => name === (wanted ?? name));
  if (!chosen) throw new FreshetError(unknownName('model', wanted!, names));
  return chosen;
}

function comparisonOf(name: string, group: readonly Probe[]): Settings['adjustLearning'] {
  const candidates = group.map(({ step }, at) => ({ ...step.candidates[0], name: String(at) }));
  const quiet = {
    promotion: false,
    isTrial: true,
    versions: { every: 1, keep: 0 },
    drift: { auto: false, adwin: false, pageHinkley: false, psi: false },
  } as const;
  return (own, step) => (own === name ? { ...step, ...quiet, candidates } : step);
}

function figuresOf(report: Figures | ModelReport): Figures {
  return Object.fromEntries(Object.entries(report).filter(([name]) => Object.hasOwn(METRICS, name)));
}

function metricOf(figures: Figures, wanted: string | undefined): keyof Figures {
  const known = (Object.keys(METRICS) as (keyof Figures)[]).filter((name) => name in figures);
  if (known.length === 0)
    throw new FreshetError(
      'a model that finds anomalies has no loss to rank by; compare replays of it instead',
    );
  const metric = known.find((name) => name === (wanted ?? name));
  if (!metric) throw new FreshetError(unknownName('metric', wanted!, known));
  return metric;
}
