import { minimize } from '../../numeric/lbfgs.js';
import { blocksOf, type ExampleStore } from '../data/examples.js';
import type { Task } from '../core/threads.js';
import { LOSSES } from './losses.js';

// Minimises   Σ weight × loss / Σ weight  +  l1 Σ |s β|  +  l2 / 2 Σ (s β)²,
// where s is a feature's standard deviation, or 1 without standardisation. Intercepts have no penalty.
// A constant feature's coefficient is 0. This file is loaded by worker threads.

export interface Penalty {
  readonly l1: number;
  readonly l2: number;
  readonly standardization: boolean;
}

export interface LinearProblem extends Penalty {
  readonly loss: keyof typeof LOSSES;
  /** What the loss takes as its setting. */
  readonly setting?: number;
  /** About how fast the loss's slope changes with the margin. It only scales the variables. */
  readonly curvature: number;
  /** Where the intercepts start, one for each output. */
  readonly intercepts: readonly number[];
  /** Where any further variables of the loss start. */
  readonly extras?: readonly number[];
  readonly fitIntercept: boolean;
  readonly maxIter: number;
  readonly tol: number;
}

export interface LinearSolution {
  /** In the layout of losses.ts. */
  readonly theta: Float64Array;
  readonly extras?: readonly number[];
  readonly objectiveHistory: readonly number[];
}

/** The examples, with their total weight and the moments of their features. */
export interface LinearData {
  readonly store: ExampleStore;
  readonly weight: number;
  readonly mean: Float64Array;
  readonly std: Float64Array;
}

interface Paths {
  readonly data: LinearData;
  /** The problems of one path differ only in the strength of their penalties. */
  readonly paths: readonly (readonly LinearProblem[])[];
}

/** Solves the problems of a path in turn, each from the optimum of the last. */
export function solvePath({ data, paths }: Paths, part: number): LinearSolution[] {
  let warm: Float64Array | undefined;
  return paths[part].map((problem) => {
    const space = new Space(data, problem);
    const { x, history, converged } = minimize(
      (point, gradient) => space.objective(point, gradient),
      space.variablesOf(warm ?? space.coldStart()),
      { maxIter: problem.maxIter, tol: problem.tol, l1: problem.l1 > 0 ? space.l1 : undefined },
    );
    const all = space.thetaOf(x);
    // Going on from a fit that maxIter cut short would give the next one more iterations than it was allowed.
    warm = converged ? all : undefined;
    const end = all.length - (problem.extras?.length ?? 0);
    return { theta: all.slice(0, end), extras: [...all.subarray(end)], objectiveHistory: history };
  });
}

export const SOLVE_PATH: Task<Paths, LinearSolution[]> = { module: import.meta.url, run: solvePath };

/**
 * The variables that the optimiser sees: those of θ that are free, centred and scaled to a curvature of about 1.
 * The examples themselves stay as they are, so they stay sparse, and all candidates share them.
 */
class Space {
  readonly l1: Float64Array;
  private readonly l2: Float64Array;
  /** Each variable's place in θ, and what it is multiplied by there. The coefficients come first. */
  private readonly places: number[] = [];
  private readonly scales: Float64Array;
  /** For each coefficient, the mean that is taken off its feature. */
  private readonly centres: number[] = [];
  private readonly width: number;
  private readonly firstIntercept: number;
  private readonly length: number;

  constructor(
    private readonly data: LinearData,
    private readonly problem: LinearProblem,
  ) {
    const { mean, std } = data;
    const { intercepts, extras = [], fitIntercept, curvature, standardization } = problem;
    const width = (this.width = intercepts.length);
    this.firstIntercept = std.length * width;
    this.length = this.firstIntercept + width + extras.length;
    for (let place = 0; place < this.length; place++) {
      const isCoefficient = place < this.firstIntercept;
      const isFree = isCoefficient
        ? std[Math.floor(place / width)] > 0
        : fitIntercept || place >= this.firstIntercept + width;
      if (isFree) this.places.push(place);
    }
    [this.l1, this.l2, this.scales] = [0, 0, 1 / Math.sqrt(curvature)].map((value) =>
      new Float64Array(this.places.length).fill(value),
    );
    for (let v = 0; this.places[v] < this.firstIntercept; v++) {
      const j = Math.floor(this.places[v] / width);
      const unit = standardization ? std[j] : 1;
      const spread = fitIntercept ? std[j] : Math.hypot(std[j], mean[j]);
      this.scales[v] = 1 / Math.hypot(Math.sqrt(curvature) * spread, Math.sqrt(problem.l2) * unit);
      this.l1[v] = problem.l1 * unit * this.scales[v];
      this.l2[v] = problem.l2 * (unit * this.scales[v]) ** 2;
      this.centres.push(fitIntercept ? mean[j] : 0);
    }
  }

  coldStart(): Float64Array {
    const theta = new Float64Array(this.length);
    const { intercepts, extras = [], fitIntercept } = this.problem;
    if (fitIntercept) theta.set(intercepts, this.firstIntercept);
    theta.set(extras, this.firstIntercept + this.width);
    return theta;
  }

  thetaOf(x: Float64Array): Float64Array {
    const theta = new Float64Array(this.length);
    this.places.forEach((place, v) => (theta[place] = x[v] * this.scales[v]));
    return this.shifted(theta, -1);
  }

  variablesOf(theta: Float64Array): Float64Array {
    const centred = this.shifted(theta.slice(), 1);
    return this.scales.map((scale, v) => centred[this.places[v]] / scale);
  }

  /** The smooth part. */
  objective(x: Float64Array, gradient: Float64Array): number {
    const { places, centres, scales, l2, data, problem } = this;
    const theta = this.thetaOf(x);
    const sums = new Float64Array(theta.length);
    let value = 0;
    for (const block of blocksOf(data.store))
      value += LOSSES[problem.loss](block, theta, sums, problem.setting ?? 0);
    value /= data.weight;
    for (let v = 0; v < x.length; v++) {
      const viaIntercept = v < centres.length ? centres[v] * sums[this.interceptOf(v)] : 0;
      gradient[v] = (scales[v] * (sums[places[v]] - viaIntercept)) / data.weight + l2[v] * x[v];
      value += (l2[v] * x[v] * x[v]) / 2;
    }
    return value;
  }

  /** Moves the intercepts between those of the centred features and those of the features as they are. */
  private shifted(theta: Float64Array, sign: number): Float64Array {
    this.centres.forEach(
      (centre, v) => (theta[this.interceptOf(v)] += sign * centre * theta[this.places[v]]),
    );
    return theta;
  }

  private interceptOf(variable: number): number {
    return this.firstIntercept + (this.places[variable] % this.width);
  }
}
