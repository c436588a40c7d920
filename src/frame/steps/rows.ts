import { randomInt } from 'node:crypto';
import { type Duration, parseDuration } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf, requireNamed } from '../../core/names.js';
import { intervalLiteral, literal, quoteNames } from '../../sql/quote.js';
import { type ColumnLike, orderItem, toExpression } from '../column.js';
import { type Plan, step } from '../plan.js';

// Steps that choose or order the rows of a frame.

export function filter(plan: Plan, condition: ColumnLike): Plan {
  const { sql } = toExpression(condition).parts;
  return step(plan, ({ table }) => `SELECT * FROM ${table} WHERE ${sql}`);
}

export function orderBy(plan: Plan, columns: readonly ColumnLike[]): Plan {
  const items = columns.map(orderItem);
  if (items.length === 0) throw new FreshetError('orderBy needs at least one column');
  return step(plan, ({ table }) => `SELECT * FROM ${table} ORDER BY ${items.join(', ')}`);
}

export function rowCount(count: number, owner: string): number {
  if (!Number.isSafeInteger(count) || count < 0)
    throw new FreshetError(`${owner}: expected a number of rows, found ${String(count)}`);
  return count;
}

export function limit(plan: Plan, count: number): Plan {
  const clause = `LIMIT ${rowCount(count, 'limit')}`;
  return step(plan, ({ table }) => `SELECT * FROM ${table} ${clause}`);
}

/** A table as a query reads it when its state may be forgotten after `ttl`. */
export function withTtl(table: string, ttl: Duration | undefined): string {
  return ttl === undefined ? table : `ttl(${table}, ${intervalLiteral(parseDuration(ttl))})`;
}

/** Keeps the first row of each key: in batch by the frame's order, in a stream by event time or by arrival. */
export function dropDuplicates(
  plan: Plan,
  subset: readonly string[] | undefined,
  { within, ordered = true }: { within?: Duration; ordered?: boolean },
): Plan {
  if (subset?.length === 0)
    throw new FreshetError(
      'dropDuplicates: the list of columns is empty; leave it out to compare whole rows',
    );
  return step(plan, ({ table, fields, isStream }) => {
    const keys = quoteNames(subset?.map((name) => requireNamed(fields, name).name) ?? namesOf(fields));
    const rows = ordered ? table : `(FROM unordered(${table}))`;
    if (isStream) return `SELECT DISTINCT ON (${keys}) * FROM ${withTtl(rows, within)}`;
    if (!subset) return `SELECT DISTINCT * FROM ${table}`;
    return `SELECT * EXCLUDE (__place) FROM (SELECT *, row_number() OVER () AS __place FROM ${table})
      QUALIFY row_number() OVER (PARTITION BY ${keys} ORDER BY __place) = 1 ORDER BY __place`;
  });
}

/**
 * Cuts a frame at `bounds`, which rise from 0 to at most 1. Each row draws its number from the seed, its own values,
 * and how many equal rows came before it. None of those depends on the order in which threads finish.
 */
function randomSlices(plan: Plan, bounds: readonly number[], seed = randomInt(2 ** 47)): Plan[] {
  if (!Number.isSafeInteger(seed))
    throw new FreshetError(`seed: expected a whole number, found ${String(seed)}`);
  return bounds.slice(1).map((upper, at) =>
    step(plan, ({ table, fields, isStream }) => {
      if (isStream)
        throw new FreshetError(
          'a stream cannot be sampled or split at random; filter on a hash of its key, like "hash(id) % 10 = 0"',
        );
      const numbered = `SELECT *, row_number() OVER () AS __place, hash(${quoteNames(namesOf(fields))}) AS __values FROM ${table}`;
      const copy = 'row_number() OVER (PARTITION BY __values ORDER BY __place)';
      const draw = `(hash(xor(hash(xor(__values, hash(CAST(${literal(seed)} AS BIGINT)))), hash(${copy}))) >> 11) / ${2 ** 53}`;
      return `SELECT * EXCLUDE (__place, __values, __draw) FROM (SELECT *, ${draw} AS __draw FROM (${numbered}))
        WHERE __draw >= ${literal(bounds[at])} AND __draw < ${literal(upper)} ORDER BY __place`;
    }),
  );
}

export function sample(plan: Plan, fraction: number, seed?: number): Plan {
  if (!(fraction >= 0 && fraction <= 1))
    throw new FreshetError(`sample: expected a fraction from 0 to 1, found ${String(fraction)}`);
  return randomSlices(plan, [0, fraction], seed)[0];
}

export function randomSplit(plan: Plan, weights: readonly number[], seed?: number): Plan[] {
  const total =
    Array.isArray(weights) && weights.every((weight) => weight >= 0)
      ? weights.reduce((sum: number, weight: number) => sum + weight, 0)
      : 0;
  if (!(total > 0 && total < Infinity))
    throw new FreshetError('randomSplit: expected weights such as [0.8, 0.2]');
  let sum = 0;
  return randomSlices(plan, [0, ...weights.map((weight) => (sum += weight) / total)], seed);
}
