import { Counter, Gauge, Registry } from 'prom-client';
import type { Figures } from '../../core/learner.js';
import type { JobView } from '../../runtime/monitor/view.js';

/** A value that is not known is left out. */
type Series = [labels: Record<string, string>, value: number | null | undefined];

const STATES = ['starting', 'running', 'finished', 'stopped', 'failed'];
const FIGURES: Record<keyof Figures, string> = {
  auc: 'auc',
  logLoss: 'log_loss',
  accuracy: 'accuracy',
  mae: 'mae',
  rmse: 'rmse',
  distance: 'distance',
  quantileLoss: 'quantile_loss',
  coverage: 'coverage',
  anomalyRate: 'anomaly_rate',
};

const seconds = (milliseconds: number | null | undefined): number | null =>
  typeof milliseconds === 'number' ? milliseconds / 1000 : null;

interface Metric {
  /** One that ends in `_total` is a counter's. */
  name: string;
  help: string;
  series: Series[];
}

/** The job keeps its own counts, so each scrape gets a registry of its own. */
export function registryOf(metrics: readonly Metric[]): Registry {
  const registry = new Registry();
  for (const { name, help, series } of metrics) {
    const known = series.filter(([, value]) => typeof value === 'number');
    if (known.length === 0) continue;
    const setup = { name, help, labelNames: Object.keys(known[0][0]), registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(setup) : new Gauge(setup);
    for (const [labels, value] of known) {
      if (metric instanceof Counter) metric.inc(labels, value!);
      else metric.set(labels, value!);
    }
  }
  return registry;
}

/** The job as it is now. Every metric is listed, even one that has no value in this job. */
export function metricsOf(view: JobView): Metric[] {
  const metrics: Metric[] = [];
  const add = (name: string, help: string, series: Series[] | Series[1]): void =>
    void metrics.push({
      name: `freshet_${name}`,
      help,
      series: Array.isArray(series) ? series : [[{}, series]],
    });

  const status = view.status();
  const latest = view.history().at(-1);
  add('info', 'Names the topology.', [[{ topology: status.name, mode: status.mode }, 1]]);
  add(
    'state',
    'Is 1 for the state that the job is in.',
    STATES.map((state) => [{ state }, +(state === status.state)]),
  );
  add('start_time_seconds', 'When this run began.', seconds(status.startedAt));
  add('commits_total', 'Commits in this run.', status.commits);
  add('last_commit_time_seconds', 'When the last commit was.', seconds(status.lastCommitAt));
  add('commit_duration_seconds', 'The longest commit of the last second.', seconds(latest?.commitTime));
  add(
    'latency_seconds',
    'The longest time from reading a row to publishing it, in the last second.',
    seconds(latest?.latency),
  );

  const { sources, steps, outputs, rejected } = status;
  const partitions = sources.flatMap(({ name: source, partitions: own }) =>
    own.map((partition) => ({ ...partition, labels: { source, partition: partition.name } })),
  );
  add(
    'source_rows_total',
    'Records read.',
    sources.map(({ name, read }) => [{ source: name }, read]),
  );
  add(
    'source_lag_rows',
    'Records that wait to be read.',
    partitions.map(({ labels, lag }) => [labels, lag]),
  );
  add(
    'source_held_log_bytes',
    'The log that a Postgres server keeps for the replication slot.',
    partitions.map(({ labels, heldBytes = null }) => [labels, heldBytes]),
  );
  add(
    'source_watermark_seconds',
    'How far event time has got.',
    partitions.map(({ labels, watermark }) => [labels, seconds(watermark)]),
  );
  add(
    'rejected_rows_total',
    'Rows rejected.',
    rejected.map(({ source, reason, rows }) => [{ source, reason }, rows]),
  );
  add(
    'dropped_fields_total',
    'Records that had a field which is no column of their source.',
    Object.entries(status.droppedFields).flatMap(([source, counts]) =>
      Object.entries(counts).map(([field, records]): Series => [{ source, field }, records]),
    ),
  );
  add(
    'output_rows_total',
    'Rows committed.',
    outputs.map(({ name, written }) => [{ output: name }, written]),
  );

  const labelled = steps.map((step) => ({
    ...step,
    labels: { step: String(step.id), name: step.name ?? '' },
  }));
  add(
    'step_rows_total',
    'Rows that a step has given.',
    labelled.map(({ labels, rows }) => [labels, rows]),
  );
  add(
    'step_state_bytes',
    "An estimate of a step's state.",
    labelled.map(({ labels, stateBytes }) => [labels, stateBytes]),
  );
  add(
    'step_watermark_seconds',
    "A step's watermark.",
    labelled.map(({ labels, watermark }) => [labels, seconds(watermark)]),
  );

  const models = [...view.models].map(([model, running]) => ({ model, report: running.report() }));
  const counts = {
    scored: 'Rows that a model has scored.',
    learned: 'Labels that a model has learned from.',
    unlabelled: 'Rows whose label did not come in time.',
    unmatched: 'Labels for which no row was waiting.',
    drifts: "The times that a model's error was found to have risen.",
  };
  for (const [count, help] of Object.entries(counts))
    add(
      `model_${count}_total`,
      help,
      models.map(({ model, report }) => [{ model }, report[count as keyof typeof counts]]),
    );
  for (const [figure, name] of Object.entries(FIGURES) as [keyof Figures, string][]) {
    const series = models.flatMap(({ model, report }) =>
      [
        ['served', report] as const,
        ['baseline', report.baseline] as const,
        ...Object.entries(report.candidates ?? {}),
      ].map(([candidate, figures]): Series => [{ model, candidate }, figures[figure]]),
    );
    add(`model_${name}`, `The ${name} of the scores as they were given, since the checkpoint began.`, series);
  }

  const { user, system } = process.cpuUsage();
  add('process_cpu_seconds_total', 'Processor time used by the job.', (user + system) / 1e6);
  add('process_resident_memory_bytes', 'Memory used by the job.', process.memoryUsage.rss());
  return metrics;
}
