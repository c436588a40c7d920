// The table of powers of ten, which `../powers-of-ten.ts` describes.

export const LEAST_POWER: i32 = -342;
export const GREATEST_POWER: i32 = 324;

const TABLE = memory.data((GREATEST_POWER - LEAST_POWER + 1) * 16, 16);

/** A large integer, in limbs of 32 bits with the lowest first. It holds 2^1023, which over 5^342 still has more than 128 bits. */
const LIMBS = 32;
const NUMBER = memory.data(4 * LIMBS, 16);

function limbAt(index: i32): u64 {
  return index < 0 ? 0 : <u64>load<u32>(NUMBER + ((<usize>index) << 2));
}

function setLimb(index: i32, value: u64): void {
  store<u32>(NUMBER + ((<usize>index) << 2), <u32>value);
}

/** Stores the number's first 128 bits. */
function putMantissa(power: i32): void {
  let top = LIMBS - 1;
  while (limbAt(top) == 0) top--;
  const shift = 64 - clz(limbAt(top));
  for (let part = 0; part < 4; part++) {
    const pair = (limbAt(top - part) << 32) | limbAt(top - part - 1);
    store<u32>(powerOfTenAt(power) + <usize>(12 - 4 * part), <u32>(pair >> shift));
  }
}

/** Gives the table's address. 10^q and 5^q have the same mantissa. */
export function fillPowersOfTen(): usize {
  memory.fill(NUMBER, 0, 4 * LIMBS);
  setLimb(0, 1);
  for (let power = 0; power <= GREATEST_POWER; power++) {
    putMantissa(power);
    for (let index = 0, carry: u64 = 0; index < LIMBS; index++, carry >>= 32)
      setLimb(index, (carry += 5 * limbAt(index)));
  }
  memory.fill(NUMBER, 0, 4 * LIMBS);
  setLimb(LIMBS - 1, 0x80000000);
  for (let power = -1; power >= LEAST_POWER; power--) {
    for (let index = LIMBS - 1, rest: u64 = 0; index >= 0; index--) {
      const part = (rest << 32) | limbAt(index);
      setLimb(index, part / 5);
      rest = part % 5;
    }
    putMantissa(power);
  }
  return TABLE;
}

/** The address of the mantissa of 10^power: its low 64 bits, then its high 64 bits. */
export function powerOfTenAt(power: i32): usize {
  return TABLE + ((<usize>(power - LEAST_POWER)) << 4);
}

/** The high 64 bits of a product. */
export function multiplyHigh(a: u64, b: u64): u64 {
  const aLow = a & 0xffffffff;
  const bLow = b & 0xffffffff;
  const first = (a >> 32) * bLow + ((aLow * bLow) >> 32);
  const second = aLow * (b >> 32) + (first & 0xffffffff);
  return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32);
}
