import { avalanche } from '../numeric/murmur3.js';

/*
 * The keys of a checkpoint, one character a byte. This is a stored format.
 *
 *   group    state id  store  rest
 *   0 to 63  2 bytes   1      bucket (8), then the row's key    keyed state; the group is a hash of the key
 *   0xF0     2 bytes   1      depends on the store              state that belongs to a task as a whole
 *   0xFE     id, a zero byte, the piece's number (8)            the rows of a live table
 *   0xFF     name                                               records of the job, as JSON
 */

export const GROUPS = 64;
export const TASK_GROUP = '\xf0';
export const TABLE_GROUP = '\xfe';
export const JOB_GROUP = '\xff';

export const ALL_GROUPS = Array.from({ length: GROUPS }, (_, group) => String.fromCharCode(group));

/** The bytes at either end of a key that do not count towards its group, so that related entries share one. */
export interface Ungrouped {
  readonly prefixLength: number;
  readonly suffixLength: number;
}

/** FNV-1a, mixed. */
export function hashOf(bytes: Uint8Array, from: number, to: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = from; at < to; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  return avalanche(hash) | 0;
}

/** The same for a text of one byte a character. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return avalanche(hash) | 0;
}

/** The group of the key that lies between `from` and `to`. */
export function groupOf(bytes: Uint8Array, from: number, to: number, ungrouped: Ungrouped): number {
  return hashOf(bytes, from + ungrouped.prefixLength, to - ungrouped.suffixLength) & (GROUPS - 1);
}

/** The items of each group, in their own order. A group with none is a hole. */
export function byGroup(items: readonly number[], groupAt: (item: number) => number): number[][] {
  const groups: number[][] = [];
  for (const item of items) (groups[groupAt(item)] ??= []).push(item);
  return groups;
}

export function statePrefix(id: number): string {
  return String.fromCharCode(id >> 8, id & 0xff);
}

/** The first key that comes after all those with this prefix. */
export function afterPrefix(prefix: string): string | undefined {
  const stem = prefix.replace(/\xff+$/, '');
  return stem ? stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1) : undefined;
}
