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


def drag_times(tab: Any, devtools: Any) -> Any:
    """For 49 places of the start, the milliseconds to the first picture and to the finished one.

    The third number is the page's processor time until then, which a busy machine hardly changes.
    """

    def processor_time() -> float:
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        return 1000 * next(each["value"] for each in metrics if each["name"] == "TaskDuration")

    area, times = tab.locator("canvas").first.bounding_box(), []
    tab.locator(".live-handle").hover()
    tab.mouse.down()
    for right in np.linspace(0.15, 0.95, 7):
        for down in np.linspace(0.07, 0.87, 7):
            timer, before = tab.evaluate_handle(in_page("timeRedraw")), processor_time()
            tab.mouse.move(area["x"] + right * area["width"], area["y"] + down * area["height"])
            times.append([*timer.evaluate("timer => timer.times"), processor_time() - before])
    tab.mouse.up()
    return np.array(times)


def time(browser: Any) -> None:
    show_alone(tab := browser.new_page(**SCREENS["desktop"]), "playground")
    devtools = tab.context.new_cdp_session(tab)
    devtools.send("Performance.enable", {"timeDomain": "threadTicks"})
    print(f"{'milliseconds':22}{'first picture':>21}{'finished run':>21}{'its processor time':>21}")
    print(22 * " " + 3 * f"{'median':>9}{'90%':>6}{'most':>6}")
    for toy in tab.get_by_role("group", name="Try").get_by_role("button").all():
        for sketch in ("Kaczmarz", "Gaussian"):
            toy.click()
            tab.get_by_role("button", name=sketch).click()
            settle(tab)
            figures = np.percentile(drag_times(tab, devtools), [50, 90, 100], axis=0).T
            row = "".join("{:9.0f}{:6.0f}{:6.0f}".format(*three) for three in figures)
            print(f"{toy.inner_text():12}{sketch:10}{row}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=["stills", "time"])
    action = {"stills": stills, "time": time}[parser.parse_args().action]
    with chromium() as browser:
        action(browser)
