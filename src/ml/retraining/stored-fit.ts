// A fitted model in a paged array, so that it is committed, versioned, pinned and copied as an online model's weights are.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { PagedArray } from '../../core/paged-array.js';
import type { Params } from '../core/params.js';
import { stageText } from '../core/saving.js';

/** The array has the version and the number of bytes, and then the bytes, as whole numbers that a double holds exactly. */
const [VERSION, LENGTH, HEADER] = [0, 1, 2];
const BYTES_IN_A_NUMBER = 6;

/** The model's file, compressed. */
export function packed(model: Params): Uint8Array {
  return deflateRawSync(stageText(model), { level: 1 });
}

export function unpacked(bytes: Uint8Array): string {
  return inflateRawSync(bytes).toString();
}

export class StoredFit {
  /** Its key is stored. */
  readonly arrays = { fit: new PagedArray(HEADER) };

  /** The number of labels that had come by the time of the fit. It is 0 if there has been none. */
  get version(): number {
    return this.arrays.fit.values[VERSION];
  }

  get isEmpty(): boolean {
    return this.arrays.fit.values[LENGTH] === 0;
  }

  read(): Uint8Array {
    const { values } = this.arrays.fit;
    const count = Math.ceil(values[LENGTH] / BYTES_IN_A_NUMBER);
    const bytes = Buffer.alloc(count * BYTES_IN_A_NUMBER);
    for (let at = 0; at < count; at++)
      bytes.writeUIntLE(values[HEADER + at], at * BYTES_IN_A_NUMBER, BYTES_IN_A_NUMBER);
    return bytes.subarray(0, values[LENGTH]);
  }

  write(given: Uint8Array, version: number): void {
    const { fit } = this.arrays;
    const count = Math.ceil(given.length / BYTES_IN_A_NUMBER);
    const bytes = Buffer.concat([given], count * BYTES_IN_A_NUMBER);
    fit.zero(0, HEADER + Math.ceil(fit.values[LENGTH] / BYTES_IN_A_NUMBER));
    fit.reserve(HEADER + count);
    fit.set(VERSION, version);
    fit.set(LENGTH, given.length);
    for (let at = 0; at < count; at++)
      fit.set(HEADER + at, bytes.readUIntLE(at * BYTES_IN_A_NUMBER, BYTES_IN_A_NUMBER));
  }
}
