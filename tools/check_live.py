"""Use a page's live pictures as a reader would: by mouse or by touch, and by keyboard."""

from collections.abc import Iterator
from typing import Any

from browser import settle


def drawing(picture: Any) -> list[str]:
    """What a picture's panels show, once it is done."""
    settle(picture.page)
    return picture.locator("canvas").evaluate_all("all => all.map(each => each.toDataURL())")


def drag(handle: Any, right: float, down: float) -> None:
    """Drag by so many pixels, with a finger if the screen takes touches."""
    tab = handle.page
    handle.evaluate("handle => handle.scrollIntoView({block: 'center', behavior: 'instant'})")
    handle.hover()  # which waits until it is still, and nothing covers it
    area = handle.bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
    if not tab.evaluate("navigator.maxTouchPoints"):
        tab.mouse.down()
        tab.mouse.move(x + right, y + down, steps=4)
        tab.mouse.up()
        return
    touches = tab.context.new_cdp_session(tab)  # Playwright itself can only tap
    places = [[{"x": x + t * right, "y": y + t * down}] for t in (0, 0.25, 0.5, 0.75, 1)]
    kinds = ["touchStart", *4 * ["touchMove"], "touchEnd"]
    for kind, points in zip(kinds, [*places, []], strict=True):
        touches.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def dead_controls(picture: Any) -> Iterator[str]:
    for handle in picture.locator(".live-handle").all():
        before, place = drawing(picture), handle.get_attribute("style")
        drag(handle, 24, 32)
        if (dragged := drawing(picture)) == before or handle.get_attribute("style") == place:
            yield f"dragging {handle.inner_text()} changes nothing"
        handle.press("Shift+ArrowUp")
        if drawing(picture) == dragged:
            yield f"the arrow keys do not move {handle.inner_text()}"
    for slider in picture.get_by_role("slider").all():
        slider.press("Home")
        before = drawing(picture)
        slider.press("End")
        if drawing(picture) == before:
            yield f"the slider for {slider.get_attribute('aria-label')} changes nothing"


def typing_faults(playground: Any) -> Iterator[str]:
    def after_typing(name: str, text: str) -> str:
        (field := playground.get_by_role("textbox", name=name)).clear()
        field.press_sequentially(text)
        settle(playground.page)
        return playground.inner_text()

    playground.get_by_role("button", name="parabola").click()
    if "never closed" not in after_typing("objective", "(x + 1"):
        yield "a bad formula gets no message"
    after_typing("objective", "x^2 + 2y^2")
    if "Converged to (4, 2)" not in after_typing("constraint", "x + y = 6"):
        yield "a typed problem is not solved"


def live_faults(tab: Any) -> Iterator[str]:
    for picture in tab.locator(".live").all():
        yield from dead_controls(picture)
        if picture.get_by_role("textbox").count():
            yield from typing_faults(picture)
        if picture.evaluate("picture => picture.scrollWidth > picture.clientWidth"):
            yield "a live picture overflows its box"
