import { normalBelow, normalDensity, normalQuantile } from '../../numeric/distributions.js';

/** Ties a row's mean μ to its linear predictor η. */
export interface Link {
  eta(mean: number): number;
  mean(eta: number): number;
  /** dμ/dη. */
  slope(eta: number, mean: number): number;
  /** Whether η must be above 0, as a power of a positive mean is. */
  readonly isPositive?: boolean;
}

/** Keeps a row whose mean has been rounded to 0 or 1 from dividing by 0. */
const LEAST_SLOPE = 1e-16;

const power = (exponent: number): Link => ({
  eta: (mean) => mean ** exponent,
  // Where there is no such root, the mean is that at the edge.
  mean: (eta) => eta ** (1 / exponent) || 0 ** (1 / exponent),
  slope: (eta, mean) => mean / (exponent * eta),
  isPositive: true,
});

export const LINKS = {
  identity: { eta: (mean) => mean, mean: (eta) => eta, slope: () => 1 },
  log: { eta: Math.log, mean: Math.exp, slope: (_, mean) => mean },
  inverse: { eta: (mean) => 1 / mean, mean: (eta) => 1 / eta, slope: (_, mean) => -mean * mean },
  sqrt: power(0.5),
  logit: {
    eta: (mean) => Math.log(mean / (1 - mean)),
    mean: (eta) => 1 / (1 + Math.exp(-eta)),
    slope: (_, mean) => mean * (1 - mean),
  },
  probit: {
    eta: normalQuantile,
    mean: normalBelow,
    slope: (eta) => Math.max(normalDensity(eta), LEAST_SLOPE),
  },
  cloglog: {
    eta: (mean) => Math.log(-Math.log1p(-mean)),
    mean: (eta) => -Math.expm1(-Math.exp(eta)),
    slope: (eta) => Math.max(Math.exp(eta - Math.exp(eta)), LEAST_SLOPE),
  },
} satisfies Record<string, Link>;

export type LinkName = keyof typeof LINKS;

/** η = μ to this power, where the power 0 stands for the logarithm. */
export function powerLink(exponent: number): Link {
  const named: Record<number, Link> = { 0: LINKS.log, 1: LINKS.identity, [-1]: LINKS.inverse };
  return named[exponent] ?? power(exponent);
}
