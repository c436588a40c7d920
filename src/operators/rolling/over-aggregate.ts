import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column, type NamedColumn, selectColumns, withColumns } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { nullColumn, sequence } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { DOUBLE, field, INT } from '../../core/batch/types.js';
import { TIME } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import type { PageStore } from '../../state/paged/page-store.js';
import { PAGE_ITEMS, PagedList } from '../../state/paged/paged-list.js';
import type { ExpiringStore, Lasting } from '../expiring.js';
import { byKey, keyed } from '../keyed.js';
import { type Frame, framesSql, PLACE, type RollingCall, RUN } from './frames.js';
import { type FrameUse, History } from './history.js';
import type { SharedRows } from './shared-rows.js';
import { slidingAggregateOf } from './sliding-calls.js';
import type { Slider, SlidingAggregate } from './sliding.js';
import { decodeKey, encodeKey, type StoredKey } from './stored-key.js';

/** The calls that share one PARTITION BY. */
export interface Partitioning {
  keys: readonly string[];
  calls: readonly RollingCall[];
}

/** What a batch has ready once it goes through its runs. `encode` takes the number of a new row. */
interface Work {
  readonly history: History;
  readonly sliders: readonly Slider[];
  readonly keys: KeyIndex;
  readonly values: ReadonlyMap<number, Lasting>;
  readonly encode: (row: number) => string;
  readonly until: number;
}

/** The note on the timer of a key that may have pages. */
const HAS_PAGES = 'p';

const sameFrame = (a: Frame, b: Frame): boolean => a.unit === b.unit && a.from === b.from && a.to === b.to;

/** Computes the calls of one partitioning, and keeps for each key the rows that a frame can still reach. */
export class OverAggregate {
  /** What is kept of a row: the arguments, the totals up to it, and its time. */
  private readonly kept: readonly Field[];
  private readonly totals: readonly Field[];
  private readonly frames: FrameUse[] = [];
  private readonly sliding: { call: RollingCall; aggregate: SlidingAggregate; frame: number }[] = [];
  private readonly inSql: RollingCall[] = [];
  private readonly rowPages: PageStore;
  /** How long after its last row a key can be needed. */
  private readonly life: number;
  private query?: BatchQuery;

  constructor(
    readonly partitioning: Partitioning,
    fields: readonly Field[],
    private readonly ttl: number,
    private readonly store: ExpiringStore,
    pagesOf: (part: number) => PageStore,
  ) {
    const { calls } = partitioning;
    const used = new Set(calls.flatMap(({ call }) => [...call.columns, call.filter]));
    this.totals = calls.flatMap((call) => call.totals?.fields ?? []);
    this.kept = [...fields.filter(({ name }) => used.has(name)), ...this.totals, field(TIME, DOUBLE)];
    this.rowPages = pagesOf(0);
    for (const [at, call] of calls.entries()) {
      const aggregate = slidingAggregateOf(call, fields, pagesOf(at + 1));
      if (!aggregate) this.inSql.push(call);
      if (call.totals) continue;
      const known = this.frames.findIndex(({ frame }) => sameFrame(frame, call.frame));
      const frame = known >= 0 ? known : this.frames.length;
      this.frames[frame] = { frame: call.frame, isReadWhole: !aggregate || this.frames[frame]?.isReadWhole };
      if (aggregate) this.sliding.push({ call, aggregate, frame });
    }
    const reaches = calls.map(({ frame: { unit, from } }) =>
      unit === 'rows' && from > 0 ? Infinity : unit === 'rows' ? 0 : from,
    );
    this.life = Math.min(ttl - 1, Math.max(...reaches));
  }

  /** A statement that DuckDB refuses must stop the start. */
  async prepare(database: Database): Promise<void> {
    if (this.inSql.length === 0) return;
    const fields = [...this.kept, field(RUN, INT), field(PLACE, INT)];
    this.query = await BatchQuery.create(database, fields, (table) => framesSql(this.inSql, table));
  }

  /** The results for rows that are in event order. No later row is before `until`. */
  async roll({ rows: given }: SharedRows, until: number): Promise<NamedColumn[]> {
    const { partitioning, kept, totals, store } = this;
    if (given.numRows === 0)
      return partitioning.calls.map(({ result }) => [result.name, nullColumn(result.type, 0)]);
    const keys = new KeyIndex();
    const { ids, times } = keyed(given, partitioning.keys, keys);
    const fresh = byKey(ids, keys.size);
    const values = await store.get(keys);
    const stored = new Array<StoredKey | undefined>(keys.size).fill(undefined);
    values.forEach(({ value, expires }, id) => {
      const key = keys.keyOf(id);
      const own = decodeKey(this.rowPages, key, value);
      if (times[fresh.order[fresh.starts[id]]] <= expires) stored[id] = own;
      else this.clear(key, own);
    });

    const blanks = totals.map(({ name, type }): NamedColumn => [name, nullColumn(type, given.numRows)]);
    const own = selectColumns(withColumns(given, blanks), namesOf(kept));
    const history = new History(kept, own, fresh, stored, this.frames, this.ttl);
    const computed = await this.query?.run(withRunsAndPlaces(history));
    const encode = rowEncoder(
      kept.map((made) =>
        totals.includes(made) ? column(computed!, `${made.name}_now`) : column(own, made.name),
      ),
    );

    const sliders = this.sliding.map(({ aggregate, frame }) =>
      aggregate.over(history, history.bounds[frame]),
    );
    const work: Work = { history, sliders, keys, values, encode, until };
    for (let run = 0; run < history.runs.length; run++) this.slideAndStore(run, work);

    const results = new Map<RollingCall, Data>(
      this.sliding.map(({ call }, at) => [call, sliders[at].finish()]),
    );
    return partitioning.calls.map((call) => [
      call.result.name,
      results.get(call) ?? column(computed!, call.result.name),
    ]);
  }

  /** Forgets up to `limit` keys that expired before `until`. It gives true if more are left. */
  sweep(until: number, limit: number): Promise<boolean> {
    return this.store.sweep(until, limit, ({ key, note }) => {
      if (note === HAS_PAGES) this.clear(key, decodeKey(this.rowPages, key, this.store.getOne(key).value));
      return false;
    });
  }

  private slideAndStore(at: number, { history, sliders, keys, values, encode, until }: Work): void {
    const { runs, order, numbers, storedCount } = history;
    const run = runs[at];
    const { id, end, stored } = run;
    const isLast = at + 1 === runs.length || runs[at + 1].id !== id;
    const expires = history.times[end - 1] + this.life;
    const stays = isLast && expires >= until;
    const first = history.firstNeeded(run);
    const hasSummary = stays && numbers[end - 1] + 1 - numbers[first] >= PAGE_ITEMS;
    const old = values.get(id);
    const key = stays || old ? keys.keyOf(id) : '';
    const saved = stored?.summary?.aggregates;
    const aggregates: string[] = [];
    for (let own = 0; own < sliders.length; own++)
      aggregates.push(sliders[own].slide(at, key, saved?.[own], hasSummary));
    if (!stays) {
      stored?.rows.clear();
      if (isLast && old) this.store.replace(key, old, undefined, until);
      return;
    }
    const rows = stored?.rows ?? new PagedList(this.rowPages, key);
    if (stored) rows.dropBefore(Math.min(numbers[first], rows.end));
    for (let place = Math.max(first, run.firstNew); place < end; place++)
      rows.push(encode(order[place] - storedCount));
    const note = rows.needsPages ? HAS_PAGES : '';
    const summary = hasSummary ? { bounds: history.lastBounds(run), aggregates } : undefined;
    this.store.replace(key, old, { value: encodeKey({ rows, summary }), expires, note }, until);
  }

  private clear(key: string, { rows, summary }: StoredKey): void {
    rows.clear();
    summary?.aggregates.forEach((saved, at) => this.sliding[at].aggregate.clear?.(key, saved));
  }
}

/** The rows as `framesSql` takes them. A key's stored rows are in order, and have negative places. */
function withRunsAndPlaces({ rows, order, runs, storedCount }: History): RecordBatch {
  const runOf = new Int32Array(rows.numRows);
  runs.forEach(({ start, end }, run) => {
    for (let place = start; place < end; place++) runOf[order[place]] = run;
  });
  return withColumns(rows, [
    [RUN, fixedColumn(INT, runOf)],
    [PLACE, fixedColumn(INT, sequence(rows.numRows, -storedCount))],
  ]);
}
