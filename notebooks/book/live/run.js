// What rsqp.solve does around the algorithm: the limits, the status and the history.

import { parse, toPython } from "./formula.js";
import { InnerLoop } from "./inner_loop.js";
import { Point, Stop } from "./kkt.js";
import { Sketches } from "./sketch.js";
import { algorithm1 } from "./sqp.js";

/** @import { System } from "./kkt.js" */
/** @import { Sketch } from "./sketch.js" */
/**
 * @typedef {object} Settings all that decides a run
 * @property {string} f
 * @property {string} c
 * @property {number[]} x0
 * @property {number} eta1
 * @property {number} eta2
 * @property {number} level the relative residual at which an inner loop stops, or 0 for (2.7)
 * @property {Sketch} sketch
 * @property {number} seed
 */
/** @typedef {ReturnType<typeof algorithm1> extends Iterable<infer T> ? T : never} Iteration */

export const TOL = 1e-8;
export const MAX_ITER = 60;
export const MAX_INNER = 50_000; // so that the kept sketches of a run stay below 100 MB

/** A run that is advanced one iteration at a time, so that the page can breathe in between. */
export class Run {
  /** @type {Iteration[]} */
  history = [];
  /** The name of an rsqp.Status, or BAD_START where rsqp.solve would raise. Empty until the end. */
  status = "";
  maxIter = MAX_ITER;
  #iterates;

  /** @param {Settings} settings */
  constructor(settings) {
    this.settings = settings;
    this.problem = { f: parse(settings.f), c: parse(settings.c, true) };
    this.start = this.point = new Point(this.problem, settings.x0, 0);
    this.#iterates = algorithm1(this.start, this, settings);
    const { f, gradL, H } = this.start;
    if (![f, ...gradL, ...H.flat()].every(Number.isFinite)) this.status = "BAD_START";
  }

  /** @param {System} system @returns {InnerLoop} */
  innerLoop(system) {
    const sketches = Sketches.of(this.settings.sketch, this.settings.seed);
    const drawn = this.history.reduce((sum, { loop }) => sum + loop.drawn, 0);
    return new InnerLoop(system, sketches, drawn, MAX_INNER);
  }

  /** Make one iteration, or set the status. */
  advance() {
    if (this.point.kkt <= TOL) this.status = "CONVERGED";
    else if (this.history.length === this.maxIter) this.status = "MAX_ITER";
    else if (!Number.isFinite(this.point.kkt)) this.status = "NOT_FINITE";
    if (this.status) return;
    try {
      const iteration = /** @type {Iteration} */ (this.#iterates.next().value);
      this.history.push(iteration);
      this.point = iteration.point;
    } catch (error) {
      if (!(error instanceof Stop)) throw error;
      this.status = error.message;
    }
  }

  /** Advance to the end, or for about this long. @param {number} milliseconds */
  advanceFor(milliseconds) {
    const deadline = performance.now() + milliseconds;
    while (!this.status && performance.now() < deadline) this.advance();
  }

  /** The Python that repeats this run, draw for draw. */
  get python() {
    const { x0, eta1, eta2, level, sketch, seed } = this.settings;
    const accuracy = level ? [`    accuracy=lambda state: ${level} * state.kkt,`] : [];
    return [
      "import sympy",
      "",
      "import rsqp",
      "",
      'x1, x2 = sympy.symbols("x1 x2")',
      `f = ${toPython(this.problem.f)}`,
      `c = ${toPython(this.problem.c)}`,
      `problem = rsqp.Problem.from_sympy(f, [c], [x1, x2], x0=[${x0.join(", ")}])`,
      "result = rsqp.solve(",
      `    problem, inner="${sketch}", rng=${seed}, eta1=${eta1}, eta2=${eta2},`,
      `    tol=${TOL}, max_iter=${MAX_ITER}, max_inner=${MAX_INNER},`,
      ...accuracy,
      ")",
      "print(result)",
    ].join("\n");
  }
}
