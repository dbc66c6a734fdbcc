"""When a search is done, and where a result says that it was not."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from games import small_game, solve
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.cli import app
from ocp_dissim.search.effort import EFFORTS, Effort
from ocp_dissim.search.population import Population


@pytest.fixture
def cut_short(monkeypatch):
    """The effort runs out within the first population."""
    monkeypatch.setitem(EFFORTS, "normal", Effort(most_descents=5))


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


@pytest.mark.parametrize("theta", [None, 1])
def test_two_populations_that_agree_settle_a_search(theta):
    solution = solve(small_game(theta=theta))
    assert solution.search.settled is True
    assert solution.message == "converged, and no profitable deviation was found"


def test_populations_that_disagree_do_not_however_often_their_best_recurs(monkeypatch):
    # Each population is made to seem a little dearer than the one before it.
    met, cost = [], Population.cost.fget

    def dearer(population):
        if population not in met:
            met.append(population)
        return cost(population) + 0.01 * met.index(population) * population.optima.scale

    monkeypatch.setattr(Population, "cost", property(dearer))
    monkeypatch.setitem(EFFORTS, "normal", Effort(most_descents=200))
    search = solve(small_game(theta=1)).search
    assert search.settled is False and len(met) > 2
    assert search.recurrences > 180


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theta", [None, 1])
def test_an_unsettled_answer_says_so_first_and_keeps_it(cut_short, theta, tmp_path):
    solution = solve(small_game(theta=theta))
    solution.save(tmp_path / "r.nc")
    for each in solution, od.load_solution(tmp_path / "r.nc"), pickle.loads(pickle.dumps(solution)):
        assert each.converged and each.search.settled is False
        assert "status  unsettled" in repr(each)
    starts, optima, recurrences = solution.search
    assert starts >= recurrences >= optima > 0


def test_the_command_reports_it(cut_short):
    done = CliRunner().invoke(app, ["solve", "two-parties", "--theta", "1,2", "--json"])
    fields = json.loads(done.stdout)
    assert done.exit_code == 0 and fields["converged"]
    assert fields["search"]["settled"] is False and fields["message"].startswith("unsettled")


@pytest.mark.parametrize("settled", [True, False])
@pytest.mark.parametrize("kind", ["front", "sweep"])
def test_studies_mark_unsettled_points(request, kind, settled, tmp_path):
    if not settled:
        request.getfixturevalue("cut_short")
    with ThreadPoolExecutor(1) as thread:
        if kind == "front":
            study = od.sweep_front(small_game(), 4, thread)
        else:
            study = od.sweep(small_game(theta=1), "horizon", [1, 1.5], executor=thread)
    study.save(tmp_path / "s.nc")
    flags = [not settled] * len(study)
    assert study.converged.all()
    assert getattr(od, f"load_{kind}")(tmp_path / "s.nc").unsettled.tolist() == flags
    assert study.to_dataframe()["unsettled"].tolist() == flags
    assert study.to_xarray()["unsettled"].values.tolist() == flags
    assert f"{sum(flags)} unsettled" in repr(study)
    assert ("unsettled" in legend(study.plot())) != settled
    study.plot(tmp_path / "s.html")
    assert ('"unsettled"' in (tmp_path / "s.html").read_text("utf-8")) != settled
