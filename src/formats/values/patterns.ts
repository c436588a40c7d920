import type { ColumnSpec } from './column-spec.js';

// Inference tests these patterns in JavaScript and conversion tests them in SQL, so they suit both engines.

/** What people and programs write for a missing number, date or flag. In a text column these are text. */
export const MISSING = [
  '',
  'na',
  'n/a',
  'n.a.',
  'null',
  'none',
  'nil',
  '-',
  '--',
  '?',
  '\\n',
  '#n/a',
  '#div/0!',
  '#value!',
  '#ref!',
  '#num!',
];

const MISSING_WORDS = new Set(MISSING);
const LONGEST_MISSING = Math.max(...MISSING.map(({ length }) => length));

export function isMissing(text: string): boolean {
  const word = text.trim();
  return word.length <= LONGEST_MISSING && MISSING_WORDS.has(word.toLowerCase());
}

export const SPACES = ' \u00a0\u202f';

export const ISO_DATE = String.raw`\d{4}-\d\d-\d\d`;
export const ISO_LOCAL = String.raw`${ISO_DATE}([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?)?`;
export const ISO_ZONED = String.raw`${ISO_DATE}[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)`;

type NumberStyle = Pick<ColumnSpec, 'declared' | 'decimal' | 'thousands'>;

/** Unless the user chose the type, digits after a leading zero are a code, and a plus before many is a telephone number. */
function wholePart({ declared, thousands }: NumberStyle, mostDigits: number): string {
  const plain = declared
    ? String.raw`[+-]?\d+`
    : String.raw`-?(0|[1-9]\d{0,${mostDigits - 1}})|\+(0|[1-9]\d{0,6})`;
  return `(${plain}${thousands ? String.raw`|[+-]?[1-9]\d{0,2}([${thousands}]\d{3}){1,5}` : ''})`;
}

/** `12.0` is a whole number too, where the column's type is already settled. */
export function integerPattern(style: NumberStyle, zeroFraction: boolean): string {
  return wholePart(style, 19) + (zeroFraction ? `([${style.decimal ?? '.'}]0+)?` : '');
}

/** Leaves out whole numbers of over 15 digits, such as ids, whose last digits a double would lose. */
export function floatPattern(style: NumberStyle): string {
  const mark = `[${style.decimal ?? '.'}]`;
  const exponent = String.raw`[eE][+-]?\d+`;
  const fraction = String.raw`(${wholePart(style, 310)}|\+[1-9]\d*)${mark}\d*|[+-]?${mark}\d+`;
  const special = '[+-]?([Nn][Aa][Nn]|[Ii][Nn][Ff]([Ii][Nn][Ii][Tt][Yy])?)';
  return `(${fraction})(${exponent})?|${wholePart(style, 15)}(${exponent})?|${special}`;
}

export function matcher(pattern: string): (text: string) => boolean {
  const expression = new RegExp(`^(?:${pattern})$`);
  return (text) => expression.test(text);
}
