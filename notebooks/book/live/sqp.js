// The paper's Algorithm 1, to be read beside rsqp/sqp.py. The numbers are the pseudocode's lines.

import { Stop, newtonBounds, newtonSystem } from "./kkt.js";
import { NU, backtrack, deltaTrial, descentBound, merit, meritGradient, tighten } from "./merit.js";
import { residualBound } from "./sketch.js";
import { dot } from "./vectors.js";

/** @import { Point } from "./kkt.js" */
/** @import { Run } from "./run.js" */

const MAX_PENALTY = 1e30; // where we give up on finding a descent direction

/**
 * Adaptive inexact SQP. It yields each new point, with notes for the pictures.
 * @param {Point} point
 * @param {Run} run
 * @param {{eta1: number, eta2: number, level: number}} options a level above 0 replaces the
 *   accuracy test (2.7) by ‖r‖ ≤ level · ‖∇L‖
 */
export function* algorithm1(point, run, { eta1, eta2, level }) {
  let delta = 0.1;
  for (let k = 0; k < run.maxIter; k++ /* 1 */) {
    const system = newtonSystem(point); // 2
    const bounds = newtonBounds(point, system);
    const loop = run.innerLoop(system); // 3
    delta = Math.min(delta, deltaTrial(bounds, eta1, eta2)); // 4
    let threshold = level ? level * point.kkt : residualBound(point, bounds, delta);
    let step, slope;
    const refused = []; // the tries that failed the descent test
    while (true /* 5 */) {
      step = loop.solveTo(threshold); // 6
      slope = dot(meritGradient(point, eta1, eta2), step);
      if (slope <= descentBound(point, eta2)) break; // 7
      refused.push({ eta1, eta2, step, slope, threshold });
      [eta1, eta2, delta] = tighten(eta1, eta2, delta); // 8
      delta = Math.min(delta, deltaTrial(bounds, eta1, eta2)); // 9
      threshold = level ? threshold / NU ** 4 : residualBound(point, bounds, delta);
      if (eta1 > MAX_PENALTY) throw loop.failure();
    }
    const alpha = backtrack((trial) => merit(trial, eta1, eta2), point, step, slope); // 10
    if (!alpha) throw new Stop("LINE_SEARCH_FAILED");
    const notes = { from: point, loop, refused, eta1, eta2, delta, threshold, step, slope, alpha };
    point = point.moved(step, alpha); // 11
    yield { point, ...notes };
  }
}
