"""Profile tables as people's programs save them."""

import io

import numpy as np
import pytest
from games import plane_game, reference_solution, small_game
from numpy.testing import assert_allclose

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.files import read_grid, read_samples

pytestmark = pytest.mark.usefixtures("brief")

PROBLEM = small_game(names=["Left", "Centre", "Right"])
HEADER = "t,omega_1,omega_2,omega_3\n"
ROWS = "0,-0.4,0.1,0.5\n0.25,-0.3,1.5e-1,0.4\n0.25,0.2,0.15,0.4\n1,0,0,0\n"
CLEAN = HEADER + ROWS
VALUES = np.loadtxt(io.StringIO(ROWS), delimiter=",")


def saved(**options):
    stream = io.StringIO()
    np.savetxt(stream, VALUES, **options)
    return stream.getvalue()


def per_line(change):
    return "\n".join(change(line.split(",")) for line in CLEAN.splitlines())


def read(tmp_path, content, problem=PROBLEM):
    path = tmp_path / "profile.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    times, values, *_ = read_samples(path, unwrap(problem), "linear")
    return np.c_[times, values.reshape(len(times), -1)]


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "semicolons, decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": per_line(
        lambda cells: ",".join(f'"{c.replace(".", ",")}"' for c in cells)
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "case and spaces": " Time (s), Omega 1 ,OMEGA_2, ω3\n" + ROWS,
    "agents' names": "t,omega_Left,omega_centre,omega_Right\n" + ROWS,
    "a title": "Run 7, 2026, by MATLAB\n\n" + CLEAN,
    "a row of units": HEADER + "s,-,-,-\n" + ROWS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "reordered columns": per_line(lambda cells: ",".join(cells[::-1])),
    "other columns": per_line(lambda cells: ",".join(["note", *cells, ""])),
    "a column called name": per_line(lambda cells: ",".join([*cells, "name"])),
    "writematrix": ROWS,
    "savetxt": saved(),
    "savetxt with a header": saved(header="t omega_1 omega_2 omega_3"),
    "savetxt with commas": saved(header=HEADER.strip(), delimiter=","),
    "a title and no header": "% my best profile\n" + ROWS,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(tmp_path, form):
    assert_allclose(read(tmp_path, FORMS[form]), VALUES, rtol=0, atol=0)


def test_a_windows_code_page(tmp_path):
    with pytest.warns(UnicodeWarning):
        assert_allclose(read(tmp_path, ("Résumé\n" + CLEAN).encode("cp1252")), VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("0.25,0.2", "0.2,0.2"), "line 4, has t = 0.2 after 0.25; sort"),
        (CLEAN.replace("\n1,", "\n0.9,"), r"line 5, has t = 0.9, but.*cover \[0, 1\]"),
        (CLEAN.replace("\n0,", "\n0.1,"), "line 2, has t = 0.1, but"),
        (CLEAN.replace("\n0,", "\n0.25,"), "line 4, has t = 0.25 for the third time"),
        (CLEAN.replace("-0.3", ""), "line 3, has an empty cell in column 2"),
        (CLEAN.replace("0.1,0.5", ","), "line 2, has an empty cell in column 3"),
        (CLEAN.replace("-0.3", "NaN"), "line 3, has 'NaN', which is not a number"),
        (CLEAN.replace("0.25,-0.3", "#DIV/0!,-0.3"), "line 3, has '#DIV/0!', which is not"),
        (CLEAN.replace("-0.3", "1e999"), "line 3, has a number above"),
        (CLEAN.replace(".", ","), "line 2, has 7 cells, not 4; check for decimal commas"),
        (
            CLEAN.replace(",", ";").replace("0.2;", "0,2;"),
            "line 4, mixes decimal points and commas",
        ),
        (CLEAN.replace("omega_2", "omega_1"), "2 columns named omega_1"),
        (CLEAN.replace("omega_3", "omega_4"), "belongs to this problem"),
        ("a,b,c,d\n" + ROWS, "no columns named t"),
        (ROWS.replace("\n", ",7\n"), "no header and 5 columns"),
        (HEADER, "no row of numbers"),
        (b"PK\x03\x04", "a spreadsheet"),
    ],
)
def test_faults_are_refused_with_their_line(tmp_path, content, words):
    with pytest.raises(od.ProblemError, match=words):
        read(tmp_path, content)


def test_our_csv_reads_back(tmp_path):
    for solution in (
        reference_solution("bump-nash"),
        od.solve_nash(plane_game(), method="indirect"),
    ):
        solution.save(tmp_path / "out.csv")
        table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
        topic = "_2" * (solution.problem.n_topics == 2)
        assert_allclose(table[f"x_3{topic}"], solution.x(table["t"])[:, 2, -1])
        assert_allclose(table[f"omega_1{topic}"], solution.omega(table["t"])[:, 0, -1], atol=1e-4)
        profile = tmp_path / "out.csv"
        assert_allclose(od.simulate(solution.problem, profile).costs, solution.costs, atol=1e-5)


@pytest.mark.parametrize(
    "text", ["1;2;0,5\n", "Theta 3,theta_1,theta_2\n0.5,1,2\n", "Right,Left,Centre\n.5,1,2"]
)
def test_a_grid_of_weights(tmp_path, text):
    (tmp_path / "grid.csv").write_text(text)
    assert_allclose(read_grid(tmp_path / "grid.csv", unwrap(PROBLEM)), [[1, 2, 0.5]])
