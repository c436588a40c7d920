import type { Field, RecordBatch } from 'apache-arrow';
import { column, decodeBatch, sideBySide, withColumns } from '../../core/batch/batch.js';
import { int64Column, toDoubles } from '../../core/batch/numbers.js';
import {
  decodeList,
  decodeNumber,
  encodeList,
  encodeNumber,
  rowEncoder,
} from '../../core/batch/row-codec.js';
import { type MicroBatch, orderColumns, traceToSelf } from '../../core/micro-batch.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { TIMESTAMP } from '../../core/batch/types.js';
import { WINDOW_END, WINDOW_START } from '../../sql/dialect/windows.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { Timers } from '../../state/stores/timers.js';
import type { OperatorContext } from '../context.js';
import { changesBatch } from './changes.js';
import type { Partials } from './partials.js';
import {
  decodeValue,
  encodeValue,
  joinedPieces,
  needsMerge,
  SessionPieces,
  type SessionValue,
} from './session-pieces.js';

/**
 * `final` emits each session when it closes, and `early` shows every change until then.
 * `latest` shows only each key's last session, and takes it back when it closes: that is an aggregate with a TTL.
 */
export type SessionMode = 'final' | 'early' | 'latest';

interface Session extends SessionValue {
  key: string;
  start: number;
  end: number;
}

type Change = readonly [Session, diff: number];

/** The final phase of an aggregate by session. It takes parts of sessions, and merges those that overlap, with each other and with the open ones. */
export class Sessions {
  private constructor(
    private readonly keys: readonly Field[],
    private readonly partials: Partials,
    private readonly mode: SessionMode,
    private readonly context: OperatorContext,
    private readonly open: KeyedStore,
    private readonly ends: Timers,
    private readonly pieces: SessionPieces,
    private readonly tally: { rows: number; watermark: number },
  ) {}

  static async open(
    keys: readonly Field[],
    partials: Partials,
    mode: SessionMode,
    context: OperatorContext,
  ): Promise<Operator> {
    const { state } = context;
    const tally = await state.record('e', { rows: 0, watermark: -Infinity });
    const sessions = new Sessions(
      keys,
      partials,
      mode,
      context,
      await state.keyed('s'),
      await state.timers('t'),
      await SessionPieces.open(state),
      tally,
    );
    return eachEpoch((batch: MicroBatch) => sessions.step(batch));
  }

  private async step(batch: MicroBatch): Promise<MicroBatch> {
    const { mode, context, tally } = this;
    const changes = await this.merge(batch.rows);
    // The end of a replay expires no key, or it would leave the table empty.
    if (mode !== 'latest' || batch.progress.watermark < Infinity) tally.watermark = batch.progress.watermark;
    const { closed, reached } = await this.close(tally.watermark + 1);
    const backlog = reached < tally.watermark + 1;
    if (mode === 'final') tally.rows += closed.length;
    context.state.endEpoch(batch.epoch);

    if (mode !== 'final') {
      const all = [...changes, ...(mode === 'latest' ? closed.map((session): Change => [session, -1]) : [])];
      return changesBatch(
        batch,
        context.name,
        this.rowsOf(all.map(([session]) => session)),
        all.map(([, diff]) => diff),
        { backlog, areWindows: mode === 'early' },
      );
    }
    const rows = withColumns(
      this.rowsOf(closed),
      orderColumns(
        Float64Array.from(closed, ({ end }) => end - 1),
        context.task,
        tally.rows - closed.length,
      ),
    );
    const progress = backlog ? { watermark: reached - 1 } : batch.progress;
    return {
      epoch: batch.epoch,
      rows,
      progress,
      backlog: backlog || batch.backlog,
      trace: traceToSelf(context.name, rows),
    };
  }

  /** Stores the batch's sessions, and gives the changes to what the mode shows. */
  private async merge(rows: RecordBatch): Promise<Change[]> {
    const [encodeKey, encode] = [
      rowEncoder(this.keys.map(({ name }) => column(rows, name))),
      this.partials.encoder(rows),
    ];
    const [starts, ends] = [WINDOW_START, WINDOW_END].map((name) => toDoubles(column(rows, name)));
    const fresh = new Map<string, Session[]>();
    for (let row = 0; row < rows.numRows; row++) {
      const key = encodeKey(row);
      (fresh.get(key) ?? fresh.set(key, []).get(key)!).push({
        key,
        start: starts[row],
        end: ends[row],
        value: encode(row),
        pieces: undefined,
      });
    }
    const before = await this.load([...fresh.keys()]);
    const merging = new Map<Session, string[]>();
    const after = [...fresh.values()].map((own, at) =>
      overlapping([...before[at], ...own]).map((parts) => {
        if (parts.length === 1) return parts[0];
        const end = parts.reduce((latest, part) => Math.max(latest, part.end), -Infinity);
        const into = {
          key: parts[0].key,
          start: parts[0].start,
          end,
          value: '',
          pieces: joinedPieces(parts),
        };
        const values = parts.map(({ value }) => value);
        merging.set(into, into.pieces && needsMerge(into.pieces) ? this.withPieces(into, values) : values);
        return into;
      }),
    );
    await this.mergeValues(merging);

    return after.flatMap((sessions, at): Change[] => {
      const { key } = sessions[0];
      this.moveTimers(key, before[at], sessions);
      if (this.mode === 'final') for (const session of sessions) this.pieces.setAside(key, session);
      this.save(key, sessions);
      if (this.mode === 'final') return [];
      const [old, now] = [before[at], sessions].map(
        (list) => new Set(this.mode === 'latest' ? list.slice(-1) : list),
      );
      return [
        ...[...old].filter((session) => !now.has(session)).map((session): Change => [session, -1]),
        ...[...now].filter((session) => !old.has(session)).map((session): Change => [session, 1]),
      ];
    });
  }

  /** Both lists are in order of their ends. */
  private moveTimers(key: string, old: readonly Session[], now: readonly Session[]): void {
    let next = 0;
    for (const { end } of now) {
      while (next < old.length && old[next].end < end) this.ends.cancel(old[next++].end, key);
      if (next < old.length && old[next].end === end) next++;
      else this.ends.set(end, key);
    }
  }

  /** Takes a session's pieces out of the store, and gives their values and then `values`. */
  private withPieces(session: Session, values: readonly string[]): string[] {
    const earlier = this.pieces.take(session.key, session.pieces!);
    session.pieces = undefined;
    return [...earlier, ...values];
  }

  /** Gives each session the merge of these values, of which some may be empty. */
  private async mergeValues(merging: ReadonlyMap<Session, readonly string[]>): Promise<void> {
    if (merging.size === 0) return;
    const groups = [...merging.values()].map((values) => values.filter((value) => value !== ''));
    const merged = await this.partials.merge(
      this.partials.decode(groups.flat()),
      groups.flatMap((values, at) => values.map(() => at)),
    );
    const encode = this.partials.encoder(merged);
    [...merging.keys()].forEach((session, at) => (session.value = encode(at)));
  }

  /** Removes sessions that end before `until`, in order of end and key. It gives those that the mode showed or emits. */
  private async close(until: number): Promise<{ closed: Session[]; reached: number }> {
    const { due, reached } = await this.ends.takeBefore(until, this.context.limit);
    const keys = [...new Set(due.map(({ key }) => key))];
    const open = new Map((await this.load(keys)).map((sessions, at) => [keys[at], sessions]));
    // A key's sessions close in their own order.
    for (const sessions of open.values()) sessions.reverse();
    const closed = due.flatMap(({ key }) => {
      const session = open.get(key)!.pop()!;
      return this.mode === 'latest' && open.get(key)!.length > 0 ? [] : session;
    });
    for (const [key, sessions] of open) this.save(key, sessions.reverse());
    const inPieces = closed.filter(({ pieces }) => pieces);
    await this.mergeValues(
      new Map(inPieces.map((session) => [session, this.withPieces(session, [session.value])])),
    );
    return { closed, reached };
  }

  private async load(keys: readonly string[]): Promise<Session[][]> {
    const values = await this.open.getMany(0, keys);
    return values.map((list, at) =>
      decodeList(list).map((item) => {
        const { value, pieces } = decodeValue(item.slice(16));
        return { key: keys[at], start: decodeNumber(item), end: decodeNumber(item, 8), value, pieces };
      }),
    );
  }

  private save(key: string, sessions: readonly Session[]): void {
    if (sessions.length === 0) this.open.delete(0, key);
    else
      this.open.put(
        0,
        key,
        encodeList(
          sessions.map(
            (session) => encodeNumber(session.start) + encodeNumber(session.end) + encodeValue(session),
          ),
        ),
      );
  }

  private rowsOf(sessions: readonly Session[]): RecordBatch {
    const own = sideBySide(
      decodeBatch(
        this.keys,
        sessions.map(({ key }) => key),
      ),
      this.partials.decode(sessions.map(({ value }) => value)),
    );
    return withColumns(
      own,
      (['start', 'end'] as const).map((side) => [
        `window_${side}`,
        int64Column(
          Float64Array.from(sessions, (session) => session[side]),
          TIMESTAMP,
        ),
      ]),
    );
  }
}

/** Groups sessions that overlap, in order. One that starts just as another ends stays apart. */
function overlapping(sessions: Session[]): Session[][] {
  const groups: Session[][] = [];
  let end = -Infinity;
  for (const session of sessions.sort((a, b) => a.start - b.start)) {
    if (session.start < end) groups.at(-1)!.push(session);
    else groups.push([session]);
    end = Math.max(end, session.end);
  }
  return groups;
}
