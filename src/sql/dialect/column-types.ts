// What the syntax tree alone shows about the type of a column reference.
import type { DataType, Field } from 'apache-arrow';
import { foldCase, sameName } from '../../core/names.js';
import { type Expression, isExpression, nodesIn, type TableRef } from './syntax.js';

/** Whether an expression is a column whose type passes `test`. It gives `undefined` where only DuckDB can tell. */
export type ColumnTest = (expression: Expression, test: (type: DataType) => boolean) => boolean | undefined;

export function columnTest(tree: unknown, columns: readonly Field[]): ColumnTest {
  const defined = new Set(nodesIn(tree).flatMap(namesDefinedBy).map(foldCase));
  const named = (name = ''): Field[] => columns.filter((column) => sameName(column.name, name));
  return ({ column_names: names = [] }, test) => {
    const isField = names.length > 2 || (names.length === 2 && named(names[0]).length > 0);
    if (isField || names.some((name) => defined.has(foldCase(name)))) return undefined;
    const answers = new Set(named(names.at(-1)).map(({ type }) => test(type)));
    return answers.size === 1 ? answers.has(true) : undefined;
  };
}

/** The names that a node gives to values, which hide the columns of those names. */
function namesDefinedBy(node: object): string[] {
  const { column_name_alias: renamed = [], aliases = [] } = node as TableRef & { aliases?: string[] };
  if (!isExpression(node)) return [...renamed, ...aliases];
  const parameters = nodesIn(node.lhs).flatMap((part) => (part as Expression).column_names ?? []);
  const replaced = (node.replace_list ?? []).map(({ key }) => key);
  return [node.alias, ...parameters, ...replaced, ...(node.rename_list ?? []).map(({ value }) => value)];
}
