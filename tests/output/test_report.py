"""The report as text, and in a browser."""

import shutil
from html import escape

import numpy as np
import pytest
from helpers import ROD, SQUARE, poisson, write_config
from PIL import Image

from piranns_cli import solve

MARKUP = "</script><img src=x onerror=document.title=1> & <b>"
CUBE = SQUARE | {"z": [0, 1]}


def test_a_report_has_the_verdict_and_the_outputs_and_keeps_words_as_text(cli, tmp_path):
    solve(
        ROD | {"title": MARKUP, "outputs": {"heat": "integral(u)"}, "plots": [{"field": "u", "label": MARKUP}]}, "out"
    )
    assert cli("report", "out").code == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Converged." in page and ">0.63661" in page and page.count("data:image/png") == 4
    assert escape(MARKUP) in page and "onerror=document.title=1>" not in page
    assert cli("report", "out", "--out", "out/result.h5").code == 2


def test_a_sweep_is_shown_against_each_key_and_several_runs_side_by_side(cli, tmp_path):
    config = ROD | {"define": {"f": 1, "k": 1}, "pde": "-k*dx(u, 2) = f", "outputs": {"top": "maximum(u)"}}
    varied = ["--vary", "define.f=1,2", "--vary", "define.k=1,4", "--jobs", 1, "--no-plots", "--out", "sweep"]
    assert cli("sweep", write_config(tmp_path, config), *varied).code == cli("report", "sweep").code == 0
    page = (tmp_path / "sweep/report.html").read_text("utf-8")
    assert "4 converged" in page and ">0.0625" in page and 'alt="define.f"' in page and 'alt="define.k"' in page
    for name, source in (("a", 1), ("b", 3)):
        solve(config, name, overrides={"define.f": source})
    assert cli("report", "a", "b", "--out", "both.html").code == 0
    assert ">0.375" in (tmp_path / "both.html").read_text("utf-8")


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=[*offline, "--enable-unsafe-swiftshader"])


@pytest.mark.slow
def test_a_solid_can_be_turned_zoomed_sliced_and_probed_at_each_time(cli, tmp_path, browser):
    config = poisson("x + 2*y + 4*z + 8*t", CUBE | {"t": [0, 1]}, pde="dt(u) - lap(u) = 8", initial="u = w")
    solve(config | {"title": MARKUP, "tolerance": 1e-2, "plots": [{"field": "-u", "label": MARKUP}]}, "out")
    assert cli("report", "out").code == 0
    page, troubles = browser.new_page(), []
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or troubles.append(request))
    page.goto((tmp_path / "out/report.html").as_uri())
    page.wait_for_selector("#view canvas")
    (view := page.locator("#view")).scroll_into_view_if_needed()
    box = view.bounding_box()
    x, y = box["x"] + 0.47 * box["width"], box["y"] + box["height"] / 2

    def probed():
        page.evaluate("document.getElementById('probe').textContent = ''")
        for step in range(100):
            page.mouse.move(x + step % 2 * 15, y)
            page.wait_for_timeout(300)
            if text := page.inner_text("#probe"):
                value, place = text.rsplit(" at ", 1)
                return float(value.split(" = ")[-1]), np.array([own[4:] for own in place.split(", ")], float)
        raise AssertionError("nothing is under the pointer")

    def picture():
        page.wait_for_timeout(1000)
        view.screenshot(path=tmp_path / "view.png")
        return np.asarray(Image.open(tmp_path / "view.png").convert("RGB"), int)

    value, place = probed()
    assert value == pytest.approx(-8 - place @ [1, 2, 4], abs=0.02) and np.abs(place - 0.5).max() > 0.499
    for control, label in (("#field", "u"), ("#frame", "t = 0"), ("#axis", "z")):
        page.select_option(control, label=label)
    pictures = [picture()]
    value, place = probed()
    assert value == pytest.approx(place @ [1, 2, 4], abs=0.02) and place[2] == pytest.approx(0.5, abs=1e-3)
    page.mouse.down(), page.mouse.move(x + 120, y, steps=3), page.mouse.up()
    pictures.append(picture())
    page.mouse.wheel(0, -300)
    pictures.append(picture())
    assert (np.abs(np.diff(pictures, axis=0)).max(axis=3) > 30).mean(axis=(1, 2)).min() > 0.01
    assert page.title() == page.inner_text("h1") == MARKUP and not troubles
