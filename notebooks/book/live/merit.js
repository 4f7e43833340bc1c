// rsqp/merit.py for two variables and one constraint: the merit function, its tests and updates.

import { add, apply, dot } from "./vectors.js";

/** @import { Bounds, Point } from "./kkt.js" */
/** @import { Vector } from "./vectors.js" */

// The values of Appendix D.
export const BETA = 0.1;
export const NU = 1.4;
export const RHO = 0.5;

/** The augmented Lagrangian (1.2). @param {Point} point @param {number} eta1 @param {number} eta2 */
export function merit({ lagrangian, c, gradX: g }, eta1, eta2) {
  return lagrangian + (eta1 / 2) * c * c + (eta2 / 2) * dot(g, g);
}

/** Its gradient in (x, λ). @param {Point} point @param {number} eta1 @param {number} eta2 */
export function meritGradient({ c, gradX: g, G, H }, eta1, eta2) {
  return [...add(add(g, G, eta1 * c), apply(H, g), eta2), c + eta2 * dot(G, g)];
}

/** The right side of the descent test (2.8). @param {Point} point @param {number} eta2 */
export function descentBound(point, eta2) {
  return (-eta2 / 2) * point.kkt * point.kkt;
}

/** The update (2.9). @param {number} eta1 @param {number} eta2 @param {number} delta */
export function tighten(eta1, eta2, delta) {
  return [eta1 * NU ** 2, eta2 / NU, delta / NU ** 4];
}

/** The cap (2.6) on δ. @param {Bounds} bounds @param {number} eta1 @param {number} eta2 */
export function deltaTrial({ psi, upsilon }, eta1, eta2) {
  return ((0.5 - BETA) * eta2) / (2 * psi * psi * upsilon * (3 + (4 * eta2 + eta1) * upsilon));
}

/** How far a computed merit may be from the true one. @param {Point} point @param {number} value */
export function roundOff({ f, grad, x }, value) {
  const sizes = Math.abs(value) + Math.abs(f) + dot(grad.map(Math.abs), x.map(Math.abs));
  return 10 * Number.EPSILON * sizes;
}

/**
 * The stepsize of Armijo's rule (2.10), or 0 if there is none.
 * @param {(point: Point) => number} phi
 * @param {Point} point
 * @param {Vector} step
 * @param {number} slope
 */
export function backtrack(phi, point, step, slope) {
  const start = phi(point);
  const noise = roundOff(point, start);
  for (let alpha = 1; ; alpha *= RHO) {
    const trial = point.moved(step, alpha); // (2.11)
    const change = phi(trial) - start;
    const visible = -alpha * slope > noise || change < -noise;
    if (visible && -Infinity < change && change <= alpha * BETA * slope) return alpha; // (2.10)
    if (!visible && change <= noise && trial.kkt < 0.99 * point.kkt) return alpha; // round-off guard
    if (alpha * RHO < (visible ? 1e-30 : 1e-3)) return 0;
  }
}
