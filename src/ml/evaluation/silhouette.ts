// The mean silhouette (b - a) / max(a, b), where a is a point's mean squared distance to the others of its cluster,
// and b the least such mean over the other clusters. The mean squared distance from x to the points of a cluster is
// |x - μ|² + v, where μ is their mean and v their mean squared distance from it. So no pair of points is compared.
import { addToClusters, Centres, GROUP, type Points } from '../clustering/centres.js';

/** Reads all the points, block by block, each with the number of its cluster. */
export type ClusteredPass = (visit: (points: Points, clusters: Int32Array) => void) => Promise<void>;

/** There are at least two clusters, each with a point, and no weight is 0. */
export async function silhouette(pass: ClusteredPass, count: number, width: number): Promise<number> {
  const means = new Float64Array(count * width);
  const weights = new Float64Array(count);
  await pass((points, clusters) => addToClusters(points, clusters, means, weights));
  for (let at = 0; at < means.length; at++) means[at] /= weights[Math.floor(at / width)];
  const centres = new Centres(means, count, width);

  const spreads = new Float64Array(centres.groupCount * GROUP);
  await pass((points, clusters) => {
    for (let row = 0; row < points.length; row++) {
      const weight = points.weights ? points.weights[row] : 1;
      const own = clusters[row];
      spreads[own] += (weight / weights[own]) * centres.measure(points, row, own);
    }
  });

  let total = 0;
  await pass((points, clusters) => (total += sumOfScores(points, clusters, centres, weights, spreads)));
  return total / weights.reduce((sum, weight) => sum + weight, 0);
}

function sumOfScores(
  points: Points,
  clusters: Int32Array,
  centres: Centres,
  weights: Float64Array,
  spreads: Float64Array,
): number {
  const { measured } = centres;
  let total = 0;
  for (let row = 0; row < points.length; row++) {
    const weight = points.weights ? points.weights[row] : 1;
    const own = clusters[row];
    // A point that is alone in its cluster scores 0.
    if (weight === weights[own]) continue;
    let within = 0;
    let between = Infinity;
    for (let group = 0; group < centres.groupCount; group++) {
      centres.measureGroup(points, row, group);
      for (let place = 0, cluster = group * GROUP; place < GROUP; place++, cluster++) {
        const mean = measured[place] + spreads[cluster];
        if (cluster === own) within = (mean * weights[own]) / (weights[own] - weight);
        else if (mean < between) between = mean;
      }
    }
    if (within !== between) total += (weight * (between - within)) / Math.max(within, between);
  }
  return total;
}
