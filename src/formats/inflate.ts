import { constants } from 'node:buffer';
import { inflateRawSync } from 'node:zlib';
import { codeOf } from '../core/errors.js';

/** Decompresses raw deflate data. Gives `undefined` in place of more than `limit` bytes. */
export function inflate(bytes: Uint8Array, limit: number): Buffer | undefined {
  try {
    return inflateRawSync(bytes, { maxOutputLength: Math.min(Math.max(1, limit), constants.MAX_LENGTH) });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') return undefined;
    throw error;
  }
}
