// The powers of ten that reading and writing doubles need.
import { kernels } from './memory.js';

let table = 0;

/**
 * The address of a table of 10^-342 to 10^324, which is filled on a thread's first call and never freed. An entry is a mantissa of
 * 128 bits with its top bit set, the low half first: floor(10^q * 2^(127 - floor(q * log2(10)))). So every entry is rounded down, and
 * those of 10^0 to 10^55 are exact. A kernel finds one with `powerOfTenAt`, once this has been called.
 */
export function powersOfTen(): number {
  return (table ||= kernels<{ fillPowersOfTen(): number }>().fillPowersOfTen());
}
