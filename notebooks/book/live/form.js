// The playground's typed input, and its Python.

import { box, button, element, readout } from "./controls.js";
import { FormulaError, parse } from "./formula.js";

const AS_TYPED = { type: "text", spellcheck: "false", autocapitalize: "off", autocomplete: "off" };

/** "-1.5, 2.5" as two numbers. Each may be a formula without variables. @param {string} text */
function parseStart(text) {
  const advice = new FormulaError("Give two numbers with a comma between them, such as -1.5, 2.");
  const parts = text.replace(/^\s*\((.*,.*)\)\s*$/, "$1").split(",");
  if (parts.length !== 2 || parts.some((part) => !part.trim())) throw advice;
  return parts.map((part) => {
    const tree = parse(part);
    if (tree.kind !== "number") throw advice;
    if (Math.abs(tree.value) > 1e12) throw new FormulaError("Use numbers below 1e12.");
    return tree.value;
  });
}

/**
 * The boxes for f, c and the start. `changed` hears only of text that could be read.
 * @param {(changes: {f?: string, c?: string, x0?: number[]}) => void} changed
 */
export function problemForm(changed) {
  const complaint = readout("complaint");
  /** @type {Map<HTMLInputElement, string>} */
  const faults = new Map();

  /** @param {HTMLInputElement} input @param {string} fault */
  function complain(input, fault) {
    if (fault) faults.set(input, fault);
    else faults.delete(input);
    input.ariaInvalid = String(Boolean(fault));
    complaint.textContent = [...faults.values()].join(" ");
  }

  /** @param {string} name @param {(text: string) => Parameters<typeof changed>[0]} read */
  function field(name, read) {
    const input = element("input", { ...AS_TYPED, "aria-label": name });
    input.addEventListener("input", () => {
      try {
        changed(read(input.value));
        complain(input, "");
      } catch (error) {
        if (!(error instanceof FormulaError)) throw error;
        complain(input, `In the ${name}: ${error.message}`);
      }
    });
    return input;
  }

  const inputs = {
    f: field("objective f", (f) => parse(f) && { f }),
    c: field("constraint c", (c) => parse(c, true) && { c }),
    x0: field("start", (text) => ({ x0: parseStart(text) })),
  };
  const zero = element("span", {}, "= 0");
  const hideZero = () => (zero.hidden = inputs.c.value.includes("="));
  inputs.c.addEventListener("input", hideZero);
  const labels = [
    element("label", {}, element("span", {}, "minimise"), inputs.f),
    element("label", {}, element("span", {}, "subject to"), inputs.c, zero),
    element("label", {}, element("span", {}, "from"), inputs.x0),
  ];
  return {
    element: element("div", {}, box("problem", ...labels), complaint),
    /** Overwrite these boxes. @param {Parameters<typeof changed>[0]} changes */
    show({ f, c, x0 }) {
      const texts = new Map([
        [inputs.f, f],
        [inputs.c, c],
        [inputs.x0, x0?.join(", ")],
      ]);
      for (const [input, text] of texts) {
        if (text === undefined) continue;
        input.value = text;
        complain(input, "");
      }
      hideZero();
    },
  };
}

/** A fold with some Python in it, and a button that copies it. */
export function pythonFold() {
  const code = element("pre", { tabindex: "0" });
  const said = element("span", { role: "status" });
  const copy = button("Copy", async () => {
    try {
      await navigator.clipboard.writeText(code.textContent);
      said.textContent = "Copied.";
    } catch {
      getSelection()?.selectAllChildren(code);
      said.textContent = "The browser refused. The text is selected, so copy it by hand.";
    }
  });
  const summary = element("summary", {}, "The Python that repeats this run");
  return {
    element: element("details", {}, summary, code, box("row", copy, said)),
    /** @param {string} text */
    show(text) {
      if (code.textContent !== text) [code.textContent, said.textContent] = [text, ""];
    },
  };
}
