// Rows that were stored under an earlier topology, in the columns and types of the present one.
import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import { batchFrom, batchOf, column, columnsOf } from '../../core/batch/batch.js';
import { flagsOf, layoutOf, listColumn, structColumn, validityOf } from '../../core/batch/layout.js';
import { concat, nullColumn } from '../../core/batch/reshape.js';
import { childrenOf, field, isNumeric, isTemporal, sameType, typeName } from '../../core/batch/types.js';
import { findNamed } from '../../core/names.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { sqlType } from '../../sql/quote.js';

/** A digest of how each column's values are made, by its name. */
export type Meanings = Readonly<Record<string, string>>;

/** One way in which stored rows differ from what is wanted. `path` names a column, or a field within one. */
export type Difference =
  | { kind: 'missing' | 'dropped' | 'redefined'; path: string }
  /** It is `inexact` if some value would not be what it was, or is not what a new read of its record would give. */
  | { kind: 'cast' | 'inexact'; path: string; from: string; to: string };

/** Matches columns by meaning, so that one can be renamed, and else by name. Fields of structs are matched by name. */
export class RowConverter {
  private readonly casts = new Map<string, Promise<BatchQuery>>();

  constructor(
    readonly fields: readonly Field[],
    readonly meanings: Meanings,
    private readonly database: Database,
  ) {}

  /** Rows of 0.1.0 have no meanings. What is missing, or cannot be cast, is null. */
  async convert(
    rows: RecordBatch,
    storedMeanings: Meanings | undefined,
    report: (difference: Difference) => void = () => {},
  ): Promise<RecordBatch> {
    const stored = columnsOf(rows).map(([name, data]) => ({ name, data, meaning: storedMeanings?.[name] }));
    const byMeaning = this.fields.map(({ name }) => {
      const alike = stored.filter(({ meaning }) => meaning !== undefined && meaning === this.meanings[name]);
      // The planner's own columns may be copies of the user's. Two of the user's may be the two sides of a self-join.
      const isUnique = alike.filter((other) => !other.name.startsWith('__')).length <= 1;
      return findNamed(alike, name) ?? (isUnique ? alike.at(0) : undefined);
    });
    const others = stored.filter((other) => !byMeaning.includes(other));
    const sources = this.fields.map(({ name }, at) => byMeaning[at] ?? findNamed(others, name));
    for (const { name } of others.filter((other) => !sources.includes(other)))
      report({ kind: 'dropped', path: name });

    const columns: Data[] = [];
    for (const [at, { name, type }] of this.fields.entries()) {
      const [source, meaning] = [sources[at], this.meanings[name]];
      if (source?.meaning && source.meaning !== meaning && sameType(source.data.type, type))
        report({ kind: 'redefined', path: name });
      const data = source && concat(source.data.type, [source.data]);
      columns.push(await this.column(data, type, rows.numRows, name, report));
    }
    return batchFrom(this.fields, columns, rows.numRows);
  }

  private async column(
    data: Data | undefined,
    type: DataType,
    length: number,
    path: string,
    report: (difference: Difference) => void,
  ): Promise<Data> {
    if (!data) report({ kind: 'missing', path });
    if (data && sameType(data.type, type)) return data.clone(type);
    if (!data || data.nullCount === length) return nullColumn(type, length);

    const [had, wanted] = [childrenOf(data.type), childrenOf(type)];
    const names = { path, from: typeName(data.type), to: typeName(type) };
    if (had.length === 0 && wanted.length === 0) {
      const cast = await (await this.castOf(data.type, type)).run(batchOf([['value', data]], length));
      const isExact = areAlike(data.type, type) && !flagsOf(column(cast, 'same')).includes(0);
      report({ kind: isExact ? 'cast' : 'inexact', ...names });
      return column(cast, 'value');
    }
    if (data.type.typeId !== type.typeId) {
      report({ kind: 'inexact', ...names });
      return nullColumn(type, length);
    }
    if (layoutOf(type) === 'list') {
      const [items] = data.children;
      let isExact = true;
      const converted = await this.column(items, wanted[0].type, items.length, path, (difference) => {
        isExact &&= difference.kind !== 'inexact';
        report(difference);
      });
      // A map's keys must be distinct and not null.
      if (DataType.isMap(type) && !isExact) return nullColumn(type, length);
      return listColumn(type, data.valueOffsets as Int32Array, converted, validityOf(data));
    }
    const children: Data[] = [];
    for (const child of wanted) {
      const source = data.children[had.indexOf(findNamed(had, child.name)!)] as Data | undefined;
      children.push(await this.column(source, child.type, length, `${path}.${child.name}`, report));
    }
    return structColumn(type, length, children, validityOf(data));
  }

  private castOf(from: DataType, to: DataType): Promise<BatchQuery> {
    const key = `${typeName(from)} ${typeName(to)}`;
    const cast = `TRY_CAST(stored.value AS ${sqlType(to)})`;
    const sql = (table: string): string =>
      `SELECT ${cast} AS value, TRY_CAST(${cast} AS ${sqlType(from)}) IS NOT DISTINCT FROM stored.value AS same FROM ${table} stored`;
    if (!this.casts.has(key))
      this.casts.set(key, BatchQuery.create(this.database, [field('value', from)], sql));
    return this.casts.get(key)!;
  }
}

/** Between other types, a cast may not give what the record holds: the number 7 may have been read from the text 007. */
function areAlike(a: DataType, b: DataType): boolean {
  return [isNumeric, isTemporal, (type: DataType) => layoutOf(type) === 'bytes'].some((is) => is(a) && is(b));
}
