"""Open every page of the site in Chromium, from file://, and report what is broken.

    python tools/check_site.py [FOLDER]

It looks for faulty or unrendered formulas, dead links and anchors, missing images and scripts,
requests to the network (which it blocks), sliders that do not move, pages wider than a phone and a
search that finds nothing. It drags and types in every live picture, on a desktop and on a phone.
Links to other sites are not followed. The browser is $CHROMIUM, or else the first Chromium or
Chrome on the PATH.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urldefrag

from browser import SCREENS, chromium, in_page
from check_live import live_faults


def dead_links(
    site: Path, links: dict[Path, list[str]], ids: dict[Path, list[str]]
) -> Iterator[str]:
    files = {unquote(path.as_uri()): path for path in site.rglob("*") if path.is_file()}
    for page, targets in links.items():
        for target in sorted(unquote(each) for each in set(targets) if each.startswith("file:")):
            address, anchor = urldefrag(target)
            file = files.get(address.partition("?")[0])
            if file is None or (anchor and anchor not in ids.get(file, ())):
                yield f"{page.relative_to(site)}: dead link: {target.rpartition('/')[2]}"


def faults(site: Path, browser: Any) -> list[str]:
    found, links, ids = [], {}, {}
    tabs = {screen: browser.new_page(**settings) for screen, settings in SCREENS.items()}

    def report(text: str) -> None:
        found.append(f"{page.relative_to(site)}: {text}")

    for tab in tabs.values():
        tab.route(lambda url: url.startswith("http"), lambda route: route.abort())
        tab.on("requestfailed", lambda request: report(f"failed or remote request: {request.url}"))
        tab.on("pageerror", lambda error: report(f"script error: {error.message}"))
    phone = tabs["phone"]
    for page in sorted(site.rglob("*.html")):
        if "_static" in page.relative_to(site).parts:  # the theme's templates
            continue
        phone.goto(page.as_uri())
        messages, links[page], ids[page] = phone.evaluate(in_page("inspect"))
        if phone.locator(".live").count():
            tabs["desktop"].goto(page.as_uri())
            for screen, tab in tabs.items():
                messages += [f"on a {screen}, {fault}" for fault in live_faults(tab)]
        for message in messages:
            report(message)
    if (page := site / "search.html").exists():
        for query in ("Kaczmarz", "2.9"):
            phone.goto(f"{page.as_uri()}?q={query}")
            phone.wait_for_function("document.querySelector('.search-summary')?.innerText")
            if not phone.locator("ul.search a[href^='notebooks/']").count():
                report(f"a search for {query} finds no chapter")
    print(f"Opened {len(links)} pages.")
    return [*found, *dead_links(site, links, ids)]


def main() -> None:
    default = Path(__file__).resolve().parent.parent / "build" / "site"
    site = Path(sys.argv[1]).resolve() if sys.argv[1:] else default
    if not (site / "index.html").exists():
        sys.exit(f"{site} has no index.html: run `make site`")
    with chromium() as browser:
        found = faults(site, browser)
    if found:
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
