import { addScaled, type Course, type Minimum } from './lbfgs.js';

const lengthOf = (vector: Float64Array): number =>
  Math.sqrt(vector.reduce((sum, value) => sum + value * value, 0));

/** Steps of a fixed size against the gradient. After the first, it stops at one shorter than `tol` times the point's length, or than `tol`. */
export function* gradientDescent(
  start: Float64Array,
  { maxIter, tol, stepSize }: { maxIter: number; tol: number; stepSize: number },
): Course<Minimum> {
  const [x, gradient] = [start.slice(), new Float64Array(start.length)];
  const history = [yield [x, gradient]];
  let converged = false;
  while (!converged && history.length <= maxIter) {
    addScaled(x, -stepSize, gradient);
    converged = history.length > 1 && stepSize * lengthOf(gradient) < tol * Math.max(1, lengthOf(x));
    history.push(yield [x, gradient.fill(0)]);
  }
  return { x, history, converged };
}
