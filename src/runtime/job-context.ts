import type { Field } from 'apache-arrow';
import { connectorOf } from '../connectors/registry.js';
import { typeName } from '../core/batch/types.js';
import { isChangeColumn, type TableKey } from '../core/change-records.js';
import { FreshetError, within } from '../core/errors.js';
import type { Json } from '../core/json.js';
import { requireNamed, sameName } from '../core/names.js';
import type { RetryContext } from '../core/retry.js';
import type { Transaction } from '../core/sink.js';
import type { EventTimeColumn, Share, SourceReader, SplitPosition } from '../core/source.js';
import type { Engine } from '../frame/engine.js';
import { sortsAsEncoded } from '../operators/aggregate/quantiles.js';
import { withComputed } from '../sources/computed.js';
import { withEventTime } from '../sources/event-time.js';
import { type SortedPosition, SortedReader } from '../sources/sorted.js';
import type { Checkpoint } from '../state/checkpoint/checkpoint.js';
import type { ChangePlan } from './commit/changes.js';
import type { Notifier } from './task/notifier.js';
import type { SourceRecord } from './task/source-operator.js';
import { type OutputObservers, SinkOperator, type SinkRecord } from './task/sink-operator.js';
import { NO_WATERMARK } from './task/watermark-generator.js';
import { sinkFor, sourceFor } from '../topology/connectors.js';
import type { Settings } from '../topology/settings.js';
import type { SourceSpec } from '../topology/topology.js';
import type { WorkerPool } from '../kernels/workers/worker-pool.js';
import type { DroppedFieldCounter } from './monitor/dropped-fields.js';
import type { OutputShape } from './monitor/live-table.js';

/** What opening a job's connectors needs. */
export interface JobContext {
  settings: Settings;
  engine: Engine;
  checkpoint: Checkpoint;
  changes: ChangePlan;
  retryContext: RetryContext;
  workers: WorkerPool;
  /** Notified by a source that has something new. */
  notifier: Notifier;
  /** It is missing where a job is only planned. */
  droppedFields?: DroppedFieldCounter;
  /** In a cluster: where each source begins, and in a task, its share of each and its transaction. */
  startOf?(source: string): Json | undefined;
  shareOf?(source: string): Share;
  transaction?: Transaction;
  /** Registers something to close when the job ends. */
  defer(close: () => Promise<void>): void;
}

export interface OpenSource {
  reader: SourceReader;
  /** Set if its rows change. */
  table?: TableKey;
  record: Omit<SourceRecord, 'position'>;
  announces: boolean;
  kernelColumns: SourceReader['kernelColumns'];
  /** What a commit stores of the position of `reader`. The keys of its entries are the names of records. */
  positionToCommit(unread: number): SplitPosition;
  /** Is given each position of `reader` once it has been committed. */
  onCommit(position: Json): void;
}

/** Opens a source where the checkpoint left it, with its computed columns and its sorting. */
export function openSource(name: string, jobContext: JobContext): Promise<OpenSource> {
  const { settings, engine, checkpoint, changes, retryContext, notifier } = jobContext;
  const spec = settings.topology.sources[name];
  return within(`source "${name}"`, async () => {
    const source = sourceFor(name, settings, engine.database);
    const storedAs = checkpoint.record(`source/${name}`)
      ? name
      : (formerName(name, source.identity, jobContext) ?? name);
    const stored = checkpoint.record<SourceRecord>(`source/${storedAs}`);
    const entries = checkpoint.recordsOf<Json>(entriesKind(storedAs));
    const sorting = stored?.sorted ? (stored.position as SortedPosition) : undefined;
    // The members of a cluster may each know the brokers by other names, and have agreed on the topics.
    const isMoved = stored !== undefined && !jobContext.shareOf && stored.identity !== source.identity;
    const isHalfSorted = !spec.sort && sorting !== undefined && sorting.total > 0;
    if (isMoved)
      changes.note('lost', name, `the position in ${stored.identity}; the source is now ${source.identity}`);
    else if (isHalfSorted)
      changes.note(
        'lost',
        name,
        'the position in a sorted read that is not finished; the source is no longer sorted',
      );
    const resumes = !changes.isReset(name) && !isMoved && !isHalfSorted;

    const position = resumes ? (sorting ? sorting.from : stored?.position) : undefined;
    const context = {
      ...retryContext,
      position: position ?? jobContext.startOf?.(name),
      entries: resumes ? entries : [],
      share: jobContext.shareOf?.(name),
      follow: settings.live,
      mayGrow: settings.live || settings.keepOpen,
      eventTime: eventTimeOf(spec),
      onArrival: () => notifier.notify(),
    };
    const own = await source.open(context);
    // A worker can start while the job is planned. What a stored position has read is not known yet.
    if (!position && !spec.sort) jobContext.workers.anticipate(own.backlog ?? 0);
    watchDroppedFields(own, (fields) => jobContext.droppedFields?.add(name, fields, retryContext.warn));
    let reader = own;
    jobContext.defer(() => reader.close());
    reader = await withComputed(reader, spec.computed ?? {}, engine.dialect);
    if (spec.eventTime !== undefined)
      ({ reader, name: spec.eventTime } = await within('eventTime', () =>
        withEventTime(reader, spec.eventTime!, engine.dialect),
      ));
    const table = await tableKeyOf(spec, own.key, reader.fields);
    if (table && resumes && position !== undefined) changes.noteTable(name);
    if (!table && stored) changes.noteAppending(name);
    // What follows the sorted rows passes as one partition, and several cannot be merged in any fixed order.
    if (spec.sort && context.mayGrow && (reader.partitions > 1 || connectorOf(spec.from))) {
      throw new FreshetError(
        'sort: true cannot go on past the present end of a source that has partitions; use it in a replay that closes, or set lateness',
      );
    }
    if (spec.sort)
      reader = new SortedReader(
        reader,
        spec.eventTime!,
        resumes ? sorting : undefined,
        retryContext.signal,
        engine.database.options,
      );

    // Positions go on counting after a reset, so that they still put rows in order.
    const partitions =
      stored?.partitions.map((partition) => (resumes ? partition : { ...partition, clock: NO_WATERMARK })) ??
      [];
    // The first commit deletes the stored entries that the reader does not give again, as after a reset or a new name.
    const stale = entries.map(([key]) => [`${entriesKind(storedAs)}/${key}`, undefined] as const);
    return {
      reader,
      table,
      positionToCommit(unread) {
        // A sorted read goes back to an earlier position of its source, so it holds that whole.
        const split = spec.sort ? undefined : own.splitPosition?.(unread);
        const changed = (split?.entries ?? []).map(
          ([key, value]) => [`${entriesKind(name)}/${key}`, value] as const,
        );
        return {
          position: split ? split.position : reader.position(unread),
          entries: [...stale.splice(0), ...changed],
        };
      },
      record: { identity: source.identity, sorted: spec.sort ?? false, partitions },
      announces: source.announces ?? false,
      get kernelColumns() {
        return own.kernelColumns;
      },
      onCommit: (committed) => own.onCommit?.(spec.sort ? (committed as SortedPosition).from! : committed),
    };
  });
}

async function tableKeyOf(
  { key: given, version }: SourceSpec,
  own: readonly string[] | undefined,
  fields: readonly Field[],
): Promise<TableKey | undefined> {
  const columns = fields.filter(({ name }) => !isChangeColumn(name));
  const named = (option: string, names: readonly string[]): Promise<string[]> =>
    within(option, () => names.map((name) => requireNamed(columns, name).name));
  const key = own ?? (given === undefined ? undefined : [given].flat());
  if (!key) return undefined;
  const [order] = await named('version', version === undefined ? [] : [version]);
  const { type } = columns.find(({ name }) => name === order) ?? {};
  if (type && !sortsAsEncoded(type))
    throw new FreshetError(`version: "${order}" is of type ${typeName(type)}; name a number, a time or text`);
  return { key: await named('key', key), version: order };
}

function entriesKind(source: string): string {
  return `position/${encodeURIComponent(source)}`;
}

function eventTimeOf({ eventTime: path, computed = {} }: SourceSpec): EventTimeColumn | undefined {
  if (path === undefined) return undefined;
  return { path, isComputed: Object.keys(computed).some((name) => sameName(name, path)) };
}

/** Any format reports the fields that it drops with its chunks. This sees them before a sorted read gathers those. */
function watchDroppedFields(
  reader: SourceReader,
  report: (fields: ReadonlyMap<string, number>) => void,
): void {
  const read = reader.read.bind(reader);
  reader.read = async (...request) => {
    const chunk = await read(...request);
    if (chunk?.droppedFields?.size) report(chunk.droppedFields);
    return chunk;
  };
}

/** A source that is new takes over the position of one that is gone and read the same place, or it would read every row again. */
function formerName(
  name: string,
  identity: string,
  { checkpoint, settings, changes }: JobContext,
): string | undefined {
  const [former] =
    checkpoint
      .recordsOf<SourceRecord>('source')
      .find(
        ([other, own]) =>
          own.identity === identity &&
          !Object.hasOwn(settings.topology.sources, other) &&
          !changes.renamedSources.has(other),
      ) ?? [];
  if (former === undefined) return undefined;
  changes.renamedSources.add(former);
  if (!changes.isReset(name))
    changes.note(
      'adapt',
      name,
      `a source that goes on from where "${former}" was; to read it from its start, reset it`,
    );
  return former;
}

/** Decides what an output's sink takes over from the checkpoint. The function that it returns then opens the sink. */
export async function prepareSinkOperator(
  output: OutputShape,
  observers: OutputObservers,
  jobContext: JobContext,
): Promise<() => Promise<SinkOperator>> {
  const { settings, engine, checkpoint, changes } = jobContext;
  const { name } = output;
  const sink = await within(`sink "${name}"`, () => sinkFor(name, settings, engine.database));
  const stored = checkpoint.record<SinkRecord>(`sink/${name}`);
  const reset = changes.isReset(name);
  const isSame = stored?.identity === sink?.identity;
  if (!isSame) noteLeftSink(name, jobContext);
  changes.noteOutput(name, !sink ? 'none' : isSame && !reset ? 'kept' : 'new');

  return () =>
    within(`sink "${name}"`, async () => {
      if (!sink) return new SinkOperator(name, observers);
      // The members of a cluster may each know the brokers by other names, so there the sink compares its topic itself.
      const saved = (isSame || jobContext.transaction) && !reset ? stored?.prepared : undefined;
      const kept =
        settings.checkpoint === undefined ? undefined : { id: checkpoint.id, epoch: checkpoint.epoch };
      const writer = await sink.open({
        ...output,
        ...jobContext.retryContext,
        saved,
        reset,
        resetFrom: isSame && reset ? stored?.prepared : undefined,
        checkpoint: kept,
        staging: checkpoint.stagingFolder(name),
        transaction: jobContext.transaction,
        rejectsRefused: settings.rejectRefused.includes(name),
      });
      jobContext.defer(() => writer.close());
      return new SinkOperator(name, observers, {
        identity: sink.identity,
        writer,
        saved,
        isUnused: stored === undefined || stored.isUnused,
        encoding: sink.encoding?.(output.fields, output.updating),
        workers: jobContext.workers,
      });
    });
}

/** After a crash, a sink that the job no longer has may still be owed committed rows, unless those commit with the state. */
export function noteLeftSink(name: string, { checkpoint, changes, transaction }: JobContext): void {
  const stored = checkpoint.record<SinkRecord>(`sink/${name}`);
  if (
    stored &&
    !stored.isUnused &&
    stored.prepared !== null &&
    !transaction &&
    !checkpoint.record('published')
  ) {
    changes.note(
      'lost',
      name,
      `rows committed for ${stored.identity}, which may not have reached it; start once more with that sink to publish them`,
    );
  }
}
