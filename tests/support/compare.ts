import { expect } from 'vitest';

/** Text that sorts rows the same way whatever their rounding. */
const sortKey = (row) =>
  JSON.stringify(row, (_, value) => {
    if (typeof value === 'bigint') return String(value);
    return typeof value === 'number' && !Number.isInteger(value) ? Number(value.toFixed(5)) : value;
  });

export const sorted = (rows) =>
  rows
    .map((row) => [sortKey(row), row])
    .sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0))
    .map(([, row]) => row);

/** `actual`, with each number that is within the tolerance replaced by the expected one. */
function snapped(actual, expected, { abs = 0, rel = 0 }) {
  if (typeof actual === 'number' && typeof expected === 'number') {
    return Math.abs(actual - expected) <= abs + rel * Math.abs(expected) ? expected : actual;
  }
  if (Array.isArray(actual)) return actual.map((item, at) => snapped(item, expected?.[at], { abs, rel }));
  if (actual?.constructor !== Object) return actual;
  return Object.fromEntries(
    Object.entries(actual).map(([key, item]) => [key, snapped(item, expected?.[key], { abs, rel })]),
  );
}

export function expectClose(actual, expected, tolerance = { abs: 1e-9, rel: 1e-9 }, message = undefined) {
  expect(snapped(actual, expected, tolerance), message).toEqual(expected);
}

/** The same rows in any order, up to the rounding of floating-point sums. */
export function expectSameRows(actual, expected, message = undefined) {
  expectClose(sorted(actual), sorted(expected), undefined, message);
}
