// Why the merit function is exact: the smallest problem there is, minimise x subject to x = 0.

import { landscape } from "./contours.js";
import { box, decades, handle, readout, redrawn, slider } from "./controls.js";
import { parse } from "./formula.js";
import { Point } from "./kkt.js";
import { merit, meritGradient } from "./merit.js";
import { BAD, FAINT, OURS, Plot, SOLUTION } from "./plot.js";
import { add, linspace, norm } from "./vectors.js";
import { short } from "./words.js";

const SMALLEST = { f: parse("x1"), c: parse("x1") };
const ANSWER = [0, -1]; // (x, λ)
const PENALTIES = [0, ...decades(-1, 1, [1, 1.5, 2, 3, 5, 7])];

/** @param {number[]} place (x, λ) */
const pointAt = ([x, lam]) => new Point(SMALLEST, [x, 0], lam);

/** The path of steepest descent. @param {number[]} start @param {number} eta1 @param {number} eta2 */
function rollDown(start, eta1, eta2) {
  const path = [start];
  for (let i = 0; i < 1500; i++) {
    const [dx, , dlam] = meritGradient(pointAt(path[i]), eta1, eta2);
    const pace = Math.min(0.01 / norm([dx, dlam]), 1 / (1 + Math.max(eta1, eta2)));
    path.push(add(path[i], [dx, dlam], -pace));
  }
  return path;
}

/** @param {HTMLElement} root */
export function exactness(root) {
  const state = { eta1: 2, eta2: 0.2, ball: [1, 0.1] };
  const set = redrawn(root, state, draw);
  const plane = new Plot("The merit function, from above", [
    [SOLUTION, "★", "solution"],
    [OURS, "―", "the way downhill"],
    [BAD, "■", "lower than the solution"],
  ]);
  const side = new Plot("From the side, each x with its best λ", [
    [OURS, "―", "merit function"],
    [FAINT, "―", "plain penalty, f + η₁c²/2"],
  ]);
  const ball = handle(plane, "ball", (ball) => set({ ball }));
  const first = slider("penalty η₁", PENALTIES, (eta1) => set({ eta1 }));
  const second = slider("penalty η₂", PENALTIES, (eta2) => set({ eta2 }));
  const says = readout();
  root.append(
    box("panels", plane.element, side.element),
    box("pair", first.element, second.element),
    says,
  );

  function drawPlane() {
    const { eta1, eta2 } = state;
    plane.begin({ label: "x", range: [-1.5, 1.5] }, { label: "λ", range: [-2.5, 0.5] }, true);
    landscape(plane, (place) => merit(pointAt(place), eta1, eta2)).draw();
    if (eta1 * eta2 < 1) {
      // With y = λ + 1 the merit function is xy + η₁x²/2 + η₂y²/2. It is zero along two lines.
      const spread = 1 + Math.sqrt(1 - eta1 * eta2);
      const edges = [
        [spread, -eta1],
        [eta2, -spread],
      ];
      for (const reach of [-30, 30]) {
        const wedge = [ANSWER, ...edges.map((edge) => add(ANSWER, edge, reach))];
        plane.area(wedge, "white", 0.7);
        plane.area(wedge, BAD, 0.25);
      }
    }
    plane.line(rollDown(state.ball, eta1, eta2), OURS, 2);
    plane.mark(ANSWER, "star", SOLUTION, 8);
    plane.finish();
    ball.show(state.ball);
  }

  function drawSide() {
    const { eta1, eta2 } = state;
    const xs = linspace(-1.5, 1.5, 121);
    side.begin({ label: "x", range: [-1.5, 1.5] }, { label: "value", range: [-1, 1.2] });
    const plain = (/** @type {number} */ x) => [x, x + (eta1 / 2) * x * x];
    side.line(xs.map(plain), FAINT);
    side.mark(plain(-1 / eta1), "dot", FAINT);
    side.label("misses", plain(-1 / eta1), "#666", [-6, 12]);
    if (eta2)
      side.line(
        xs.map((x) => [x, merit(pointAt([x, -1 - x / eta2]), eta1, eta2)]),
        OURS,
        2,
      );
    else side.label("without η₂ there is no best λ", [0, 0.8], OURS);
    side.mark([0, 0], "star", SOLUTION, 8);
    side.finish();
  }

  function draw() {
    const { eta1, eta2 } = state;
    drawPlane();
    drawSide();
    first.show(eta1);
    second.show(eta2);
    const product = eta1 * eta2;
    says.textContent =
      product < 1
        ? `η₁η₂ = ${short(product)} is below 1. The solution is a saddle, and the ball rolls past it.`
        : product === 1
          ? "η₁η₂ = 1. The saddle has become a flat trough. One more notch makes it a bowl."
          : `η₁η₂ = ${short(product)} is above 1. The solution is the bottom of a bowl, and it has not moved.`;
  }
}
