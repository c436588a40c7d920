import { FreshetError } from '../../core/errors.js';
import { findNamed, namesOf, requireNamed, sameName, uniqueNames, unknownName } from '../../core/names.js';
import { quoteName } from '../../sql/quote.js';
import { type Column, expr } from '../column.js';
import { type Plan, query, type StepInput } from '../plan.js';

// Steps that make one frame of two.

const JOINS = {
  inner: 'INNER',
  cross: 'CROSS',
  outer: 'FULL',
  full: 'FULL',
  fullouter: 'FULL',
  left: 'LEFT',
  leftouter: 'LEFT',
  right: 'RIGHT',
  rightouter: 'RIGHT',
  semi: 'SEMI',
  leftsemi: 'SEMI',
  anti: 'ANTI',
  leftanti: 'ANTI',
  asof: 'ASOF',
  leftasof: 'ASOF LEFT',
};

/** Spark's names, with or without their underscores, and `asof` and `left_asof`. */
export type JoinKind =
  keyof typeof JOINS | 'full_outer' | 'left_outer' | 'right_outer' | 'left_semi' | 'left_anti' | 'left_asof';

/** Names of columns that both sides have, or a condition: a `Column`, or SQL. */
export type JoinOn = string | readonly string[] | Column;

export function join(
  left: Plan,
  right: Plan,
  on: JoinOn | undefined,
  how: JoinKind = on === undefined ? 'cross' : 'inner',
): Plan {
  const key = String(how).toLowerCase().replaceAll('_', '');
  if (!Object.hasOwn(JOINS, key))
    throw new FreshetError(unknownName('kind of join', how, Object.keys(JOINS)));
  const kind = key === 'cross' && on !== undefined ? 'INNER' : JOINS[key as keyof typeof JOINS];
  if (kind !== 'CROSS' && on === undefined)
    throw new FreshetError(`a join of the kind "${how}" needs the option on`);
  if (Array.isArray(on) && on.length === 0)
    throw new FreshetError('join: the list of columns is empty; name those to match, or use crossJoin');

  /** The shared columns come first and once, as in Spark. A name that both sides have is numbered on the right. */
  const outputs = (
    sides: readonly StepInput[],
  ): { side: number; source: string; name: string; shared: boolean }[] => {
    const keys = sharedNames(on, sides) ?? [];
    const own = (side: number): string[] =>
      namesOf(sides[side].fields).filter(
        (name) =>
          !findNamed(
            keys.map((other) => ({ name: other })),
            name,
          ),
      );
    const columns = [
      ...keys.map((source) => ({ side: 0, source, shared: true })),
      ...(kind === 'SEMI' || kind === 'ANTI' ? [0] : [0, 1]).flatMap((side) =>
        own(side).map((source) => ({ side, source, shared: false })),
      ),
    ];
    const names = uniqueNames(columns.map(({ source }) => source));
    return columns.map((column, at) => ({ ...column, name: names[at] }));
  };

  const sql = (sides: readonly StepInput[]): string => {
    const items = outputs(sides).map(({ side, source, name, shared }) => {
      const [l, r] = ['l', 'r'].map((alias) => `${alias}.${quoteName(source)}`);
      const value =
        shared && kind === 'FULL'
          ? `coalesce(${l}, ${r})`
          : side === 1 || (shared && kind === 'RIGHT')
            ? r
            : l;
      return `${value} AS ${quoteName(name)}`;
    });
    const keys = sharedNames(on, sides)?.map(quoteName);
    // In an as-of join by names, the last one is the time.
    const equal = keys?.map(
      (name, at) => `l.${name} ${kind.startsWith('ASOF') && at === keys.length - 1 ? '>=' : '='} r.${name}`,
    );
    const condition =
      equal?.join(' AND ') ?? (typeof on === 'string' ? expr(on) : (on as Column | undefined))?.parts.sql;
    return `SELECT ${items.join(', ')} FROM ${sides[0].table} l ${kind} JOIN ${sides[1].table} r${condition ? ` ON ${condition}` : ''}`;
  };

  const canBeNull = [/RIGHT|FULL/.test(kind), /LEFT|FULL/.test(kind)];
  return query([left, right], sql, {
    inputAliases: ['l', 'r'],
    renames: (sides) => (side, column) => {
      // The merged key has a value where this side's own would be null.
      if (canBeNull[side] && sharedNames(on, sides)?.some((name) => sameName(name, column)))
        throw new FreshetError(
          `an outer join by names merges both sides' "${column}" into one; call that col("${column}"), or join on a condition to keep them apart`,
        );
      return outputs(sides).find((output) => output.side === side && output.source === column)?.name;
    },
  });
}

function sharedNames(on: JoinOn | undefined, sides: readonly StepInput[]): string[] | undefined {
  const isName =
    typeof on === 'string' && (sides.some(({ fields }) => findNamed(fields, on)) || /^\w+$/.test(on));
  if (!isName && !Array.isArray(on)) return undefined;
  return ([on].flat() as string[]).map(
    (name) => sides.map(({ fields }) => requireNamed(fields, name).name)[0],
  );
}

/** `operator` matches columns by position. */
export function setOperation(left: Plan, right: Plan, operator: string): Plan {
  return query([left, right], ([a, b]) => {
    if (a.fields.length !== b.fields.length) {
      throw new FreshetError(
        `the frames have ${a.fields.length} and ${b.fields.length} columns; select the same ones from both, or use unionByName`,
      );
    }
    return `SELECT * FROM ${a.table} ${operator} SELECT * FROM ${b.table}`;
  });
}

export function unionByName(left: Plan, right: Plan, allowMissingColumns: boolean): Plan {
  return query([left, right], ([a, b]) => {
    const [missing] = [
      ...a.fields.filter(({ name }) => !findNamed(b.fields, name)),
      ...b.fields.filter(({ name }) => !findNamed(a.fields, name)),
    ];
    if (missing && !allowMissingColumns) {
      throw new FreshetError(
        `only one of the frames has the column "${missing.name}"; pass { allowMissingColumns: true } to fill it with nulls`,
      );
    }
    return `SELECT * FROM ${a.table} UNION ALL BY NAME SELECT * FROM ${b.table}`;
  });
}
