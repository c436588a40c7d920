// Figures and times as the page writes them. Times are in UTC, as everywhere in a job.

export const NOTHING = '–';

type Maybe = number | null | undefined;

function formatter(options: Intl.NumberFormatOptions): (value: Maybe) => string {
  const { format } = new Intl.NumberFormat('en-US', options);
  return (value) => (value === null || value === undefined ? NOTHING : format(value));
}

export const whole = formatter({ maximumFractionDigits: 0 });
export const compact = formatter({ notation: 'compact', maximumSignificantDigits: 3 });
export const percent = formatter({ style: 'percent' });
const significant = formatter({ maximumSignificantDigits: 4 });
const scientific = formatter({ notation: 'scientific', maximumFractionDigits: 2 });

/** About four digits, and all of those before the point. */
export function figure(value: Maybe): string {
  const size = Math.abs(value ?? 0);
  if (size >= 1e15 || (size < 1e-4 && size > 0)) return scientific(value);
  return size >= 1000 ? whole(value) : significant(value);
}

/** State is measured only while someone looks, and counts as 0 until then. */
export function bytes(count: number): string {
  if (count === 0) return NOTHING;
  const power = Math.min(4, Math.floor(Math.log2(Math.max(count, 1)) / 10));
  return `${Number((count / 1024 ** power).toPrecision(3))} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}

export function duration(millis: Maybe): string {
  if (millis === null || millis === undefined) return NOTHING;
  const units = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 };
  const [unit, size] = Object.entries(units).find(([, length]) => millis >= length) ?? ['ms', 1];
  return `${Number((millis / size).toPrecision(millis / size < 100 ? 2 : 3))} ${unit}`;
}

export function moment(millis: Maybe): string {
  return new Date(millis ?? NaN).toJSON()?.slice(0, -5).replace('T', ' ') ?? NOTHING;
}

export function plural(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function sum(values: readonly Maybe[]): number {
  return values.reduce((total: number, value) => total + (value ?? 0), 0);
}

/** A value of a query's result. Unless it must be `exact`, a fraction is rounded. */
export function cellText(value: unknown, type: string, exact = false): string {
  if (value === null) return 'null';
  if (typeof value === 'number') return exact || Number.isInteger(value) ? String(value) : figure(value);
  if (typeof value === 'object')
    return JSON.stringify(value, (_key, item: unknown) => (typeof item === 'bigint' ? String(item) : item));
  if (!type.startsWith('timestamp')) return String(value);
  return String(value).replace(/^(.*\d)T(.*?)(\.000)?Z$/, '$1 $2');
}

/** A partition's name may already begin with its source's. */
export function partitionName(source: string, partition: string): string {
  return partition.startsWith(source) ? partition : `${source} · ${partition}`;
}
