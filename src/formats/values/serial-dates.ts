// A spreadsheet's date that has lost its format is a plain number, so only the column's name suggests what it is.
import type { ColumnSpec } from './column-spec.js';
import { looksLikeTime } from './date-spelling.js';

/** A spreadsheet's numbers for the years 1990 to 2049. */
const [FIRST_DAY, END_DAY] = [32_874, 54_789];
/** These often stand for no date. The last is the year 9999's last day. */
const PLACEHOLDER = /^(-1|0|1|2958465)([.,]0+)?$/;
/** A few of a column's dates may be mistyped, or lie outside those years. */
const LEAST_SHARE = 0.75;
const TIME_WORD = /date$|^(day|time|timestamp|datetime|ts|dt|datum|fecha|created|updated|modified)$/;

function namesATime(name: string): boolean {
  const words = name.split(/[^\p{L}]+|(?<=\p{Ll})(?=\p{Lu})/u).map((word) => word.toLowerCase());
  return words.some((word) => TIME_WORD.test(word)) || /^(at|on)$/.test(words.at(-1)!);
}

function isDay(text: string): boolean {
  const days = Number(text.replace(',', '.'));
  return /^\d{5}/.test(text) && days >= FIRST_DAY && days < END_DAY;
}

function areMostlyDays(texts: readonly string[]): boolean {
  const days = texts.filter(isDay).length;
  return days > 0 && days >= LEAST_SHARE * texts.filter((text) => !PLACEHOLDER.test(text)).length;
}

function mixesDatesAndDays(texts: readonly string[]): boolean {
  const isNumber = (text: string): boolean => /^-?\d+([.,]\d+)?$/.test(text);
  if (!texts.every((text) => isNumber(text) || looksLikeTime(text))) return false;
  return !texts.every(isNumber) && areMostlyDays(texts.filter(isNumber));
}

/** The warning about the inferred columns that may hold such dates, alone or among dates that are written out. */
export function serialDatesWarning(
  columns: readonly ColumnSpec[],
  valuesOf: (column: ColumnSpec) => readonly string[],
): string | undefined {
  const isNumeric = ({ type }: ColumnSpec): boolean => /^(int|bigint|double)$/.test(type);
  const found = columns.filter((spec) =>
    isNumeric(spec)
      ? namesATime(spec.name) && areMostlyDays(valuesOf(spec))
      : spec.type === 'string' && mixesDatesAndDays(valuesOf(spec)),
  );
  if (found.length === 0) return undefined;
  const option = found.map(({ name }) => `${name} excel`).join(', ');
  const others = columns
    .filter((spec) => isNumeric(spec) && !found.includes(spec) && valuesOf(spec).every(isDay))
    .map(({ name }) => `', ${name} excel'`);
  const more = others.length > 0 ? `, and add ${others.join(' and ')} if that holds dates too` : '';
  const kind = isNumeric(found[0]) ? 'numbers' : 'text because it mixes dates with numbers';
  const placeholder = found.flatMap(valuesOf).find((text) => PLACEHOLDER.test(text));
  const caution = placeholder
    ? `; ${placeholder} then becomes a date too, so filter it out if it means none`
    : '';
  return `column "${found[0].name}" is read as ${kind}, such as ${valuesOf(found[0]).find(isDay)}; if they are a spreadsheet's dates, set the option epochUnit to '${option}'${more}${caution}`;
}
