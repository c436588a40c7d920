import { FreshetError } from '../../core/errors.js';
import { readingPatterns } from '../../sql/dialect/time-pattern.js';
import type { ReadOptions } from '../read-options.js';
import type { ColumnSpec } from './column-spec.js';
import { ISO_DATE, ISO_LOCAL, ISO_ZONED, matcher } from './patterns.js';

const isIsoDate = matcher(ISO_DATE);
const isIsoTime = matcher(`${ISO_LOCAL}|${ISO_ZONED}`);

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const CLOCK = /(,? |T)(\d\d?):\d\d(:\d\d)?(\.\d{1,6})?( ?[AP]M)?( ?[+-]\d\d:?\d\d)?$/i;

/** One way to read a value. `order` is set where the day and the month are both numbers and the year comes last. */
interface Reading {
  pattern: string;
  hasClock: boolean;
  order?: 'day' | 'month';
}

function readingsOf(text: string): Reading[] {
  const clock = CLOCK.exec(text);
  const [, gap = '', , seconds, fraction, half, zone] = clock ?? [];
  const spaced = (part: string | undefined, code: string): string =>
    part ? `${part.startsWith(' ') ? ' ' : ''}${code}` : '';
  const time = clock
    ? `${gap}${half ? '%I' : '%H'}:%M${seconds ? ':%S' : ''}${fraction ? '.%f' : ''}${spaced(half, '%p')}${spaced(zone, '%z')}`
    : '';
  return dayReadings(clock ? text.slice(0, clock.index) : text).map((day) => ({
    ...day,
    pattern: day.pattern + time,
    hasClock: !!clock,
  }));
}

function dayReadings(text: string): Omit<Reading, 'hasClock'>[] {
  const valid = (day: string, month: string): boolean =>
    +day >= 1 && +day <= 31 && +month >= 1 && +month <= 12;
  const year = (digits: string): string => (digits.length === 4 ? '%Y' : '%y');
  const monthName = (word: string): string | undefined => {
    const month = MONTHS.find(
      (name) => name === word.toLowerCase() || name.slice(0, 3) === word.toLowerCase(),
    );
    return month && (word.length === 3 ? '%b' : '%B');
  };

  let match = /^\d{4}([-/.])(\d\d?)\1(\d\d?)$/.exec(text);
  if (match) return valid(match[3], match[2]) ? [{ pattern: `%Y${match[1]}%m${match[1]}%d` }] : [];

  // Two-digit years are taken only with slashes: 1.2.10 is a version, and 10-11-12 may be anything.
  match = /^(\d\d?)([-/.])(\d\d?)\2(\d{4}|(?<=\/)\d\d)$/.exec(text);
  if (match) {
    const [, first, mark, second, last] = match;
    const dayFirst = { pattern: `%d${mark}%m${mark}${year(last)}`, order: 'day' as const };
    const monthFirst = { pattern: `%m${mark}%d${mark}${year(last)}`, order: 'month' as const };
    return [...(valid(first, second) ? [dayFirst] : []), ...(valid(second, first) ? [monthFirst] : [])];
  }

  match = /^\d\d?([- /])([a-z]{3,9})(,? |[-/])(\d{4}|\d\d)$/i.exec(text);
  if (match && monthName(match[2]))
    return [{ pattern: `%d${match[1]}${monthName(match[2])}${match[3]}${year(match[4])}` }];

  match = /^([a-z]{3,9}) \d\d?(,? )\d{4}$/i.exec(text);
  return match && monthName(match[1]) ? [{ pattern: `${monthName(match[1])} %d${match[2]}%Y` }] : [];
}

const FIELD_PATTERNS: Record<string, string> = {
  Y: '\\d{4}',
  b: '[a-z]+',
  B: '[a-z]+',
  a: '[a-z]+',
  A: '[a-z]+',
  p: '[ap]m',
  z: '\\S+',
  Z: '\\S+',
};

/** The user's own patterns, each with a rough test of whether a value has its shape. */
function chosenPatterns({ dateFormat, timestampFormat }: ReadOptions): { reading: Reading; shape: RegExp }[] {
  return [dateFormat, timestampFormat]
    .filter((format) => format !== undefined)
    .flatMap(readingPatterns)
    .map((pattern) => {
      const shape = pattern.replace(/%-?(.)|[^\w%]/g, (part, code?: string) => {
        return code ? (FIELD_PATTERNS[code] ?? (/[dmyHIMS]/.test(code) ? '\\d\\d?' : '\\d+')) : `\\${part}`;
      });
      return {
        reading: { pattern, hasClock: /%-?[HI]/.test(pattern) },
        shape: new RegExp(`^${shape}$`, 'i'),
      };
    });
}

/** The patterns that were found for a column. Those of the options follow, since they may be newer than a stream's columns. */
export function patternsOf(spec: ColumnSpec, { dateFormat, timestampFormat }: ReadOptions): string[] {
  const chosen = [dateFormat, spec.type === 'date' ? undefined : timestampFormat];
  return [
    ...new Set([
      ...(spec.patterns ?? []),
      ...chosen.flatMap((format) => (format ? readingPatterns(format) : [])),
    ]),
  ];
}

export function looksLikeTime(text: string): boolean {
  return isIsoTime(text) || readingsOf(text).length > 0;
}

export interface TimeSpelling {
  type: 'date' | 'timestamp';
  patterns?: string[];
}

/**
 * How a column's dates are written, or `undefined` if some value is not a date. With `lenient`, such values are passed over.
 * Throws if the day and the month cannot be told apart.
 */
export function timeSpelling(
  texts: readonly string[],
  options: ReadOptions,
  lenient: boolean,
): TimeSpelling | undefined {
  const chosen = chosenPatterns(options);
  const values: { text: string; readings: Reading[] }[] = [];
  let hasClock = false;
  for (const text of texts) {
    const own = chosen.filter(({ shape }) => shape.test(text)).map(({ reading }) => reading);
    if (own.length === 0 && isIsoTime(text)) {
      hasClock ||= !isIsoDate(text);
      continue;
    }
    const readings = own.length > 0 ? own : readingsOf(text);
    if (readings.length > 0) values.push({ text, readings });
    else if (!lenient) return undefined;
  }

  const order = dayOrder(values, options.dayFirst);
  const used = values.flatMap(({ readings }) =>
    readings.filter((reading) => (reading.order ?? order) === order),
  );
  const patterns = new Set(
    [...(lenient ? chosen.map(({ reading }) => reading) : []), ...used].map(({ pattern }) => pattern),
  );
  const type = hasClock || used.some((reading) => reading.hasClock) ? 'timestamp' : 'date';
  return patterns.size > 0 ? { type, patterns: [...patterns] } : { type };
}

function dayOrder(
  values: readonly { text: string; readings: Reading[] }[],
  dayFirst: boolean | undefined,
): 'day' | 'month' {
  if (dayFirst !== undefined) return dayFirst ? 'day' : 'month';
  const only = (order: string): string | undefined =>
    values.find(({ readings }) => readings.length === 1 && readings[0].order === order)?.text;
  const [day, month] = [only('day'), only('month')];
  const remedy = 'set the option dayFirst to true or false';
  if (day && month)
    throw new FreshetError(
      `"${day}" has the day first, but "${month}" has the month first; mend the file, or declare the column as string`,
    );
  if (day || month) return day ? 'day' : 'month';
  // No one who writes dates with dots puts the month first.
  const doubtful = values.find(({ readings }) => readings[0].order && !readings[0].pattern.startsWith('%d.'));
  if (doubtful) throw new FreshetError(`"${doubtful.text}" may have the day or the month first; ${remedy}`);
  return 'day';
}
