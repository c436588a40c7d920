// Limited-memory BFGS. With an L1 term it is the orthant-wise method (OWL-QN) of Andrew and Gao, which minimises
//
//   f(x) + Σ l1[i] |x[i]|
//
// by keeping each step inside one orthant, where the sum is smooth. Variables should be scaled to a curvature of about 1.

/** Gives the smooth part's value at `x`, and writes its gradient. */
export type Objective = (x: Float64Array, gradient: Float64Array) => number;
export type AsyncObjective = (x: Float64Array, gradient: Float64Array) => Promise<number>;

export interface MinimizeOptions {
  readonly maxIter: number;
  /** It stops once the objective falls by less than this share of it, and the next iteration promises much less still. */
  readonly tol: number;
  readonly l1?: Float64Array;
  /** What is known of the curvature, from a problem like this one. It is added to in place. */
  readonly pairs?: Pair[];
}

export interface Minimum {
  readonly x: Float64Array;
  /** The objective at the start and after each iteration. */
  readonly history: number[];
  /** False if `maxIter` stopped it. */
  readonly converged: boolean;
}

interface Point {
  readonly x: Float64Array;
  readonly gradient: Float64Array;
  /** With the L1 term. */
  readonly value: number;
}

/** A step `s`, the change `y` that it made in the gradient, and their product. */
export interface Pair {
  readonly s: Float64Array;
  readonly y: Float64Array;
  readonly sy: number;
}

/** More pairs mean fewer iterations. With many variables they would cost more than they save. */
const memoryFor = (variables: number): number => (variables < 10_000 ? 40 : 10);
const STALL_ITERATIONS = 4;
const MOST_TRIALS = 40;
/** The constants of the Wolfe conditions. */
const [DECREASE, CURVATURE] = [1e-4, 0.9];

/** An optimiser at work. It yields each point at which it needs the objective, with zeros for the gradient, and is sent the value. */
export type Course<Result> = Generator<[x: Float64Array, gradient: Float64Array], Result, number>;

export function minimize(objective: Objective, start: Float64Array, options: MinimizeOptions): Minimum {
  const course = lbfgs(start, options);
  let step = course.next();
  while (!step.done) step = course.next(objective(...step.value));
  return step.value;
}

/** Runs an optimiser on an objective that takes a while, such as one that threads share. */
export async function follow(course: Course<Minimum>, objective: AsyncObjective): Promise<Minimum> {
  let step = course.next();
  while (!step.done) step = course.next(await objective(...step.value));
  return step.value;
}

export function* lbfgs(
  start: Float64Array,
  { maxIter, tol, l1, pairs = [] }: MinimizeOptions,
): Course<Minimum> {
  function* visit(x: Float64Array): Course<Point> {
    const gradient = new Float64Array(x.length);
    const value = yield [x, gradient];
    return { x, gradient, value: l1 ? value + weightedLength(x, l1) : value };
  }
  let point = yield* visit(start);
  const history = [point.value];
  for (;;) {
    const slope = l1 ? leastSlope(point, l1) : point.gradient;
    const direction = descent(slope, pairs);
    const least = tol * Math.abs(point.value);
    const gainOver = (iterations: number): number => (history.at(-1 - iterations) ?? Infinity) - point.value;
    const converged =
      gainOver(STALL_ITERATIONS) <= least || (gainOver(1) <= least && -dot(slope, direction) <= least / 100);
    if (converged || history.length > maxIter) return { x: point.x, history, converged };

    const next = yield* (l1 ? searchInOrthant : searchLine)(point, slope, direction, visit, l1!);
    if (!next) {
      // Old curvature can mislead. If the gradient alone finds nothing lower either, rounding has the last word.
      if (pairs.splice(0).length === 0) return { x: point.x, history, converged: true };
      continue;
    }
    const [s, y] = [difference(next.x, point.x), difference(next.gradient, point.gradient)];
    // A variable that the L1 term holds at zero says nothing about the curvature of the rest.
    if (l1) for (let i = 0; i < s.length; i++) if (s[i] === 0 && next.x[i] === 0) y[i] = 0;
    const sy = dot(s, y);
    if (sy > 0 && pairs.push({ s, y, sy }) > memoryFor(s.length)) pairs.shift();
    history.push((point = next).value);
  }
}

/** The pairs as they would be if `change[i]` were added to the curvature of each variable, as a new L2 penalty does. */
export function withCurvature(pairs: readonly Pair[], change: Float64Array): Pair[] {
  return pairs.flatMap(({ s, y: old }) => {
    const y = old.map((value, i) => value + change[i] * s[i]);
    return dot(s, y) > 0 ? { s, y, sy: dot(s, y) } : [];
  });
}

/** The subgradient of least size. */
function leastSlope({ x, gradient }: Point, l1: Float64Array): Float64Array {
  return gradient.map((slope, i) =>
    x[i] !== 0 ? slope + Math.sign(x[i]) * l1[i] : Math.sign(slope) * Math.max(0, Math.abs(slope) - l1[i]),
  );
}

/** The negative slope times the estimated inverse Hessian, by the two-loop recursion. */
function descent(slope: Float64Array, pairs: readonly Pair[]): Float64Array {
  const direction = new Float64Array(slope.length);
  addScaled(direction, -1, slope);
  const shares = new Float64Array(pairs.length);
  for (let p = pairs.length - 1; p >= 0; p--) {
    shares[p] = dot(pairs[p].s, direction) / pairs[p].sy;
    addScaled(direction, -shares[p], pairs[p].y);
  }
  const last = pairs.at(-1);
  const scale = last ? last.sy / dot(last.y, last.y) : 1;
  for (let i = 0; i < direction.length; i++) direction[i] *= scale;
  pairs.forEach(({ s, y, sy }, p) => addScaled(direction, shares[p] - dot(y, direction) / sy, s));
  return direction;
}

type Visit = (x: Float64Array) => Course<Point>;

/** A step that meets the weak Wolfe conditions, found by bracketing, which also copes with kinks such as the hinge's. */
function* searchLine(
  from: Point,
  slope: Float64Array,
  direction: Float64Array,
  visit: Visit,
): Course<Point | undefined> {
  const rate = dot(slope, direction);
  let best: Point | undefined;
  let [low, high] = [0, Infinity];
  for (let trial = 0, step = 1; trial < MOST_TRIALS && isVisible(step * rate, from); trial++) {
    const point = yield* visit(addScaled(from.x.slice(), step, direction));
    const change = point.value - from.value;
    if (change <= DECREASE * step * rate) {
      if (dot(point.gradient, direction) >= CURVATURE * rate) return point;
      [best, low] = [point, step];
    } else {
      high = step;
    }
    step = high === Infinity ? 4 * step : low > 0 ? (low + high) / 2 : step * shrinkage(change, step * rate);
  }
  return best;
}

/** Backtracks along a path on which a variable with an L1 weight stops at zero. */
function* searchInOrthant(
  from: Point,
  slope: Float64Array,
  direction: Float64Array,
  visit: Visit,
  l1: Float64Array,
): Course<Point | undefined> {
  const rate = dot(slope, direction);
  for (let trial = 0, step = 1; trial < MOST_TRIALS && isVisible(step * rate, from); trial++) {
    const x = from.x.map((value, i) => {
      const moved = value + step * direction[i];
      return l1[i] === 0 || moved * (value || -slope[i]) > 0 ? moved : 0;
    });
    const point = yield* visit(x);
    const [change, promised] = [point.value - from.value, dot(slope, difference(x, from.x))];
    if (change < 0 && change <= DECREASE * promised) return point;
    step *= shrinkage(change, step * rate);
  }
  return undefined;
}

/** Whether a promised change is a fall that rounding would not hide. */
function isVisible(change: number, { value }: Point): boolean {
  return -change > Number.EPSILON * Math.abs(value);
}

/** How far along a failed step the parabola through its ends is lowest, kept within bounds. */
function shrinkage(change: number, promised: number): number {
  return Math.min(0.5, Math.max(0.1, promised / (2 * (promised - change)) || 0));
}

function weightedLength(x: Float64Array, l1: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < x.length; i++) sum += l1[i] * Math.abs(x[i]);
  return sum;
}

function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

export function addScaled(target: Float64Array, factor: number, other: Float64Array): Float64Array {
  for (let i = 0; i < target.length; i++) target[i] += factor * other[i];
  return target;
}

function difference(a: Float64Array, b: Float64Array): Float64Array {
  return addScaled(a.slice(), -1, b);
}
