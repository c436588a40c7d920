import { avalanche } from '../numeric/murmur3.js';

/*
 * The keys of a checkpoint, one character a byte. This is a stored format.
 *
 *   group    state id  store  rest
 *   0 to 63  2 bytes   1      bucket (8), then the row's key    keyed state; the group is a hash of the key
 *   0xF0     2 bytes   1      depends on the store              state that belongs to a task as a whole
 *   0xFF     name                                               records of the job, as JSON
 */

export const GROUPS = 64;
export const TASK_GROUP = '\xf0';
export const JOB_GROUP = '\xff';

export const ALL_GROUPS = Array.from({ length: GROUPS }, (_, group) => String.fromCharCode(group));

/** The group of part of a key: FNV-1a, mixed. */
export function groupOf(key: string, from: number, to: number): string {
  let hash = 0x811c9dc5;
  for (let at = from; at < to; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return ALL_GROUPS[avalanche(hash) & (GROUPS - 1)];
}

export function statePrefix(id: number): string {
  return String.fromCharCode(id >> 8, id & 0xff);
}

/** The first key that comes after all those with this prefix. */
export function afterPrefix(prefix: string): string | undefined {
  const stem = prefix.replace(/\xff+$/, '');
  return stem ? stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1) : undefined;
}
