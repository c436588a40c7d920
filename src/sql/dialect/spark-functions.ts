import { isAggregate } from './aggregates.js';
import { aucAsLists } from './auc.js';
import { instead } from './corrections.js';
import type { Parser, SpellDouble } from './parser.js';
import { literal, quoteText, withValue } from '../quote.js';
import {
  aliased,
  allOf,
  conjuncts,
  type Expression,
  findExpressions,
  isExpression,
  overwrite,
  walk,
} from './syntax.js';
import { literalPattern, readingPatterns, withLetterZ, writingPattern } from './time-pattern.js';

/** Gives DuckDB's form of a call from the SQL of its arguments, or `undefined` to leave the call alone. */
type Rewrite = (args: string[], call: Expression) => string | undefined;

/** In the arguments of a rewritten call, fingerprints have each double as the decimal with the same digits. */
function inArguments(parser: Parser): SpellDouble {
  return (digits) => instead(digits, parser.spellDouble(digits));
}

/** The SQL of a call's second argument as strftime's patterns, if it is a literal. */
function patternSql(call: Expression, convert: (pattern: string) => string[]): string | undefined {
  const { type, value } = call.children![1]?.value ?? {};
  if (type?.id !== 'VARCHAR') return undefined;
  const patterns = convert(value as string);
  return instead(
    quoteText(literalPattern(value as string)),
    literal(patterns.length > 1 ? patterns : patterns[0]),
  );
}

function parsed(x: string, call: Expression): string | undefined {
  const patterns = patternSql(call, (pattern) => readingPatterns(pattern).flatMap(withLetterZ));
  return patterns && `try_strptime(${x}, ${patterns})`;
}

function formatted(x: string, call: Expression): string | undefined {
  const pattern = patternSql(call, (given) => [writingPattern(given)]);
  return pattern && `strftime(CAST(${x} AS TIMESTAMP), ${pattern})`;
}

const parsedAs =
  (type: string): Rewrite =>
  ([x], call) =>
    `TRY_CAST(${parsed(x, call) ?? x} AS ${type})`;

/** Spark's scalar functions that no macro can stand for, as they take patterns or share a name with DuckDB's. */
const SCALARS: Record<string, Rewrite> = {
  explode: ([list]) => `unnest(${list})`,
  explode_outer: ([list]) => `unnest(CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END)`,
  transform: (args) => `list_transform(${args})`,
  int: ([x]) => `TRY_CAST(__whole(${x}) AS INTEGER)`,
  bigint: ([x]) => `TRY_CAST(__whole(${x}) AS BIGINT)`,
  rand: () => 'random()',
  to_date: parsedAs('DATE'),
  to_timestamp: (args, call) => (args.length === 2 ? parsedAs('TIMESTAMP')(args, call) : undefined),
  date_format: ([x], call) => formatted(x, call),
  unix_timestamp: ([x], call) => parsed(x, call) && `unix_timestamp(${parsed(x, call)})`,
  from_unixtime: ([x], call) => formatted(`from_unixtime(${x})`, call),
  datediff: (args) =>
    args.length === 2 ? `(CAST(${args[0]} AS DATE) - CAST(${args[1]} AS DATE))` : undefined,
  date_sub: (args) =>
    args.length === 2 ? `(CAST(${args[0]} AS DATE) - CAST(${args[1]} AS INTEGER))` : undefined,
  named_struct: (args) => `{${args.flatMap((arg, i) => (i % 2 ? [] : `${arg}: ${args[i + 1]}`))}}`,
};

/** Spark's aggregates. They are renamed in the tree, so that DISTINCT, FILTER and OVER stay with them. */
const AGGREGATES: Record<string, { name: string; arguments: number; collects?: 'list' | 'set' }> = {
  collect_list: { name: 'list', arguments: 1, collects: 'list' },
  collect_set: { name: 'list', arguments: 1, collects: 'set' },
  approx_quantile: { name: 'approx_quantile', arguments: 2 },
  percentile_approx: { name: 'approx_quantile', arguments: 2 },
  approx_percentile: { name: 'approx_quantile', arguments: 2 },
  percentile: { name: 'quantile_cont', arguments: 2 },
  std: { name: 'stddev', arguments: 1 },
  every: { name: 'bool_and', arguments: 1 },
};

function callsIn(tree: unknown): Expression[] {
  const calls: Expression[] = [];
  walk(tree, (node) => {
    const name = isExpression(node) ? (node.function_name ?? '') : '';
    if (name === 'auc' || Object.hasOwn(SCALARS, name) || Object.hasOwn(AGGREGATES, name))
      calls.push(node as Expression);
  });
  return calls;
}

/** Rewrites the calls of Spark's functions, and of `auc`, in `tree`, in place. */
export async function rewriteSparkFunctions(tree: unknown, parser: Parser): Promise<void> {
  // Inner calls first, so that an outer one copies their final form.
  for (const call of callsIn(tree).reverse()) {
    const name = call.function_name!;
    const replacement =
      name === 'auc'
        ? await aucAsLists(call, parser)
        : Object.hasOwn(AGGREGATES, name)
          ? await renamedAggregate(call, AGGREGATES[name], parser)
          : await rewrittenScalar(call, SCALARS[name], parser);
    if (replacement) overwrite(call, aliased(replacement, call.alias));
  }
  const overloaded: Expression[] = [];
  walk(tree, (node) => void (isExpression(node) && isOverloadedOnAggregate(node) && overloaded.push(node)));
  for (const call of overloaded.reverse())
    overwrite(call, aliased(await withTypedArguments(call, parser), call.alias));
}

/** DuckDB chooses among a macro's overloads before it knows the type of an aggregate or of a window function. */
function isOverloadedOnAggregate({ function_name: name, children }: Expression): boolean {
  const isUntyped = (part: Expression): boolean => isAggregate(part) || part.class === 'WINDOW';
  return (name === '__whole' || name === 'date_add') && findExpressions(children, isUntyped).length > 0;
}

/** The same call inside a lambda, whose parameter has a type. */
async function withTypedArguments(call: Expression, parser: Parser): Promise<Expression> {
  const args = await parser.expressionsSql(call.children!);
  const fields = args.map((sql, at) => `value${at} := ${sql}`);
  const inner = `${call.function_name}(${args.map((_, at) => `__arguments.value${at}`)})`;
  const typed = withValue('__arguments', `struct_pack(${fields})`, inner);
  return parser.expression(instead(await parser.expressionSql(call), typed));
}

async function rewrittenScalar(
  call: Expression,
  rewrite: Rewrite,
  parser: Parser,
): Promise<Expression | undefined> {
  if (call.children!.length === 0 && call.function_name !== 'rand') return undefined;
  const sql = rewrite(await parser.expressionsSql(call.children!, inArguments(parser)), call);
  return sql ? parser.expression(sql) : undefined;
}

async function renamedAggregate(
  call: Expression,
  rule: (typeof AGGREGATES)[string],
  parser: Parser,
): Promise<Expression> {
  const renamed = { ...call, function_name: rule.name, children: call.children!.slice(0, rule.arguments) };
  // DuckDB's function takes its fraction as a float, to which it converts a decimal but not a double.
  if (rule.name === 'approx_quantile' && renamed.children.length === 2)
    renamed.children[1] = await parser.expression(await parser.nameOf(renamed.children[1]));
  if (!rule.collects || renamed.children.length === 0) return renamed;

  // Spark leaves nulls out, and gives an empty list where there are only nulls.
  const filter = call.class === 'WINDOW' ? 'filter_expr' : 'filter';
  const present = await parser.expression(
    `${await parser.expressionSql(renamed.children[0], inArguments(parser))} IS NOT NULL`,
  );
  renamed[filter] = allOf([...conjuncts(call[filter]), present]);
  renamed.distinct ||= rule.collects === 'set';
  const list = `coalesce(${await parser.expressionSql(renamed, inArguments(parser))}, [])`;
  return parser.expression(rule.collects === 'set' ? `list_sort(${list})` : list);
}
