// Numbers as a reader would write them.

const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";

/** A power of ten, such as 10⁻³. @param {number} exponent a whole number */
export function power(exponent) {
  if (Math.abs(exponent) < 2) return String(10 ** exponent);
  const digits = [...String(Math.abs(exponent))].map((digit) => RAISED[Number(digit)]);
  return `10${exponent < 0 ? "⁻" : ""}${digits.join("")}`;
}

/** A number to at most this many digits. @param {number} value */
export function short(value, digits = 3) {
  if (!Number.isFinite(value)) return "not finite";
  const [mantissa, exponent] = value
    .toExponential(digits - 1)
    .split("e")
    .map(Number);
  const sign = value < 0 ? "−" : "";
  if (-4 < exponent && exponent < 5) return sign + Math.abs(Number(value.toPrecision(digits)));
  const factor = Number(Math.abs(mantissa).toFixed(1));
  return sign + (factor === 1 ? "" : `${factor}×`) + power(exponent);
}

/** As in "no updates", "1 update" and "1,200 updates". @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count ? count.toLocaleString("en") : "no"} ${noun}${count === 1 ? "" : "s"}`;
}
