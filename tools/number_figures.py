"""Number the figures' captions in order, and change every mention of a number that moved.

    python tools/number_figures.py

A new caption may begin "**Figure.**". Build the chapters that this names afterwards.
"""

import itertools
import re
from pathlib import Path

from chapters import chapter_files

CAPTION = re.compile(r"^# \*\*Figure ?(\d+\.\d+)?\.\*\*", re.M)
MENTION = re.compile(  # in a chapter, a line may break after any word
    r"(?<!\*\*)\bFigure(?:[\s#]+\d+\.\d+|s(?:(?:,|,?[\s#]+(?:and|or|to))?[\s#]+\d+\.\d+)+)"
)


def renumbered(texts: dict[Path, str]) -> dict[Path, str]:
    """These pages' texts, with the captions of those that are chapters numbered from 1."""
    moved: dict[str, str] = {}
    found = dict(texts)
    for path, text in texts.items():
        if path.suffix == ".py":
            old = CAPTION.findall(text)
            new = [f"{int(path.name[:2])}.{place}" for place in range(1, len(old) + 1)]
            moved.update(zip(old, new, strict=True))
            labels = [*(f"# **Figure {number}.**" for number in new), ""]
            between = CAPTION.split(text)[::2]
            found[path] = "".join(itertools.chain(*zip(between, labels, strict=True)))

    def follow(mention: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+", lambda number: moved.get(number[0], number[0]), mention[0])

    return {path: MENTION.sub(follow, text) for path, text in found.items()}


def pages(root: Path) -> dict[Path, str]:
    paths = [*chapter_files(root, ".py"), *root.glob("docs/**/*.md")]
    return {path: path.read_text("utf-8") for path in [*sorted(paths), root / "README.md"]}


if __name__ == "__main__":
    before = pages(Path(__file__).resolve().parent.parent)
    for path, text in renumbered(before).items():
        if text != before[path]:
            path.write_text(text, encoding="utf-8")
            print(f"Changed {path.name}")
