// The playground: Algorithm 1 on a problem in two variables, redrawn as the reader changes it.

import { landscape } from "./contours.js";
import {
  box,
  button,
  choice,
  decades,
  element,
  handle,
  readout,
  redrawn,
  slider,
} from "./controls.js";
import { evaluate } from "./derivatives.js";
import { problemForm, pythonFold } from "./form.js";
import {
  drawAccuracy,
  drawMerit,
  drawPath,
  drawResidual,
  drawZigzag,
  makePanels,
} from "./panels.js";
import { Run } from "./run.js";
import { EVENTS, happened, inWords, search } from "./search.js";
import { account, ending } from "./story.js";
import { TOYS } from "./toys.js";
import { clamp } from "./vectors.js";
import { short } from "./words.js";

/** @import { Settings } from "./run.js" */
/** @import { Event } from "./search.js" */

const SLICE = 25; // milliseconds of work, after which the page is drawn and can answer the reader
const LEVELS = [0.9, ...decades(-3, 0).reverse().slice(1), 1e-4, 1e-6, 0]; // 0 is the test (2.7)

/** The square view around some points: its centre, and half its side. @param {number[][]} points */
function viewOf(points) {
  const [xs, ys] = [0, 1].map((i) => points.map((point) => clamp(point[i], -1e12, 1e12)));
  const [left, right, bottom, top] = [xs, ys].flatMap((v) => [Math.min(...v), Math.max(...v)]);
  const half = 0.65 * Math.max(right - left, top - bottom) || 1;
  return [(left + right) / 2, (bottom + top) / 2, half];
}

/** @param {HTMLElement} root @param {Partial<Settings> & {toy?: string}} options */
export function playground(root, { toy = "parabola", ...first }) {
  const state = {
    run: new Run({ ...TOYS[toy], ...first }),
    view: TOYS[toy].view,
    chosen: 0, // the iteration that the lower panels show
    /** @type {Event | undefined} the kind of iteration to choose, once the run has ended */
    wanted: EVENTS["an update (2.9)"],
    /** @type {ReturnType<typeof search> | undefined} */
    searching: undefined,
    typed: false, // whether the run is of a problem just typed, whose solution may be out of view
    note: "",
  };
  const set = redrawn(root, state, frame);

  /** Start a new run. @param {Partial<Settings>} changes */
  function restart(changes) {
    const run = new Run({ ...state.run.settings, ...changes });
    set({ run, searching: undefined, wanted: undefined, typed: false, note: "" });
  }

  /** The same, for changes that were not typed. @param {Partial<Settings>} changes */
  function change(changes) {
    form.show(changes);
    restart(changes);
  }

  /** Go to this run's next such event, or else look for a run that has one. @param {Event} event */
  function showMe(event) {
    const { run, chosen, view } = state;
    const later = run.history.findIndex((iteration, k) => k > chosen && event.at?.(iteration));
    if (later >= 0) set({ chosen: later, note: "" });
    else if (happened(event, run)) set({ wanted: event, note: "" });
    else set({ wanted: event, searching: search(event, run.settings, view), note: "Looking…" });
  }

  /** Do one slice of the search. @param {ReturnType<typeof search>} searching */
  function searchOn(searching) {
    const { wanted } = state;
    for (const deadline = performance.now() + SLICE; performance.now() < deadline;) {
      const { done, value: changes } = searching.next();
      if (!done) continue;
      if (changes) change(changes);
      const changed = changes && Object.keys(changes).length ? inWords(changes) : "";
      return set({ wanted, searching: undefined, note: changes ? changed : wanted?.otherwise });
    }
  }

  const panels = makePanels();
  const form = problemForm((changes) => {
    restart(changes);
    set({ typed: true });
    if (changes.x0 && !panels.path.shows(changes.x0))
      set({ view: viewOf([changes.x0, state.view]) });
  });
  const names = Object.fromEntries(Object.keys(TOYS).map((name) => [name, name]));
  const toys = choice("Try", names, (name) => {
    change(TOYS[name]);
    set({ view: TOYS[name].view, chosen: 0 });
  });
  const start = handle(panels.path, "start", (point) => {
    const decimals = clamp(Math.ceil(2 - Math.log10(state.view[2])), 0, 15); // about one pixel
    change({ x0: point.map((entry) => Number(entry.toFixed(decimals))) });
  });
  /** @param {number} factor */
  const zoom = (factor) =>
    set({ view: state.view.with(2, clamp(factor * state.view[2], 1e-6, 1e12)) });
  const fit = () => {
    const { start, history } = state.run;
    set({ view: viewOf([start.x, ...history.map(({ point }) => point.x)]) });
  };
  panels.path.frame.append(
    box(
      "zoom",
      button("+", () => zoom(1 / 2), "zoom in"),
      button("−", () => zoom(2), "zoom out"),
      button("fit", fit, "fit the whole path"),
    ),
  );
  panels.residual.canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    set({ chosen: Math.max(Math.floor(panels.residual.point([offsetX, offsetY])[0]), 0) });
  });

  const eta1 = slider("penalty η₁", decades(-3, 6), (eta1) => change({ eta1 }));
  const eta2 = slider("penalty η₂", decades(-3, 2), (eta2) => change({ eta2 }));
  const accuracy = slider(
    "accuracy",
    LEVELS,
    (level) => change({ level }),
    (level) => (level ? short(level) : "(2.7)"),
  );
  const sketches = { kaczmarz: "Kaczmarz", gaussian: "Gaussian" };
  const sketch = choice("sketch", sketches, (sketch) => change({ sketch }));
  sketch.element.append(
    button("↻", () => change({ seed: state.run.settings.seed + 1 }), "new draws"),
  );
  const wishes = Object.entries(EVENTS).map(([text, event]) => button(text, () => showMe(event)));
  const iteration = slider("Inside iteration", [], (chosen) => set({ chosen }));
  const [verdict, note, details] = [readout("verdict"), readout("note"), readout()];
  const inner = [panels.zigzag, panels.accuracy, panels.merit];
  const inside = box(
    "inside",
    iteration.element,
    box("panels", ...inner.map((p) => p.element)),
    details,
  );
  const python = pythonFold();
  const dials = box("dials", eta1.element, eta2.element, accuracy.element, sketch.element);
  root.append(
    toys.element,
    form.element,
    box("stage", panels.path.element, dials, panels.residual.element),
    verdict,
    box("row", element("span", {}, "Show me"), ...wishes, note),
    inside,
    python.element,
  );
  form.show(state.run.settings);

  /** @type {ReturnType<typeof landscape> | undefined} */
  let backdrop;
  let backdropKey = "";

  function drawLandscape() {
    const { path } = panels;
    const { settings, problem } = state.run;
    const [x, y, half] = state.view;
    path.begin(
      { label: "x₁", range: [x - half, x + half] },
      { label: "x₂", range: [y - half, y + half] },
      true,
    );
    const key = JSON.stringify([settings.f, settings.c, path.x, path.y, path.width]);
    if (!backdrop || key !== backdropKey) {
      const [f, c] = [problem.f, problem.c].map(
        (tree) => (/** @type {number[]} */ point) => evaluate(tree, point)[0],
      );
      [backdrop, backdropKey] = [landscape(path, f, c), key];
    }
    backdrop.draw();
    if (!backdrop.hasCurve)
      path.label("c changes sign nowhere in view", [x, path.y[0]], "#666", [0, -12]);
  }

  /** Work for one slice, and draw. If there is more to do, ask for another frame. */
  function frame() {
    if (state.searching) searchOn(state.searching);
    else state.run.advanceFor(SLICE);
    const { run, wanted, searching } = state;
    const { settings, history } = run;
    if (!run.status || searching) set();
    else if (wanted) {
      state.chosen = wanted.at ? Math.max(history.findIndex(wanted.at), 0) : history.length;
      state.wanted = undefined;
    }
    if (state.typed && run.status === "CONVERGED") {
      if (!panels.path.shows(run.point.x)) state.view = viewOf([settings.x0, run.point.x]);
      state.typed = false;
    }
    const chosen = clamp(state.chosen, 0, Math.max(history.length - 1, 0));

    toys.show(
      Object.keys(TOYS).find((name) => TOYS[name].f === settings.f && TOYS[name].c === settings.c),
    );
    eta1.show(settings.eta1);
    eta2.show(settings.eta2);
    accuracy.show(settings.level);
    sketch.show(settings.sketch);
    iteration.show(chosen, [...history.keys()]);
    python.show(run.python);
    const [headline, rest] = ending(run);
    verdict.replaceChildren(element("b", {}, headline), ` ${rest}`);
    verdict.dataset.status = run.status;
    note.textContent = state.note;
    inside.style.visibility = history.length ? "" : "hidden";
    details.textContent = history.length ? account(history[chosen]) : "";

    drawLandscape();
    drawPath(panels.path, run, chosen);
    start.show(settings.x0);
    drawResidual(panels.residual, run, chosen);
    if (!history.length) return;
    drawZigzag(panels.zigzag, history[chosen]);
    drawAccuracy(panels.accuracy, history[chosen]);
    drawMerit(panels.merit, history[chosen]);
  }
}
