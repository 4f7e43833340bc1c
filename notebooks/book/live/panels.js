// The playground's five panels. Each draws a run, or one iteration of it.

import { BETA, RHO, descentBound, merit } from "./merit.js";
import { BAD, BOUND, CONSTRAINT, FAINT, GOOD, OURS, Plot, SOLUTION } from "./plot.js";
import { TOL } from "./run.js";
import { add, clamp, linspace, solve3 } from "./vectors.js";

/** @import { Iteration, Run } from "./run.js" */

const { log10, max, min } = Math;

export function makePanels() {
  return {
    path: new Plot("The path, on the contours of f", [
      [CONSTRAINT, "―", "c = 0"],
      [OURS, "○", "after a shortened step"],
      [BOUND, "◆", "update (2.9)"],
    ]),
    residual: new Plot("The KKT residual"),
    zigzag: new Plot("1. Sketch Newton’s step", [
      [OURS, "―", "inner steps"],
      [SOLUTION, "★", "exact step"],
    ]),
    accuracy: new Plot("2. Stop when it is accurate", [
      [OURS, "―", "its residual"],
      [BOUND, "╌", "accuracy test"],
    ]),
    merit: new Plot("3. Go downhill along it", [
      [OURS, "―", "merit"],
      [BAD, "―", "before the update"],
      [BOUND, "╌", "descent (2.8)"],
      [GOOD, "■", "Armijo (2.10)"],
    ]),
  };
}

/**
 * The run as a line, with marks for what happened at each iterate.
 * @param {Plot} plot @param {Run} run @param {number[][]} places one for each iterate
 * @param {number} chosen the iteration to stress
 */
function drawIterates(plot, { history, status }, places, chosen) {
  plot.line(places.slice(chosen, chosen + 2), `${OURS}44`, 9);
  plot.line(places, OURS);
  history.forEach(({ refused }, k) => refused.length && plot.mark(places[k], "diamond", BOUND, 8));
  history.forEach(({ alpha }, k) => plot.mark(places[k + 1], alpha < 1 ? "ring" : "dot", OURS, 3));
  if (status === "CONVERGED") plot.mark(places[history.length], "star", SOLUTION, 8);
  else if (status) plot.mark(places[history.length], "cross", BAD, 8);
}

/** Over a landscape that is already there. @param {Plot} plot @param {Run} run @param {number} chosen */
export function drawPath(plot, run, chosen) {
  const iteration = run.history.at(chosen);
  if (iteration && iteration.alpha < 1) {
    const whole = add(iteration.from.x, iteration.step);
    plot.line([iteration.point.x, whole], OURS, 1.2, [1, 4]);
    plot.mark(whole, "cross", FAINT, 4);
    plot.label("the whole step", whole, "#666", [0, 13]);
  }
  drawIterates(plot, run, [run.start.x, ...run.history.map(({ point }) => point.x)], chosen);
  plot.finish();
}

/** @param {Plot} plot @param {Run} run @param {number} chosen */
export function drawResidual(plot, run, chosen) {
  const points = [run.start, ...run.history.map(({ point }) => point)];
  const places = points.map(({ kkt }, k) => [k, clamp(log10(kkt), log10(TOL) - 2, 300)]);
  const top = max(0, ...places.map(([, height]) => height).filter(Number.isFinite));
  const last = max(run.history.length, 4);
  plot.begin(
    { label: "iteration", range: [-0.05 * last, 1.06 * last], whole: true },
    { label: "", range: [log10(TOL) - 3.5, top + 1.5], log: true },
  );
  const tolerance = plot.x.map((k) => [k, log10(TOL)]);
  plot.line(tolerance, FAINT, 1, [1, 4]);
  plot.label("tolerance", tolerance[0], "#666", [5, -8]);
  drawIterates(plot, run, places, chosen);
}

/** The inner iterates, seen in the plane of Δx. @param {Plot} plot @param {Iteration} iteration */
export function drawZigzag(plot, { loop, step }) {
  const exact = solve3(loop.system.Gamma, loop.system.rhs);
  const path = loop.trail.map((tested) => tested.step);
  const shown = [...path, exact].filter((point) => point.every(Number.isFinite));
  const [x, y] = [0, 1].map((i) => {
    const values = shown.map((point) => point[i]);
    const room = 0.15 * (max(...values) - min(...values)) || 1e-12;
    return { label: `Δx${"₁₂"[i]}`, range: [min(...values) - room, max(...values) + room] };
  });
  plot.begin(x, y, true);
  plot.line(path, OURS, 1);
  plot.mark([0, 0], "dot", FAINT, 2.5);
  plot.mark(exact, "star", SOLUTION, 7);
  plot.mark(step, "dot", OURS, 2);
  plot.finish();
}

/** The inner residual, and each test that it had to pass. @param {Plot} plot @param {Iteration} iteration */
export function drawAccuracy(plot, { from, loop, threshold, refused }) {
  const relative = (/** @type {number} */ size) => max(log10(size / from.kkt), -40);
  const path = loop.trail.map(({ steps, residual }) => [steps, relative(residual)]);
  const heights = path.map(([, height]) => height);
  const bottom = min(relative(threshold), max(min(...heights), -17), -1);
  const range = [1.12 * bottom, max(...heights) - 0.15 * bottom];
  plot.begin(
    { label: "inner steps", range: [0, 1.05 * max(loop.steps, 1)], whole: true },
    { label: "‖r‖ / ‖∇ℒ‖", range, log: true },
  );
  const across = (/** @type {number} */ size) => plot.x.map((steps) => [steps, relative(size)]);
  for (const earlier of refused) plot.dashed(across(earlier.threshold), `${BOUND}55`);
  plot.dashed(across(threshold));
  plot.line(path, OURS, 1.2);
  const end = path[path.length - 1];
  plot.mark([end[0], max(end[1], bottom)], "dot", loop.stop === "test" ? GOOD : FAINT);
  plot.finish();
}

/**
 * The merit function along the step. Its unit is the slope that (2.8) asks for, so that the test is
 * the same line before and after an update.
 * @param {Plot} plot @param {Iteration} iteration
 */
export function drawMerit(plot, iteration) {
  const { from, alpha, refused } = iteration;
  /** @param {{eta1: number, eta2: number, step: number[]}} tried @param {number} t */
  const change = ({ eta1, eta2, step }, t) =>
    (merit(from.moved(step, t), eta1, eta2) - merit(from, eta1, eta2)) / -descentBound(from, eta2);
  const slope = iteration.slope / -descentBound(from, iteration.eta2);
  const end = 1.08 * min(1, 4 * alpha);
  const ts = linspace(0, end, 90);
  const curve = ts.map((t) => [t, change(iteration, t)]);
  const lowest = min(...curve.map(([, height]) => height).filter(Number.isFinite));
  const depth = clamp(-lowest, 0.4 * alpha * -slope, 4 * end * -slope);
  const [bottom, top] = [-1.35 * depth, 0.8 * depth];
  plot.begin({ label: "stepsize α", range: [0, end] }, { label: "change", range: [bottom, top] });

  const armijo = [0, end].map((t) => [t, BETA * slope * t]);
  plot.area([...armijo, [end, bottom], [0, bottom]], GOOD);
  plot.dashed([0, end].map((t) => [t, -t]));
  if (refused.length)
    plot.line(
      ts.map((t) => [t, change(refused[0], t)]),
      BAD,
      1.2,
    );
  plot.line(curve, OURS, 2);
  for (let t = 1; t > alpha; t *= RHO) {
    const height = change(iteration, t); // one above the picture, or not defined, is at its top
    plot.mark([t, height < 0.9 * top ? height : 0.9 * top], "cross", BAD, 4.5);
  }
  plot.mark([alpha, change(iteration, alpha)], "dot", GOOD, 4);
  plot.finish();
}
