// A spreadsheet's date that has lost its format is a plain number, so only the column's name suggests what it is.
import type { ColumnSpec } from './column-spec.js';

/** A spreadsheet's numbers for the years 1990 to 2049. */
const [FIRST_DAY, END_DAY] = [32_874, 54_789];
const TIME_WORD = /date$|^(day|time|timestamp|datetime|ts|dt|datum|fecha|created|updated|modified)$/;

function namesATime(name: string): boolean {
  const words = name.split(/[^\p{L}]+|(?<=\p{Ll})(?=\p{Lu})/u).map((word) => word.toLowerCase());
  return words.some((word) => TIME_WORD.test(word)) || /^(at|on)$/.test(words.at(-1)!);
}

/** The warning about the inferred columns of numbers that may be such dates. */
export function serialDatesWarning(
  columns: readonly ColumnSpec[],
  valuesOf: (column: ColumnSpec) => readonly string[],
): string | undefined {
  const isDay = (text: string): boolean => {
    const days = Number(text.replace(',', '.'));
    return /^\d{5}/.test(text) && days >= FIRST_DAY && days < END_DAY;
  };
  const inRange = columns.filter(
    (spec) => /^(int|bigint|double)$/.test(spec.type) && valuesOf(spec).every(isDay),
  );
  const found = inRange.filter(({ name }) => namesATime(name));
  if (found.length === 0) return undefined;
  const option = found.map(({ name }) => `${name} excel`).join(', ');
  const others = inRange.flatMap(({ name }) => (namesATime(name) ? [] : `', ${name} excel'`));
  const more = others.length > 0 ? `, and add ${others.join(' and ')} if that holds dates too` : '';
  return `column "${found[0].name}" is read as numbers, such as ${valuesOf(found[0])[0]}; if they are a spreadsheet's dates, set the option epochUnit to '${option}'${more}`;
}
