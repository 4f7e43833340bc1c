"""Photograph and time the live pictures, in Chromium.

python tools/live.py stills   redo notebooks/book/live/stills; then build the chapters
python tools/live.py time     drag the start across each toy, and time the redrawing
"""

import argparse
import io
import sys
from pathlib import Path
from typing import Any

import numpy as np
from browser import SCREENS, chromium, in_page, settle, show_alone
from PIL import Image

TOOLS = Path(__file__).resolve().parent
STILL_SCREEN = {"viewport": {"width": 796, "height": 1200}, "device_scale_factor": 1.6}


def stills(browser: Any) -> None:
    sys.path.append(str(TOOLS.parent / "notebooks"))
    from book import live, pictures

    for name in live.PICTURES:
        show_alone(tab := browser.new_page(**STILL_SCREEN), name)
        image = Image.open(io.BytesIO(tab.locator(".live").screenshot()))
        pictures.with_palette(image, 160).save(live.FOLDER / "stills" / f"{name}.png")


def drag_times(tab: Any) -> Any:
    """For 49 places of the start, the milliseconds to the first picture and to the finished one."""
    area, times = tab.locator("canvas").first.bounding_box(), []
    tab.locator(".live-handle").hover()
    tab.mouse.down()
    for right in np.linspace(0.15, 0.95, 7):
        for down in np.linspace(0.07, 0.87, 7):
            timer = tab.evaluate_handle(in_page("timeRedraw"))
            tab.mouse.move(area["x"] + right * area["width"], area["y"] + down * area["height"])
            times.append(timer.evaluate("timer => timer.times"))
    tab.mouse.up()
    return np.array(times)


def time(browser: Any) -> None:
    show_alone(tab := browser.new_page(**SCREENS["desktop"]), "playground")
    print(f"{'milliseconds':22}{'first picture':>16}{'finished run':>24}")
    print(f"{'':22}{'median':>8}{'most':>8}{'median':>8}{'90%':>8}{'most':>8}")
    for toy in tab.get_by_role("group", name="Try").get_by_role("button").all():
        for sketch in ("Kaczmarz", "Gaussian"):
            toy.click()
            tab.get_by_role("button", name=sketch).click()
            settle(tab)
            first, last = drag_times(tab).T
            figures = [*np.percentile(first, [50, 100]), *np.percentile(last, [50, 90, 100])]
            print(f"{toy.inner_text():12}{sketch:10}" + "".join(f"{t:8.0f}" for t in figures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=["stills", "time"])
    action = {"stills": stills, "time": time}[parser.parse_args().action]
    with chromium() as browser:
        action(browser)
