import { createHash } from 'node:crypto';

/** A value that survives `JSON.stringify`. */
export type Json =
  null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };

/** Like `JSON.stringify`, but big integers keep their digits, bytes become base64 and maps become objects. */
export function toJsonText(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (value === null || typeof value !== 'object' || value instanceof Date)
    return JSON.stringify(value) ?? 'null';
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString('base64')}"`;
  if (Array.isArray(value)) return `[${value.map(toJsonText)}]`;
  let members = '';
  for (const [key, item] of value instanceof Map ? value : Object.entries(value))
    if (item !== undefined || value instanceof Map)
      members += `${members && ','}${JSON.stringify(String(key))}:${toJsonText(item)}`;
  return `{${members}}`;
}

/** A short, stable digest of what something means. */
export function fingerprint(...parts: unknown[]): string {
  return createHash('sha256').update(toJsonText(parts)).digest('hex').slice(0, 16);
}
