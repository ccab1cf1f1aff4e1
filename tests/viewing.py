"""A live run in a process of its own, and a tab without a browser."""

import re
from contextlib import asynccontextmanager, contextmanager

import aiohttp
from helpers import PATIENCE, process


@contextmanager
def served(*arguments):
    """Gives the process and its page's address."""
    with process(*arguments, "--out", "out", "--quiet") as started:
        lines = iter(started.stderr.readline, "")
        yield started, next(m[0] for line in lines if (m := re.search(r"https?://\S+", line)))


class Tab:
    def __init__(self, line, scene):
        self.line, self.scene = line, scene

    async def ask(self, do, **fields):
        await self.line.send_json({"do": do, **fields})

    async def until(self, condition, type="Picture"):
        for _ in range(100 * PATIENCE):
            message = await self.line.receive_json(timeout=PATIENCE)
            if message["type"] == "Picture" and not message["report"]:
                await self.ask("seen")
            if message["type"] == type and condition(message):
                return message
        raise AssertionError("it never came")

    async def paused(self):
        await self.ask("pause", on=True)
        return await self.until(lambda picture: picture["status"] == "paused")

    async def refusal(self):
        return (await self.until(bool, "Refusal"))["reason"]


@asynccontextmanager
async def tab_on(address):
    async with aiohttp.ClientSession() as client, client.ws_connect(address + "line") as line:
        yield Tab(line, await line.receive_json(timeout=PATIENCE))


@contextmanager
def chromium():
    import shutil

    from playwright.sync_api import sync_playwright

    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    )
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=quiet)
