// Times that are written as a count from 1970. A value is read by its own size or by the option, and never by its neighbours.
import { DataType } from 'apache-arrow';
import { DAY, MILLISECOND, SECOND } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { sameName, unknownName } from '../../core/names.js';
import { isTemporal } from '../../core/batch/types.js';
import { withValue } from '../../sql/quote.js';
import type { EpochUnit, ReadOptions } from '../read-options.js';
import { childSpecs, type ColumnSpec, pathOf, typeOf } from './column-spec.js';
import { patternsOf } from './date-spelling.js';
import { matcher } from './patterns.js';

/** With `'detected'`, each value's size tells its unit. */
export type EpochReading = EpochUnit | 'detected';

const MICROS: Record<EpochUnit, number> = {
  seconds: SECOND,
  milliseconds: MILLISECOND,
  microseconds: 1,
  nanoseconds: 0.001,
  days: DAY,
  excel: DAY,
};
const DETECTED_UNITS = ['seconds', 'milliseconds', 'microseconds', 'nanoseconds'] as const;

// The kernel in `assembly/parse.ts` has the same three ranges.
/** The years 1980 to 2099, in seconds. No number lies in them in two units, and `yyyyMMddHHmm` does in none. */
const DETECTED_SECONDS = [315_532_800, 4_102_444_800];
/** The years 1980 to 2049, in days. A larger number may be a spreadsheet's date from 1980 on. */
const DETECTED_DAYS = [3652, 29_220];
/** The years 1 to 9999, in seconds. */
const ANY_SECONDS = [-62_135_596_800, 253_402_300_800];
/** What a spreadsheet counts for 1 January 1970. */
const EXCEL_1970 = 25_569;

/** A count has no leading zero, as the digits of a date may. */
export const EPOCH_NUMBER = String.raw`-?(0|[1-9]\d*)(\.\d+)?([eE]\+?\d+)?`;
const isEpochNumber = matcher(EPOCH_NUMBER);
const isDigitsOfAnHour = matcher(String.raw`(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])`);

/** The option as pairs of a column's path and its unit. A unit for all columns has no path. */
export function epochUnits(
  option: ReadOptions['epochUnit'] = {},
): [path: string | undefined, unit: EpochUnit][] {
  const pairs =
    typeof option === 'string'
      ? option.split(',').map((part) => /^\s*(?:(.*?)\s+)?(\S*)\s*$/s.exec(part)!.slice(1))
      : Object.entries(option ?? { '': '' });
  return pairs.map(([path, unit]) => {
    if (Object.hasOwn(MICROS, unit)) return [path, unit as EpochUnit];
    throw new FreshetError(unknownName('unit', String(unit), Object.keys(MICROS)));
  });
}

/** The unit that the option gives to this very column. */
export function namedUnit(path: string, { epochUnit }: ReadOptions): EpochUnit | undefined {
  return epochUnits(epochUnit).find(([own]) => own !== undefined && sameName(own, path))?.[1];
}

function sharedUnit({ epochUnit }: ReadOptions): EpochUnit | undefined {
  return epochUnits(epochUnit).find(([path]) => path === undefined)?.[1];
}

/** How a column of dates or times reads numbers, if it does. */
export function epochReading(spec: ColumnSpec, path: string, options: ReadOptions): EpochReading | undefined {
  const named = namedUnit(path, options);
  if (named || !spec.declared) return named;
  // Beside timestamps in milliseconds, dates are mostly counted in days.
  const shared = sharedUnit(options);
  if (shared && (spec.type !== 'date' || MICROS[shared] === DAY)) return shared;
  // A number that fails a pattern such as yyyyMMddHH is a mistake, and no count.
  return patternsOf(spec, options).some((pattern) => /^(%-?[A-Za-z])+$/.test(pattern))
    ? undefined
    : 'detected';
}

/** Whether text is a number that a column of timestamps could read. */
export function looksLikeEpoch(text: string, options: ReadOptions): boolean {
  const fits = (unit: EpochUnit): boolean => {
    const seconds = (Number(text) * MICROS[unit]) / SECOND;
    return seconds >= DETECTED_SECONDS[0] && seconds < DETECTED_SECONDS[1];
  };
  return isEpochNumber(text) && (sharedUnit(options) !== undefined || DETECTED_UNITS.some(fits));
}

/** Throws if a column's values are all like `2024030112`, which as seconds is a day in 2034. */
export function refuseDoubtfulEpochs(texts: readonly string[], path: string): void {
  if (texts.length === 0 || !texts.every(isDigitsOfAnHour)) return;
  throw new FreshetError(
    `"${texts[0]}" may be seconds since 1970 or the digits of a date; set the option epochUnit to '${path} seconds', or timestampFormat to 'yyyyMMddHH'`,
  );
}

/** What to add to the message about a number that a column of dates or times cannot read. */
export function epochHint(spec: ColumnSpec, path: string): string {
  const unit = spec.type === 'date' ? 'days' : 'seconds';
  return `if it counts from 1970, give its unit with the option epochUnit, like '${path} ${unit}', or '${path} excel' if it is from a spreadsheet; if it is the digits of a date, set ${spec.type === 'date' ? "dateFormat, like 'yyyyMMdd'" : "timestampFormat, like 'yyyyMMddHHmm'"}`;
}

/** The columns and nested fields that hold dates or times, each with its path. */
function timeColumns(columns: readonly ColumnSpec[], parent?: [ColumnSpec, string]): [ColumnSpec, string][] {
  return columns.flatMap((spec): [ColumnSpec, string][] => {
    const path = parent ? pathOf(spec, ...parent) : spec.name;
    return isTemporal(typeOf(spec)) ? [[spec, path]] : timeColumns(childSpecs(spec), [spec, path]);
  });
}

/** Throws if the option would have no effect. */
export function checkEpochUnits(columns: readonly ColumnSpec[], { epochUnit }: ReadOptions): void {
  if (epochUnit === undefined) return;
  const times = timeColumns(columns);
  for (const [path, unit] of epochUnits(epochUnit)) {
    if (times.some(([spec, own]) => (path === undefined ? spec.declared : sameName(own, path)))) continue;
    throw new FreshetError(
      path === undefined
        ? `epochUnit: no column is declared a date or a timestamp; name the one that is meant, like 'ts ${unit}'`
        : `epochUnit: there is no date or timestamp "${path}"; check the name, or declare it so in the schema`,
    );
  }
}

/** The microseconds of `number`, which has a `whole` part and a `fraction` in units of 10^-12, each with its sign. */
function microsSql(unit: EpochUnit, whole: string): string {
  if (unit === 'nanoseconds') return `${whole} // 1000`;
  // A spreadsheet writes a third of a day to ten places, which is right only to the millisecond.
  const fraction =
    MICROS[unit] === DAY
      ? `CAST(number.fraction / ${10 ** 12} * ${DAY / MILLISECOND} AS BIGINT) * ${MILLISECOND}`
      : `number.fraction // ${10 ** 12 / MICROS[unit]}`;
  return `${whole} * ${MICROS[unit]} + ${fraction}`;
}

/** The timestamp that `text`, which matches `EPOCH_NUMBER`, stands for; null if it is out of range. */
export function epochSql(text: string, reading: EpochReading, type: DataType): string {
  const branch = (unit: EpochUnit, seconds: number[]): string => {
    const zero = unit === 'excel' ? EXCEL_1970 : 0;
    const [least, end] = seconds.map(
      (bound) => (BigInt(bound) * 1_000_000_000n) / BigInt(1000 * MICROS[unit]) + BigInt(zero),
    );
    return `WHEN number.whole >= ${least} AND number.whole < ${end} THEN ${microsSql(unit, `(number.whole - ${zero})`)}`;
  };
  const days = DETECTED_DAYS.map((count) => (count * DAY) / SECOND);
  const branches =
    reading === 'detected'
      ? [
          ...DETECTED_UNITS.map((unit) => branch(unit, DETECTED_SECONDS)),
          ...(DataType.isDate(type) ? [branch('days', days)] : []),
        ]
      : [branch(reading, ANY_SECONDS)];
  // The two parts are read as integers, since DuckDB takes 20 microseconds to read a decimal that could hold both.
  const double = `TRY_CAST(${text} AS DOUBLE)`;
  const digits = `CASE WHEN NOT contains(lower(${text}), 'e') THEN ${text}
    WHEN abs(${double}) < 1e15 THEN CAST(${double} AS VARCHAR) ELSE CAST(TRY_CAST(${double} AS BIGINT) AS VARCHAR) END`;
  const number = `struct_pack(whole := TRY_CAST(split_part(digits, '.', 1) AS BIGINT),
    fraction := TRY_CAST(rpad(split_part(digits, '.', 2), 12, '0') AS BIGINT) * CASE WHEN starts_with(digits, '-') THEN -1 ELSE 1 END)`;
  return `make_timestamp(${withValue('number', withValue('digits', digits, number), `CASE ${branches.join(' ')} END`)})`;
}
