"""Plots and the report; and users' text stays text."""

import io
import shutil

import arviz as az
import networkx
import numpy as np
import pandas as pd
import pytest
from helpers import small
from matplotlib import pyplot

import stanspike as ss
from stanspike.cli import main
from stanspike.results import sensitivity
from validation.outcome import quietly

NAMES = ["<script>alert(1)</script>", "=1+1", "a/b", "$x^$", "_{0} & 名前"]
X, y = small(p=5)
FRAME = pd.DataFrame(X, columns=NAMES)


@pytest.fixture(scope="module")
def results():
    return [ss.regress(FRAME, y, seed=0), ss.graph(FRAME, seed=0), ss.sparse_pca(FRAME, scale=True, seed=0)]


def test_reports_in_a_browser(results, tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        for result in results:
            result.report(tmp_path / "report.html")
            page, events = browser.new_page(viewport={"width": 375, "height": 700}), []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda happening, events=events: events.append(happening))
            page.on("request", lambda own, events=events: own.url.startswith(("file:", "data:")) or events.append(own))
            page.goto((tmp_path / "report.html").as_uri())
            assert events == []
            assert page.locator("h2").all_inner_texts()[:2] == ["Can it be trusted?", "What was found"]
            assert NAMES[0] in page.inner_text("body")
            assert page.evaluate("document.scripts.length == 0 && [...document.images].every(own => own.naturalWidth)")
            assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 5}, "No, not as it stands"),
        ({"method": "coupled"}, "With care"),
        ({"method": "exact", "always": NAMES}, "Every possible model"),
    ],
)
def test_the_report_opens_with_the_verdict(tmp_path, options, words):
    quietly(ss.regress, FRAME, y, seed=0, **options).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index(words) < page.index("<img")
    assert "<script" not in page


def test_reweighting_matches_refitting():
    sparser, fit, denser = (ss.regress(X, y, prior=ss.Prior(q), method="exact", seed=0) for q in (0.1, 0.25, 0.5))
    _, table = sensitivity.by_reweighting(NAMES, fit.pip.to_numpy(), fit._draws.indicators, np.arange(5))
    np.testing.assert_allclose(table[["sparser prior", "denser prior"]].T, [sparser.pip, denser.pip], atol=0.05)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_every_plot_draws(results):
    fit, graph, components = results
    plots = [*(fit.plot(kind) for kind in ("pip", "coefficients", "size", "trace")), graph.plot(), components.plot()]
    for axes in plots:
        np.ravel(axes)[0].figure.canvas.draw()
    assert r"\$x^\$" in [label.get_text() for label in plots[0].get_xticklabels()]
    assert sum(bar.get_height() for bar in plots[2].patches) == pytest.approx(1)
    pyplot.close("all")


def test_names_survive_netcdf_and_graphml(results, tmp_path):
    for result in results[::2]:
        result.to_arviz().to_netcdf(path := str(tmp_path / f"{result.method}.nc"))
        assert list(az.from_netcdf(path).posterior["column"].values) == NAMES
    ss.graph(FRAME.assign(**{"bell\a": y}), seed=0).to_graphml(tmp_path / "graph.xml")
    assert list(networkx.read_graphml(tmp_path / "graph.xml")) == [*NAMES, r"bell\x07"]


def test_csv_output_holds_no_formula(tmp_path, capsys):
    FRAME.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    assert main(["regress", str(tmp_path / "data.csv"), "--response", "y", "--format", "csv"]) == 0
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out))["variable"]) == [NAMES[0], "'=1+1", *NAMES[2:]]
