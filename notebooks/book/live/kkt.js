// rsqp/kkt.py for two variables and one constraint: a point, its Newton system, and the bounds.

import { evaluate } from "./derivatives.js";
import { add, apply, dot, norm, symmetricNorm } from "./vectors.js";

/** @import { Tree } from "./formula.js" */
/** @import { Vector } from "./vectors.js" */
/** @typedef {{f: Tree, c: Tree}} Problem */
/** @typedef {ReturnType<typeof newtonSystem>} System */
/** @typedef {ReturnType<typeof newtonBounds>} Bounds */

/** Ends a run. Its message is the name of an rsqp.Status. */
export class Stop extends Error {}

const XI_B = 0.1;
const MIN_CURVATURE = 1e-6;

/** A pair (x, λ), and the problem's values there. */
export class Point {
  /** @param {Problem} problem @param {Vector} x @param {number} lam */
  constructor(problem, x, lam) {
    const [f, c] = [evaluate(problem.f, x), evaluate(problem.c, x)];
    const [lagrangian, L1, L2, L11, L12, L22] = add(f, c, lam);
    this.problem = problem;
    this.x = x;
    this.lam = lam;
    this.f = f[0];
    this.c = c[0];
    this.grad = f.slice(1, 3);
    this.G = c.slice(1, 3);
    this.H = [
      [L11, L12],
      [L12, L22],
    ];
    this.lagrangian = lagrangian;
    this.gradX = [L1, L2];
    this.gradL = [L1, L2, this.c]; // (2.1)
    this.kkt = norm(this.gradL);
  }

  /** The point (x, λ) + α step. @param {Vector} step */
  moved(step, alpha = 1) {
    return new Point(this.problem, add(this.x, step, alpha), this.lam + alpha * step[2]);
  }

  /** The curvature of the Lagrangian along the constraint. */
  get curvature() {
    const tangent = [-this.G[1], this.G[0]].map((entry) => entry / Math.hypot(...this.G));
    return dot(tangent, apply(this.H, tangent));
  }
}

/** The system (2.2), Gamma · step = rhs, with Appendix D's shift if need be. @param {Point} point */
export function newtonSystem(point) {
  const { G, H } = point;
  if (!H.flat().every(Number.isFinite)) throw new Stop("NOT_FINITE");
  if (G.every((entry) => entry === 0)) throw new Stop("RANK_DEFICIENT");
  const shift = point.curvature >= MIN_CURVATURE ? 0 : XI_B + symmetricNorm(H);
  const B = H.map((row, i) => row.with(i, row[i] + shift));
  const Gamma = [...B.map((row, i) => [...row, G[i]]), [...G, 0]];
  return { B, Gamma, rhs: point.gradL.map((entry) => -entry), shift };
}

/** ‖Γ‖, the bound Υ on its blocks, and Lemma 6's Ψ. @param {Point} point @param {System} system */
export function newtonBounds(point, system) {
  const [normB, normG] = [symmetricNorm(system.B), norm(point.G)];
  return {
    gammaNorm: symmetricNorm(system.Gamma),
    upsilon: Math.max(normB, normG, symmetricNorm(point.H)),
    psi: (7 * Math.max(normB, 1) ** 2) / (XI_B * Math.min(normG ** 2, 1)),
  };
}
