"""The live pictures. They run in the reader's browser, from the scripts in this folder.

A notebook holds only a picture's still, which is what GitHub shows, and a link to the style sheet.
JupyterLab points that link at this folder, and once it has loaded, it fetches the scripts from
beside it. The site has them all in one file, made by tools/site/live_pictures.py.

    sqp, kkt, sketch, merit     Algorithm 1 for two variables and one constraint, as in rsqp
    run, inner_loop, random     the driver, the inner loop and NumPy's draws, so that the Python on
                                offer repeats a run, unless round-off decides one of its tests
    formula, derivatives        typed text as a tree, its derivatives and its Python
    playground                  with its form, panels, story, search and toys
    exactness, updates, unit_step, projections    the other pictures
    plot, contours, controls, vectors, words      what they share

Name a new picture here and in main.js. Import and export by name only, so that the modules can be
joined. After an edit, run `make js-format js-check`. If the look has changed, run
`python tools/live.py stills`, and build the chapters that show it.
"""

import base64
from pathlib import Path

from IPython.display import display

__all__ = ["show"]

FOLDER = Path(__file__).resolve().parent
PICTURES = {  # the names in main.js, and what each shows
    "playground": "Algorithm 1 finds the point of a parabola that is nearest to (3, 0)",
    "poor_penalties": "Algorithm 1 on the problem circle, from poor penalties",
    "exactness": "two penalties bend the Lagrangian's saddle into a bowl",
    "updates": "the updates carry the penalties into the region of Lemma 10",
    "unit_step": "two merit functions along a Newton step that leaves a circle",
    "projections": "the inner steps of two sketches, between the lines of two equations",
}
LOADER = (  # in a handler like this, a bare URL would be the document's address
    '<link rel="stylesheet" href="book/live/live.css" onload="'
    "import(new window.URL('main.js', this.href)).then(main => main.mount(this.parentElement))\">"
)


def markup(name: str, still: bytes = b"") -> str:
    """A picture's HTML, with this PNG for where no script runs."""
    return (
        f'<div class="book-live no-links" data-picture="{name}">{LOADER}<div class="live-still">'
        f'<img src="data:image/png;base64,{base64.b64encode(still).decode()}" width="780" '
        f'alt="Figure: {PICTURES[name]}" style="max-width:100%"><p><i>This is a still. The picture '
        "is live on the book's site (<code>make site</code>) and in JupyterLab "
        "(<code>make lab</code>).</i></p></div></div>"
    )


def show(name: str) -> None:
    """Show one of PICTURES."""
    if name not in PICTURES:
        raise ValueError(f"no live picture {name!r}; choose from {', '.join(PICTURES)}")
    page = markup(name, (FOLDER / "stills" / f"{name}.png").read_bytes())
    display({"text/html": page, "text/plain": f"A live picture: {PICTURES[name]}."}, raw=True)
