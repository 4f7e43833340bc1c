// One panel: a title, a canvas with axes that is drawn in the data's coordinates, and a key.

import { element } from "./controls.js";
import { clamp } from "./vectors.js";
import { power, short } from "./words.js";

/** @typedef {[colour: string, mark: string, meaning: string]} KeyEntry */
/** @typedef {{label: string, range: number[], log?: boolean, whole?: boolean}} Axis */

// The book's colours, each with the meaning that it has in rsqp/core/style.py.
export const OURS = "#0072B2";
export const BOUND = "#E69F00";
export const SOLUTION = "#CC79A7";
export const CONSTRAINT = "#000000";
export const BAD = "#D55E00";
export const GOOD = "#009E73";
export const FAINT = "#999999";
export const SPARE = ["#5B6C8F", "#C9A9E8", "#4A3B2A"];

const MARGIN = { left: 38, right: 8, top: 8, bottom: 32 };
const FAR = 1e6; // pixels: a canvas loses lines that end much farther out

/** About `count` round values along an axis. @param {Axis} axis @param {number} count */
function ticks({ range: [low, high], log, whole }, count) {
  const rough = Math.max((high - low) / count, log || whole ? 1 : 0);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const gap = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.ceil(low / gap);
  const length = clamp(Math.floor(high / gap) - first + 1, 0, 20);
  return Array.from({ length }, (_, i) => (first + i) * gap);
}

export class Plot {
  canvas = element("canvas", { role: "img" });
  context = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
  frame = element("div", { class: "live-frame" }, this.canvas);
  x = [0, 1];
  y = [0, 1];
  width = 1; // of the area inside the axes, in CSS pixels
  height = 1;

  /** @param {string} title @param {KeyEntry[]} key */
  constructor(title, key = []) {
    const entries = key.map(([colour, mark, meaning]) =>
      element("span", {}, element("i", { style: `color:${colour}` }, mark), meaning),
    );
    this.canvas.ariaLabel = title;
    this.element = element(
      "div",
      { class: "live-panel" },
      element("div", { class: "live-title" }, title),
      this.frame,
      element("div", { class: "live-key" }, ...entries),
    );
  }

  /**
   * Clear the panel and draw its axes. On a `log` axis, coordinates are logarithms to base 10.
   * @param {Axis} x @param {Axis} y
   * @param {boolean} equal whether to widen one range until both have the same scale
   */
  begin(x, y, equal = false) {
    const { canvas, context } = this;
    const [width, height] = [this.frame.clientWidth, this.frame.clientHeight];
    canvas.width = Math.round(width * devicePixelRatio); // which also clears it
    canvas.height = Math.round(height * devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    this.width = Math.max(width - MARGIN.left - MARGIN.right, 1);
    this.height = Math.max(height - MARGIN.top - MARGIN.bottom, 1);
    [this.x, this.y] = [x.range, y.range];
    if (equal) {
      const unit = Math.max(
        (this.x[1] - this.x[0]) / this.width,
        (this.y[1] - this.y[0]) / this.height,
      );
      /** @type {(range: number[], pixels: number) => number[]} */
      const widened = ([low, high], pixels) =>
        [-1, 1].map((side) => (low + high + side * unit * pixels) / 2);
      [this.x, this.y] = [widened(this.x, this.width), widened(this.y, this.height)];
    }
    this.#drawAxes({ ...x, range: this.x }, { ...y, range: this.y });
    context.beginPath();
    context.rect(MARGIN.left, MARGIN.top, this.width, this.height);
    context.clip();
    context.lineJoin = context.lineCap = "round";
  }

  /** @param {Axis} x @param {Axis} y */
  #drawAxes(x, y) {
    const { context } = this;
    const bottom = MARGIN.top + this.height;
    context.font = "11px system-ui, sans-serif";
    context.textBaseline = "middle";
    context.fillStyle = "#666";
    context.strokeStyle = "#ddd";
    context.strokeRect(MARGIN.left - 0.5, MARGIN.top - 0.5, this.width + 1, this.height + 1);
    context.textAlign = "center";
    for (const tick of ticks(x, this.width / 42))
      context.fillText(x.log ? power(tick) : short(tick), this.pixel([tick, 0])[0], bottom + 10);
    context.fillText(x.label, MARGIN.left + this.width / 2, bottom + 25);
    context.textAlign = "right";
    for (const tick of ticks(y, this.height / (y.log ? 26 : 32))) {
      const text = y.log ? power(tick) : short(tick);
      context.fillText(text, MARGIN.left - 4, this.pixel([0, tick])[1], MARGIN.left - 4);
    }
    this.axisLabel = y.label;
  }

  /** Write the name of the vertical axis, over whatever has been drawn. */
  finish() {
    const { context } = this;
    context.textAlign = "left";
    this.#write(this.axisLabel ?? "", [MARGIN.left + 5, MARGIN.top + 10], "#666");
  }

  /** From the data's coordinates to CSS pixels in the frame. @param {number[]} point */
  pixel([x, y]) {
    const right = ((x - this.x[0]) / (this.x[1] - this.x[0])) * this.width;
    const down = ((this.y[1] - y) / (this.y[1] - this.y[0])) * this.height;
    const shrink = Math.max(1, Math.hypot(right, down) / FAR);
    return [MARGIN.left + right / shrink, MARGIN.top + down / shrink];
  }

  /** From CSS pixels to the nearest point inside the axes. @param {number[]} pixel */
  point([left, top]) {
    const right = clamp((left - MARGIN.left) / this.width, 0, 1);
    const down = clamp((top - MARGIN.top) / this.height, 0, 1);
    return [
      this.x[0] + right * (this.x[1] - this.x[0]),
      this.y[1] - down * (this.y[1] - this.y[0]),
    ];
  }

  /** @param {number[]} point */
  shows([x, y]) {
    return this.x[0] <= x && x <= this.x[1] && this.y[0] <= y && y <= this.y[1];
  }

  /** A line through these points, broken where one is not finite. @param {number[][]} points */
  path(points) {
    const path = new Path2D();
    let drawing = false;
    for (const [left, top] of points.map((point) => this.pixel(point))) {
      if (drawing) path.lineTo(left, top);
      else path.moveTo(left, top);
      drawing = Number.isFinite(left + top);
    }
    return path;
  }

  /** @param {number[][] | Path2D} points @param {string} colour @param {number[]} dashes */
  line(points, colour, width = 1.6, dashes = []) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width });
    this.context.setLineDash(dashes);
    this.context.stroke(points instanceof Path2D ? points : this.path(points));
  }

  /** A bound from the theory. @param {number[][]} points */
  dashed(points, colour = BOUND) {
    this.line(points, colour, 1.6, [5, 5]);
  }

  /** @param {number[][]} corners @param {string} colour */
  area(corners, colour, opacity = 0.13) {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: opacity });
    this.context.fill(this.path(corners));
    this.context.globalAlpha = 1;
  }

  /**
   * @param {number[]} point
   * @param {"dot" | "ring" | "diamond" | "star" | "cross"} shape
   * @param {string} colour
   */
  mark(point, shape, colour, radius = 3.5) {
    const [left, top] = this.pixel(point);
    const path = new Path2D();
    const corners = { dot: 24, ring: 24, diamond: 4, star: 10, cross: 8 }[shape];
    const dent = { dot: 1, ring: 1, diamond: 1, star: 0.42, cross: 0 }[shape];
    for (let i = 0; i < corners; i++) {
      const angle = (2 * Math.PI * i) / corners + (shape === "cross" ? Math.PI / 4 : 0);
      const reach = i % 2 ? dent * radius : radius;
      path.lineTo(left + reach * Math.sin(angle), top - reach * Math.cos(angle));
    }
    path.closePath();
    this.context.fillStyle = shape === "ring" ? "white" : colour;
    this.context.fill(path);
    this.line(path, colour, shape === "cross" ? 2.2 : 1.4);
  }

  /** @param {string} text @param {number[]} point @param {string} colour @param {number[]} offset */
  label(text, point, colour, offset = [0, 0]) {
    const [left, top] = this.pixel(point);
    this.context.textAlign = offset[0] < 0 ? "right" : offset[0] > 0 ? "left" : "center";
    this.#write(text, [left + offset[0], top + offset[1]], colour);
  }

  /** Text with a white rim. @param {string} text @param {number[]} pixel @param {string} colour */
  #write(text, [left, top], colour) {
    Object.assign(this.context, { fillStyle: colour, strokeStyle: "#fffc", lineWidth: 3 });
    this.context.setLineDash([]);
    this.context.strokeText(text, left, top);
    this.context.fillText(text, left, top);
  }
}
