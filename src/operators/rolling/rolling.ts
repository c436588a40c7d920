import type { Field, RecordBatch } from 'apache-arrow';
import {
  column,
  concatBatches,
  decodeBatch,
  type NamedColumn,
  selectColumns,
  withColumns,
} from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { nullColumn, sequence } from '../../core/batch/reshape.js';
import { decodeList, encodeList, rowEncoder } from '../../core/batch/row-codec.js';
import { yieldToEventLoop } from '../../core/event-loop.js';
import { type MicroBatch, TIME, timesOf, withVisible } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import { DOUBLE, field, INT } from '../../core/batch/types.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import type { OperatorContext } from '../context.js';
import { ExpiringStore } from '../expiring.js';
import { keyed } from '../keyed.js';
import { OrderedInputs } from '../ordered-inputs.js';
import { canSlide, framesSql, type FrameRows, PLACE, type RollingCall, RUN, slide } from './frames.js';

/** The calls that share one PARTITION BY. */
export interface Partitioning {
  keys: readonly string[];
  calls: readonly RollingCall[];
}

export interface RollingSetup {
  fields: readonly Field[];
  partitionings: readonly Partitioning[];
  /** A key starts afresh after this long without a row. */
  ttl: number;
}

/** The letters of the partitionings' stores. */
export const ROLLING_LETTERS = 'ghijklmnopqrstuvwxyz';

/** Adds to each row the results of functions over the earlier rows of its key. It keeps only the rows that a frame can still reach. */
export async function rolling(
  { fields, partitionings, ttl }: RollingSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const inputs = await OrderedInputs.open([{ fields, waits: true }], context);
  const aggregates: OverAggregate[] = [];
  for (const [at, partitioning] of partitionings.entries()) {
    aggregates.push(
      await OverAggregate.open(
        partitioning,
        fields,
        ttl,
        await ExpiringStore.open(context.state, ROLLING_LETTERS[at]),
        context.database,
      ),
    );
  }
  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const until = await inputs.accept(batches);
    const [rows] = await inputs.release(until);
    const results: NamedColumn[] = [];
    let unfinished = false;
    for (const aggregate of aggregates) {
      await yieldToEventLoop();
      results.push(...(await aggregate.roll(rows, until)));
      if (await aggregate.store.sweep(until, context.limit)) unfinished = true;
    }
    return inputs.emit(withVisible(rows, results), until, unfinished);
  });
}

class OverAggregate {
  /** How far back the frames reach: in time, and in rows. */
  private readonly span: number;
  private readonly depth: number;

  private constructor(
    private readonly partitioning: Partitioning,
    /** What is kept of a row: its time and the arguments, and then the totals up to it. */
    private readonly kept: readonly Field[],
    private readonly totals: readonly Field[],
    private readonly ttl: number,
    readonly store: ExpiringStore,
    private readonly query: BatchQuery | undefined,
  ) {
    const reach = (unit: string): number[] =>
      partitioning.calls.flatMap(({ frame, totals: own }) => (frame.unit === unit && !own ? frame.from : []));
    this.span = Math.max(-Infinity, ...reach('range'));
    this.depth = Math.max(totals.length > 0 ? 1 : 0, ...reach('rows'));
  }

  static async open(
    partitioning: Partitioning,
    fields: readonly Field[],
    ttl: number,
    store: ExpiringStore,
    database: Database,
  ): Promise<OverAggregate> {
    const { calls } = partitioning;
    const used = new Set(calls.flatMap(({ call }) => [...call.columns, call.filter]));
    const kept = [field(TIME, DOUBLE), ...fields.filter(({ name }) => used.has(name))];
    const totals = calls.flatMap((call) => call.totals?.fields ?? []);
    const others = calls.filter((call) => !canSlide(call));
    const query =
      others.length > 0
        ? await BatchQuery.create(
            database,
            [...kept, ...totals, field(RUN, INT), field(PLACE, INT)],
            (table) => framesSql(others, table),
          )
        : undefined;
    return new OverAggregate(partitioning, kept, totals, ttl, store, query);
  }

  async roll(fresh: RecordBatch, until: number): Promise<NamedColumn[]> {
    const { partitioning, kept, totals } = this;
    if (fresh.numRows === 0)
      return partitioning.calls.map(({ result }) => [result.name, nullColumn(result.type, 0)]);
    const keys = new KeyIndex(fresh.numRows);
    const freshIds = keyed(fresh, partitioning.keys, keys).ids;
    const stored = await this.store.get(keys);
    const lists = [...stored].map(([id, { value }]) => ({ id, items: decodeList(value) }));
    const encoded = lists.flatMap(({ items }) => items);
    const ids = new Int32Array(encoded.length + fresh.numRows);
    lists.reduce((at, { id, items }) => (ids.fill(id, at, at + items.length), at + items.length), 0);
    ids.set(freshIds, encoded.length);

    const own = selectColumns(fresh, namesOf(kept));
    const blank = withColumns(
      own,
      totals.map(({ name, type }) => [name, nullColumn(type, fresh.numRows)]),
    );
    const rows = concatBatches([...kept, ...totals], [decodeBatch([...kept, ...totals], encoded), blank]);
    const times = timesOf(rows);
    const { previous, lastOf, ...links } = linkRuns(ids, keys.size, times, this.ttl);
    const history: FrameRows = { rows, times, firstNew: encoded.length, ...links };
    const computed = await this.query?.run(
      withColumns(rows, [
        [RUN, fixedColumn(INT, history.runs)],
        [PLACE, fixedColumn(INT, sequence(rows.numRows, -encoded.length))],
      ]),
    );

    const encode = rowEncoder([
      ...own.data.children,
      ...totals.map(({ name }) => column(computed!, `${name}_now`)),
    ]);
    for (let id = 0; id < keys.size; id++) {
      const last = lastOf[id];
      const items: string[] = [];
      for (
        let row = last;
        row >= 0 && (items.length < this.depth || times[row] + this.span >= until);
        row = previous[row]
      ) {
        items.push(encoded[row] ?? encode(row - encoded.length));
      }
      const expires = times[last] + Math.min(this.ttl - 1, this.depth > 0 ? Infinity : this.span);
      this.store.replace(
        keys.keyOf(id),
        stored.get(id),
        items.length > 0 ? { value: encodeList(items.reverse()), expires } : undefined,
        until,
      );
    }
    return partitioning.calls.map((call) => [
      call.result.name,
      canSlide(call) ? slide(call, history) : column(computed!, call.result.name),
    ]);
  }
}

/** Chains each key's rows into runs, which a gap of `ttl` or more breaks. `lastOf` has each key's last row. */
function linkRuns(
  ids: Int32Array,
  keyCount: number,
  times: Float64Array,
  ttl: number,
): Pick<FrameRows, 'runs' | 'runCount' | 'next'> & { previous: Int32Array; lastOf: Int32Array } {
  const [runs, next, previous] = [0, 1, 2].map(() => new Int32Array(ids.length).fill(-1));
  const lastOf = new Int32Array(keyCount).fill(-1);
  let runCount = 0;
  for (let row = 0; row < ids.length; row++) {
    const last = lastOf[ids[row]];
    lastOf[ids[row]] = row;
    if (last < 0 || times[row] - times[last] >= ttl) {
      runs[row] = runCount++;
      continue;
    }
    runs[row] = runs[last];
    next[last] = row;
    previous[row] = last;
  }
  return { runs, runCount, next, previous, lastOf };
}
