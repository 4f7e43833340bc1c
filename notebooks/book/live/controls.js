// Sliders, choices and draggable points. Each is a native control, and so works by keyboard too.

import { short } from "./words.js";

/** @import { Plot } from "./plot.js" */

/**
 * A new element. A string among the children becomes text, and never markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Record<string, string>} attributes @param {(Node | string)[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** A div of the class live-NAME. @param {string} name @param {(Node | string)[]} children */
export function box(name, ...children) {
  return element("div", { class: `live-${name}` }, ...children);
}

/** A sentence that a screen reader repeats when it changes. @param {string} name */
export function readout(name = "says") {
  return element("div", { class: `live-${name}`, role: "status" });
}

/** @param {string} text @param {() => void} action @param {string} label for a screen reader */
export function button(text, action, label = text) {
  const made = element("button", { type: "button", "aria-label": label }, text);
  made.addEventListener("click", action);
  return made;
}

/** The values 1, 2, 5, 10, 20, ... from 10^first to 10^last. @param {number} first @param {number} last */
export function decades(first, last, factors = [1, 2, 5]) {
  const exponents = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const values = exponents.flatMap((exponent) => factors.map((m) => Number(`${m}e${exponent}`)));
  return values.slice(0, values.length - factors.length + 1);
}

/**
 * A slider over a list of values. `show` moves it without calling `changed`.
 * @param {string} label @param {number[]} values @param {(value: number) => void} changed
 * @param {(value: number) => string} inWords
 */
export function slider(label, values, changed, inWords = short) {
  const input = element("input", { type: "range", min: "0", "aria-label": label });
  const output = element("span");
  input.addEventListener("input", () => changed(values[input.valueAsNumber]));
  return {
    element: element("label", { class: "live-slider" }, element("span", {}, label), input, output),
    /** @param {number} value */
    show(value, newValues = values) {
      values = newValues;
      input.max = String(Math.max(values.length - 1, 0));
      input.valueAsNumber = values.indexOf(value);
      input.ariaValueText = output.textContent = inWords(value);
    },
  };
}

/**
 * A row of buttons, of which `show` presses one.
 * @template {string} Name
 * @param {string} label @param {Record<Name, string>} texts @param {(name: Name) => void} chosen
 */
export function choice(label, texts, chosen) {
  const names = /** @type {Name[]} */ (Object.keys(texts));
  const buttons = names.map((name) => button(texts[name], () => chosen(name)));
  const attributes = { class: "live-row", role: "group", "aria-label": label };
  return {
    element: element("div", attributes, element("span", {}, label), ...buttons),
    /** @param {string | undefined} name */
    show(name) {
      buttons.forEach((each, i) => (each.ariaPressed = String(names[i] === name)));
    },
  };
}

const ARROWS = new Map(
  Object.entries({ ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }),
);

/**
 * A point on a panel that is moved by dragging it, by a click or tap elsewhere, or by arrow keys.
 * A finger that misses it scrolls the page. Call `show` after each `plot.begin`.
 * @param {Plot} plot @param {string} label @param {(point: number[]) => void} moved
 */
export function handle(plot, label, moved) {
  const name = `${label}: drag it, or use the arrow keys`;
  const grip = element("button", { type: "button", class: "live-handle", "aria-label": name });
  grip.append(element("span", {}, label));
  plot.frame.append(grip);
  let pixel = [0, 0];

  /** @param {MouseEvent} event */
  function follow({ clientX, clientY }) {
    const { left, top } = plot.frame.getBoundingClientRect();
    moved(plot.point([clientX - left, clientY - top]));
  }
  for (const target of /** @type {HTMLElement[]} */ ([grip, plot.canvas])) {
    target.addEventListener("pointerdown", (event) => {
      if (event.button || (target !== grip && event.pointerType === "touch")) return;
      event.preventDefault(); // or the canvas would take the focus away again
      grip.setPointerCapture(event.pointerId);
      grip.focus({ preventScroll: true, focusVisible: false });
      if (target !== grip) follow(event);
    });
  }
  grip.addEventListener("pointermove", (event) => {
    if (grip.hasPointerCapture(event.pointerId)) follow(event);
  });
  plot.canvas.addEventListener("click", follow);
  grip.addEventListener("keydown", (event) => {
    const arrow = ARROWS.get(event.key);
    if (!arrow) return;
    event.preventDefault();
    pixel = pixel.map((at, i) => at + arrow[i] * (event.shiftKey ? 30 : 6));
    moved(plot.point(pixel));
  });
  return {
    /** @param {number[]} point */
    show(point) {
      pixel = plot.pixel(plot.point(plot.pixel(point))); // at the edge, if it is out of view
      Object.assign(grip.style, { left: `${pixel[0]}px`, top: `${pixel[1]}px` });
    },
  };
}

/**
 * A picture's state. `set` changes it, and has it drawn at the next frame, as a new width does.
 * @template {object} State
 * @param {HTMLElement} root @param {State} state @param {() => void} draw
 */
export function redrawn(root, state, draw) {
  let [waiting, width] = [false, 0];
  /** @param {Partial<State>} changes */
  function set(changes = {}) {
    Object.assign(state, changes);
    root.ariaBusy = "true";
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      root.ariaBusy = "false";
      if (root.clientWidth) draw();
    });
  }
  new ResizeObserver(() => {
    if (width !== root.clientWidth) set();
    width = root.clientWidth;
  }).observe(root);
  return set;
}
