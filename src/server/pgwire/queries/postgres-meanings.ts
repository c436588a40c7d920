import { foldCase } from '../../../core/names.js';
import type { Parser } from '../../../sql/dialect/parser.js';
import { isBlank } from '../../../sql/dialect/spelling.js';
import * as syntax from '../../../sql/dialect/syntax.js';
import type { Expression, Order, Query } from '../../../sql/dialect/syntax.js';
import { quoteText } from '../../../sql/quote.js';
import { numericType } from './parameters.js';
import { TYPES } from './types.js';

// Spellings that both Postgres and DuckDB accept, and that mean something else in each. On this port they mean what they do
// in Postgres. DuckDB's parser loses some of the differences, so those are marked in the tokens first.

/** The type that stands for a `numeric` with no precision. */
const FREE_NUMERIC = '__numeric';
/**
 * A cast to that type. Integers and decimals keep their digits, and as in Postgres, a double has 15 significant ones and a real 6.
 * The result's type depends on the argument's, so it is picked from a struct, by a key that must be constant, which the
 * type of a bare null is not. The lambda names the argument, to evaluate it once.
 */
const TO_NUMERIC = `list_transform([__argument], lambda __x: cast_to_type(
  CASE typeof(__x) WHEN 'DOUBLE' THEN printf('%.15g', __x::DOUBLE) WHEN 'FLOAT' THEN printf('%.6g', __x::DOUBLE) ELSE __x::VARCHAR END,
  struct_extract({own: __x, whole: NULL::DECIMAL(38, 0), other: NULL::${TYPES.numeric.sql}},
    CASE WHEN typeof([__x]) LIKE 'DECIMAL%' THEN 'own' WHEN typeof([__x]) LIKE '%INT%' THEN 'whole' ELSE 'other' END)))[1]`;
/** It turns `~` and `!~` into operators that the parser does not know, and so leaves alone. */
const MARK = '@@';
const OPERATOR_CHARACTER = /^[~!@#%^&|*/<>=]$/;

const MATCHES: Record<string, { isNegated: boolean; flags: string }> = {
  [`~${MARK}`]: { isNegated: false, flags: 's' },
  [`!~${MARK}`]: { isNegated: true, flags: 's' },
  '~*': { isNegated: false, flags: 'si' },
  '!~*': { isNegated: true, flags: 'si' },
};

const LIKES: Record<string, string> = {
  '~~': 'like_escape',
  '!~~': 'not_like_escape',
  '~~*': 'ilike_escape',
  '!~~*': 'not_ilike_escape',
};

/** Changes tokens in place. */
export function markPostgresMeanings(tokens: string[]): void {
  const code = tokens.flatMap((token, at) => (token === '' || isBlank(token) ? [] : [at]));
  const words = code.map((at) => foldCase(tokens[at]));
  /** The word before each parenthesis that is open. */
  const calls: string[] = [];
  code.forEach((at, n) => {
    const [previous, word, next = ''] = [words[n - 1], words[n], words[n + 1]];
    if (word === '(') calls.push(previous);
    if (word === ')') calls.pop();
    if (
      word === '~' &&
      tokens[at - 1] !== '~' &&
      !OPERATOR_CHARACTER.test(tokens[at + 1] ?? '') &&
      isInfix(n)
    )
      tokens[at] += `${MARK} `;

    const call = previous === 'as' ? calls.at(-1) : undefined;
    const isType =
      (previous === ':' && words[n - 2] === ':') ||
      call === 'cast' ||
      call === 'try_cast' ||
      next.startsWith("'");
    if (!isType || next === '(') return;
    if (word === 'float') tokens[at] = 'float8';
    if (/^(numeric|decimal|dec)$/.test(word))
      tokens[at] = next === '[' || call === 'try_cast' ? TYPES.numeric.sql : FREE_NUMERIC;
  });

  /** After another operator, `~` can only be the bitwise one. */
  function isInfix(n: number): boolean {
    return words[n - 1] === '!' || !/^[~@#%^&|*/<>=+-]$/.test(words[n - 1]);
  }
}

/** Changes the tree of tokens that were marked, in place. */
export async function applyPostgresMeanings(tree: Query, parser: Parser): Promise<void> {
  const nodes: object[] = [];
  syntax.walk(tree, (node) => void nodes.push(node));
  // Children first, since a replacement copies them.
  for (const node of nodes.reverse()) {
    const order = node as Order;
    if (order.type === 'DESCENDING' && order.null_order === 'ORDER_DEFAULT') order.null_order = 'NULLS FIRST';
    if (!syntax.isExpression(node)) continue;
    const replacement = await replacementOf(node, parser);
    if (replacement) syntax.overwrite(node, syntax.aliased(replacement, node.alias));
  }
}

async function replacementOf(expression: Expression, parser: Parser): Promise<Expression | undefined> {
  const { function_name: name = '', children = [], child } = expression;
  const text = (value: string): Promise<Expression> => parser.expression(quoteText(value));
  if (name === `~${MARK}` && children.length === 1) return { ...expression, function_name: '~' };
  if (Object.hasOwn(MATCHES, name) && children.length === 2) {
    const { isNegated, flags } = MATCHES[name];
    const match = syntax.call('regexp_matches', ...children, await text(flags));
    return isNegated ? { ...(await parser.expression('NOT x')), children: [match] } : match;
  }
  // A constant pattern with no backslash keeps DuckDB's faster operator.
  if (Object.hasOwn(LIKES, name) && textOf(children[1])?.includes('\\') !== false)
    return syntax.call(LIKES[name], ...children, await text('\\'));

  if (castName(expression) !== FREE_NUMERIC) return undefined;
  const written = textOf(child!)?.trim();
  if (written === undefined && child!.class !== 'PARAMETER')
    return syntax.replaceExpressions(await parser.expression(TO_NUMERIC), (part) =>
      part.column_names?.[0] === '__argument' ? child : undefined,
    );
  const type = written === undefined ? TYPES.numeric.sql : numericType(written);
  return { ...(await parser.expression(`CAST(x AS ${type})`)), child };
}

/** The name of the type in a cast, if DuckDB's parser does not know it. */
export function castName({ cast_type: type }: Expression): string {
  return foldCase((type?.type_info as { name?: string } | null | undefined)?.name ?? '');
}

function textOf({ value }: Expression): string | undefined {
  return typeof value?.value === 'string' ? value.value : undefined;
}
