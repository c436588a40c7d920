import fc from 'fast-check';
import lz4 from 'lz4-napi';
import { expect, test } from 'vitest';
import { allocateFilled, bytesAt, copyIn, kernels, withMemory } from '../../src/kernels/memory.js';
import { damage, forAll, patient } from '../support/fuzz.js';
import { seeded } from '../support/random.js';

const GUARD = Buffer.alloc(256, 7);

/** What a kernel writes into `room` bytes, or `undefined` if it gives up. Either way, it must have kept within them. */
function output(kernel, input, room) {
  return withMemory(() => {
    const to = allocateFilled(room + 64 + 2 * GUARD.length, 7) + GUARD.length;
    const end = kernels()[kernel](copyIn(input), input.length, to, room);
    expect([to - GUARD.length, to + room + 64].every((at) => GUARD.equals(bytesAt(at, GUARD.length)))).toBe(
      true,
    );
    expect(end).toBeLessThanOrEqual(to + room);
    return end === 0 ? undefined : Buffer.from(bytesAt(to, end - to));
  });
}

const compress = (plain) => output('lz4', plain, plain.length + (plain.length >> 7) + 32);

/** Runs of noise, of short periods and of text. Lengths lie around those at which the format changes how it codes them. */
const dataOf = (lengths) =>
  fc
    .tuple(fc.nat(), fc.array(fc.tuple(fc.constantFrom(...lengths), fc.nat(2)), { maxLength: 5 }))
    .map(([seed, runs]) => {
      const random = seeded(seed);
      const noise = (length) => Buffer.alloc(length).map(() => random.int(0, 255));
      const text = (length) =>
        Buffer.from(
          Array.from({ length: length / 8 + 1 }, () => `"delay":${random.int(0, 999)}`).join(),
        ).subarray(0, length);
      const kinds = [noise, (length) => Buffer.alloc(length, noise(random.int(1, 20))), text];
      return Buffer.concat(runs.map(([length, kind]) => kinds[kind](length)));
    });
const SHORT = [0, 1, 4, 5, 11, 12, 13, 14, 15, 16, 18, 19, 20, 269, 270, 274, 525, 900];

test("its frames pass to the library and back, as do the library's", patient, () =>
  forAll(150, [dataOf([...SHORT, 2 ** 16 - 1, 2 ** 16, 2 ** 16 + 1])], (plain) => {
    const ours = compress(plain);
    expect(plain.equals(lz4.decompressFrameSync(ours))).toBe(true);
    const options = [{}, { blockChecksums: true, contentChecksum: true }];
    for (const frame of [ours, ...options.map((own) => lz4.compressFrameSync(plain, own))]) {
      expect(plain.equals(output('unlz4', frame, plain.length))).toBe(true);
      if (plain.length > 0) expect(output('unlz4', frame, plain.length - 1)).toBeUndefined();
    }
  }),
);

test('it shrinks text about as much as the library does', () => {
  const random = seeded(1);
  const plain = Buffer.from(
    JSON.stringify(
      Array.from({ length: 5000 }, () => ({ delay: random.int(0, 99), origin: random.pick(['SEA', 'ORD']) })),
    ),
  );
  expect(compress(plain).length).toBeLessThan(1.15 * lz4.compressFrameSync(plain).length);
});

test('a damaged block is given up on, or is read as the library reads it', patient, () =>
  forAll(3000, [dataOf(SHORT), damage], (plain, harm) => {
    const block = harm(lz4.compressSync(plain).subarray(4));
    const size = Buffer.alloc(4);
    size.writeUInt32LE(block.length);
    const frame = Buffer.concat([Buffer.from('04224d18604082', 'hex'), size, block, Buffer.alloc(4)]);
    const ours = output('unlz4', frame, plain.length + 300);
    if (ours) expect(ours.equals(lz4.decompressFrameSync(frame))).toBe(true);
    output('unlz4', harm(compress(plain)), plain.length);
  }),
);
