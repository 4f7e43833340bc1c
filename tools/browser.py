"""Chromium, for the site's check, the live pictures' stills and their tests."""

import contextlib
import os
import runpy
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
SCREENS: dict[str, dict[str, Any]] = {  # sizes in CSS pixels
    "desktop": {"viewport": {"width": 1280, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 800}, "has_touch": True},
}


def find_browser() -> str | None:
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    """The browser is $CHROMIUM, or else the first Chromium or Chrome on the PATH."""
    if not (executable := find_browser()):
        sys.exit("No browser: install Chromium or Chrome, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


def in_page(function: str) -> str:
    """One of the functions of in_page.js, for a tab to evaluate."""
    source = (Path(__file__).parent / "in_page.js").read_text("utf-8")
    return f"() => {{ {source.replace('export ', '')} return {function}(); }}"


def settle(tab: Any) -> None:
    """Wait until every live picture has been drawn, and has no more work to do."""
    tab.wait_for_function("!document.querySelector('.live:not([aria-busy=false])')")


def show_alone(tab: Any, picture: str) -> None:
    """Fill a new tab with one live picture, from today's scripts."""
    live = runpy.run_path(str(Path(__file__).parent / "site" / "live_pictures.py"))
    figure = f'<div class="book-live" data-picture="{picture}"><p class="live-still"></p></div>'
    tab.set_content(f"<!doctype html>{figure}")
    tab.add_style_tag(path=live["FOLDER"] / "live.css")
    tab.add_script_tag(content=live["script"]())
    settle(tab)
