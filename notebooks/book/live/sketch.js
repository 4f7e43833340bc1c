// rsqp/sketch.py for three equations and a sketch of one column, and the sketches' draws.

import { Generator } from "./random.js";

/** @import { Bounds, Point, System } from "./kkt.js" */
/** @typedef {"kaczmarz" | "gaussian"} Sketch */

const CHUNK = 2 ** 13; // sketches that are drawn at a time

/** The right side of (2.7). @param {Point} point @param {Bounds} bounds @param {number} delta */
export function residualBound(point, bounds, delta) {
  return (delta * point.kkt) / (bounds.gammaNorm * bounds.psi);
}

/**
 * (2.5): move `step`, in place, to the nearest point that satisfies the equation Sᵀr = 0.
 * It runs a million times for one picture, so it is written out and allocates nothing.
 * @param {Float64Array} equations the rows of (Γ, rhs), one after another
 * @param {Float64Array} step
 * @param {Float64Array} S holds the sketch's three entries, from the index `at`
 */
export function sketchStep(equations, step, S, at = 0) {
  const a0 = S[at] * equations[0] + S[at + 1] * equations[4] + S[at + 2] * equations[8]; // a = SᵀΓ
  const a1 = S[at] * equations[1] + S[at + 1] * equations[5] + S[at + 2] * equations[9];
  const a2 = S[at] * equations[2] + S[at + 1] * equations[6] + S[at + 2] * equations[10];
  const b = S[at] * equations[3] + S[at + 1] * equations[7] + S[at + 2] * equations[11]; // Sᵀrhs
  const square = a0 * a0 + a1 * a1 + a2 * a2;
  if (square === 0) return;
  const share = (-b + a0 * step[0] + a1 * step[1] + a2 * step[2]) * (1 / square);
  step[0] -= share * a0;
  step[1] -= share * a1;
  step[2] -= share * a2;
}

/**
 * The sketches that rsqp draws from one seed. They cost more to draw than to use, and a drag uses
 * the same ones again and again, so they are kept.
 */
export class Sketches {
  /** @type {Sketches | undefined} */
  static #latest;
  /** @type {Float64Array[]} */
  #chunks = [];
  #rng;

  /** @param {Sketch} kind @param {number} seed */
  static of(kind, seed) {
    if (Sketches.#latest?.kind !== kind || Sketches.#latest.seed !== seed)
      Sketches.#latest = new Sketches(kind, seed);
    return Sketches.#latest;
  }

  /** @param {Sketch} kind @param {number} seed */
  constructor(kind, seed) {
    this.kind = kind;
    this.seed = seed;
    this.#rng = new Generator(seed);
  }

  /**
   * Take `count` inner steps, with the sketches from number `first` on.
   * @param {Float64Array} equations @param {Float64Array} step
   * @param {number} first @param {number} count
   */
  apply(equations, step, first, count) {
    while (this.#chunks.length * CHUNK < first + count) this.#chunks.push(this.#draw());
    for (let j = first; j < first + count; j++)
      sketchStep(equations, step, this.#chunks[Math.floor(j / CHUNK)], 3 * (j % CHUNK));
  }

  #draw() {
    const S = new Float64Array(3 * CHUNK);
    if (this.kind === "gaussian") for (let i = 0; i < S.length; i++) S[i] = this.#rng.normal();
    else for (let j = 0; j < CHUNK; j++) S[3 * j + this.#rng.integer(3)] = 1;
    return S;
  }
}
