// An inline formula cannot wrap, so one that is wider than its paragraph is made to scroll.
function fitFormulas() {
  for (const span of document.querySelectorAll("span.math:not(.display *)")) {
    const formula = /** @type {HTMLElement | null} */ (span.querySelector("mjx-math"));
    const room = span.closest("p, li, td, th, div")?.clientWidth ?? Infinity;
    span.classList.toggle("too-wide", (formula?.offsetWidth ?? 0) > room);
  }
}
addEventListener("load", () => window.MathJax?.startup?.promise.then(fitFormulas));
addEventListener("resize", fitFormulas);
addEventListener("toggle", fitFormulas, true);
