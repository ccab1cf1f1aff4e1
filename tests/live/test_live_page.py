"""The live view in Chromium."""

import json

import pytest
from helpers import PATIENCE, save, scenario
from viewing import chromium, served

import agentsim

pytestmark = pytest.mark.browser


@pytest.fixture
def opened():
    """Opens a page, and afterwards checks that it had no error and asked no other server."""
    trouble = []

    def open_page(address, **options):
        page = browser.new_page(**options)
        page.set_default_timeout(1000 * PATIENCE)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda news: trouble.append(news))
        page.on("request", lambda asked: asked.url.startswith(address) or trouble.append(asked))
        page.goto(address)
        return page

    with chromium() as browser:
        yield open_page
    assert not trouble


def click(page, selector):
    box = page.locator(selector).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def see_error(page, condition):
    for _ in range(50 * PATIENCE):
        level = page.inner_text("#error").replace("\u2212", "-").removesuffix(" dB").strip()
        if level and condition(int(level)):
            return
        page.wait_for_timeout(20)
    raise AssertionError(f"the error stayed at {level}")


def faults_of(result):
    return [window["kind"] for window in result.summary["fault_windows"]]


def test_a_cut_link_and_a_crash_raise_the_error_and_replay_to_the_same_bits(opened):
    with served("demo", "--no-browser", "--speed", 60) as (started, address):
        page = opened(address)
        page.click("#pause >> text=Play")
        for thing, sign in (('[data-ends="0-1"]', ".cut"), ('[data-agent="6"]', ".down")):
            see_error(page, lambda level: level < -100)
            click(page, thing)
            page.wait_for_selector(f"{thing} {sign}")
            see_error(page, lambda level: level > -80)
        see_error(page, lambda level: level < -100)
        page.reload()
        page.wait_for_selector('[data-agent="6"] .down')
        page.mouse.move(200, 200)
        page.mouse.down()
        page.mouse.move(450, 550, steps=5)
        page.mouse.up()
        page.wait_for_selector("#chart >> text=partition")
        page.click("#heal")
        page.wait_for_selector(".agent.down, #graph .cut", state="detached")
        see_error(page, lambda level: level < -100)
        page.click("#end")
        assert started.wait(PATIENCE) == 0
        with page.expect_popup() as report:
            page.click("#report")
        report.value.wait_for_selector("img")
        assert page.locator("#graph .agent").count() == 16 and page.is_disabled("#pause")
    assert faults_of(agentsim.replay("out")) == ["outage", "crash", "partition"]


def test_keys_alone_will_do_in_a_narrow_window_and_labels_stay_text(opened, tmp_path):
    labels = ["<img src=x onerror=alert(1)>", "</script>", "Zürich & co"]
    links = [{"source": labels[k], "target": labels[k - 1]} for k in range(3)]
    graph = tmp_path / "g.json"
    graph.write_text(json.dumps({"nodes": [{"id": x} for x in labels], "links": links}))
    file = save(scenario(str(graph), 10**5), tmp_path / "s.toml")
    with served("run", file, "--live", "--speed", 20) as (_, address):
        page = opened(address, viewport={"width": 360, "height": 700})
        page.wait_for_selector("#status >> text=running")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.wait_for_selector("#status >> text=paused")
        for key in ["Tab"] * 3 + ["ArrowRight"] + ["Tab"] * 4 + ["Enter", "ArrowDown", "Enter"]:
            page.keyboard.press(key)
        page.wait_for_selector("#graph .cut", state="attached")
        for key in ("ArrowLeft", "m", "Tab", "Enter"):
            page.keyboard.press(key)
        page.wait_for_selector("#events >> text=1 agent cut off")
        events = page.inner_text("#events")
        assert "loss 1%" in events and "is crashed" in events and labels[0] in events
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_twins_curve_and_dots_part_from_the_runs_after_a_restart(opened):
    with served("demo", "--no-browser", "--playing", "--speed", 100) as (_, address):
        page = opened(address)
        page.wait_for_selector("#hint >> text=have arrived")
        page.check("#twin")
        page.fill("#loss", "20")
        page.click("#restart")
        see_error(page, lambda level: level > -100)
        see_error(page, lambda level: level < -150)
        assert int(page.inner_text("#twin-error").replace("\u2212", "-").split()[0]) > -40
        radii = "dots => dots.map(d => Math.hypot(d.cx.baseVal.value, d.cy.baseVal.value))"
        own, twins = (page.eval_on_selector_all(name, radii) for name in (".dot", ".twin-dot"))
        assert len(own) == len(twins) == 16 and max(own) < 1 < 50 < min(twins)
        assert page.locator("#chart .twin").count() == 1
