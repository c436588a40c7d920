/** The rows from `from` up to `to`, which the caller is to try together. */
export interface RowRange {
  readonly from: number;
  readonly to: number;
  /** Whether these are all of the rows, which is the first range. */
  readonly isWhole: boolean;
  /** Reports that the range failed, so that its halves come next. It gives false for a single row, which is then at fault. */
  split(): boolean;
}

/**
 * Searches `count` rows for those that make a statement, a function or a server fail, by halving each range that fails.
 * The ranges that are not split cover every row once, in order, so the caller may keep or send each as it goes.
 */
export function* bisect(count: number): Generator<RowRange> {
  const pending = [[0, count]];
  while (pending.length > 0) {
    const [from, to] = pending.pop()!;
    const split = (): boolean => {
      if (to - from <= 1) return false;
      const middle = (from + to) >> 1;
      pending.push([middle, to], [from, middle]);
      return true;
    };
    yield { from, to, isWhole: to - from === count, split };
  }
}

/** The number of places from 0 on that pass `test`, given that all of those come before the others. */
export function countWhile(length: number, test: (at: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
