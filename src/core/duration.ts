import { FreshetError } from './errors.js';

/** A length of time as people write it: `'10 minutes'`, `'1h 30m'`, `'250 ms'`. */
export type Duration = string;

// Inside the engine, times and durations are microseconds. A double holds them exactly until the year 2255.
export const MILLISECOND = 1000;
export const SECOND = 1000 * MILLISECOND;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: readonly { name: string; micros: number; short: string[] }[] = [
  { name: 'week', micros: 7 * DAY, short: ['w'] },
  { name: 'day', micros: DAY, short: ['d'] },
  { name: 'hour', micros: HOUR, short: ['h', 'hr', 'hrs'] },
  { name: 'minute', micros: MINUTE, short: ['m', 'min', 'mins'] },
  { name: 'second', micros: SECOND, short: ['s', 'sec', 'secs'] },
  { name: 'millisecond', micros: MILLISECOND, short: ['ms'] },
  { name: 'microsecond', micros: 1, short: ['us'] },
];

/** Returns microseconds. */
export function parseDuration(text: Duration): number {
  const invalid = (): FreshetError =>
    new FreshetError(`${JSON.stringify(text)} is not a duration; write one like "10 minutes" or "1h 30m"`);
  if (String(text).trim() === '0') return 0;
  if (typeof text !== 'string' || !/^\s*(\d{1,18}(\.\d+)?\s*[a-z]+\s*)+$/i.test(text)) throw invalid();
  let total = 0;
  for (const [, amount, word] of text.toLowerCase().matchAll(/([\d.]+)\s*([a-z]+)/g)) {
    const unit = UNITS.find(
      ({ name, short }) => word === name || word === `${name}s` || short.includes(word),
    );
    if (!unit) throw invalid();
    total += Number(amount) * unit.micros;
  }
  return Math.round(total);
}

/** The largest unit that divides `micros`: `90 minutes`. */
export function formatDuration(micros: number): Duration {
  if (micros === 0) return '0 seconds';
  const unit = UNITS.slice(1).find((candidate) => micros % candidate.micros === 0) ?? UNITS[UNITS.length - 1];
  const amount = micros / unit.micros;
  return `${amount} ${unit.name}${amount === 1 ? '' : 's'}`;
}

export function wallClock(): number {
  return Date.now() * MILLISECOND;
}

/** `2001-01-01 10:00:00`, with a fraction only if there is one. */
export function formatTime(micros: number | bigint): string {
  if (typeof micros === 'number' && !Number.isFinite(micros)) return micros > 0 ? 'infinity' : '-infinity';
  const exact = typeof micros === 'bigint' ? micros : BigInt(Math.floor(micros));
  const fraction = ((exact % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const date = new Date(Number((exact - fraction) / 1000n));
  if (Number.isNaN(date.getTime())) return exact > 0n ? 'infinity' : '-infinity';
  const digits = fraction === 0n ? '' : `.${String(fraction).padStart(6, '0').replace(/0+$/, '')}`;
  return date.toISOString().slice(0, -5).replace('T', ' ') + digits;
}
