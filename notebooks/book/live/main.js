// Puts a live picture in the place of its still. See __init__.py for the markup.

import { exactness } from "./exactness.js";
import { playground } from "./playground.js";
import { projections } from "./projections.js";
import { unitStep } from "./unit_step.js";
import { updates } from "./updates.js";

/** @type {Record<string, (root: HTMLElement) => void>} */
const PICTURES = {
  playground: (root) => playground(root, {}),
  poor_penalties: (root) => playground(root, { toy: "circle", eta1: 0.01, eta2: 1 }),
  exactness,
  updates,
  unit_step: unitStep,
  projections,
};

/** @param {HTMLElement} figure an element of the class book-live */
export function mount(figure) {
  const still = figure.querySelector(".live-still");
  if (!still) return; // it is live already
  const root = document.createElement("div");
  root.className = "live";
  root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab would take the arrow keys
  PICTURES[figure.dataset.picture ?? ""](root);
  still.replaceWith(root);
}
