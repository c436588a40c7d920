import { FreshetError } from '../../core/errors.js';
import { findNamed, namesOf, requireNamed, sameName } from '../../core/names.js';
import { literal, quoteName, quoteNames } from '../../sql/quote.js';
import { Column, type ColumnLike, selectItem, toExpression } from '../column.js';
import { type Plan, step } from '../plan.js';

// Steps that change which columns a frame has.

export function select(plan: Plan, columns: readonly Column[]): Plan {
  if (columns.length === 0) throw new FreshetError('select needs at least one column');
  return step(plan, ({ table }) => `SELECT ${columns.map(selectItem).join(', ')} FROM ${table}`);
}

/** A column that exists keeps its place. Every expression sees the columns as they were. */
export function withColumns(plan: Plan, columns: Readonly<Record<string, ColumnLike>>): Plan {
  const added = Object.entries(columns).map(([name, value]) => ({
    name,
    item: selectItem(toExpression(value).alias(name)),
  }));
  return step(plan, ({ table, fields }) => {
    const kept = fields.map(({ name }) => findNamed(added, name)?.item ?? quoteName(name));
    const appended = added.filter(({ name }) => !findNamed(fields, name)).map(({ item }) => item);
    return `SELECT ${[...kept, ...appended].join(', ')} FROM ${table}`;
  });
}

/** As in Spark, a name that no column has is passed over. */
export function renamed(plan: Plan, names: Readonly<Record<string, string>>): Plan {
  const changes = Object.entries(names).map(([name, to]) => ({ name, to: quoteName(to) }));
  return step(plan, ({ table, fields }) => {
    const items = fields.map(
      ({ name }) => `${quoteName(name)} AS ${findNamed(changes, name)?.to ?? quoteName(name)}`,
    );
    return `SELECT ${items.join(', ')} FROM ${table}`;
  });
}

export function namedInOrder(plan: Plan, names: readonly string[]): Plan {
  return step(plan, ({ table, fields }) => {
    if (names.length !== fields.length)
      throw new FreshetError(`toDF was given ${names.length} names for ${fields.length} columns`);
    return `SELECT ${fields.map(({ name }, at) => `${quoteName(name)} AS ${quoteName(names[at])}`).join(', ')} FROM ${table}`;
  });
}

/** As in Spark, a name that no column has is passed over. */
export function drop(plan: Plan, columns: readonly ColumnLike[]): Plan {
  return step(plan, async ({ table, fields }, tools) => {
    // Which column `other.col('id')` means after a join is found out by selecting it.
    const bound = columns.filter((column) => column instanceof Column).map(({ parts }) => parts.sql);
    const found =
      bound.length > 0 ? namesOf(await tools.describe(`SELECT ${bound.join(', ')} FROM ${table}`)) : [];
    const dropped = [...found, ...columns.filter((column) => typeof column === 'string')];
    const kept = namesOf(fields).filter((name) => !dropped.some((other) => sameName(name, other)));
    if (kept.length === 0) throw new FreshetError('drop would leave no columns');
    return `SELECT ${quoteNames(kept)} FROM ${table}`;
  });
}

export function unpivot(
  plan: Plan,
  ids: readonly string[],
  values: readonly string[] | undefined,
  variable: string,
  value: string,
): Plan {
  return step(plan, ({ table, fields }) => {
    const kept = ids.map((name) => requireNamed(fields, name).name);
    const melted =
      values?.map((name) => requireNamed(fields, name).name) ??
      namesOf(fields).filter((name) => !kept.includes(name));
    const pairs = [
      `unnest(${literal(melted)}) AS ${quoteName(variable)}`,
      `unnest([${quoteNames(melted)}]) AS ${quoteName(value)}`,
    ];
    return `SELECT ${[...kept.map(quoteName), ...pairs].join(', ')} FROM ${table}`;
  });
}
