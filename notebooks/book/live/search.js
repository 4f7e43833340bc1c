// "Show me": look for settings under which the reader's problem has a certain kind of event.

import { FormulaError, parse, toPython } from "./formula.js";
import { Run } from "./run.js";

/** @import { Iteration, Settings } from "./run.js" */
/**
 * @typedef {object} Event
 * @property {(iteration: Iteration) => boolean} [at] whether an iteration has it;
 *   without this, the event is the run's failure
 * @property {Partial<Settings>[]} tries what provokes it, the mildest first
 * @property {string} otherwise what to say if nothing does
 */

/** @type {Record<string, Event>} */
export const EVENTS = {
  "an update (2.9)": {
    at: ({ refused }) => refused.length > 0,
    tries: [
      {},
      { eta1: 0.01 },
      { eta1: 0.001, eta2: 0.001 },
      { eta1: 0.001, eta2: 100 },
      { eta1: 1000, level: 0.9 },
    ],
    otherwise: "Every step led downhill at once. Try a constraint that curves.",
  },
  "a shortened step": {
    at: ({ alpha }) => alpha < 1,
    tries: [
      {},
      { eta1: 1000 },
      { level: 0.5 },
      { level: 0.9, eta1: 1000 },
      { level: 0.9, eta2: 100 },
    ],
    otherwise: "Every whole step was accepted. Try a constraint that curves.",
  },
  "a failure": {
    tries: [{}, { eta1: 1e6 }],
    otherwise: "No run failed. Try a constraint that no point meets.",
  },
};

// Starts, as shares of the way from the view's centre to its edge.
const SHARES = [-0.4, 0.5, -0.15, 0.85, -0.8];
const STARTS = SHARES.flatMap((a) => SHARES.map((b) => [a, b]));

/** Whether a run has shown the event so far. @param {Event} event @param {Run} run */
export function happened({ at }, run) {
  if (at) return run.history.some(at);
  return !["", "CONVERGED", "BAD_START"].includes(run.status);
}

/** Changes to try, in order. @param {Event} event @param {Settings} settings @param {number[]} view */
function* candidates(event, settings, [x, y, half]) {
  const starts = STARTS.map(([a, b]) => [x + a * half, y + b * half]);
  const rounded = starts.map((start) => start.map((entry) => Number(entry.toPrecision(3))));
  /** @param {Partial<Settings>} changes */
  const fromEachStart = (changes) => [changes, ...rounded.map((x0) => ({ ...changes, x0 }))];
  yield* event.tries.flatMap(fromEachStart);
  if (event.at) return;
  // A problem may be too benign to fail. A constraint that nothing meets always does.
  const c = toPython(parse(settings.c, true)).replaceAll("sympy.", "").replaceAll("**", "^");
  yield* fromEachStart({ c: `(${c})^2 + 1` });
}

/**
 * Returns the first changes that bring the event about, if any. It yields after each iteration.
 * @param {Event} event @param {Settings} settings @param {number[]} view
 * @returns {Generator<void, Partial<Settings> | undefined>}
 */
export function* search(event, settings, view) {
  try {
    for (const changes of candidates(event, settings, view)) {
      const run = new Run({ ...settings, ...changes });
      while (!run.status && !happened(event, run)) yield run.advance();
      if (happened(event, run)) return changes;
    }
  } catch (error) {
    if (!(error instanceof FormulaError)) throw error; // the last constraint may be too long
  }
  return undefined;
}

/** What a search changed, in words. @param {Partial<Settings>} changes */
export function inWords({ x0, eta1, eta2, level, c }) {
  if (c) return "Your problem never failed, so c is now c² + 1, which is never zero.";
  const parts = [
    x0 && "moved the start",
    eta1 && `set η₁ to ${eta1.toLocaleString("en")}`,
    eta2 && `set η₂ to ${eta2}`,
    level && "made the steps rough",
  ];
  return `To get one, we ${new Intl.ListFormat("en-GB").format(parts.filter((part) => typeof part === "string"))}.`;
}
