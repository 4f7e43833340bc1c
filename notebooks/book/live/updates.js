// Why the updates end: (2.9) gains a factor ν on each of Lemma 10's three conditions.

import { box, choice, handle, readout, redrawn, slider } from "./controls.js";
import { NU, tighten } from "./merit.js";
import { GOOD, OURS, Plot, SPARE } from "./plot.js";
import { counted, short } from "./words.js";

const { log10 } = Math;

// Lemma 10's thresholds for its mildest constants: ξ_B = ξ_G = κ_G = 1 and Υ = 2.
const [MOST_ETA2, LEAST_PRODUCT, MOST_ERROR] = [1 / 48, 17, 1 / 64];
const CONDITIONS = ["η₂ small", "η₁η₂ large", "δη₁/η₂ small"];
const MOST = 36; // updates

/** The paper's update, and two that look as good. @type {Record<string, typeof tighten>} */
const RULES = {
  "the paper’s (2.9)": tighten,
  "η₁ grows only by ν": (eta1, eta2, delta) => tighten(eta1, eta2, delta).with(0, eta1 * NU),
  "δ falls only by ν³": (eta1, eta2, delta) => tighten(eta1, eta2, delta).with(2, delta / NU ** 3),
};

/** The factor by which each condition is missed. It holds at 1 or less. @param {number[]} now */
export function shortfalls([eta1, eta2, delta]) {
  return [eta2 / MOST_ETA2, LEAST_PRODUCT / (eta1 * eta2), (delta * eta1) / eta2 / MOST_ERROR];
}

/** @param {HTMLElement} root */
export function updates(root) {
  const state = { start: [0, -1], count: 18, rule: Object.keys(RULES)[0] }; // log η₁ and log η₂
  const set = redrawn(root, state, draw);
  const plane = new Plot("The penalties", [
    [OURS, "●", "updates"],
    [GOOD, "■", "all three conditions hold, at this δ"],
  ]);
  const gaps = new Plot(
    "The factor by which each one is missed",
    CONDITIONS.map((name, i) => [SPARE[i], "━", name]),
  );
  const start = handle(plane, "first guess", (start) => set({ start }));
  const counts = [...Array(MOST + 1).keys()];
  const count = slider("updates", counts, (count) => set({ count }));
  const names = Object.fromEntries(Object.keys(RULES).map((name) => [name, name]));
  const rule = choice("rule", names, (rule) => set({ rule }));
  const says = readout();
  root.append(box("panels", plane.element, gaps.element), count.element, rule.element, says);

  /** @param {number[][]} path (η₁, η₂, δ) after each update so far */
  function drawPlane(path) {
    const places = path.map((each) => each.map(log10));
    const [, , delta] = places[state.count];
    plane.begin(
      { label: "η₁", range: [-2, 9], log: true },
      { label: "η₂", range: [-6, 1], log: true },
    );
    // In logarithms each condition is a half-plane, and together they make a triangle.
    const [top, product, error] = [MOST_ETA2, LEAST_PRODUCT, MOST_ERROR].map(log10);
    const edges = [
      (/** @type {number} */ x) => [x, top],
      (/** @type {number} */ x) => [x, product - x],
      (/** @type {number} */ x) => [x, x + delta - error],
    ];
    const corners = [product - top, top + error - delta, (product + error - delta) / 2];
    if (corners[0] < corners[1])
      plane.area([edges[0](corners[0]), edges[0](corners[1]), edges[1](corners[2])], GOOD, 0.3);
    edges.forEach((edge, i) => plane.dashed(plane.x.map(edge), SPARE[i]));
    plane.line(places, OURS, 1.2);
    for (const place of places) plane.mark(place, "dot", OURS, 1.5);
    plane.mark(places[state.count], "dot", OURS, 4);
    plane.finish();
    start.show(state.start);
  }

  /** @param {number[][]} missed the three shortfalls after each update */
  function drawGaps(missed) {
    const top = Math.max(3, ...missed[0].map(log10)) + 0.5;
    gaps.begin(
      { label: "updates", range: [0, MOST], whole: true },
      { label: "", range: [-3, top], log: true },
    );
    gaps.area(
      [
        [0, 0],
        [MOST, 0],
        [MOST, -3],
        [0, -3],
      ],
      GOOD,
    );
    gaps.label("it holds", [0, -2.7], GOOD, [6, 0]);
    gaps.line(
      gaps.y.map((y) => [state.count, y]),
      "#ccc",
      1,
    );
    SPARE.forEach((colour, i) => {
      const line = missed.map((each, k) => [k, log10(each[i])]);
      gaps.line(line, colour, 2);
      gaps.mark(line[state.count], "dot", colour);
    });
  }

  function draw() {
    const path = [[10 ** state.start[0], 10 ** state.start[1], 0.1]];
    for (let k = 0; k < 200; k++) path.push(RULES[state.rule](path[k][0], path[k][1], path[k][2]));
    const missed = path.map(shortfalls);
    drawPlane(path.slice(0, state.count + 1));
    drawGaps(missed.slice(0, MOST + 1));
    count.show(state.count);
    rule.show(state.rule);
    const needed = missed.findIndex((each) => Math.max(...each) <= 1);
    const stuck = CONDITIONS[missed[200].findIndex((factor) => factor > 1)];
    const [eta1, eta2, delta] = path[state.count].map((value) => short(value, 2));
    says.textContent =
      `Now η₁ = ${eta1}, η₂ = ${eta2} and δ = ${delta}. ` +
      (needed < 0
        ? `This rule never gains on “${stuck}”, so the argument fails.`
        : `All three conditions hold after ${counted(needed, "update")}, and ever after.`);
  }
}
