// Runs of bytes as the keys of hash tables, taken four bytes at a step. These hashes are never stored.

export function hashRun(view: DataView, from: number, to: number): number {
  let hash = to - from;
  let at = from;
  for (; at + 4 <= to; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < to; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

/** Whether the `length` bytes at `a` and at `b` are the same. */
export function isSameRun(view: DataView, a: number, b: number, length: number): boolean {
  let done = 0;
  for (; done + 4 <= length; done += 4)
    if (view.getInt32(a + done, true) !== view.getInt32(b + done, true)) return false;
  for (; done < length; done++) if (view.getUint8(a + done) !== view.getUint8(b + done)) return false;
  return true;
}
