import { setImmediate as nextTurn } from 'node:timers/promises';
import { Subject } from 'rxjs';
import type { Row } from '../core/batch/batch.js';
import { type Duration, MILLISECOND, parseDuration, wallClock } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { Scratch } from '../core/files.js';
import { toJsonText } from '../core/json.js';
import type { ModelReport } from '../core/learner.js';
import { DIFF } from '../core/micro-batch.js';
import { unknownName } from '../core/names.js';
import { type Hooks, plan, type PlannedJob, type RunningJob, start } from '../runtime/bootstrap.js';
import { type JobOptions, settingsOf } from '../topology/settings.js';
import { checkTopology } from '../topology/check.js';
import type { ParamValue, Topology } from '../topology/topology.js';
import { JobMonitor } from '../runtime/monitor/job-monitor.js';
import type { Source } from '../sources/custom/custom-source.js';

/** The options of `TestDriver.start`. */
export interface TestDriverOptions extends Pick<
  JobOptions,
  'params' | 'batchSize' | 'cacheSize' | 'onWarning'
> {
  /** The number of partitions of each source. The default is 1. */
  partitions?: Readonly<Record<string, number>>;
  /** Where the clock starts. The default is the real time. It moves only by `advanceClock`. */
  clock?: Date;
}

/**
 * Runs a topology live on the real engine, with sources in memory and no sinks. Each source needs a `schema`.
 * Every call returns when all that it caused has been committed.
 */
export class TestDriver {
  private readonly scratch = new Scratch();
  private readonly checkpoint = this.scratch.path('checkpoint');
  private readonly inputs = new Map<string, object[][]>();
  private readonly outputs = new Map<string, { rows: Row[]; taken: number }>();
  private closers: (() => Promise<void>)[] = [];
  private job?: RunningJob & { planned: PlannedJob };
  private now: number;

  private constructor(
    private topology: object,
    private readonly options: TestDriverOptions,
  ) {
    this.now = options.clock ? options.clock.getTime() * MILLISECOND : wallClock();
  }

  /** Plans the topology and starts it, with an empty checkpoint. */
  static async start<Input extends string, Params extends Record<string, ParamValue>>(
    topology: Topology<Input, Params>,
    options: TestDriverOptions = {},
  ): Promise<TestDriver> {
    const driver = new TestDriver(topology, options);
    driver.warnOfUnknown(options, ['params', 'batchSize', 'cacheSize', 'onWarning', 'partitions', 'clock']);
    await driver.restart().catch(async (error: unknown) => {
      await driver.stop();
      throw error;
    });
    return driver;
  }

  /** Adds rows to a source, and processes them. */
  async send(source: string, rows: readonly object[], partition = 0): Promise<void> {
    this.queue(source, rows, partition);
    await this.settle();
  }

  /** Adds rows to a source as a backlog, for the next call to process. */
  queue(source: string, rows: readonly object[], partition = 0): void {
    const partitions = this.inputs.get(source);
    if (!partitions) throw new FreshetError(unknownName('source', source, [...this.inputs.keys()]));
    if (!Number.isInteger(partition) || partition < 0)
      throw new FreshetError(`there is no partition ${partition}; they are numbered from 0`);
    while (partitions.length <= partition) partitions.push([]);
    partitions[partition] = partitions[partition].concat(rows);
  }

  /** Moves the wall clock, by which sources go idle and tables are refreshed. */
  async advanceClock(by: Duration): Promise<void> {
    this.now += parseDuration(by);
    await this.settle();
  }

  /** Processes what is left, and closes every window, as the end of a replay does. */
  async end(): Promise<void> {
    await this.settle();
    await this.running.task.finish();
    await nextTurn();
  }

  /** Drops all that is in memory, and starts again from the checkpoint: with a changed topology, if one is given. */
  async restart<Input extends string, Params extends Record<string, ParamValue>>(
    options: {
      topology?: Topology<Input, Params>;
      reset?: JobOptions['reset'];
      keep?: JobOptions['keep'];
    } = {},
  ): Promise<void> {
    const { topology, reset, keep } = options;
    this.warnOfUnknown(options, ['topology', 'reset', 'keep']);
    await this.halt();
    const { partitions = {}, params, batchSize, cacheSize, onWarning = () => {} } = this.options;
    const checked = checkTopology((this.topology = topology ?? this.topology));
    const names = Object.keys(checked.sources);
    // A changed topology may have dropped a source that the first one had.
    const stray = Object.keys(partitions).find((name) => !names.includes(name) && !this.inputs.has(name));
    if (stray !== undefined) throw new FreshetError(`partitions: ${unknownName('source', stray, names)}`);
    const sources = names.map((name) => [name, { from: this.memorySource(name, partitions[name] ?? 1) }]);
    const sinks = Object.keys(checked.sinks).map((name) => [name, 'none']);
    const overrides = {
      sources: Object.fromEntries(sources) as JobOptions['sources'],
      sinks: Object.fromEntries(sinks) as JobOptions['sinks'],
    };
    const settings = settingsOf(
      this.topology,
      { params, batchSize, cacheSize, onWarning, ...overrides, reset, keep, checkpoint: this.checkpoint },
      true,
    );
    const hooks: Hooks = {
      signal: new AbortController().signal,
      onWaiting: () => {},
      now: () => this.now,
      monitor: new JobMonitor(settings),
      defer: (close) => this.closers.push(close),
      subscribers: (name) => this.collector(name),
    };
    const planned = await plan({ ...settings, durable: false }, hooks);
    this.job = { ...(await start(planned, hooks)), planned };
  }

  /** The rows that an output, or `rejected`, has committed since the last call. */
  read<Result extends object = Row>(output: string): Result[] {
    const found = this.output(output);
    return found.rows.slice(found.taken, (found.taken = found.rows.length)) as Result[];
  }

  /** All that an output holds now. In an updating output, rows that were taken back are gone. */
  table<Result extends object = Row>(output: string): Result[] {
    const held = new Map<string, Row[]>();
    this.output(output).rows.forEach(({ [DIFF]: diff, ...row }, at) => {
      const key = diff === undefined ? String(at) : toJsonText(row);
      if (diff !== -1) held.set(key, [...(held.get(key) ?? []), row]);
      else if (!held.get(key)?.pop()) throw new Error(`${output} took back a row that it never gave: ${key}`);
    });
    return [...held.values()].flat() as Result[];
  }

  /** How a model is doing, by the name given to `learn`. */
  model(name: string): ModelReport {
    const { models } = this.running;
    if (!models.has(name)) throw new FreshetError(unknownName('model', name, [...models.keys()]));
    return models.get(name)!.report();
  }

  /** The number of keys and of buffered runs of rows in the checkpoint. It falls to 0 once the watermark has passed everything. */
  async stateSize(): Promise<number> {
    const { jobContext, manifest } = this.running.planned;
    let entries = 0;
    for (const { id } of manifest.states) entries += (await jobContext.checkpoint.measure(id)).entries;
    return entries;
  }

  /** Ends the job, and removes its checkpoint. */
  async stop(): Promise<void> {
    await this.halt();
    this.scratch.remove();
  }

  /** The job's warnings are dropped unless `onWarning` is given. These are mistakes in the test, so they are always shown. */
  private warnOfUnknown(options: object, known: readonly string[]): void {
    const { onWarning = (message) => console.warn(`warning: ${message}`) } = this.options;
    for (const name of Object.keys(options).filter((other) => !known.includes(other)))
      onWarning(`TestDriver: ${unknownName('option', name, known)}; it is ignored`);
  }

  private get running(): NonNullable<TestDriver['job']> {
    if (!this.job) throw new FreshetError('the driver is not running; restart it');
    return this.job;
  }

  private async settle(): Promise<void> {
    await this.running.task.catchUp();
    await nextTurn();
  }

  private async halt(): Promise<void> {
    this.job = undefined;
    for (const close of this.closers.splice(0).reverse()) await close();
  }

  private output(name: string): { rows: Row[]; taken: number } {
    if (!this.outputs.has(name))
      throw new FreshetError(unknownName('output', name, [...this.outputs.keys()]));
    return this.outputs.get(name)!;
  }

  private collector(name: string): Subject<Row> {
    if (!this.outputs.has(name)) this.outputs.set(name, { rows: [], taken: 0 });
    const subject = new Subject<Row>();
    subject.subscribe((row) => this.output(name).rows.push(row));
    return subject;
  }

  private memorySource(name: string, count: number): Source<number> {
    if (!this.inputs.has(name))
      this.inputs.set(
        name,
        Array.from({ length: count }, () => []),
      );
    const partitions = this.inputs.get(name)!;
    return {
      id: name,
      get partitions() {
        return partitions.length;
      },
      read({ partition, position = 0, limit }) {
        const rows = partitions[partition].slice(position, position + limit);
        return Promise.resolve({ rows, position: position + rows.length });
      },
    };
  }
}
