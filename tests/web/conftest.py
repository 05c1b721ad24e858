import shutil
from contextlib import ExitStack
from functools import cache, partial
from urllib.parse import urlsplit

import pytest

import r2service
from r2service._access import Access
from r2service._web.dashboard import dashboard_app
from r2service._web.http_server import serving
from tests.support.programs import require
from tests.web.helpers import LOOPBACK

_DESKTOP = {"viewport": {"width": 1366, "height": 768}}
_PATIENCE = 90_000  # milliseconds; only a test that fails waits so long

# A live page rests for 1.5 to 10 s between polls, and a test would spend most of its time waiting for them.
# Those rests are the timers whose action is a promise's own `resolve`.
_POLL_OFTEN = """{
  const later = window.setTimeout;
  const isRest = (action, wait) => wait >= 1500 && String(action).includes("[native code]");
  window.setTimeout = (action, wait) => later(action, isRest(action, wait) ? 200 : wait);
}"""

# Neither browser may look up a name or use a proxy, so updates and telemetry reach nobody.
_CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_FIREFOX_PREFERENCES = {
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


@pytest.fixture(scope="package")
def site():
    """A client, and the address of its dashboard. Give sessions a `name` of their own."""
    with r2service.local() as client, serving(dashboard_app(client), LOOPBACK, Access()) as url:
        yield client, url


@pytest.fixture(scope="package")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="package")
def context_of(downloads):
    """Return a function that gives a context of one of the system's own browsers, with some options.

    Playwright drives a stock Firefox over WebDriver BiDi. It is not open for the whole run, because its event
    loop keeps other tests from having one.
    """
    from playwright.sync_api import expect, sync_playwright

    @cache
    def launched(browser):
        if browser == "chromium":
            path = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
            return playwright.chromium.launch(
                executable_path=path, downloads_path=downloads, args=_CHROMIUM_FLAGS
            )
        return playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=require(shutil.which("firefox-esr") or shutil.which("firefox"), "Firefox"),
            downloads_path=downloads,
            firefox_user_prefs=_FIREFOX_PREFERENCES,
        )

    def context(browser, options):
        if (key := repr((browser, options))) not in contexts:
            contexts[key] = launched(browser).new_context(**_DESKTOP | options)
            contexts[key].set_default_timeout(_PATIENCE)
            contexts[key].add_init_script(_POLL_OFTEN)
        return contexts[key]

    contexts = {}
    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright:
        yield context
        for browser in {context.browser for context in contexts.values()}:
            browser.close()


@pytest.fixture
def browser():
    """The browser of a test that is not marked `in_both_browsers`."""
    return "chromium"


@pytest.fixture
def visit(context_of, browser, downloads, site):
    """Return a function that opens a page. The test fails on a console error, a dialog or a stray request.

    Live pages take turns in one tab, because a new tab has to compile plotly.js, which is most of a test's
    cost. A report gets its own, since opening a file would end the process behind that tab.
    """
    faults, cleanup = [], ExitStack()

    def leave(page):
        if not page.is_closed():
            page.goto(f"{site[1]}nothing")  # about:blank would end the process that has plotly.js

    def open_page(url, script="", tolerate=(), offline=False, **options):
        cleanup.close()
        context = context_of(browser, options)
        shared = not (script or url.startswith("file:"))
        page = context.pages[0] if shared and context.pages else context.new_page()
        page.downloads = downloads
        cleanup.callback(partial(leave, page) if shared else page.close)
        if script:
            page.add_init_script(script)
        if offline:
            context.set_offline(True)
            cleanup.callback(context.set_offline, False)

        def logged(message):
            if message.type == "error" and not any(text in message.text for text in tolerate):
                faults.append(message.text)

        def requested(request):
            home = url if url.startswith("file:") else f"{urlsplit(url).scheme}://{urlsplit(url).netloc}/"
            if not request.url.startswith((home, "blob:", "data:")):
                faults.append(request.url)

        listeners = {
            "console": logged,
            "request": requested,
            "pageerror": lambda error: faults.append(error.stack),
            "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        }
        for event, listener in listeners.items():
            page.on(event, listener)
            cleanup.callback(page.remove_listener, event, listener)
        page.goto(url)
        return page

    with cleanup:
        yield open_page
    assert faults == []
