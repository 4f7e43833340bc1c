// A formula's value and exact derivatives, by forward automatic differentiation of second order.

/** @import { Tree } from "./formula.js" */
/** @typedef {number[]} Jet a value u, then u₁, u₂, u₁₁, u₁₂ and u₂₂, its partial derivatives */

const { abs, atan, cos, cosh, exp, log, sign, sin, sinh, sqrt, tan, tanh } = Math;

/** Each function's value, first derivative and second. @type {Map<string, (u: number) => number[]>} */
export const FUNCTIONS = new Map([
  ["sqrt", (u) => [sqrt(u), 0.5 / sqrt(u), -0.25 / u ** 1.5]],
  ["exp", (u) => [exp(u), exp(u), exp(u)]],
  ["log", (u) => [log(u), 1 / u, -1 / u ** 2]],
  ["sin", (u) => [sin(u), cos(u), -sin(u)]],
  ["cos", (u) => [cos(u), -sin(u), -cos(u)]],
  ["tan", (u) => [tan(u), 1 / cos(u) ** 2, (2 * tan(u)) / cos(u) ** 2]],
  ["atan", (u) => [atan(u), 1 / (1 + u * u), (-2 * u) / (1 + u * u) ** 2]],
  ["sinh", (u) => [sinh(u), cosh(u), sinh(u)]],
  ["cosh", (u) => [cosh(u), sinh(u), cosh(u)]],
  ["tanh", (u) => [tanh(u), 1 - tanh(u) ** 2, -2 * tanh(u) * (1 - tanh(u) ** 2)]],
  ["abs", (u) => [abs(u), sign(u), 0]],
]);

/** The chain rule. @param {number[]} outer a function's value and derivatives at u @param {Jet} u */
function chain([value, first, second], [, u1, u2, u11, u12, u22]) {
  return [
    value,
    first * u1,
    first * u2,
    first * u11 + second * u1 * u1,
    first * u12 + second * u1 * u2,
    first * u22 + second * u2 * u2,
  ];
}

/** The product rule. @param {Jet} left @param {Jet} right */
function times([u, u1, u2, u11, u12, u22], [v, v1, v2, v11, v12, v22]) {
  return [
    u * v,
    u1 * v + u * v1,
    u2 * v + u * v2,
    u11 * v + 2 * u1 * v1 + u * v11,
    u12 * v + u1 * v2 + u2 * v1 + u * v12,
    u22 * v + 2 * u2 * v2 + u * v22,
  ];
}

/** @param {Jet} u @param {number} p */
function power(u, p) {
  /** A term with the factor 0 is 0, also where u is. @type {(a: number, q: number) => number} */
  const term = (a, q) => a && a * u[0] ** q;
  return chain([u[0] ** p, term(p, p - 1), term(p * (p - 1), p - 2)], u);
}

/** @param {string} name @param {Jet} u */
function call(name, u) {
  return chain(FUNCTIONS.get(name)?.(u[0]) ?? [], u);
}

/** @param {Tree} tree @param {number[]} x @returns {Jet} */
export function evaluate(tree, x) {
  switch (tree.kind) {
    case "number":
      return [tree.value, 0, 0, 0, 0, 0];
    case "variable":
      return [x[tree.index], 1 - tree.index, tree.index, 0, 0, 0];
    case "negative":
      return evaluate(tree.of, x).map((entry) => -entry);
    case "call":
      return call(tree.name, evaluate(tree.of, x));
  }
  const u = evaluate(tree.left, x);
  const v = evaluate(tree.right, x);
  switch (tree.kind) {
    case "+":
      return u.map((entry, i) => entry + v[i]);
    case "-":
      return u.map((entry, i) => entry - v[i]);
    case "*":
      return times(u, v);
    case "/":
      return times(u, power(v, -1)).with(0, u[0] / v[0]);
    case "^":
      return tree.right.kind === "number" ? power(u, v[0]) : call("exp", times(v, call("log", u)));
  }
}
