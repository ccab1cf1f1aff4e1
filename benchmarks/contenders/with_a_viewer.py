"""The whole of `agentsim run`, alone or with a tab that takes every picture of the live view."""

import asyncio
import json
import re
import subprocess
import sys
import tempfile
import time

import aiohttp
from common import SETTINGS, answer


async def watch(address):
    async with aiohttp.ClientSession() as client, client.ws_connect(address + "line") as line:
        async for message in line:
            if json.loads(message.data).get("report"):
                return
            await line.send_json({"do": "seen"})


keys = {"topology.graph": "ring:16", "mixing.rule": "metropolis", "problem.batch": "full"}
keys |= {"rounds": SETTINGS["rounds"], "algorithm.step": SETTINGS["step"]} | SETTINGS.get("set", {})
with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "agentsim", "run", "--quiet", "--out", folder]
    command += [f"--set={key}={value}" for key, value in keys.items()]
    command += ["--live"] * SETTINGS["watched"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        if SETTINGS["watched"]:
            asyncio.run(watch(re.search(r"http://\S+", run.stderr.readline().decode())[0]))
        run.communicate()
    assert run.returncode == 0
    answer(time.perf_counter() - began)
