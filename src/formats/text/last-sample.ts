import { SAMPLE_BYTES } from '../limits.js';

/**
 * Remembers what was last made of some bytes and a key. A first file is examined three times: for its format, for its columns,
 * and when it is opened.
 */
export class LastSample<T> {
  private last?: { bytes: Buffer; key: string; made: T };

  get(bytes: Buffer, key: string, make: () => T): T {
    if (this.last?.key === key && this.last.bytes.equals(bytes)) return this.last.made;
    const made = make();
    this.last = bytes.length <= SAMPLE_BYTES ? { bytes, key, made } : undefined;
    return made;
  }
}
