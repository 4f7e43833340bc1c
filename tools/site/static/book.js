// An inline formula cannot wrap, so one that is wider than its paragraph is made to scroll.
function fitFormulas() {
  for (const span of document.querySelectorAll("span.math:not(.display *)")) {
    const formula = span.querySelector("mjx-math");
    span.classList.toggle("too-wide", formula?.offsetWidth > span.closest("p, li, td, th, div").clientWidth);
  }
}
addEventListener("load", () => window.MathJax?.startup?.promise.then(fitFormulas));
addEventListener("resize", fitFormulas);
addEventListener("toggle", fitFormulas, true);
