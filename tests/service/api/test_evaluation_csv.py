import csv
import io

import pytest


def download(server, job, **options):
    response = server.http.get(f"/v1/jobs/{job['id']}/evaluations", params={"format": "csv", **options})
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(io.StringIO(response.text, newline=""), strict=True))


def test_named_parameters_and_outputs_are_columns_that_read_back_exactly(server):
    job = server.run("evaluations", objective="beam", points=[[2 + 1e-15, 0.1]])

    [row] = download(server, job)

    assert (float(row["x.length"]), float(row["x.depth"])) == (2 + 1e-15, 0.1)
    assert float(row["value.mass"]) == 80 * (2 + 1e-15) * 0.1


def test_every_run_is_there_however_many_pages_it_takes(server):
    job = server.run("gradients", objective="pair", x=[-1.5] * 150, sigma=0.1)

    rows = download(server, job)

    assert [int(row["index"]) for row in rows] == list(range(1200))
    assert all(row[f"x[{row['axis']}]"] == row["coordinate"] for row in rows)
    assert float(rows[0]["value[0]"]) == pytest.approx(149 * 2.25 + float(rows[0]["coordinate"]) ** 2)
    assert download(server, job, limit=100) == rows[:100]
    assert "x[0]" not in download(server, job, limit=1, points=False)[0]


def test_a_value_of_the_wrong_shape_does_not_shift_the_columns(server):
    job = server.run("evaluations", objective="faulty", points=[[5], [10], [20], [1]])

    rows = {row["x[0]"]: row for row in download(server, job)}

    assert [rows[x]["value"] for x in ("5.0", "10.0", "20.0", "1.0")] == ["", "100.0", "400.0", ""]
    assert "\nArithmeticError: the solver diverged" in rows["1.0"]["output"]


def test_a_simulators_text_is_never_a_formula_but_numbers_keep_their_sign(server):
    job = server.run("evaluations", objective="spreadsheet", points=[[-1]])

    [row] = download(server, job)

    assert (row["x[0]"], row["error"]) == ("-1.0", "'=1+1: cells")


def test_a_thousand_outputs_are_columns_and_a_missing_one_is_empty(server):
    job = server.run("evaluations", objective="series", points=[[2, offset] for offset in range(30)])

    rows = download(server, job)

    assert len(rows) == 30
    assert all(float(row["value.y[999]"]) == 1998 + float(row["x[1]"]) for row in rows)
    assert {(row["value.y[0]"], row["error"]) for row in rows} == {("", "")}
    assert [float(row["value"]) - float(row["x[1]"]) for row in download(server, job, output=7)] == [14] * 30
    assert not any(name.startswith("value") for name in download(server, job, values=False)[0])


def test_parameters_that_were_left_to_their_defaults_have_columns(server):
    job = server.run("evaluations", objective="decay", points=[{"rate": 2}])

    [row] = download(server, job)

    assert (row["x.height"], row["x.rate"], row["value.level[0]"]) == ("1.0", "2.0", "1.0")


def test_the_accept_header_chooses_csv_too(server):
    job = server.run("evaluations", objective="sphere", points=[[1]])

    response = server.http.get(f"/v1/jobs/{job['id']}/evaluations", headers={"Accept": "text/csv"})

    assert response.text.startswith("index,round,x[0],value,")
