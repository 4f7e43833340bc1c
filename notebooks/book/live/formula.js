// Typed text becomes a tree, and only the tree is evaluated or written out as Python. The text
// itself is never run, and no piece of it reaches the Python.

import { FUNCTIONS, evaluate } from "./derivatives.js";

/**
 * @typedef {"+" | "-" | "*" | "/" | "^"} Operator
 * @typedef {{kind: "number", value: number}
 *   | {kind: "variable", index: number}
 *   | {kind: "negative", of: Tree}
 *   | {kind: "call", name: string, of: Tree}
 *   | {kind: Operator, left: Tree, right: Tree}} Tree
 */

export class FormulaError extends Error {}

const LONGEST = 200; // characters, which also bounds the depth of every recursion
const GREATEST_POWER = 1000; // SymPy would multiply out a greater one for minutes
const TOKEN = /(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[a-z_]\w*|\*\*|==|\S/giu;
const VARIABLES = new Map(Object.entries({ x1: 0, x2: 1, x_1: 0, x_2: 1, x: 0, y: 1 }));
const CONSTANTS = new Map(Object.entries({ pi: Math.PI, e: Math.E }));
const SPELLINGS = new Map(
  Object.entries({ "**": "^", "==": "=", "−": "-", "·": "*", "×": "*", π: "pi", ln: "log" }),
);

/** @param {string} text */
function tokenise(text) {
  if (text.length > LONGEST) throw new FormulaError(`Use at most ${LONGEST} characters.`);
  const plain = text.replace(/[²³⁴]/g, (power) => `^${power} `).normalize("NFKC"); // x₁² is x1^2
  const tokens = plain.toLowerCase().match(TOKEN) ?? [];
  return tokens.map((token) => SPELLINGS.get(token) ?? token);
}

/** What to say of a token that cannot stand where it does. @param {string | undefined} token */
function unexpected(token) {
  if (token === undefined) return new FormulaError("The formula ends too soon.");
  if ("<>≤≥".includes(token)) return new FormulaError("Algorithm 1 takes no inequalities.");
  if (token === ",") return new FormulaError("Give one formula, and write 1.5 with a point.");
  if (token === "|") return new FormulaError("Write |x1| as abs(x1).");
  if (token === "=") return new FormulaError("Only the constraint may have an “=”, and only one.");
  if (!/^[a-z_]/.test(token)) return new FormulaError(`“${token}” cannot stand here.`);
  if (/^(x[12]?|y){2,}$/.test(token)) return new FormulaError(`Put a * into “${token}”.`);
  const names = [...CONSTANTS.keys(), ...FUNCTIONS.keys()].join(", ");
  return new FormulaError(`“${token}” is unknown. Use x1 and x2 (or x and y), ${names}.`);
}

/** A tree without variables becomes its value. @param {Tree} tree @returns {Tree} */
function folded(tree) {
  const parts = "of" in tree ? [tree.of] : "left" in tree ? [tree.left, tree.right] : [tree];
  if (tree.kind === "/" && tree.right.kind === "number" && tree.right.value === 0)
    throw new FormulaError("The formula divides by zero.");
  if (parts.some((part) => part.kind !== "number")) return tree;
  const [value] = evaluate(tree, [0, 0]);
  if (!Number.isFinite(value))
    throw new FormulaError("A constant in the formula is too large, or not a real number.");
  return { kind: "number", value };
}

/**
 * Recursive descent, with Python's precedences. Factors side by side are multiplied.
 * @param {string} text
 * @param {boolean} equation whether "a = b" is allowed, for a - b
 * @returns {Tree}
 */
export function parse(text, equation = false) {
  const tokens = tokenise(text);
  if (!tokens.length) throw new FormulaError("Type a formula in x1 and x2, such as x1^2 + x2.");

  /** Take the next token if it is one of these. @template {string} T @param {T[]} wanted */
  function take(...wanted) {
    const found = wanted.find((token) => token === tokens[0]);
    if (found) tokens.shift();
    return found;
  }

  /** @returns {Tree} */
  function sum() {
    let left = product();
    for (let kind; (kind = take("+", "-"));) left = folded({ kind, left, right: product() });
    return left;
  }

  /** @returns {Tree} */
  function product() {
    let left = signed();
    while (/^[*/(a-z_]/.test(tokens[0] ?? ""))
      left = folded({ kind: take("*", "/") ?? "*", left, right: signed() });
    return left;
  }

  /** @returns {Tree} */
  function signed() {
    if (take("+")) return signed();
    if (take("-")) return folded({ kind: "negative", of: signed() });
    const left = atom();
    if (!take("^")) return left;
    const right = signed();
    if (right.kind === "number" && Math.abs(right.value) > GREATEST_POWER)
      throw new FormulaError(`Use powers of at most ${GREATEST_POWER}.`);
    return folded({ kind: "^", left, right });
  }

  /** @returns {Tree} */
  function atom() {
    if (take("(")) {
      const inside = sum();
      if (take(")")) return inside;
      throw tokens.length ? unexpected(tokens[0]) : new FormulaError("A “(” is never closed.");
    }
    const token = tokens.shift();
    if (token === undefined) throw unexpected(token);
    const index = VARIABLES.get(token);
    if (index !== undefined) return { kind: "variable", index };
    const value = /^\.?\d/.test(token) ? Number(token) : CONSTANTS.get(token);
    if (value !== undefined) return folded({ kind: "number", value });
    if (!FUNCTIONS.has(token)) throw unexpected(token);
    if (tokens[0] !== "(") throw new FormulaError(`Write brackets, as in ${token}(x1).`);
    return folded({ kind: "call", name: token, of: atom() });
  }

  let tree = sum();
  if (equation && take("=")) tree = folded({ kind: "-", left: tree, right: sum() });
  if (tokens[0] === ")") throw new FormulaError("A “)” was never opened.");
  if (/^\.?\d/.test(tokens[0] ?? "")) throw new FormulaError(`Put a sign before ${tokens[0]}.`);
  if (tokens.length) throw unexpected(tokens[0]);
  return tree;
}

const PRECEDENCE = { "+": 1, "-": 1, "*": 2, "/": 2, negative: 3, "^": 4 };

/**
 * The tree as a SymPy expression in x1 and x2.
 * @param {Tree} tree
 * @param {number} least it is put in brackets if its precedence is below this
 * @returns {string}
 */
export function toPython(tree, least = 0) {
  /** @param {string} text @param {number} precedence */
  const wrapped = (text, precedence) => (precedence < least ? `(${text})` : text);
  switch (tree.kind) {
    case "number":
      return wrapped(String(tree.value), tree.value < 0 ? PRECEDENCE.negative : Infinity);
    case "variable":
      return `x${tree.index + 1}`;
    case "call":
      return `sympy.${tree.name === "abs" ? "Abs" : tree.name}(${toPython(tree.of)})`;
    case "negative":
      return wrapped(`-${toPython(tree.of, PRECEDENCE.negative)}`, PRECEDENCE.negative);
    default: {
      const own = PRECEDENCE[tree.kind];
      const left = toPython(tree.left, tree.kind === "^" ? own + 1 : own);
      const operator = tree.kind === "^" ? "**" : ` ${tree.kind} `;
      return wrapped(left + operator + toPython(tree.right, own + 1), own);
    }
  }
}
