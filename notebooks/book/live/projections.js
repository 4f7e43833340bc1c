// Sketching in two unknowns: each equation is a line, and an inner step drops a perpendicular.

import { box, button, decades, handle, readout, redrawn, slider } from "./controls.js";
import { CONSTRAINT, OURS, Plot, SOLUTION } from "./plot.js";
import { Generator } from "./random.js";
import { sketchStep } from "./sketch.js";
import { add, norm } from "./vectors.js";
import { counted, short } from "./words.js";

const EXACT = [1, 2];

/**
 * The iterates of (2.5) for Γ = (h 1; 1 0), which is given a third row and column of zeros.
 * @param {{h: number, guess: number[], count: number, seed: number}} state
 * @param {(rng: Generator) => number[]} draw a sketch
 */
function iterates({ h, guess, count, seed }, draw) {
  const rows = [
    [h, 1, 0, h * EXACT[0] + EXACT[1]],
    [1, 0, 0, EXACT[0]],
    [0, 0, 0, 0],
  ];
  const equations = Float64Array.from(rows.flat());
  const [rng, step, path] = [new Generator(seed), Float64Array.of(...guess, 0), [guess]];
  for (let j = 0; j < count; j++) {
    sketchStep(equations, step, Float64Array.of(...draw(rng), 0));
    path.push([step[0], step[1]]);
  }
  return path;
}

/** @type {Record<string, (rng: Generator) => number[]>} */
const SKETCHES = {
  Kaczmarz: (rng) => [0, 0].with(rng.integer(2), 1),
  Gaussian: (rng) => [rng.normal(), rng.normal()],
};

/** @param {HTMLElement} root */
export function projections(root) {
  const state = { h: 2, guess: [0, 0], count: 30, seed: 1 };
  const set = redrawn(root, state, draw);
  const panels = Object.keys(SKETCHES).map((name) => {
    const plot = new Plot(name, [
      [CONSTRAINT, "―", "the two equations"],
      [OURS, "●", "inner steps"],
      [SOLUTION, "★", "exact step"],
    ]);
    return { name, plot, grip: handle(plot, "first guess", (guess) => set({ guess })) };
  });
  const entry = slider("Γ₁₁", decades(-1, 1, [1, 1.5, 2, 3, 5, 7]), (h) => set({ h }));
  const count = slider("inner steps", [...Array(101).keys()], (count) => set({ count }));
  const again = button("New draws", () => set({ seed: state.seed + 1 }));
  const says = readout();
  const plots = panels.map(({ plot }) => plot.element);
  root.append(box("panels", ...plots), box("pair", entry.element, count.element), says, again);

  function draw() {
    const { h, guess } = state;
    const errors = panels.map(({ name, plot, grip }) => {
      plot.begin({ label: "Δx", range: [-0.9, 3.1] }, { label: "Δλ", range: [-0.5, 2.7] }, true);
      for (const direction of [
        [1, -h],
        [0, 1],
      ])
        plot.line(
          [-9, 9].map((t) => add(EXACT, direction, t)),
          CONSTRAINT,
          1,
        );
      const path = iterates(state, SKETCHES[name]);
      plot.mark(EXACT, "star", SOLUTION, 8);
      plot.line(path, OURS, 1.2);
      for (const point of path) plot.mark(point, "dot", OURS, 1.8);
      plot.finish();
      grip.show(guess);
      return short(norm(add(path[state.count], EXACT, -1)), 2);
    });
    entry.show(h);
    count.show(state.count);
    const largest = (h + Math.hypot(h, 2)) / 2; // the eigenvalues' product is −1
    says.textContent =
      `The condition number is ${short(largest ** 2, 2)}. After ${counted(state.count, "inner step")} ` +
      `the error is ${errors[0]} with Kaczmarz, and ${errors[1]} with the Gaussian sketch.`;
  }
}
