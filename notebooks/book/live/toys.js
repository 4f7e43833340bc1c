// The playground's problems. Those that rsqp.problems.load_toy also has are the same here.

/** @import { Settings } from "./run.js" */
/** @typedef {Settings & {view: number[]}} Toy the view is a square: its centre, and half its side */

/** @type {Pick<Settings, "eta1" | "eta2" | "level" | "sketch" | "seed">} */
const PAPER = { eta1: 1, eta2: 0.1, level: 0, sketch: "kaczmarz", seed: 0 };

/** @type {(f: string, c: string, x0: number[], view: number[]) => Toy} */
const toy = (f, c, x0, view) => ({ ...PAPER, f, c, x0, view });

/** @type {Record<string, Toy>} */
export const TOYS = {
  parabola: toy("(x1 - 3)^2 + x2^2", "x2 - x1^2", [-1.5, 2.5], [0.6, 0.5, 2.9]),
  circle: toy("x1 + x2", "x1^2 + x2^2 - 2", [1, -1], [-1, -1, 3.6]),
  valley: toy("(1 - x1)^2", "10*(x2 - x1^2)", [-1.2, 1], [0, 0.4, 1.7]),
  maratos: toy("2*(x1^2 + x2^2 - 1) - x1", "x1^2 + x2^2 - 1", [0, 1.2], [0.3, 0.2, 1.6]),
  waves: toy("sin(2*x1) + x2^2/2", "x1^2/4 + x2^2 - 2", [0.5, 2.5], [0, 0, 3.2]),
  infeasible: toy("x1^2 + x2^2", "x1^2 + x2^2 + 1", [1, 2], [0, 0, 2.6]),
};
