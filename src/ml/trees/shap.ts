// TreeSHAP (Lundberg, Erion and Lee), in the form that goes by paths. A feature's contribution is its Shapley value in the game where
// a set of features is worth the tree's expected output if only those are known. At a split on any other feature, both sides
// count by their share of the training rows.
//
// For one leaf that game is a product over the distinct features of its path: `follows` (1 or 0) for a known feature, and `share`
// for an unknown one. The Shapley value of feature i in a product is (follows_i - share_i) times the integral, over t from 0 to 1,
// of the product of the others' t follows + (1 - t) share. That is a polynomial, so Gauss-Legendre quadrature gives it exactly.
import { depthOf, LEAF, type Tree, type TreeWalker } from './tree.js';

/** The points and weights on [0, 1] that integrate polynomials of a degree below 2 `count`. Newton's method finds each point. */
function gaussLegendre(count: number): { points: Float64Array; weights: Float64Array } {
  const [points, weights] = [new Float64Array(count), new Float64Array(count)];
  for (let at = 0; at < count; at++) {
    let x = Math.cos((Math.PI * (at + 0.75)) / (count + 0.5));
    let slope = 1;
    for (let step = 0; step < 10; step++) {
      let [value, before] = [x, 1];
      for (let n = 2; n <= count; n++)
        [value, before] = [((2 * n - 1) * x * value - (n - 1) * before) / n, value];
      slope = (count * (x * value - before)) / (x * x - 1);
      x -= value / slope;
    }
    points[at] = (1 + x) / 2;
    weights[at] = 1 / ((1 - x * x) * slope * slope);
  }
  return { points, weights };
}

export class TreeExplainer {
  /** The tree's mean output over its training rows. */
  readonly expected: number;
  private readonly points: Float64Array;
  private readonly pointWeights: Float64Array;
  /** For each depth and point: the product along the path so far, and the sum of the leaves below, each times its whole product. */
  private readonly products: Float64Array;
  private readonly sums: Float64Array;
  /** By feature, for the path so far. */
  private readonly follows: Float64Array;
  private readonly shares: Float64Array;

  constructor(
    private readonly tree: Tree,
    private readonly walker: TreeWalker,
    featureCount: number,
  ) {
    const { features, predictions, weights } = tree;
    const depth = depthOf(tree);
    const rule = gaussLegendre(Math.max(1, Math.ceil(Math.min(depth, featureCount) / 2)));
    [this.points, this.pointWeights] = [rule.points, rule.weights];
    this.products = new Float64Array((depth + 1) * rule.points.length).fill(1);
    this.sums = new Float64Array(this.products.length);
    this.follows = new Float64Array(featureCount).fill(1);
    this.shares = new Float64Array(featureCount).fill(1);
    this.expected = features.reduce(
      (sum, feature, node) =>
        feature === LEAF ? sum + (predictions[node] * weights[node]) / weights[0] : sum,
      0,
    );
  }

  /** Adds each feature's contribution for the row that starts at `dense[offset]` to its place from `into[first]` on. */
  explain(dense: Float64Array, offset: number, into: Float64Array, first: number): void {
    const { tree, walker, points, pointWeights, products, sums, follows, shares } = this;
    const count = points.length;
    const visit = (node: number, here: number): void => {
      const feature = tree.features[node];
      const value = feature === LEAF ? tree.predictions[node] : 0;
      for (let p = here; p < here + count; p++) sums[p] = value * products[p];
      if (feature === LEAF) return;
      const taken = walker.child(node, dense[offset + feature]);
      const oldFollows = follows[feature];
      const oldShare = shares[feature];
      const below = here + count;
      for (let side = 0; side < 2; side++) {
        const child = side === 0 ? node + 1 : tree.rights[node];
        const newFollows = (follows[feature] = child === taken ? oldFollows : 0);
        const newShare = (shares[feature] = (oldShare * tree.weights[child]) / tree.weights[node]);
        for (let p = 0; p < count; p++) {
          const ratio = factor(points[p], newFollows, newShare) / factor(points[p], oldFollows, oldShare);
          products[below + p] = products[here + p] * ratio;
        }
        visit(child, below);
        // An earlier split on this feature credits these leaves at its own rate, so only the difference is added here.
        let credit = 0;
        for (let p = 0; p < count; p++) {
          const rate =
            (newFollows - newShare) / factor(points[p], newFollows, newShare) -
            (oldFollows - oldShare) / factor(points[p], oldFollows, oldShare);
          credit += pointWeights[p] * rate * sums[below + p];
          sums[here + p] += sums[below + p];
        }
        into[first + feature] += credit;
      }
      follows[feature] = oldFollows;
      shares[feature] = oldShare;
    };
    visit(0, 0);
  }
}

function factor(t: number, follows: number, share: number): number {
  return t * follows + (1 - t) * share;
}
