import { FreshetError } from '../../core/errors.js';
import { foldCase, unknownName } from '../../core/names.js';
import { literal, quoteName } from '../quote.js';

/** Values for `$name` (an object) or for `?` and `$1` (a list). */
export type Parameters = Readonly<Record<string, unknown>> | readonly unknown[];

/** Splits SQL just far enough to tell code from strings, quoted names and comments. */
const TOKEN = new RegExp(
  [
    String.raw`--[^\n]*`,
    String.raw`/\*.*?\*/`,
    String.raw`[eE]'(?:[^'\\]|\\.|'')*'`,
    String.raw`'(?:[^']|'')*'`,
    String.raw`"(?:[^"]|"")*"`,
    '`(?:[^`]|``)*`',
    String.raw`\$([A-Za-z_]\w*|)\$.*?\$\1\$`,
    String.raw`\$\w+`,
    String.raw`[\p{L}\p{N}_][\p{L}\p{N}_$]*`,
    String.raw`\s+`,
    '.',
  ].join('|'),
  'gsu',
);

export const isBlank = (token: string): boolean => /^(\s|--|\/\*)/.test(token);

export function tokenize(sql: string): string[] {
  return sql.match(TOKEN) ?? [];
}

/** The text with one space in the place of each run of spaces and comments. */
export function singleSpaced(sql: string): string {
  return codeTokens(sql)
    .map(({ token, start }, at, all) => (at > 0 && all[at - 1].end < start ? ` ${token}` : token))
    .join('');
}

export interface PlacedToken {
  readonly token: string;
  readonly start: number;
  readonly end: number;
}

/** The tokens that are neither spaces nor comments, with their places in the text. */
export function codeTokens(sql: string): PlacedToken[] {
  return [...sql.matchAll(TOKEN)].flatMap(({ 0: token, index: start }) =>
    isBlank(token) ? [] : { token, start, end: start + token.length },
  );
}

/** The token that closes the bracket at `open`, or the last token if none does. */
export function closingBracket(tokens: readonly PlacedToken[], open: number): number {
  for (let at = open, depth = 0; at < tokens.length; at++) {
    depth += tokens[at].token === '(' ? 1 : tokens[at].token === ')' ? -1 : 0;
    if (depth === 0) return at;
  }
  return tokens.length - 1;
}

/** The value of a token that is a string, in quotes or in dollar signs. */
export function textOf(token = ''): string | undefined {
  return token.startsWith("'") ? unquote(token) : /^(\$\w*\$)(.*)\1$/s.exec(token)?.[2];
}

/** The words in the text that a statement gives to `query()` and `query_table()`, in folded case. */
export function namesInQueryText(sql: string): string[] {
  if (!/query/i.test(sql)) return [];
  const tokens = codeTokens(sql);
  return tokens.flatMap(({ token }, at) => {
    if (!/^"?query(_table)?"?$/i.test(token) || tokens[at + 1]?.token !== '(') return [];
    const texts = tokens.slice(at, closingBracket(tokens, at + 1)).flatMap((own) => textOf(own.token) ?? []);
    return texts.flatMap((text) => [...namesMentioned(text)]);
  });
}

/** Every word of a statement that could name a table, in folded case. */
export function namesMentioned(sql: string): Set<string> {
  return new Set([...wordsOf(sql).map(foldCase), ...namesInQueryText(sql)]);
}

/** The statements of a script, without their semicolons. */
export function splitStatements(sql: string): string[] {
  const statements: string[][] = [[]];
  for (const token of tokenize(sql)) {
    if (token === ';') statements.push([]);
    else statements.at(-1)!.push(token);
  }
  return statements.filter((tokens) => !tokens.every(isBlank)).map((tokens) => tokens.join(''));
}

/** The keywords and names of a statement, in order and unquoted. */
export function wordsOf(sql: string): string[] {
  return tokenize(sql)
    .filter((token) => /^["`\p{L}_]/u.test(token))
    .map((token) => (/^["`]/.test(token) ? unquote(token) : token));
}

export function unquote(token: string): string {
  return token.slice(1, -1).replaceAll(token[0] + token[0], token[0]);
}

/** Respells what DuckDB's parser would refuse or misread, and puts each parameter in as a quoted literal. */
export function respell(sql: string, parameters: Parameters = {}): string {
  const tokens = tokenize(sql);
  const code = tokens.flatMap((token, at) => (isBlank(token) ? [] : [at]));
  let positional = 0;
  code.forEach((at, n) => {
    const [previous, token, next] = [code[n - 1], at, code[n + 1]].map((index) => tokens[index] ?? '');
    const word = token.toLowerCase();
    if (token.length > 2 && token.startsWith('`')) tokens[at] = quoteName(unquote(token));
    else if (token === '?') tokens[at] = parameter(parameters, String(++positional));
    else if (/^\$\w+$/.test(token)) tokens[at] = parameter(parameters, token.slice(1));
    else if (/^(int|bigint|double|isnotnull)$/.test(word) && next === '(') tokens[at] = quoteName(word);
    else if (word === 'array' && next === '(' && !/^(select|from|with)$/i.test(tokens[code[n + 2]]))
      tokens[at] = 'list_value';
    else if (word === 'rlike' && next.startsWith("'")) {
      // DuckDB's operator matches the whole text, and Spark's matches anywhere in it.
      tokens[at] = previous.toLowerCase() === 'not' ? 'SIMILAR TO' : '~';
      tokens[code[n + 1]] = `'(?s:.*)(?:${next.slice(1, -1)})(?s:.*)'`;
    } else if (word === 'div' && endsOperand(previous) && /^[\d(]/.test(next)) tokens[at] = '//';
  });
  return tokens.join('');
}

function endsOperand(token: string): boolean {
  return (
    /^[\p{L}\p{N}_")]/u.test(token) &&
    !/^(select|as|by|and|or|not|where|on|from|join|when|then|else)$/i.test(token)
  );
}

function parameter(parameters: Parameters, name: string): string {
  const key = Array.isArray(parameters) ? String(Number(name) - 1) : name;
  if (!Object.hasOwn(parameters, key)) {
    const known = Array.isArray(parameters) ? [] : Object.keys(parameters);
    throw new FreshetError(
      `${unknownName('value for parameter', name, known)}; pass the values beside the query`,
    );
  }
  return ` ${literal((parameters as Record<string, unknown>)[key])} `;
}
