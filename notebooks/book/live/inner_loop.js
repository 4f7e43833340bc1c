// rsqp's inner loop: a walk along the iterates of (2.5), from zero, until a test passes.

import { Stop } from "./kkt.js";
import { add, apply, norm } from "./vectors.js";

/** @import { System } from "./kkt.js" */
/** @import { Sketches } from "./sketch.js" */

// rsqp draws sketches in batches of at most this many, and drops what is left of a loop's last.
const BATCH = { kaczmarz: 16_384, gaussian: 10_922 };

/**
 * As in rsqp, the residual is tested after every step at first, and later after up to 3% more steps
 * each time. `trail` keeps the tested iterates.
 */
export class InnerLoop {
  #step = new Float64Array(3);
  #equations;
  #gap = 1; // steps from one test to the next
  drawn = 0;
  steps = 0;
  stop = "";

  /**
   * @param {System} system @param {Sketches} sketches
   * @param {number} first the number of the first sketch that no earlier loop has drawn
   * @param {number} budget
   */
  constructor(system, sketches, first, budget) {
    this.system = system;
    this.sketches = sketches;
    this.first = first;
    this.budget = budget;
    this.#equations = Float64Array.from(system.Gamma.flatMap((row, i) => [...row, system.rhs[i]]));
    this.last = { steps: 0, step: [0, 0, 0], residual: norm(system.rhs) };
    this.trail = [this.last];
  }

  /** Advance until ‖r‖ ≤ threshold, round-off or the budget. @param {number} threshold */
  solveTo(threshold) {
    const { Gamma, rhs } = this.system;
    const size = Math.max(...Gamma.map((row) => row.reduce((sum, a) => sum + Math.abs(a), 0)));
    do {
      const noise = 10 * Number.EPSILON * (size * norm(this.last.step) + norm(rhs));
      if (this.last.residual <= threshold) this.stop = "test";
      else this.stop = this.last.residual <= noise ? "round-off" : this.#advance();
    } while (!this.stop);
    return this.last.step;
  }

  /** The Stop for a run whose step is of no use. */
  failure() {
    return new Stop(this.stop === "budget" ? "MAX_INNER" : "NO_DESCENT");
  }

  #drawBatch() {
    this.#gap = Math.max(1, Math.floor(this.drawn / 32));
    this.drawn += Math.min(64 * this.#gap, BATCH[this.sketches.kind]);
  }

  /** Go on to the next iterate that is tested, or say why there is none. */
  #advance() {
    if (this.stop === "budget" || this.stop === "stalled") return this.stop;
    if (this.steps >= this.budget) return "budget";
    const batchLeft = this.steps < this.drawn;
    if (!batchLeft) this.#drawBatch();
    const steps = Math.min(this.steps + this.#gap, this.drawn);
    if (steps > this.budget) {
      if (batchLeft) this.#drawBatch(); // rsqp looks at one more before it gives up
      return "budget";
    }
    this.sketches.apply(this.#equations, this.#step, this.first + this.steps, steps - this.steps);
    const step = [this.#step[0], this.#step[1], this.#step[2]];
    if (!step.every(Number.isFinite)) return "stalled";
    const residual = norm(add(apply(this.system.Gamma, step), this.system.rhs, -1));
    this.steps = steps;
    this.last = { steps, step, residual };
    this.trail.push(this.last);
    return "";
  }
}
