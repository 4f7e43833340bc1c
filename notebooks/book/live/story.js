// What a run did, in sentences.

import { descentBound, merit, roundOff } from "./merit.js";
import { MAX_INNER, MAX_ITER } from "./run.js";
import { norm } from "./vectors.js";
import { counted, short } from "./words.js";

/** @import { Iteration, Run } from "./run.js" */

/** @type {Record<string, string>} */
const FAILURES = {
  MAX_ITER: `it has not converged in ${MAX_ITER} iterations`,
  MAX_INNER: `${counted(MAX_INNER, "inner step")} gave no step that leads downhill`,
  RANK_DEFICIENT: "∇c is zero, so Newton’s system is singular",
  NO_DESCENT: "no update makes the step lead downhill",
  LINE_SEARCH_FAILED: "no stepsize lowers the merit function enough",
  NOT_FINITE: "a derivative is not finite",
};

/** What the last iterate suggests as the cause of a failure. @param {Run} run */
function cause({ start, point, history }) {
  const last = history.at(-1);
  if (norm(point.x) > 100 * (1 + norm(start.x)))
    return "The iterates run far away, and Assumption 1 needs f and c to stay bounded.";
  if (norm(point.G) <= 0.02 * Math.max(norm(start.G), Math.abs(point.c))) {
    const stuck = Math.abs(point.c) > 1e-3 ? `, where c is still ${short(point.c, 2)}` : "";
    return `It ends at a place where ∇c all but vanishes${stuck}. The theory excludes that.`;
  }
  if (last?.loop.stop === "budget")
    return (
      "Newton’s system is too ill-conditioned for the playground’s budget of inner steps. " +
      "That happens where ∇c is small, as when c = 0 has no solution."
    );
  if (last && last.alpha < 0.1)
    return `It creeps: the last stepsize was ${short(last.alpha, 2)}, with η₁ = ${short(last.eta1)}.`;
  return `The KKT residual is still ${short(point.kkt, 2)}.`;
}

/** How the run ended: a verdict, and the rest. @param {Run} run */
export function ending(run) {
  const { status, history, point } = run;
  if (!status) return ["Running…", counted(history.length, "iteration")];
  if (status === "BAD_START")
    return ["No start.", "Here f, c or one of their derivatives is not finite. Move the start."];
  const updates = history.reduce((sum, { refused }) => sum + refused.length, 0);
  const inner = history.reduce((sum, { loop }) => sum + loop.steps, 0);
  const shortened = history.filter(({ alpha }) => alpha < 1).length;
  const work =
    `It made ${counted(history.length, "iteration")} and ${counted(inner, "inner step")}, ` +
    `with ${counted(updates, "update")} and ${counted(shortened, "shortened step")}.`;
  if (status !== "CONVERGED") return [`Failed: ${FAILURES[status]}.`, `${cause(run)} ${work}`];
  const place = point.x.map((entry) => short(Number(entry.toFixed(6)), 4)).join(", ");
  const maximum = point.curvature < -1e-6 ? "But that is a maximum along the curve. " : "";
  return [`Converged to (${place}).`, maximum + work];
}

/** What happened in one iteration. @param {Iteration} iteration */
export function account({ from, loop, refused, eta1, eta2, slope, alpha }) {
  const sentences = [];
  if (loop.system.shift) sentences.push("The Hessian is shifted, to curve upwards along c = 0.");
  const steps = counted(loop.steps, "inner step");
  if (loop.stop === "test") sentences.push(`The step is accurate after ${steps}.`);
  else {
    const limit = loop.stop === "round-off" ? "Round-off" : "The budget";
    sentences.push(`${limit} ends the sketching after ${steps}, short of the accuracy test.`);
  }
  const asked = `(2.8) asks for ${short(descentBound(from, eta2))} or less`;
  if (refused.length) {
    const [first] = refused;
    sentences.push(
      `At first the merit function’s slope is ${short(first.slope)}, and the descent test asks for ` +
        `${short(descentBound(from, first.eta2))} or less. After ${counted(refused.length, "update")} ` +
        `(2.9), η₁ = ${short(eta1)} and η₂ = ${short(eta2)}, and it passes.`,
    );
  } else sentences.push(`The merit function’s slope is ${short(slope)}, and ${asked}.`);
  if (-alpha * slope <= roundOff(from, merit(from, eta1, eta2)))
    sentences.push("The change in merit is lost in round-off, so the KKT residual judges it.");
  else if (alpha === 1) sentences.push("The whole step is taken.");
  else sentences.push(`Armijo’s rule shortens it to α = ${short(alpha)}.`);
  return sentences.join(" ");
}
