// Why the unit step is accepted: near a solution the merit function is a parabola along the step.

import { landscape } from "./contours.js";
import { box, decades, handle, readout, redrawn, slider } from "./controls.js";
import { parse } from "./formula.js";
import { Point, newtonSystem } from "./kkt.js";
import { BETA, merit, meritGradient } from "./merit.js";
import { BAD, BOUND, GOOD, OURS, Plot, SOLUTION } from "./plot.js";
import { TOYS } from "./toys.js";
import { add, clamp, dot, linspace, norm, solve3 } from "./vectors.js";
import { short } from "./words.js";

const MARATOS = { f: parse(TOYS.maratos.f), c: parse(TOYS.maratos.c) };
const [ETA2, PI, MULTIPLIER] = [0.1, 2, -1.5]; // π is the penalty of the ℓ₁ merit function

/** Unit vectors spread evenly over the sphere, on Fibonacci's spiral. */
const DIRECTIONS = linspace(-1, 1, 200).map((z, i) => {
  const [radius, angle] = [Math.sqrt(1 - z * z), i * Math.PI * (3 - Math.sqrt(5))];
  return [radius * Math.cos(angle), radius * Math.sin(angle), z];
});

/**
 * The step from the circle at this angle, with the worst error of this relative size, and the
 * changes of both merit functions along it. Each change is divided by the size of its slope.
 * @param {{angle: number, eta1: number, error: number}} state
 */
export function stepFrom({ angle, eta1, error }) {
  const point = new Point(MARATOS, [Math.cos(angle), Math.sin(angle)], MULTIPLIER);
  const { Gamma, rhs } = newtonSystem(point);
  const exact = solve3(Gamma, rhs);
  /** @param {number[]} step @param {number} alpha */
  const change = (step, alpha) =>
    (merit(point.moved(step, alpha), eta1, ETA2) - merit(point, eta1, ETA2)) /
    Math.abs(dot(meritGradient(point, eta1, ETA2), step));
  const steps = DIRECTIONS.map((direction) => add(exact, direction, error * norm(exact)));
  const step = steps.reduce((worst, each) => (change(each, 1) > change(worst, 1) ? each : worst));
  const l1 = (/** @type {Point} */ { f, c }) => f + PI * Math.abs(c);
  return {
    point,
    step,
    smooth: (/** @type {number} */ alpha) => change(step, alpha),
    kinked: (/** @type {number} */ alpha) =>
      (l1(point.moved(exact, alpha)) - l1(point)) / Math.abs(dot(point.grad, exact)),
  };
}

/** @param {HTMLElement} root */
export function unitStep(root) {
  const state = { angle: 0.7, eta1: 2, error: 0 };
  const set = redrawn(root, state, draw);
  const plane = new Plot("Newton’s step leaves the circle", [
    [OURS, "―", "the whole step"],
    [SOLUTION, "★", "solution"],
  ]);
  const along = new Plot("Along that step", [
    [OURS, "―", "the paper’s merit"],
    [BOUND, "╌", "parabola"],
    [BAD, "―", "f + 2|c|"],
    [GOOD, "■", "accepted"],
  ]);
  const grip = handle(plane, "iterate", ([x, y]) =>
    set({ angle: clamp(Math.atan2(y, x), 0.01, 1.4) }),
  );
  const eta1 = slider("penalty η₁", decades(0, 2), (eta1) => set({ eta1 }));
  const error = slider("error δ", [0, ...decades(-2, 0).slice(0, -1)], (error) => set({ error }));
  const says = readout();
  root.append(
    box("panels", plane.element, along.element),
    box("pair", eta1.element, error.element),
    says,
  );

  function draw() {
    const { point, step, smooth, kinked } = stepFrom(state);
    const at = (/** @type {number[]} */ x) => new Point(MARATOS, x, 0);
    plane.begin({ label: "x₁", range: [0, 1.5] }, { label: "x₂", range: [-0.2, 1.2] }, true);
    landscape(
      plane,
      (x) => at(x).f,
      (x) => at(x).c,
    ).draw();
    plane.mark([1, 0], "star", SOLUTION, 8);
    plane.line([point.x, add(point.x, step)], OURS, 2);
    plane.mark(add(point.x, step), "dot", OURS);
    plane.finish();
    grip.show(point.x);

    const alphas = linspace(0, 1.5, 76);
    along.begin(
      { label: "stepsize α", range: [0, 1.5] },
      { label: "change / |slope|", range: [-0.7, 0.6] },
    );
    along.area(
      [
        [0, 0],
        [1.5, -1.5 * BETA],
        [1.5, -1],
        [0, -1],
      ],
      GOOD,
    );
    along.line(
      along.y.map((y) => [1, y]),
      "#ccc",
      1,
    );
    along.line(
      alphas.map((alpha) => [alpha, kinked(alpha)]),
      BAD,
      1.2,
    );
    along.line(
      alphas.map((alpha) => [alpha, smooth(alpha)]),
      OURS,
      2,
    );
    along.dashed(alphas.map((alpha) => [alpha, -alpha + alpha ** 2 / 2]));
    const accepted = smooth(1) <= -BETA;
    along.mark(
      [1, Math.min(smooth(1), 0.55)],
      accepted ? "dot" : "cross",
      accepted ? GOOD : BAD,
      4.5,
    );
    along.finish();

    eta1.show(state.eta1);
    error.show(state.error);
    says.textContent =
      `At a distance of ${short(norm(add(point.x, [1, 0], -1)), 2)} from the solution, the whole ` +
      `step ${smooth(1) < 0 ? "lowers" : "raises"} the merit function by ` +
      `${short(Math.abs(smooth(1)), 2)} times its slope. Armijo’s rule asks for a fall of ${BETA}, ` +
      `so it is ${accepted ? "accepted" : "shortened"}.`;
  }
}
