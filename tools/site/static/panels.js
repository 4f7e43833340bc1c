// On a phone a row of panels is too small to read. A figure's `data-parts` lists the boxes of its
// panels and of its legend's entries, as shares of its size (see notebooks/book/pictures.py). Each
// is copied to a canvas of its own, and the style sheet shows those in place of the figure.

/** @param {HTMLImageElement} image */
function splitFigure(image) {
  /** @type {{panels: number[][], keys: number[][]}} */
  const { panels, keys } = JSON.parse(image.dataset.parts ?? "");
  const { naturalWidth, naturalHeight } = image;
  const shownWidth = Number(image.getAttribute("width"));

  /** @param {number[][]} boxes @param {string} className */
  const row = (boxes, className) => {
    const canvases = boxes.map(([left, top, width, height]) => {
      const canvas = document.createElement("canvas");
      canvas.width = width * naturalWidth;
      canvas.height = height * naturalHeight;
      canvas.style.width = `${width * shownWidth}px`;
      canvas
        .getContext("2d")
        ?.drawImage(image, -Math.round(left * naturalWidth), -Math.round(top * naturalHeight));
      return canvas;
    });
    const box = Object.assign(document.createElement("span"), { className });
    box.append(...canvases);
    return box;
  };

  const split = Object.assign(document.createElement("span"), {
    className: "figure-parts",
    role: "img",
  });
  split.ariaLabel = image.alt;
  split.append(row(panels, "figure-panels"), row(keys, "figure-keys"));
  if (image.nextElementSibling?.matches(".figure-parts")) image.nextElementSibling.remove();
  image.after(split);
}

addEventListener("DOMContentLoaded", () => {
  for (const image of document.images) {
    if (!image.dataset.parts) continue;
    image.addEventListener("load", () => splitFigure(image)); // also when a slider changes it
    if (image.complete) splitFigure(image);
  }
});
