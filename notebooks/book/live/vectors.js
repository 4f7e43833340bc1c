// Linear algebra in two and three dimensions. A matrix is a list of rows.

/** @typedef {number[]} Vector */

/** @param {Vector} u @param {Vector} v */
export const dot = (u, v) => u.reduce((sum, entry, i) => sum + entry * v[i], 0);

/** @param {Vector} v */
export const norm = (v) => Math.sqrt(dot(v, v));

/** u + t v. @param {Vector} u @param {Vector} v */
export const add = (u, v, t = 1) => u.map((entry, i) => entry + t * v[i]);

/** @param {Vector[]} A @param {Vector} v */
export const apply = (A, v) => A.map((row) => dot(row, v));

/** @param {number} first @param {number} last @param {number} count */
export const linspace = (first, last, count) =>
  Array.from({ length: count }, (_, i) => first + ((last - first) * i) / (count - 1));

/** @param {number} value @param {number} least @param {number} most */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** Of a 3 × 3 matrix. @param {Vector[]} A */
function determinant([[a, b, c], [d, e, f], [g, h, i]]) {
  return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g);
}

/** Cramer's rule for a symmetric 3 × 3 system. @param {Vector[]} A @param {Vector} b */
export const solve3 = (A, b) => b.map((_, i) => determinant(A.with(i, b)) / determinant(A));

/** The spectral norm of a symmetric 2 × 2 or 3 × 3 matrix, in closed form. @param {Vector[]} A */
export function symmetricNorm(A) {
  const mean = A.reduce((trace, row, i) => trace + row[i], 0) / A.length;
  if (A.length === 2) return Math.abs(mean) + Math.hypot(A[0][0] - mean, A[0][1]);
  // The eigenvalues are the roots of a cubic, by Viète's trigonometric formula.
  const centred = A.map((row, i) => row.with(i, row[i] - mean));
  const radius = Math.hypot(...centred.flat()) / Math.sqrt(6);
  const scaled = centred.map((row) => row.map((entry) => entry / (radius || 1)));
  const angle = Math.acos(clamp(determinant(scaled) / 2, -1, 1)) / 3;
  const extremes = [angle, angle + (2 * Math.PI) / 3].map((t) => mean + 2 * radius * Math.cos(t));
  return Math.max(...extremes.map(Math.abs));
}
