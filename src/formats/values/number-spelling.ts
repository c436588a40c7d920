import { FreshetError } from '../../core/errors.js';
import type { ColumnSpec } from './column-spec.js';
import { floatPattern, integerPattern, matcher, SPACES } from './patterns.js';

export type NumberStyle = Pick<ColumnSpec, 'decimal' | 'thousands'>;

const POINT: NumberStyle = { thousands: `,'${SPACES}` };
const COMMA: NumberStyle = { decimal: ',', thousands: `.'${SPACES}` };

function numberTest(style: NumberStyle, declared = false): (text: string) => boolean {
  return matcher(`${floatPattern({ ...style, declared })}|${integerPattern({ ...style, declared }, false)}`);
}

const isPlain = numberTest({});
const [isPointNumber, isCommaNumber] = [POINT, COMMA].map((style) => numberTest(style));

export function isNumberInAnyStyle(text: string): boolean {
  return isPointNumber(text) || isCommaNumber(text);
}

/** The characters of a typeset number, and the plain ones that they stand for. */
export const TYPESET_CHARACTERS = ['−－＋．，０１２３４５６７８９', '--+.,0123456789'];
/** A negative number in brackets, or with its sign last. */
export const ACCOUNTING_NEGATIVE = String.raw`^\((.*)\)$|^(.+)-$`;

const TYPESET_CHARACTER = new RegExp(`[${TYPESET_CHARACTERS[0]}]`, 'g');
const ACCOUNTING = new RegExp(ACCOUNTING_NEGATIVE);

function withoutTypesetting(text: string): string {
  const [typeset, plain] = TYPESET_CHARACTERS;
  return text.replace(TYPESET_CHARACTER, (character) => plain[typeset.indexOf(character)]);
}

/** Writes plainly what `ColumnSpec.typeset` and `ColumnSpec.accounting` allow. */
export function plainSpelling(text: string): string {
  return withoutTypesetting(text).replace(ACCOUNTING, '-$1$2');
}

/** Whether text is a number or a code of digits, written with a typeset minus or wide characters. */
export function isTypesetNumber(text: string): boolean {
  if (text.search(TYPESET_CHARACTER) < 0) return false;
  const plain = withoutTypesetting(text);
  return isNumberInAnyStyle(plain) || /^\d+$/.test(plain);
}

/** A column's values, which are all numbers. */
export interface Numbers {
  /** The values in plain characters, with any sign first. */
  readonly texts: readonly string[];
  readonly spelling: Pick<ColumnSpec, 'typeset' | 'accounting'>;
  /** The first value that was taken for an accounting negative. */
  readonly negative?: string;
}

/**
 * The values as numbers, if they all are. `(5)` and `5-` could also be a note and a grade, so such negatives count only if one is
 * written like money, as `(5.00)` is, and only beside other numbers, none of which has a minus sign.
 */
export function numbersOf(values: readonly string[]): Numbers | undefined {
  const other = values.find((value) => !isNumberInAnyStyle(value));
  if (other === undefined) return { texts: values, spelling: {} };
  if (!isNumberInAnyStyle(plainSpelling(other))) return undefined;
  const texts = values.map(plainSpelling);
  // Text that has wide commas has no decimal commas, so `1，2` is a list.
  if (!texts.every((text, at) => (values[at].includes('，') ? isPointNumber : isNumberInAnyStyle)(text)))
    return undefined;
  const negatives = values.filter((value) => ACCOUNTING.test(withoutTypesetting(value)));
  if (negatives.length === 0) return { texts, spelling: { typeset: true } };
  const signed = texts.filter((text) => text.startsWith('-'));
  if (signed.length > negatives.length || negatives.length === values.length) return undefined;
  if (!negatives.some((value) => /[.,]\d\d/.test(withoutTypesetting(value)))) return undefined;
  return { texts, spelling: { typeset: true, accounting: true }, negative: negatives[0] };
}

/** A number as a report shows it, such as `(5)`, `$5` or `5 %`. */
export function isDressedNumber(text: string): boolean {
  const bare = text
    .normalize('NFKC')
    .replace(/^\((.*)\)$/, '$1')
    .replace(/^[\u2212\u2013]| ?\p{Sc} ?| ?%$|-$/gu, '');
  return isNumberInAnyStyle(bare);
}

/** The decimal mark that these values prove: `12,5` and `1.234,5` prove a comma, while `1,234` proves nothing. */
export function provenMark(texts: readonly string[]): '.' | ',' | undefined {
  const [point, comma] = [texts.every(isPointNumber), texts.every(isCommaNumber)];
  return point === comma ? undefined : point ? '.' : ',';
}

export interface MarkHints {
  /** From the option, which overrules everything. */
  chosen?: '.' | ',';
  /** Proven by other columns of the file. */
  elsewhere?: '.' | ',';
  separator?: string;
}

/** How a column's numbers are written. Throws if its values can be read two ways and nothing says which. */
export function numberStyle(
  texts: readonly string[],
  { chosen, elsewhere, separator }: MarkHints,
): NumberStyle {
  let mark = chosen ?? provenMark(texts) ?? elsewhere;
  const doubtful = mark ? undefined : texts.find((text) => /[.,]/.test(text));
  if (doubtful && texts.every(isPointNumber)) {
    // Where the separator is a comma, so is the thousands mark. A semicolon suggests the other convention.
    const usual =
      separator === undefined || separator === ',' || (separator !== ';' && !doubtful.includes(','));
    if (!usual)
      throw new FreshetError(
        `"${doubtful}" may have a decimal mark or a thousands mark; set the option decimal to '.' or ','`,
      );
    mark = '.';
  }
  if (mark === ',') return COMMA;
  return texts.every(isPlain) ? {} : POINT;
}

/** The narrowest type that holds all of `texts` with every digit, if any does. */
export function numberType(
  texts: readonly string[],
  style: NumberStyle,
  narrowest: 'int' | 'bigint',
): string | undefined {
  if (texts.every(matcher(integerPattern(style, false)))) {
    const fits = (bits: number, safeLength: number) => (text: string) => {
      const value = text.length <= safeLength ? 0n : BigInt(text.replace(/[^\d-]/g, ''));
      return BigInt.asIntN(bits, value) === value;
    };
    if (narrowest === 'int' && texts.every(fits(32, 9))) return 'int';
    return texts.every(fits(64, 18)) ? 'bigint' : undefined;
  }
  return texts.every(matcher(floatPattern(style))) ? 'double' : undefined;
}
