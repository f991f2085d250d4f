"""The live page served in this process, and Chromium to look at it."""

import os
import shutil
import threading
from contextlib import contextmanager

from daemon.web.address import Address, listening_socket, page_url
from daemon.web.server import PageServer

CHROMIUM = os.environ.get("MOXD_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [f"--disable-{each}" for each in ("gpu", "quic", "background-networking", "component-update", "sync")]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def serving(fleet, port=0):
    """Yields the page's address."""
    with listening_socket(Address("127.0.0.1", port), "port") as listener:
        server = PageServer(fleet, listener, "127.0.0.1")
        thread = threading.Thread(target=server.serve_page)
        url = page_url(listener)
        thread.start()
        try:
            yield url
        finally:
            server.stop()
            thread.join()
