// What a query calls the columns of a join of two streams, which have names of ours.
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf, sameName } from '../core/names.js';
import { quoteName } from '../sql/quote.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Select } from '../sql/dialect/syntax.js';
import { type From, fromStream, type Member, over, requalify } from './from.js';
import { lastStep, type Selected, selecting } from './fusing.js';
import type { Stream } from './graph.js';
import { itemNames, project } from './projection.js';
import type { Scope } from './scope.js';

export const JOINED = '__joined';

export function visible(members: readonly Member[], name: string): Member | undefined {
  return members.find((member) => !member.merged && sameName(member.name!, name));
}

/** One side as a stream whose columns are named with its alias, so that no name is on both sides. */
export async function flatten(
  from: From,
  scope: Scope,
): Promise<{ stream: Stream; members: readonly Member[] }> {
  if (from.session || (from.joins && JSON.stringify(from.ref).includes('"NATURAL"')))
    throw new FreshetError('to join this to another stream, put it in a subquery first');
  if (from.joins) return withTables(from, scope);
  if (from.members) return { stream: from.stream, members: from.members };
  const columns = from.stream.columns.map((column) => ({
    ...column,
    name: `${from.alias}.${column.name}`,
    sql: quoteName(column.name),
  }));
  const members = from.stream.columns.map(({ name }, at) => ({
    table: from.alias,
    name,
    column: columns[at].name,
  }));
  return { stream: selecting(from.stream, columns, scope.database), members };
}

/** The same for a stream that has been joined to tables. */
async function withTables(from: From, scope: Scope): Promise<{ stream: Stream; members: readonly Member[] }> {
  const list: syntax.Expression[] = [];
  const isStream = (ref: syntax.TableRef): boolean =>
    ref.type === 'JOIN'
      ? isStream(ref.left!) || isStream(ref.right!)
      : ref.table_name === lastStep(from.stream);
  const membersOf = async (ref: syntax.TableRef): Promise<Member[]> => {
    if (ref.type === 'JOIN') {
      const sides = [
        await membersOf(ref.left!),
        /SEMI|ANTI/.test(ref.join_type!) ? [] : await membersOf(ref.right!),
      ];
      // Only the stream's side can be without a match, so its value is that of a merged column.
      const isMerged = (side: number, { name }: Member): boolean =>
        isStream(side === 0 ? ref.right! : ref.left!) &&
        ref.using_columns!.some((own) => sameName(own, name!));
      return sides.flatMap((own, side) =>
        own.map((member) => (isMerged(side, member) ? { ...member, merged: true } : member)),
      );
    }
    const table = ref.alias || (ref.table_name ?? 'unnamed_subquery');
    if (isStream(ref) && from.members) {
      const own = from.members.filter(({ column }) => column !== undefined);
      list.push(...own.map(({ column }) => syntax.aliased(syntax.columnRef(table, column!), column!)));
      return own;
    }
    const star = await scope.parser.expression(`${quoteName(table)}.*`);
    const names = namesOf(await scope.describe(await scope.sqlOf(over(from, [star])), from.stream));
    list.push(...names.map((name) => syntax.aliased(syntax.columnRef(table, name), `${table}.${name}`)));
    return names.map((name) => ({ table, name, column: `${table}.${name}` }));
  };
  const members = await membersOf(from.ref);
  return { members, stream: await project(from, list, null, scope) };
}

/** Adds the one column that USING makes of two. */
export async function withMerged(
  stream: Stream,
  shared: readonly string[],
  left: readonly Member[],
  right: readonly Member[],
  type: string,
  scope: Scope,
): Promise<From> {
  const merged: Selected[] = [];
  for (const name of shared) {
    const [a, b] = [left, right].map((members) =>
      findNamed(stream.columns, visible(members, name)!.column!)!,
    );
    const isBoth = /FULL|OUTER/.test(type);
    const source = type === 'RIGHT' ? b : a;
    const sql = isBoth ? `coalesce(${quoteName(a.name)}, ${quoteName(b.name)})` : quoteName(source.name);
    const [common] = isBoth
      ? await scope.describe(`SELECT ${sql} FROM ${lastStep(stream)}`, stream)
      : [source];
    merged.push({
      ...source,
      type: common.type,
      name: `${a.name}|${b.name}`,
      meaning: isBoth ? fingerprint(a.meaning, b.meaning) : source.meaning,
      sql,
    });
  }
  const members = [left, right].flatMap((own, side) =>
    own.flatMap((member): Member[] => {
      const at = shared.findIndex((name) => visible(own, name) === member);
      return at < 0
        ? [member]
        : [
            ...(side === 0 ? [{ table: '', name: member.name, column: merged[at].name }] : []),
            { ...member, merged: true },
          ];
    }),
  );
  return {
    ...fromStream(selecting(stream, [...stream.columns, ...merged], scope.database), JOINED),
    members,
  };
}

/** A SELECT over a join of streams, respelled over the joined stream, with its stars written out. */
export async function overJoined(query: Select, from: From, scope: Scope): Promise<Select> {
  const { members } = from;
  if (!members) return query;
  const names = await itemNames(query.select_list, scope);
  const list = query.select_list.flatMap((item, at) => {
    if (item.class !== 'STAR') return syntax.aliased(requalify(item, from), names[at]);
    if (item.columns || item.rename_list!.length > 0)
      throw new FreshetError(
        'after a join of two streams, name the columns, or use * with EXCLUDE or REPLACE',
      );
    const chosen = members.filter(({ table, merged }) =>
      item.relation_name ? sameName(table, item.relation_name) : !merged,
    );
    return chosen.flatMap(({ table, name, column }) => {
      if (name === undefined)
        return {
          ...item,
          relation_name: table,
          exclude_list: item.relation_name ? item.exclude_list : [],
          replace_list: [],
        };
      const replacement = item.replace_list!.find(({ key }) => sameName(key, name))?.value;
      return item.exclude_list!.some((other) => sameName(other, name))
        ? []
        : syntax.aliased(
            replacement ? requalify(replacement, from) : syntax.columnRef(from.alias, column!),
            name,
          );
    });
  });
  const [where, groups, having, qualify, modifiers] = requalify(
    [query.where_clause, query.group_expressions, query.having, query.qualify, query.modifiers] as const,
    from,
  );
  return {
    ...query,
    select_list: list,
    where_clause: where,
    group_expressions: groups,
    having,
    qualify,
    modifiers,
  };
}
