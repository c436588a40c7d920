import { distance } from 'fastest-levenshtein';
import { FreshetError } from './errors.js';

/** Names match without regard to the case of ASCII letters, as they do in DuckDB. */
export function foldCase(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

export function sameName(a: string, b: string): boolean {
  return a === b || (a.length === b.length && foldCase(a) === foldCase(b));
}

export function findNamed<T extends { name: string }>(items: readonly T[], name: string): T | undefined {
  return items.find((item) => item.name === name) ?? items.find((item) => sameName(item.name, name));
}

/** Finds an item by name, or says what the user may have meant. */
export function requireNamed<T extends { name: string }>(
  items: readonly T[],
  name: string,
  kind = 'column',
): T {
  const found = findNamed(items, name);
  if (found) return found;
  throw new FreshetError(unknownName(kind, name, namesOf(items)));
}

export function namesOf(items: readonly { name: string }[]): string[] {
  return items.map((item) => item.name);
}

/** `no column "orgin" (did you mean "origin"?)` */
export function unknownName(kind: string, name: string, known: readonly string[]): string {
  const apart = (other: string): number => distance(foldCase(name), foldCase(other));
  const [nearest] = known.toSorted((a, b) => apart(a) - apart(b));
  if (nearest === undefined) return `no ${kind} "${name}"`;
  if (apart(nearest) <= Math.max(1, Math.min(3, Math.floor(name.length / 2)))) {
    return `no ${kind} "${name}" (did you mean "${nearest}"?)`;
  }
  const listed = known.slice(0, 12).map((other) => `"${other}"`);
  return `no ${kind} "${name}" (there ${known.length > 1 ? 'are' : 'is'} ${listed.join(', ')}${known.length > 12 ? ', ...' : ''})`;
}

/** Keeps each first use of a name, and numbers the later ones: `a, a_1, a_2`. */
export function uniqueNames(names: readonly string[]): string[] {
  const taken = new Set(names.map(foldCase));
  const seen = new Set<string>();
  return names.map((name) => {
    let unique = name;
    if (seen.has(foldCase(name))) {
      for (let n = 1; taken.has(foldCase(unique)); n++) unique = `${name}_${n}`;
      taken.add(foldCase(unique));
    }
    seen.add(foldCase(name));
    return unique;
  });
}

/** Orders names as people number them: `9.csv` before `10.csv`. The same in every locale. */
export function naturalOrder(a: string, b: string): number {
  const padded = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(32, '0'));
  return compareText(padded(a), padded(b)) || compareText(a, b);
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
