// Turns Spark's patterns, such as `dd/MM/yyyy HH:mm`, into strftime's. One that has a `%` is strftime's already.
import { FreshetError } from '../../core/errors.js';

const FIELDS: Record<string, string> = {
  yyyy: '%Y',
  yy: '%y',
  MMMM: '%B',
  MMM: '%b',
  MM: '%m',
  M: '%-m',
  dd: '%d',
  d: '%-d',
  DDD: '%j',
  EEEE: '%A',
  EEE: '%a',
  E: '%a',
  HH: '%H',
  H: '%-H',
  hh: '%I',
  h: '%-I',
  mm: '%M',
  m: '%-M',
  ss: '%S',
  s: '%-S',
  a: '%p',
};

/** The fields of a zone, with how each writes UTC. */
const ZONES: [field: RegExp, code: string, utc: string][] = [
  [/^(X{1,5}|ZZZZZ)$/, '%z', 'Z'],
  [/^x$/, '%z', '+00'],
  [/^(xx|xxxx|Z{1,3})$/, '%z', '+0000'],
  [/^(xxx|xxxxx)$/, '%z', '+00:00'],
  [/^(z{1,3}|VV)$/, '%Z', 'UTC'],
];

/** These write 3, 6 and 9 digits of a second, and read up to as many. */
const FRACTIONS = ['%g', '%f', '%n'];

const MOST_ALTERNATIVES = 64;

interface Part {
  /** As the pattern has it. */
  text: string;
  reads: string;
  /** It is missing for a field that can only be read. */
  writes?: string;
  /** Set on the brackets around an optional section. */
  bracket?: '[' | ']';
}

function partsOf(pattern: string): Part[] {
  if (pattern.includes('%')) return [{ text: pattern, reads: pattern, writes: pattern }];
  const parts = Array.from(pattern.matchAll(/''|'(?:[^']|'')*'|([A-Za-z])\1*|./gs), ([text, letter]) =>
    letter ? fieldOf(text, pattern) : literalOf(text),
  );
  const open: Part[] = [];
  for (const part of parts) {
    if (part.text === '[') open.push(part);
    else if (part.text === ']' && open.length > 0) [open.pop()!.bracket, part.bracket] = ['[', ']'];
  }
  return parts;
}

function literalOf(text: string): Part {
  const unquoted =
    text === "''" ? "'" : /^'.+'$/s.test(text) ? text.slice(1, -1).replaceAll("''", "'") : text;
  return { text, reads: unquoted, writes: unquoted };
}

function fieldOf(text: string, pattern: string): Part {
  const zone = ZONES.find(([field]) => field.test(text));
  if (zone) return { text, reads: zone[1], writes: zone[2] };
  if (/^S{1,9}$/.test(text))
    return { text, reads: FRACTIONS[Math.ceil(text.length / 3) - 1], writes: FRACTIONS[text.length / 3 - 1] };
  if (Object.hasOwn(FIELDS, text)) return { text, reads: FIELDS[text], writes: FIELDS[text] };
  throw new FreshetError(
    `no field "${text}" in the pattern "${pattern}"; write one like "dd/MM/yyyy HH:mm:ss", with any other letters in quotes, like 'T'`,
  );
}

/** The pattern field for field, with its brackets as text. */
export function literalPattern(pattern: string): string {
  return partsOf(pattern)
    .map(({ reads }) => reads)
    .join('');
}

/** The patterns to try on a text: one for each choice of optional sections, and one for text that has the brackets in it. */
export function readingPatterns(pattern: string): string[] {
  const sections = [['']];
  for (const { reads, bracket } of partsOf(pattern)) {
    if (bracket === '[') {
      sections.push(['']);
      continue;
    }
    const ends = bracket ? [...sections.pop()!, ''] : [reads];
    sections.push(sections.pop()!.flatMap((start) => ends.map((end) => start + end)));
    if (sections.at(-1)!.length > MOST_ALTERNATIVES)
      throw new FreshetError(`the pattern "${pattern}" has too many optional sections; keep at most six`);
  }
  return [...new Set([...sections[0].filter(Boolean), literalPattern(pattern)])];
}

export function hasZone(strftime: string): boolean {
  return /%z/i.test(strftime);
}

/** DuckDB reads no `Z` as a zone, so a pattern that has a zone needs a second one with that letter in its place. */
export function withLetterZ(strftime: string): string[] {
  return hasZone(strftime) ? [strftime, strftime.replace(/%z/i, 'Z')] : [strftime];
}

/** The pattern that writes a time in UTC, with all of its optional sections. */
export function writingPattern(pattern: string): string {
  const texts = partsOf(pattern).map(({ text, writes, bracket }) => {
    if (writes === undefined)
      throw new FreshetError(`"${text}" in the pattern "${pattern}" can only be read; write SSS or SSSSSS`);
    return bracket ? '' : writes;
  });
  return texts.join('');
}
