// Dense kernels in WebAssembly, whose vectors hold two doubles. They work in one scratch memory for each thread.
import { createRequire } from 'node:module';

/** A kernel takes rows and columns this many at a time, so matrices are padded to a multiple of it. */
const LANES = 4;
export const padded = (length: number): number => LANES * Math.ceil(length / LANES);

/** Places and steps count doubles, from the start of `memory`. */
export interface Simd {
  readonly memory: Float64Array;
  /**
   * C = A B, or with `keep` C += A B, where A is `height` by `inner` and B is `inner` by `width`. `inner` is at least 1.
   * `down` is the step to the next row. A also has a step to its next column, so it can be read transposed.
   */
  product(
    c: number,
    cDown: number,
    a: number,
    aDown: number,
    aAcross: number,
    b: number,
    bDown: number,
    height: number,
    inner: number,
    width: number,
    keep: 0 | 1,
  ): void;
  /** Replaces each x of a matrix by 1 / (1 + exp(-x)). */
  sigmoid(at: number, down: number, height: number, width: number): void;
  /** Multiplies each slope by the sigmoid's, y (1 - y), at the output y. */
  throughSigmoid(slopes: number, outputs: number, length: number): void;
}

/** The sigmoid's input is cut off here, so that its output times a slope stays clear of the slow, subnormal numbers. */
const LARGEST = 300;

const each = (count: number, text: (n: number) => string): string =>
  Array.from({ length: count }, (_, n) => text(n)).join('\n');
const both = (value: number): string => `(v128.const f64x2 ${value} ${value})`;
const advance = (name: string, step: string): string =>
  `(local.tee ${name} (i32.add (local.get ${name}) ${step}))`;

/** Declares a function's parameters and locals, and turns those that count doubles into bytes. */
function header(name: string, params: string, counters: string, vectors: string, inDoubles: string): string {
  const list = (names: string, text: (one: string) => string): string => names.split(' ').map(text).join(' ');
  return `(export "${name}") ${list(params, (one) => `(param $${one} i32)`)}
    ${list(counters, (one) => `(local $${one} i32)`)} ${list(vectors, (one) => `(local $${one} v128)`)}
    ${list(inDoubles, (one) => `(local.set $${one} (i32.shl (local.get $${one}) (i32.const 3)))`)}`;
}

/** Counts from 0 up to the local `end`, and runs at least once. */
const loop = (counter: string, step: number, end: string): string[] => [
  `(local.set ${counter} (i32.const 0)) (loop ${counter}`,
  `(br_if ${counter} (i32.lt_u ${advance(counter, `(i32.const ${step})`)} (local.get ${end}))))`,
];

/** A tile of four rows by two vectors is summed in registers. Sum n belongs to the row n / 2. */
function productText(): string {
  const below = (place: string, down: string, rows: string): string =>
    `(i32.add (local.get ${place}) (i32.mul (local.get ${down}) ${rows}))`;
  const place = (n: number): string =>
    `offset=${16 * (n & 1)} ${below('$to', '$cDown', `(i32.const ${n >> 1})`)}`;
  const [rows, columns, terms] = [
    loop('$i', 4, '$height'),
    loop('$j', 32, '$width'),
    loop('$k', 1, '$inner'),
  ];
  const params = 'c cDown a aDown aAcross b bDown height inner width keep';
  const vectors = 'factor left right sum0 sum1 sum2 sum3 sum4 sum5 sum6 sum7';
  const add = (n: number, half: string): string =>
    `(local.set $sum${n} (f64x2.add (local.get $sum${n}) (f64x2.mul (local.get $factor) (local.get ${half}))))`;
  const addRow = (row: number): string =>
    `(local.set $factor (v128.load64_splat ${below('$p', '$aDown', `(i32.const ${row})`)}))
    ${add(2 * row, '$left')} ${add(2 * row + 1, '$right')}`;
  return `(func ${header('product', params, 'i j k p q to', vectors, 'c cDown a aDown aAcross b bDown width')}
    ${rows[0]} ${columns[0]}
      (local.set $to (i32.add ${below('$c', '$cDown', '(local.get $i)')} (local.get $j)))
      (local.set $p ${below('$a', '$aDown', '(local.get $i)')})
      (local.set $q (i32.add (local.get $b) (local.get $j)))
      (if (local.get $keep)
        (then ${each(8, (n) => `(local.set $sum${n} (v128.load ${place(n)}))`)})
        (else ${each(8, (n) => `(local.set $sum${n} ${both(0)})`)}))
      ${terms[0]}
        (local.set $left (v128.load (local.get $q)))
        (local.set $right (v128.load offset=16 (local.get $q)))
        ${each(4, addRow)}
        (drop ${advance('$p', '(local.get $aAcross)')})
        (drop ${advance('$q', '(local.get $bDown)')})
      ${terms[1]}
      ${each(8, (n) => `(v128.store ${place(n)} (local.get $sum${n}))`)}
    ${columns[1]} ${rows[1]})`;
}

/** exp(x) is 2^k exp(r), where |r| ≤ ln 2 / 2, and there 13 terms of the series are exact to rounding. */
function sigmoidText(): string {
  // Adding this leaves a number's nearest integer in the sum's lowest bits.
  const rounder = both(1.5 * 2 ** 52);
  // ln 2 in two parts. The first has few digits, so its product with k is exact.
  const [high, low] = [0.6931471803691238, 1.9082149292705877e-10];
  /** Every other term from the n-th on, in the square of r. The even and the odd ones do not wait for each other. */
  const series = (n: number, factor: number): string =>
    n > 10
      ? both(factor)
      : `(f64x2.add ${both(factor)} (f64x2.mul (local.get $square) ${series(n + 2, factor / ((n + 1) * (n + 2)))}))`;
  const [rows, columns] = [loop('$i', 1, '$height'), loop('$j', 16, '$width')];
  return `(func ${header('sigmoid', 'at down height width', 'i j place', 'r square shifted k', 'at down width')}
    ${rows[0]} ${columns[0]}
      (local.set $place (i32.add (local.get $at) (local.get $j)))
      (local.set $r (f64x2.pmax (f64x2.pmin (f64x2.neg (v128.load (local.get $place))) ${both(LARGEST)}) ${both(-LARGEST)}))
      (local.set $shifted (f64x2.add (f64x2.mul (local.get $r) ${both(Math.LOG2E)}) ${rounder}))
      (local.set $k (f64x2.sub (local.get $shifted) ${rounder}))
      (local.set $r (f64x2.sub (local.get $r) (f64x2.mul (local.get $k) ${both(high)})))
      (local.set $r (f64x2.sub (local.get $r) (f64x2.mul (local.get $k) ${both(low)})))
      (local.set $square (f64x2.mul (local.get $r) (local.get $r)))
      (v128.store (local.get $place) (f64x2.div ${both(1)} (f64x2.add ${both(1)} (i64x2.add
        (f64x2.add ${series(0, 1)} (f64x2.mul (local.get $r) ${series(1, 1)}))
        (i64x2.shl (local.get $shifted) (i32.const 52))))))
    ${columns[1]} (drop ${advance('$at', '(local.get $down)')}) ${rows[1]})`;
}

function throughSigmoidText(): string {
  const values = loop('$j', 16, '$length');
  return `(func ${header('throughSigmoid', 'slopes outputs length', 'j place', 'y', 'slopes outputs length')}
    ${values[0]}
      (local.set $place (i32.add (local.get $slopes) (local.get $j)))
      (local.set $y (v128.load (i32.add (local.get $outputs) (local.get $j))))
      (v128.store (local.get $place)
        (f64x2.mul (v128.load (local.get $place)) (f64x2.mul (local.get $y) (f64x2.sub ${both(1)} (local.get $y)))))
    ${values[1]})`;
}

/** The part of WebAssembly that is used here. Node's types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Memory: new (pages: { initial: number }) => { buffer: ArrayBuffer };
  Instance: new (module: object, imports: object) => { exports: Omit<Simd, 'memory'> };
};

const DOUBLES_IN_A_PAGE = 8192;
let compiled: object | undefined;
let latest: Simd | undefined;

/** The kernels, with a memory of at least `length` doubles. It is good until the next call, and may hold anything. */
export function simdWith(length: number): Simd {
  if (latest && latest.memory.length >= length) return latest;
  if (!compiled) {
    // Scoring is synchronous, so the assembler is required when it is first needed.
    const { default: assemble } = createRequire(import.meta.url)('watr/compile') as {
      default(text: string): Uint8Array;
    };
    const text = `(module (import "scratch" "memory" (memory 1)) ${productText()} ${sigmoidText()} ${throughSigmoidText()})`;
    compiled = new WebAssembly.Module(assemble(text));
  }
  // Growing a memory would detach its buffer, and after the first such V8 checks every typed array for that.
  const memory = new WebAssembly.Memory({ initial: Math.ceil(length / DOUBLES_IN_A_PAGE) });
  const { exports } = new WebAssembly.Instance(compiled, { scratch: { memory } });
  return (latest = { ...exports, memory: new Float64Array(memory.buffer) });
}
