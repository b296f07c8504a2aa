"""Real Chromium, and pages that record their own troubles."""

import os
import shutil
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 800}
TABLET = {"width": 820, "height": 1100}
OUTAGE = ("net::ERR_", "WebSocket connection")
"""What Chromium itself may log when a connection is cut, depending on the moment."""
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


def find_chromium():
    return os.environ.get("WETFRONT_CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=find_chromium()) as browser:
        yield browser


@contextmanager
def visit(browser, url, allowed=(), script=None, **options):
    """Yield a page. Afterwards, fail on any request to another server, and on any console error that isn't `allowed`."""
    errors, addresses = [], []
    with browser.new_context(**{"viewport": LAPTOP} | options) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("console", lambda message: message.type == "error" and errors.append(message.text))
        context.on("weberror", lambda error: errors.append(error.error.stack))
        context.on("request", lambda request: addresses.append(request.url))
        if script:
            context.add_init_script(script)
        page = context.new_page()
        page.on("websocket", lambda websocket: addresses.append(websocket.url))
        page.goto(url)
        try:
            yield page
        finally:
            sys.stderr.writelines(f"{error}\n" for error in errors)  # pytest shows it if the test fails
    assert [error for error in errors if not any(part in error for part in allowed)] == []
    assert {urlsplit(address.removeprefix("blob:")).netloc for address in addresses} <= {urlsplit(url).netloc, ""}


def press(page, name):
    button(page, name).click()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def panel(page, title):
    return page.get_by_role("figure", name=title, exact=True).first


def await_drawing(page, title, note=""):
    """Wait until a panel's canvas has more colours than bare axes do, and return the panel."""
    found = panel(page, title)
    expect(found.locator("figcaption")).to_contain_text(note)
    expect(found.locator(".empty")).to_be_hidden()
    page.wait_for_function(_HAS_COLOURS, arg=found.locator("canvas").element_handle())
    return found


def picture(found):
    return found.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def track_controls(page):
    """From now on, keep each control's boxes in `window.boxes`, on the page: Playwright scrolls when it retries a click."""
    page.evaluate(_TRACK_CONTROLS)


def moved_controls(page):
    """Return each tracked control that has had more than one place or size, with its boxes."""
    return page.evaluate(_MOVED)


# Notes each control's box on the page whenever the page changes. Those in notices come and go, and are known by name.
_TRACK_CONTROLS = """() => {
  window.boxes = new Map();
  const isFixed = (one) => one && (getComputedStyle(one).position === "fixed" || isFixed(one.parentElement));
  const look = () => {
    for (const one of document.querySelectorAll("button, a, select, input, summary")) {
      const { x, top, width, height } = one.getBoundingClientRect();
      const y = top + (isFixed(one) ? 0 : scrollY);
      const key = one.closest("#notices") ? one.textContent : one;
      if (width) boxes.set(key, (boxes.get(key) ?? new Set()).add([x, y, width, height].map(Math.round).join()));
    }
  };
  new MutationObserver(look).observe(document.body, { subtree: true, childList: true, attributes: true });
  look();
}"""
_MOVED = """() => [...boxes].filter(([, all]) => all.size > 1).map(([one, all]) => [one.outerHTML ?? one, ...all])"""
_HAS_COLOURS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return new Set(new Uint32Array(data.buffer).filter((pixel) => pixel >>> 24 > 200)).size > 20;
}"""
