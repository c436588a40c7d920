import type { Field } from 'apache-arrow';
import { findNamed, sameName } from '../../core/names.js';
import { type Metadata, withMetadata } from '../../core/batch/types.js';
import type { Relation } from './dialect.js';
import { type Expression, isSelect, type Query, type TableRef } from './syntax.js';
import { calledTable, isTableCall } from './table-calls.js';

// DuckDB knows nothing of a column's metadata, so it is traced through the syntax tree.

interface Traced {
  readonly name: string;
  readonly metadata?: Metadata;
}

interface Table {
  readonly name: string;
  readonly fields: readonly Traced[];
}

/** The columns of a query. Those that it passes on unchanged, under any name, keep their metadata. */
export function carryMetadata(
  fields: readonly Field[],
  query: Query,
  relations: readonly Relation[],
): readonly Field[] {
  const any = relations.some((relation) => relation.fields.some(({ metadata }) => metadata.size > 0));
  return any ? withMetadata(fields, columnsOf(query, relations)) : fields;
}

function columnsOf(query: Query, outer: readonly Table[]): Traced[] {
  let known = outer;
  for (const { key, value } of query.cte_map.map)
    known = [{ name: key, fields: renamed(columnsOf(value.query.node, known), value.aliases) }, ...known];

  if (query.type === 'SET_OPERATION_NODE') {
    const [left, right] = [query.left, query.right].map((side) => columnsOf(side, known));
    const text = (column?: Traced): string => JSON.stringify([...(column?.metadata ?? [])]);
    return left.map((column, at) => {
      const other = query.setop_type === 'UNION_BY_NAME' ? findNamed(right, column.name) : right[at];
      return text(column) === text(other) ? column : { name: column.name };
    });
  }
  if (!isSelect(query)) return [];
  const tables = tablesIn(query.from_table, known);
  return query.select_list.flatMap((item) =>
    item.class === 'STAR' ? expanded(item, tables) : [traced(item, tables)],
  );
}

function tablesIn(ref: TableRef, known: readonly Table[]): Table[] {
  if (ref.type === 'JOIN') return [...tablesIn(ref.left!, known), ...tablesIn(ref.right!, known)];
  if (isTableCall(ref))
    return tablesIn(calledTable(ref), known).map((table) => ({ ...table, name: ref.alias || table.name }));
  const fields =
    ref.type === 'SUBQUERY'
      ? columnsOf(ref.subquery!.node, known)
      : (findNamed(known, ref.table_name ?? '')?.fields ?? []);
  return [{ name: ref.alias || (ref.table_name ?? ''), fields: renamed(fields, ref.column_name_alias) }];
}

function renamed(columns: readonly Traced[], names: readonly string[] = []): Traced[] {
  return columns.map(({ name, metadata }, at) => ({ name: names[at] ?? name, metadata }));
}

function visible(tables: readonly Table[], qualifier?: string): Traced[] {
  return tables.filter(({ name }) => !qualifier || sameName(name, qualifier)).flatMap(({ fields }) => fields);
}

function traced({ alias, column_names: path }: Expression, tables: readonly Table[]): Traced {
  const name = path?.at(-1) ?? '';
  return { name: alias || name, metadata: path && findNamed(visible(tables, path.at(-2)), name)?.metadata };
}

function expanded(star: Expression, tables: readonly Table[]): Traced[] {
  if (star.columns) return [];
  return visible(tables, star.relation_name)
    .filter(({ name }) => !star.exclude_list?.some((other) => sameName(other, name)))
    .map((column) => {
      const replacement = star.replace_list?.find(({ key }) => sameName(key, column.name))?.value;
      return {
        name: star.rename_list?.find(({ key }) => sameName(key.column, column.name))?.value ?? column.name,
        metadata: (replacement ? traced(replacement, tables) : column).metadata,
      };
    });
}
