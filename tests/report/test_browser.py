"""The page in a real Chromium, opened from a file with the network off."""

import base64
import dataclasses
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from aiida import orm
from playwright.sync_api import sync_playwright

from swe_aiida.queries import load_result
from swe_aiida.report import result_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '</script></title><img id="stray" src=x><b>"B" &amp; {{ 7 * 7 }}</b>'

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")


@pytest.fixture
def visit(tmp_path):
    """Opens a page. The test fails if that asks for any other file, or logs an error."""
    requests, errors = [], []

    def visit(name="report.html"):
        page.goto((tmp_path / name).as_uri())
        return page

    # Playwright has an event loop of its own, which AiiDA must not find in a later test.
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 900})
        page.set_default_timeout(300_000)  # in ms; on busy cores, 30 s do not load the charts
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        yield visit
        browser.close()
    assert not errors
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [
        page.url.split("#")[0]
    ]


def chart(page, title):
    return page.locator("figure", has_text=title).locator(".chart").first


def x_range(plot):
    return plot.evaluate("plot => plot.layout.xaxis.range")


def test_a_runs_spectrum_is_drawn_and_zooms(archived, cli, visit):
    assert cli("report", archived.hbn.pk).exit_code == 0
    page, result = visit(), load_result(archived.hbn.pk)
    assert page.locator("h1 .badge").all_text_contents() == ["preview", "NOT CONVERGED"]
    assert chart(page, "Bands").locator("path.js-line").count() == 2
    assert "NO" in page.locator(".checks .fails").all_text_contents()

    plot = chart(page, "Harmonic spectrum")
    drawn = plot.evaluate("plot => Array.from(plot._fullData[0].y)")
    assert len(drawn) > 50
    np.testing.assert_allclose(drawn, result.hhg.intensity_au[: len(drawn)], rtol=1e-6)

    plot.scroll_into_view_if_needed()
    (left, right), box = x_range(plot), plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 150, steps=3)
    page.mouse.up()
    assert left == 0
    assert x_range(plot) == pytest.approx([right / 4, right / 2], rel=0.03)
    plot.hover()
    plot.locator('[data-title="Reset axes"]').click()
    assert x_range(plot) == pytest.approx([left, right])


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not on the PATH")
def test_the_graph_leads_from_the_structure_to_a_reusing_runs_spectrum(archived, cli, visit):
    cli("report", archived.redder.pk)
    image = visit().locator("img.graph")
    assert image.evaluate("image => image.naturalHeight") > 300
    svg = ElementTree.fromstring(base64.b64decode(image.get_attribute("src").partition(",")[2]))
    edges = [
        re.findall(r"\d+", title.text) for title in svg.findall(".//*[@class='edge']/{*}title")
    ]
    reached = {str(archived.hbn.inputs.structure.pk)}
    for _ in edges:
        reached |= {target for source, target in edges if source in reached}
    assert {str(archived.hbn.outputs.model.pk), str(archived.redder.outputs.hhg.pk)} <= reached
    assert str(archived.hbn.outputs.hhg.pk) not in reached


def test_a_campaign_sorts_opens_its_runs_and_keeps_labels_as_text(archived, cli, visit, request):
    group = orm.Group(f"swe/campaign/{MARKUP}").store()
    group.add_nodes([archived.hbn, archived.redder, archived.unstable])
    group.base.extras.set("set_aside", [{"source": MARKUP, "reason": MARKUP}])
    request.addfinalizer(lambda: orm.Group.collection.delete(group.pk))
    request.addfinalizer(lambda: setattr(archived.redder, "label", "redder"))
    archived.redder.label = MARKUP
    assert cli("report", MARKUP).exit_code == 0
    page = visit()
    assert page.title() == page.locator("h1").text_content() == f"Campaign {MARKUP}"
    assert page.locator("main > .facts").locator("th, td").all_text_contents() == [MARKUP] * 2
    legend = chart(page, "Harmonic spectra").locator(".legendtext").all_text_contents()
    assert [name.partition(", run")[0] for name in legend] == ["hbn", MARKUP]

    labels = page.locator(".runs td:nth-child(2)")
    for expected in ["hbn", MARKUP, "unstable"], [MARKUP, "hbn", "unstable"]:
        page.get_by_role("button", name="pulse").click()
        assert labels.all_text_contents() == expected

    curves = page.locator(f"#run-{archived.redder.pk} path.js-line")
    assert curves.count() == 0
    page.get_by_role("link", name=str(archived.redder.pk), exact=True).click()
    curves.first.wait_for()
    assert page.locator("#stray, main b").count() == 0


def test_a_result_files_own_texts_stay_text(archived, visit, cli):
    result = load_result(archived.hbn.pk)
    bands = dataclasses.replace(result.bands, labels=(MARKUP,) * len(result.bands.labels))
    job = result.job | {"model": {"wannier90": "<b>_tb.dat"}}
    result = dataclasses.replace(result, bands=bands, job=job, warnings=(MARKUP,))
    Path("report.html").write_text(result_report(result, MARKUP))
    page = visit()
    assert page.locator(".warnings li").all_text_contents() == [MARKUP]
    assert set(chart(page, "Bands").locator(".xtick").all_text_contents()) - {""} == {MARKUP}
    assert "<b>_tb.dat" in page.locator(".methods").text_content()
    assert page.locator("#stray, main b").count() == 0


FAULTS = """plot => {
  const box = (node) => node.getBoundingClientRect();
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
  const legend = plot.querySelector(".legend .bg");
  const frame = box(plot.querySelector(".nsewdrag"));
  const faults = legend && overlap(box(legend), frame) ? ["the legend lies on the panel"] : [];
  const labels = [...plot.querySelectorAll("text:not(.legendtext)"), ...(legend ? [legend] : [])];
  labels.forEach((a, n) => labels.slice(0, n).forEach((b) => {
    if (overlap(box(a), box(b))) faults.push(`${a.textContent} collides with ${b.textContent}`);
  }));
  const toolbar = box(plot.querySelector(".modebar"));
  for (const label of labels.filter((label) => overlap(box(label), toolbar))) {
    faults.push(`${label.textContent} lies under the toolbar`);
  }
  const { range: [low, high], type } = plot._fullLayout.yaxis;
  for (const line of plot._fullData.filter((line) => line.visible === true)) {
    const heights = Array.from(line.y, type === "log" ? Math.log10 : Number);
    if (!heights.some((y) => low <= y && y <= high)) faults.push(`${line.name} is off the scale`);
  }
  return faults;
}"""


def test_legends_and_labels_keep_clear_and_each_line_is_on_the_scale(archived, visit, cli):
    result = load_result(archived.hbn.pk)
    hhg = dataclasses.replace(result.hhg, step_error=np.full_like(result.hhg.step_error, 1e-8))
    other = dataclasses.replace(hhg, excitons=not hhg.excitons)
    places = np.array([0, 50, 53, 56, -1])
    bands = dataclasses.replace(result.bands, labels=tuple("ΓXWKΓ"), label_indices=places)
    result = dataclasses.replace(result, bands=bands, hhg=hhg, independent_hhg=other)
    Path("report.html").write_text(result_report(result, "hBN"))
    page = visit()
    assert chart(page, "Harmonic spectrum").get_by_text("PREVIEW, NOT CONVERGED").is_visible()
    faults = [plot.evaluate(FAULTS) for plot in page.locator(".chart").all()]
    assert faults == [[]] * 7
