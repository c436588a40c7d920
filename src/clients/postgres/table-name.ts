import pg from 'pg';
import { FreshetError } from '../../core/errors.js';
import { foldCase } from '../../core/names.js';
import type { PostgresTransaction } from './server.js';

export const quoted = pg.escapeIdentifier;

export interface TableName {
  schema?: string;
  table: string;
  sql: string;
}

/**
 * Reads `schema.table` or `table` as Postgres reads names: ASCII letters are put in lower case, unless the name is in double quotes.
 * Version 0.1.0 put all letters in lower case. What it found or made that way is still used if nothing has the proper name,
 * or if `isInUse` says so.
 */
export async function findTable(
  { ask }: PostgresTransaction,
  text: string,
  isInUse?: (name: TableName) => Promise<boolean>,
): Promise<TableName> {
  const [proper, former] = [foldCase, (name: string) => name.toLowerCase()].map((fold) => parse(text, fold));
  if (proper.sql === former.sql) return proper;
  const exists = async (lookUp: string, name: string): Promise<boolean> =>
    (await ask(`SELECT ${lookUp}($1)`, [name])).rows[0][0] !== null;
  const hasFormer = await exists('to_regclass', former.sql);
  if (hasFormer && (!(await exists('to_regclass', proper.sql)) || (await isInUse?.(former)))) return former;
  const hasSchema = proper.schema === undefined || (await exists('to_regnamespace', quoted(proper.schema)));
  return hasSchema || !(await exists('to_regnamespace', quoted(former.schema!)))
    ? proper
    : named(former.schema, proper.table);
}

function parse(text: string, fold: (name: string) => string): TableName {
  const part = String.raw`"(?:[^"]|"")+"|[^."]+`;
  const match = new RegExp(`^(?:(${part})\\.)?(${part})$`).exec(text);
  if (!match)
    throw new FreshetError(`postgres.table: cannot read "${text}"; write it as TABLE or SCHEMA.TABLE`);
  const [schema, table] = [match[1], match[2]].map((name: string | undefined) =>
    name?.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name && fold(name),
  );
  return named(schema, table!);
}

function named(schema: string | undefined, table: string): TableName {
  return { schema, table, sql: `${schema ? `${quoted(schema)}.` : ''}${quoted(table)}` };
}
