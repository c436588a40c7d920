import type { PostgresTransaction } from '../../clients/postgres/server.js';
import { findTable, quoted } from '../../clients/postgres/table-name.js';
import { type ColumnType, ownType } from '../../clients/postgres/types.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { findNamed, namesOf, requireNamed } from '../../core/names.js';

/** `number` tells a column from an earlier one of its name. The log does not have it. */
export type Column = ColumnType & { name: string; number?: number };

/** A table whose changes are read. It is pinned, so that the source's columns never change by themselves. */
export type Table = { oid: number; columns: Column[] };

/** What the catalog says of a table now. */
export interface FoundTable extends Table {
  /** Its name in SQL; and as a query or a publication reads it, without the tables that inherit from it. */
  sql: string;
  only: string;
  primaryKey: string[];
  /** The columns that the log has of a deleted row. */
  identity: string[];
  generated: string[];
  isPartitioned: boolean;
  /** The columns of each index that keeps rows unique after every single change. */
  uniqueKeys: string[][];
}

export async function describeTable(
  transaction: PostgresTransaction,
  name: string,
): Promise<FoundTable | undefined> {
  const { ask } = transaction;
  const { sql } = await findTable(transaction, name);
  const [found] = (
    await ask('SELECT oid, relkind, relreplident, relpersistence FROM pg_class WHERE oid = to_regclass($1)', [
      sql,
    ])
  ).rows;
  if (!found) return undefined;
  const [oid, kind, replicaIdentity, persistence] = found;
  if ((kind !== 'r' && kind !== 'p') || persistence !== 'p')
    throw new FreshetError(
      `${name} is a view, or a table that is not logged, so Postgres records no changes of it; declare it under tables, with a refresh`,
    );
  const { rows } = await ask(
    `SELECT attname, atttypid, atttypmod, attgenerated <> '',
       (SELECT array_position(indkey::int2[], attnum) FROM pg_index WHERE indrelid = attrelid AND indisprimary AND indimmediate AND attnum = ANY ((indkey::int2[])[:indnkeyatts - 1])),
       EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND indisreplident AND attnum = ANY ((indkey::int2[])[:indnkeyatts - 1])), attnum
     FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [oid],
  );
  const indexes = await ask(
    `SELECT (SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY ((indkey::int2[])[:indnkeyatts - 1]))
     FROM pg_index WHERE indrelid = $1 AND indisunique AND indimmediate AND indpred IS NULL AND indexprs IS NULL`,
    [oid],
  );
  const namesIn = (own: typeof rows): string[] => own.map(([column]) => column!);
  const stored = rows.filter((row) => row[3] === 'f');
  const primaryKey = namesIn(
    rows.filter((row) => row[4] !== null).sort((a, b) => Number(a[4]) - Number(b[4])),
  );
  const identities = {
    d: primaryKey,
    f: namesIn(stored),
    i: namesIn(rows.filter((row) => row[5] === 't')),
    n: [],
  };
  return {
    ...{ oid: Number(oid), sql, only: kind === 'r' ? `ONLY ${sql}` : sql, primaryKey },
    columns: stored.map(([column, type, modifier, , , , number]) => ({
      number: Number(number),
      name: column!,
      type: Number(type),
      modifier: Number(modifier),
    })),
    isPartitioned: kind === 'p',
    uniqueKeys: indexes.rows.map(([names]) => JSON.parse(names!) as string[]),
    identity: identities[replicaIdentity as keyof typeof identities],
    generated: namesIn(rows.filter((row) => row[3] === 't')),
  };
}

/** The key that was given, or else the table's own. With `readsLog`, the log must say which key a change is to. */
export function keyOf(table: FoundTable, given: readonly string[] | undefined, readsLog: boolean): string[] {
  const { sql, columns, primaryKey, identity } = table;
  const isByIndex = identity.length > 0 && identity.length < columns.length;
  const key = (given ?? (isByIndex ? identity : primaryKey)).map((name) => requireNamed(columns, name).name);
  if (key.length === 0)
    throw new FreshetError(
      `the table ${sql} has no primary key, or only a deferrable one; add one, or name the columns that tell its rows apart in key${readsLog ? `, and run ALTER TABLE ${sql} REPLICA IDENTITY FULL` : ''}`,
    );
  if (readsLog && !key.every((name) => identity.includes(name))) throw identityError(sql, key);
  return key;
}

/** What the log leaves out of a table, or a key cannot follow. */
export function caveatsOf(
  { sql, generated, isPartitioned, uniqueKeys }: FoundTable,
  key: readonly string[],
): string[] {
  return [
    generated.length > 0 &&
      `the log does not have the generated column ${generated.join(', ')} of ${sql}, so it is left out; compute it in a query`,
    isPartitioned &&
      `the log does not show a partition of ${sql} being truncated, dropped, attached or detached; after that, reset the source`,
    !uniqueKeys.some((own) => own.every((name) => key.includes(name))) &&
      `no immediate unique index keeps ${key.join(', ')} unique in ${sql}, and of two rows that share that even for a moment, one is lost; add such an index`,
  ].filter((caveat) => caveat !== false);
}

export function identityError(sql: string, key: readonly string[]): FreshetError {
  return new FreshetError(
    `the replica identity of ${sql} does not include ${key.map(quoted).join(', ')}, so the log would not say which row an update or a delete is of; run ALTER TABLE ${sql} REPLICA IDENTITY FULL`,
  );
}

/** Refuses columns that no longer give the pinned ones, and warns of new ones. `reset` is the way out. */
export function compareColumns(
  pinned: Table,
  now: readonly Column[],
  name: string,
  reset: string,
  warn: Warn,
): void {
  for (const column of pinned.columns) {
    const own = now.find(
      ({ name: other, number = column.number }) => other === column.name && number === column.number,
    );
    if (own && ownType(own) === ownType(column)) continue;
    const change = own ? `was ${ownType(column)}, and is now ${ownType(own)}` : 'has been dropped or renamed';
    throw new FreshetError(`the table ${name} has changed: its column "${column.name}" ${change}; ${reset}`);
  }
  const added = namesOf(now).filter((own) => !findNamed(pinned.columns, own));
  if (added.length > 0)
    warn(`the table ${name} has gained ${added.map(quoted).join(', ')}, which is left out; ${reset}`);
}
