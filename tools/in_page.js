// What the tools run inside a page.

const afterPaint = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));

/** For check_site.py: the page's faults, its links and its anchors. */
export async function inspect() {
  /** @type {<T extends HTMLElement>(selector: string, kind: new () => T) => T[]} */
  const all = (selector, kind) =>
    [...document.querySelectorAll(selector)].flatMap((node) =>
      node instanceof kind ? [node] : [],
    );
  /** @type {string[]} */
  const faults = [];
  /** @param {string} what @param {string} text */
  const report = (what, text = "") => faults.push(`${what}: ${text.trim().slice(0, 80)}`);
  await window.MathJax?.startup?.promise;
  for (const fold of all("details", HTMLDetailsElement)) fold.open = true;
  await document.fonts.ready;
  await afterPaint();

  for (const node of all("[data-mjx-error]", HTMLElement))
    report("faulty formula", node.dataset.mjxError);
  for (const node of all(".math", HTMLElement))
    if (!node.querySelector("mjx-container")) report("unrendered formula", node.textContent);
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  for (let text; (text = texts.nextNode());) {
    const verbatim = text.parentElement?.closest("pre, code, script, style, .math, .sig, summary");
    const content = text.textContent ?? "";
    if (!verbatim && /\$|\\[a-zA-Z]{2}/.test(content)) report("TeX outside a formula", content);
  }

  /** @param {HTMLImageElement} image */
  const loads = (image) =>
    image.decode().then(
      () => true,
      () => false,
    );
  for (const image of document.images) if (!(await loads(image))) report("broken image", image.src);
  for (const slider of all(".book-slider", HTMLElement)) {
    const [input, image] = [slider.querySelector("input"), slider.querySelector("img")];
    const [last, seen] = [Number(input?.max), new Set()];
    for (let value = 0; input && image && value <= last; value++) {
      input.valueAsNumber = value;
      input.dispatchEvent(new Event("input"));
      if (await loads(image)) seen.add(image.src);
    }
    if (seen.size !== last + 1) report("slider with a dead or repeated frame", slider.textContent);
  }
  for (const figure of all(".book-live:not(:has(.live))", HTMLElement))
    report("picture that is not live", figure.dataset.picture);
  const width = document.documentElement.scrollWidth;
  if (width > innerWidth + 1) report("wider than a phone", `${width} px`);
  const links = all("a[href]", HTMLAnchorElement).map((link) => link.href);
  return [faults, links, [...document.querySelectorAll("[id]")].map((node) => node.id)];
}

/** For live.py: the times from the pointer's next move to the first picture, and to the last. */
export function timeRedraw() {
  /** @param {number} moved */
  async function times(moved) {
    await afterPaint();
    const first = performance.now() - moved;
    while (document.querySelector(".live[aria-busy=true]")) await afterPaint();
    return [first, performance.now() - moved];
  }
  return {
    times: new Promise((done) => {
      addEventListener("pointermove", (event) => done(times(event.timeStamp)), { once: true });
    }),
  };
}
