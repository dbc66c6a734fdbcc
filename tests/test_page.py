"""The interactive page, in a real browser with no network."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from games import forged
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

import ocp_dissim as od
from ocp_dissim.paths import Piecewise

NAMES = ["</script><b>A</b>", "<img src=x onerror=alert(1)>", "&amp; @DATA@ 中"]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PLACE = """([panel, k]) => {
  const plot = document.querySelectorAll('#charts > div')[panel];
  plot.scrollIntoView();
  const trace = plot.data.find((each) => each.customdata?.includes(k));
  const i = trace.customdata.indexOf(k), box = plot.getBoundingClientRect();
  const {xaxis: x, yaxis: y} = plot._fullLayout;
  return [box.x + x._offset + x.l2p(trace.x[i]), box.y + y._offset + y.l2p(trace.y[i])];
}"""
RINGS = "[...document.querySelectorAll('#charts > div')].map((each) => each.data.at(-1))"
PATHS = "document.querySelector('#paths > div').data.map((each) => [each.x, each.y])"


@pytest.fixture(scope="module")
def front():
    problem = od.Problem([-0.4, 0.1, 0.5], 0.6, 0.5, names=NAMES, kernel=od.Constant())
    with ThreadPoolExecutor(1) as thread:
        return od.sweep_front(problem.replace(description=NAMES[0]), 5, thread, effort="local")


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None and not os.environ.get("CI"):
        pytest.skip("no chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    page, faults = browser.new_page(offline=True, viewport={"width": 1500, "height": 1000}), []
    page.on("request", lambda each: each.url.startswith(("file", "data")) or faults.append(each))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))

    def opened(study):
        study.plot(tmp_path / "page.html")
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("body[data-ready]", state="attached")
        return page

    yield opened
    page.close()
    assert faults == []


def choose(page, panel, k):
    page.mouse.move(*page.evaluate(PLACE, [panel, k]))
    page.get_by_text(f"Point {k + 1}:").wait_for()
    page.mouse.down()
    page.mouse.up()
    page.wait_for_function(f"() => document.getElementById('choice').value === '{k}'")


def assert_shows(page, solution):
    lines, agents = page.evaluate(PATHS), solution.problem.n_agents
    assert len(lines) == 2 * agents
    for k, (t, values) in enumerate(lines):
        path = (solution.x, solution.omega)[k // agents]
        assert_allclose(values, path(t)[:, k % agents, 0], atol=2e-4)
    costs = page.locator("#costs td:nth-child(2)").all_inner_texts()
    assert_allclose(np.array(costs, float), solution.costs, rtol=1e-5)
    assert solution.message in page.inner_text("#status")


def test_a_point_of_a_front_is_marked_everywhere_and_shows_its_own_paths(front, visit):
    page = visit(front)
    for panel, k in ((4, 4), (1, 1)):
        choose(page, panel, k)
        rings = page.evaluate(RINGS)
        assert [len(each["x"]) for each in rings] == [1] * len(rings)
        assert_allclose([rings[0][axis][0] for axis in "xyz"], front.costs[k])
        assert_shows(page, front.solutions[k])
    with pytest.raises(AssertionError):
        assert_shows(page, front.solutions[4])
    page.locator("#points tr").nth(2).click()
    assert_shows(page, front.solutions[2])
    listed = page.locator("#points td:nth-child(2)").all_inner_texts()
    assert_allclose(np.array(listed, float), front.costs[:, 0], rtol=1e-3)
    assert "µ" not in page.inner_text("#charts") and "a tie for" in page.inner_text("#keys")
    assert page.locator("#costs td:first-child").all_inner_texts() == NAMES
    assert page.inner_text("h1").startswith(NAMES[0])
    assert f"cost of {NAMES[1]}" in page.locator("#charts .ytitle").all_text_contents()
    assert page.locator("img, b").count() == 0
    # Three-dimensional axes are drawn as pictures, which decode no entity.
    scene = page.evaluate("document.querySelector('#charts > div:first-child').layout.scene")
    assert scene["zaxis"]["title"]["text"] == f"cost of {NAMES[2]}"


def test_a_sweep_has_the_same_page(front, visit):
    with ThreadPoolExecutor(1) as thread:
        sweep = od.sweep(front.problem, "horizon", [0.2, 0.4, 0.6], window=0, executor=thread)
    page = visit(sweep)
    choose(page, 1, 2)
    assert_shows(page, sweep.solutions[2])
    page.select_option("#choice", "1")
    assert_shows(page, sweep.solutions[1])


def test_a_page_with_many_rough_points_stays_small(front, tmp_path):
    noise = np.random.default_rng(0).uniform(-1, 1, (300, 3, 3, 1))
    rough = forged(front.solutions[0], omega=Piecewise(np.linspace(0, 0.5, 301), noise))
    theta = np.random.default_rng(0).dirichlet([1, 1, 1], 171)
    many = replace(front, theta=theta, solutions=(None, *[rough] * 170), origin=("grid",) * 171)
    many.plot(tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 10e6
