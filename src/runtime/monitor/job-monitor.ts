import { addressOf, connectorOf } from '../../connectors/registry.js';
import { FreshetError, messageOf, type Warn } from '../../core/errors.js';
import type { RunningModel } from '../../core/learner.js';
import { unknownName } from '../../core/names.js';
import { REJECTED, REJECTED_FIELDS } from '../../core/rejection.js';
import { typeName } from '../../core/batch/types.js';
import { shownPath } from '../../formats/list-files.js';
import type { Node } from '../../planner/graph.js';
import type { JobPlan } from '../../planner/planner.js';
import type { SourceOperator } from '../task/source-operator.js';
import type { SinkOperator } from '../task/sink-operator.js';
import { RejectionCounter } from '../task/rejections.js';
import type { Gauge } from '../task/wiring.js';
import type { Settings } from '../../topology/settings.js';
import type { PanelSpec, SinkSpec } from '../../topology/topology.js';
import { DroppedFieldCounter } from './dropped-fields.js';
import { RateHistory } from './history.js';
import { type OutputShape, RetainedRows } from './live-table.js';
import { knownSum, sourceStatus, stepTime } from './status.js';
import type { ClusterStatus, JobStatus, JobView, RateSample, StepStatus } from './view.js';

/** The parts of one task that the monitor reads. A job in a single process has one task. */
export interface MonitoredTask {
  sourceOperators: readonly SourceOperator[];
  sinkOperators: readonly SinkOperator[];
  gauges: ReadonlyMap<Node, Gauge>;
  models: ReadonlyMap<string, RunningModel>;
  stateBytes(node: Node): Promise<number>;
}

const DEFAULT_RETENTION = 10_000;
const SAMPLE_MILLISECONDS = 1000;
const SIZING_MILLISECONDS = 5000;

const sum = (values: readonly number[]): number => knownSum(values) ?? 0;

/** Collects the metrics of a job's tasks, for its summary, its status and its dashboard. */
export class JobMonitor implements JobView {
  readonly tables = new Map<string, RetainedRows>();
  readonly models = new Map<string, RunningModel>();
  readonly savedModels: JobView['savedModels'];
  readonly panels: readonly PanelSpec[];
  readonly rates = new RateHistory();
  readonly droppedFields = new DroppedFieldCounter();
  outputs: readonly OutputShape[] = [];
  rejectionCounter?: RejectionCounter;
  cluster?: () => ClusterStatus;
  private plan?: JobPlan;
  private state: Pick<JobStatus, 'state' | 'error'> = { state: 'starting' };
  private readonly startedAt = Date.now();
  private readonly tasks = new Set<MonitoredTask>();
  /** The counts of tasks that have been removed. */
  private readonly gone = {
    read: new Map<string, number>(),
    written: new Map<string, number>(),
    rows: new Map<Node, number>(),
  };
  private readonly sizes = new Map<Node, number>();
  private sizedAt = -Infinity;
  private timer?: NodeJS.Timeout;

  constructor(private readonly settings: Settings) {
    this.savedModels = settings.topology.models;
    this.panels = settings.topology.panels;
  }

  /** Makes a live table for each output of the plan. */
  describe(plan: JobPlan, warn: Warn): void {
    const { topology, onlyModel } = this.settings;
    const retain = onlyModel === undefined ? topology.retain : 0;
    this.plan = plan;
    this.rejectionCounter = new RejectionCounter(warn, this.keepsRejected);
    this.outputs = [
      ...[...plan.outputs].map(([name, { fields, updating, key }]) => ({ name, fields, updating, key })),
      { name: REJECTED, fields: REJECTED_FIELDS, updating: false, key: undefined },
    ];
    for (const output of this.outputs) {
      const retention = typeof retain === 'object' ? retain[output.name] : retain;
      this.tables.set(
        output.name,
        new RetainedRows(output, typeof retention === 'number' ? retention : DEFAULT_RETENTION),
      );
    }
    const stray = Object.keys(typeof retain === 'object' ? retain : {}).find(
      (name) => !this.tables.has(name),
    );
    if (stray !== undefined)
      throw new FreshetError(`retain: ${unknownName('output', stray, [...this.tables.keys()])}`);
  }

  add(task: MonitoredTask): void {
    this.tasks.add(task);
    for (const [name, model] of task.models) this.models.set(name, model);
  }

  remove(task: MonitoredTask): void {
    const keep = <Key>(counts: Map<Key, number>, key: Key, count: number): unknown =>
      counts.set(key, (counts.get(key) ?? 0) + count);
    if (!this.tasks.delete(task)) return;
    for (const { name, committed } of task.sourceOperators) keep(this.gone.read, name, committed);
    for (const { name, written } of task.sinkOperators) keep(this.gone.written, name, written);
    for (const [node, { rows }] of task.gauges) keep(this.gone.rows, node, rows);
    for (const name of task.models.keys()) this.models.delete(name);
  }

  begin(): void {
    this.state = { state: 'running' };
    this.timer = setInterval(() => this.sample(), SAMPLE_MILLISECONDS).unref();
  }

  end(state: 'finished' | 'stopped' | 'failed', error?: unknown): void {
    clearInterval(this.timer);
    if (this.timer) this.sample();
    this.rates.stepRates = [];
    this.state = state === 'failed' ? { state, error: messageOf(error) } : { state };
    for (const { changes } of this.tables.values()) changes.complete();
  }

  /** Records read in this run, by source. */
  read(): Record<string, number> {
    const { sourceOperators } = this;
    const of = (name: string): number =>
      sum([
        this.gone.read.get(name) ?? 0,
        ...sourceOperators.flatMap((sourceOperator) =>
          sourceOperator.name === name ? sourceOperator.read : [],
        ),
      ]);
    return Object.fromEntries(this.sources.map((name) => [name, of(name)]));
  }

  /** Rows committed in this run, by output. */
  written(): Record<string, number> {
    const sinkOperators = [...this.tasks].flatMap((task) => task.sinkOperators);
    const of = (name: string): number =>
      sum([
        this.gone.written.get(name) ?? 0,
        ...sinkOperators.flatMap((sinkOperator) => (sinkOperator.name === name ? sinkOperator.written : [])),
      ]);
    return Object.fromEntries(this.outputs.map(({ name }) => [name, of(name)]));
  }

  /** How much of the present input has been read, from 0 to 1. */
  get fraction(): number | null {
    const fractions = this.sourceOperators.flatMap(({ fraction }) => fraction ?? []);
    return fractions.length > 0 ? sum(fractions) / fractions.length : null;
  }

  history(): readonly RateSample[] {
    return this.rates.samples;
  }

  status(): JobStatus {
    const { settings, plan, rates, nodes } = this;
    const { topology, live } = settings;
    const sources = this.sourceStatuses();
    const timed = sources.filter(({ name }) => topology.sources[name].eventTime !== undefined);
    const written = this.written();
    void this.measureState();
    const stepOf = (node: Node, id: number): StepStatus => ({
      id,
      name: node.source ?? node.state?.name ?? null,
      kind: node.source !== undefined ? 'source' : node.state ? 'stateful' : 'stateless',
      about: node.about,
      inputs: node.inputs.map((input) => nodes.indexOf(input)),
      rows: this.rowsOf(node),
      rowsPerSecond: rates.stepRates[id] ?? 0,
      stateBytes: node.state ? (this.sizes.get(node) ?? 0) : null,
      ...stepTime(node, this.gaugesOf(node), timed),
    });
    return {
      name: topology.name,
      mode: live ? 'run' : 'replay',
      ...this.state,
      startedAt: this.startedAt,
      fraction: live ? null : this.fraction,
      commits: rates.commits,
      lastCommitAt: rates.lastCommitAt,
      sources,
      steps: nodes.map(stepOf),
      outputs: this.outputs.map(({ name, fields, updating, key = null }) => ({
        name,
        step: name === REJECTED ? null : nodes.indexOf(plan!.outputs.get(name)!.node),
        columns: fields.map((field) => ({ name: field.name, type: typeName(field.type) })),
        updating,
        key,
        sink: shownSink(topology.sinks[name]),
        written: written[name],
      })),
      rejected: this.rejectionCounter?.byReason() ?? [],
      droppedFields: this.droppedFields.counts(),
      models: [...this.models.keys()],
      cluster: this.cluster?.(),
    };
  }

  /** Whether the output `rejected` has a sink. */
  get keepsRejected(): boolean {
    return shownSink(this.settings.topology.sinks[REJECTED]) !== null;
  }

  private get nodes(): readonly Node[] {
    return this.plan?.nodes ?? [];
  }

  private get sources(): string[] {
    return this.nodes.flatMap(({ source }) => source ?? []);
  }

  private get sourceOperators(): SourceOperator[] {
    return [...this.tasks].flatMap((task) => task.sourceOperators);
  }

  private sourceStatuses(): JobStatus['sources'] {
    return Object.entries(this.read()).map(([name, read]) => sourceStatus(name, read, this.sourceOperators));
  }

  private gaugesOf(node: Node): Gauge[] {
    return [...this.tasks].flatMap(({ gauges }) => gauges.get(node) ?? []);
  }

  private rowsOf(node: Node): number {
    return sum([this.gone.rows.get(node) ?? 0, ...this.gaugesOf(node).map(({ rows }) => rows)]);
  }

  private sample(): void {
    const totals = {
      read: sum(Object.values(this.read())),
      written: sum(Object.values(this.written())),
      steps: this.nodes.map((node) => this.rowsOf(node)),
    };
    this.rates.sample(totals, knownSum(this.sourceStatuses().map(({ lag }) => lag)));
  }

  /** If the state's size has ever been asked for, measures it once more, so that the final status is current. */
  async measureLast(): Promise<void> {
    if (this.sizedAt === -Infinity) return;
    this.sizedAt = -Infinity;
    await this.measureState();
  }

  /** Measuring reads the disk, so it is done only when the status is asked for, and the result serves the next request. */
  private async measureState(): Promise<void> {
    if (this.state.state !== 'running' || performance.now() - this.sizedAt < SIZING_MILLISECONDS) return;
    this.sizedAt = Infinity;
    try {
      for (const node of this.nodes.filter(({ state }) => state))
        this.sizes.set(node, sum(await Promise.all([...this.tasks].map((task) => task.stateBytes(node)))));
    } catch {
      // A checkpoint has closed meanwhile.
    }
    this.sizedAt = performance.now();
  }
}

function shownSink({ to }: SinkSpec = { to: 'none' }): string | null {
  if (typeof to !== 'string') return to.id;
  if (to === 'none') return null;
  return to === 'console' ? to : connectorOf(to) ? addressOf(to).shown : shownPath(to);
}
