// A function of two variables on a panel: its level curves, by marching squares, and its shading.

import { CONSTRAINT, OURS } from "./plot.js";
import { add, linspace } from "./vectors.js";

/** @import { Plot } from "./plot.js" */

const SIZE = 90; // samples along each side
const LEVELS = 14;

/** A function's values on a grid over what a panel now shows. */
export class Field {
  /** @param {Plot} plot @param {(point: number[]) => number} valueAt */
  constructor(plot, valueAt) {
    const xs = linspace(plot.x[0], plot.x[1], SIZE);
    this.plot = plot;
    this.points = linspace(plot.y[1], plot.y[0], SIZE).flatMap((y) => xs.map((x) => [x, y]));
    this.values = Float64Array.from(this.points, valueAt);
    this.sorted = this.values.filter(Number.isFinite).sort();
  }

  /** The curves on which it has these values, as pieces with a gap after each. @param {number[]} levels */
  curves(levels) {
    const { points, values } = this;
    const pieces = [];
    for (let at = 0; at < SIZE * (SIZE - 1); at++) {
      const corners = [at, at + 1, at + SIZE + 1, at + SIZE];
      const around = corners.map((corner) => values[corner]);
      const [least, most] = [Math.min(...around), Math.max(...around)];
      if (at % SIZE === SIZE - 1 || !Number.isFinite(most - least)) continue;
      for (const level of levels.filter((each) => least < each && each <= most)) {
        const crossings = corners.flatMap((from, side) => {
          const to = corners[(side + 1) % 4];
          const share = (level - values[from]) / (values[to] - values[from]);
          const crossed = values[from] < level !== values[to] < level;
          return crossed ? [add(points[from], add(points[to], points[from], -1), share)] : [];
        });
        for (let i = 0; i < crossings.length; i += 2)
          pieces.push(crossings[i], crossings[i + 1], [NaN, NaN]);
      }
    }
    return pieces;
  }

  /** Level curves with equal areas between them, which suits a function of any growth. */
  contours() {
    const shares = linspace(0, 1, LEVELS + 2).slice(1, -1);
    const levels = shares.map(
      (share) => this.sorted[Math.floor(share ** 1.5 * this.sorted.length)],
    );
    return this.plot.path(this.curves(levels));
  }

  /** An image that is darker where the function is lower, and grey where it is not defined. */
  shading() {
    const image = new OffscreenCanvas(SIZE, SIZE);
    const rank = new Map(Array.from(this.sorted, (value, i) => [value, i / this.sorted.length]));
    const pixels = new ImageData(SIZE, SIZE);
    const blue = [1, 3, 5].map((at) => parseInt(OURS.slice(at, at + 2), 16));
    this.values.forEach((value, i) => {
      const height = rank.get(value);
      const colour = height === undefined ? [0, 0, 0, 30] : [...blue, 64 * (1 - Math.sqrt(height))];
      pixels.data.set(colour, 4 * i);
    });
    image.getContext("2d")?.putImageData(pixels, 0, 0);
    return image;
  }
}

/**
 * The backdrop of a problem: f shaded and in contours, and the curve c = 0. It is computed for what
 * the panel now shows, and `draw` repeats it cheaply.
 * @param {Plot} plot
 * @param {(point: number[]) => number} f
 * @param {(point: number[]) => number} [c]
 */
export function landscape(plot, f, c) {
  const field = new Field(plot, f);
  const [shading, contours] = [field.shading(), field.contours()];
  const curve = c ? new Field(plot, c).curves([0]) : [];
  const constraint = plot.path(curve);
  return {
    hasCurve: curve.length > 0,
    draw() {
      const [left, top] = plot.pixel([plot.x[0], plot.y[1]]);
      plot.context.drawImage(shading, left, top, plot.width, plot.height);
      plot.line(contours, "#b9c7d1", 0.7);
      plot.line(constraint, CONSTRAINT, 1.6);
    },
  };
}
