import type { Field } from 'apache-arrow';
import { fromSoundRows } from '../../core/batch/batch.js';
import { FreshetError } from '../../core/errors.js';
import { type Json, toJsonText } from '../../core/json.js';
import { failures } from '../../core/rejection.js';
import type { SourceConnector } from '../../core/source.js';

/** A source of your own. It keeps no place itself: the job stores the positions that it hands out, and hands them back. */
export interface Source<Position extends Json = Json> {
  /** Says which data this is. Stored positions are used only while it stays the same. */
  readonly id: string;
  /** The default is 1. Each partition has its own order, position and watermark. It may grow while the job runs. */
  readonly partitions?: number;
  /**
   * Up to `limit` rows that follow `position`, which is `undefined` at the very start, and the position after them.
   * No rows means none for now. From one position it must always give the same rows in the same order.
   */
  read(request: {
    partition: number;
    position: Position | undefined;
    limit: number;
  }): Promise<{ rows: readonly object[]; position: Position } | undefined>;
  /** Called when the job ends. */
  close?(): void | Promise<void>;
}

/** The first `skip` rows after `at` have been read. `count` is how many came before `at`. */
type Place = { at?: Json; skip: number; count: number };

export function customSource(source: Source, fields: readonly Field[]): SourceConnector {
  return {
    identity: source.id,
    open(context) {
      const places = [...((context.position as Place[] | undefined) ?? [])];
      let last: { partition: number; from: Place; rows: number } | undefined;
      return Promise.resolve({
        fields,
        fraction: undefined,
        get partitions() {
          return source.partitions ?? 1;
        },
        position: (unread) => {
          const all = Array.from(places, (place) => place ?? { skip: 0, count: 0 });
          return unread > 0 && last
            ? all.with(last.partition, { ...last.from, skip: last.rows - unread })
            : all;
        },
        close: async () => source.close?.(),
        async read(partition, limit) {
          for (;;) {
            const from = places[partition] ?? { skip: 0, count: 0 };
            const found = await source.read({ partition, position: from.at, limit });
            if (found && !Array.isArray(found.rows))
              throw new FreshetError('its read must give { rows, position }, with a list of rows');
            if (!found?.rows.length) return undefined;
            if (found.position === undefined) throw new FreshetError('its read gave rows but no position');
            const given = found.rows.slice(from.skip);
            places[partition] = {
              at: found.position,
              skip: Math.max(0, from.skip - found.rows.length),
              count: from.count + found.rows.length,
            };
            if (given.length === 0) continue;
            last = { partition, from, rows: found.rows.length };
            const errors = new Map<number, string>();
            const rows = fromSoundRows(given, fields, errors);
            return {
              rows,
              problems: failures(errors, 'undecodable'),
              container: () => (source.partitions ? `${source.id}/${partition}` : source.id),
              number: (row) => from.count + from.skip + row + 1,
              raw: (row) => Buffer.from(toJsonText(given[row])),
              whole: () => Promise.resolve(rows),
            };
          }
        },
      });
    },
  };
}

/** The same source, with each row's JSON in the column `value`. */
export function asJsonText(source: Source): Source {
  return {
    id: source.id,
    get partitions() {
      return source.partitions;
    },
    async read(request) {
      const found = await source.read(request);
      if (!Array.isArray(found?.rows)) return found;
      return { ...found!, rows: found!.rows.map((row) => ({ value: toJsonText(row) })) };
    },
    close: () => source.close?.(),
  };
}
