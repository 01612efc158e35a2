"""The report in a real browser."""

import json
import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import reliafit as rf
from reliafit.policies import Periodic

HOSTILE = [
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror=window.hacked=1>",
    "<a href='x'>link</a>",
    "<!--<script>",
    "%{x}$x$ &amp; {{7*7}}",
]
QUIET = (
    "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    "disable-sync"
)


@pytest.fixture(scope="module")
def analysis():
    params = {"scale_a": 60, "shape_a": 3, "scale_b": 40, "shape_b": 0.6}
    truth = rf.VirtualAgeCoxModel.from_params(params, repair="minimal", pm="perfect", by_cause=True)
    y = truth.sample(n_systems=25, end=300.0, plan=Periodic(75.0), random_state=0)
    ids = np.array(HOSTILE + [f"unit {k}" for k in range(20)], object)
    y = y.replace(ids=ids, causes=HOSTILE[1:3], pm_kinds=HOSTILE[:1])
    options = {"failure_cost": 5, "pm_cost": 1, "n_resamples": 19, "source": HOSTILE[1]}
    return rf.analyze(y, models=["minimal, pm=ara_inf + causes"], **options)


@pytest.fixture(scope="module")
def page(analysis, tmp_path_factory):
    browser, driver = (
        os.environ.get(name.upper()) or shutil.which(name) for name in ("chromium", "chromedriver")
    )
    if not (browser and driver):
        assert not os.environ.get("RELIAFIT_NEEDS_BROWSER"), "Chromium and its driver are missing"
        pytest.skip("install Chromium and its driver, or set CHROMIUM and CHROMEDRIVER")
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(analysis.to_html(), "utf-8")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in ["headless", "window-size=1280,800", *QUIET.split(), *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.get(path.as_uri())
        drawn = "return document.querySelectorAll('.chart .cartesianlayer').length == 5"
        WebDriverWait(chrome, 60).until(lambda each: each.execute_script(drawn))
        yield chrome


def column(page, k):
    cells = f"document.querySelectorAll('#systems tbody td:nth-child({k + 1})')"
    return page.execute_script(f"return [...{cells}].map(cell => cell.textContent)")


@pytest.mark.lengthy
def test_the_first_screen_holds_the_answer(page, analysis):
    answers = page.find_element(By.CLASS_NAME, "answers")
    assert all(text in answers.text for _, text in analysis.headline)
    assert answers.rect["y"] + answers.rect["height"] < page.execute_script("return innerHeight")
    assert not page.find_elements(By.CSS_SELECTOR, "details[open]")


@pytest.mark.lengthy
def test_the_table_sorts_and_filters(page, analysis):
    headings = page.find_elements(By.CSS_SELECTOR, "#systems th")
    k = [each.text for each in headings].index("Failures so far")
    counts = sorted(analysis.histories.n_failures)
    for wanted in counts[::-1], counts:
        headings[k].click()
        assert list(map(int, column(page, k))) == wanted[:20]
    page.find_element(By.ID, "more").click()
    assert sorted(column(page, 0)) == sorted(analysis.histories.ids)
    page.find_element(By.ID, "filter").send_keys("<IMG")
    assert column(page, 0) == [HOSTILE[1]]


@pytest.mark.lengthy
def test_tooltips_show_hostile_labels_as_text(page):
    chart = page.find_elements(By.CLASS_NAME, "chart")[-1]
    page.execute_script("arguments[0].scrollIntoView()", chart)
    index = "return arguments[0].data.at(-1).text.findIndex(text => text.includes('href'))"
    points = chart.find_elements(By.CSS_SELECTOR, ".scatterlayer .trace:last-child .point")
    webdriver.ActionChains(page).move_to_element(
        points[page.execute_script(index, chart)]
    ).perform()
    tip = WebDriverWait(page, 20).until(lambda _: chart.find_elements(By.CLASS_NAME, "hovertext"))
    assert HOSTILE[2] in tip[0].get_attribute("textContent")


@pytest.mark.lengthy
def test_it_fits_a_phone_and_prints(page):
    size = {"width": 375, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    WebDriverWait(page, 20).until(
        lambda each: each.execute_script("return document.documentElement.scrollWidth <= 375")
    )
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert page.print_page().startswith("JVBER")  # a PDF in base 64


@pytest.mark.lengthy
def test_labels_do_nothing_and_nothing_is_fetched_or_logged(page):
    assert page.execute_script("return window.hacked") is None
    assert not page.find_elements(By.CSS_SELECTOR, "img, a")
    assert len(page.find_elements(By.TAG_NAME, "script")) == 3
    assert page.get_log("browser") == []
    events = (json.loads(entry["message"])["message"] for entry in page.get_log("performance"))
    urls = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in urls if not url.startswith(("data:", "chrome"))] == [page.current_url]
