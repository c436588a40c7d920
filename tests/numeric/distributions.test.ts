import { expect, test } from 'vitest';
import {
  chiSquareTail,
  fTail,
  logGamma,
  normalBelow,
  normalQuantile,
} from '../../src/numeric/distributions.js';
import { expectClose } from '../support/compare.js';

// The expected values, last in each row, are SciPy's.
const agrees = (fn, rel, rows) =>
  rows.forEach((row) => expectClose(fn(...row.slice(0, -1)), row.at(-1), { rel }));

test('the logarithm of gamma', () =>
  agrees(logGamma, 1e-13, [
    [1e-5, 11.512919692895826],
    [0.5, 0.5723649429247],
    [3.7, 1.428072326665388],
    [14.9, 24.924132002217277],
    [200, 857.9336698258575],
    [1e7, 151180949.36947393],
  ]));

test('the tail of chi-square', () =>
  agrees(chiSquareTail, 1e-10, [
    [0, 3, 1],
    [0.01, 1, 0.920344325445942],
    [3.84, 1, 0.05004352124870519],
    [5, 10, 0.8911780189141513],
    [400, 7, 2.3852710811123476e-82],
    [10100, 10000, 0.23901532524017513],
    [Infinity, 2, 0],
  ]));

test('the tail of F', () =>
  agrees(fTail, 1e-7, [
    [0, 1, 5, 1],
    [1e-8, 1, 30, 0.9999208735631575],
    [4, 1, 1, 0.2951672353008665],
    [2.5, 6, 40, 0.037829844348018296],
    [900, 1, 236, 1.71430450476404e-82],
    [3.84, 1, 1e6, 0.05004379860996725],
    [Infinity, 1, 4, 0],
  ]));

test('the normal distribution, both ways', () => {
  const pairs = [
    [1e-300, -37.0470962993612],
    [1e-16, -8.222082216130435],
    [0.025, -1.9599639845400545],
    [0.25, -0.6744897501960817],
    [0.6, 0.2533471031357997],
    [0.999, 3.090232306167813],
  ];
  agrees(normalQuantile, 1e-12, pairs);
  agrees(
    normalBelow,
    1e-11,
    pairs.map((pair) => pair.toReversed()),
  );
  expect([0, 1].map(normalQuantile)).toEqual([-Infinity, Infinity]);
  expect([chiSquareTail(NaN, 1), fTail(NaN, 1, 3)]).toEqual([NaN, NaN]);
});
