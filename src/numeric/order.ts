const BITS = 11;
const MASK = (1 << BITS) - 1;

/** The positions of some numbers, from the lowest number to the highest. None may be NaN. It is a radix sort of their bits. */
export function orderOf(values: Float64Array): Int32Array {
  const count = values.length;
  const words = new Int32Array(values.buffer, values.byteOffset, 2 * count);
  const keys = new Int32Array(count);
  let order = new Int32Array(count);
  let next = new Int32Array(count);
  for (let at = 0; at < count; at++) order[at] = at;
  for (let half = 0; half < 2; half++) {
    // With the sign flipped, and all bits of a negative number, doubles sort as unsigned integers do.
    for (let at = 0; at < count; at++)
      keys[at] = words[2 * at + half] ^ ((words[2 * at + 1] >> 31) | (half << 31));
    for (let shift = 0; shift < 32; shift += BITS) {
      deal(keys, shift, order, next);
      [order, next] = [next, order];
    }
  }
  return order;
}

/** A stable sort by one digit. */
function deal(keys: Int32Array, shift: number, from: Int32Array, to: Int32Array): void {
  const starts = new Int32Array(MASK + 2);
  for (let at = 0; at < keys.length; at++) starts[((keys[at] >>> shift) & MASK) + 1]++;
  for (let digit = 0; digit < MASK; digit++) starts[digit + 1] += starts[digit];
  for (let at = 0; at < from.length; at++) to[starts[(keys[from[at]] >>> shift) & MASK]++] = from[at];
}
