"""Each kind of model beyond y = f(x), by every route: cells, command line, groups and reports."""

import zipfile

import libreoffice
import needs
import numpy as np
import pandas as pd
import pytest
import reports
from lab import rows_of
from memory_host import MemoryHost

import sfa_xl
from benchmarks import beyond, kinds
from sfa_xl.addin import _registry

FAMILIES = {
    name: (kind, number) for kind, of in kinds.KINDS.items() for number, name in enumerate(of)
}
ONE_OF_EACH = ("tailing peak", "lethal dose", "photon decay", "two methods", "mean field")
ONE_OF_EACH += ("transformed", "randles", "fractions")


def drawn(family):
    return kinds.draw(*FAMILIES[family])[1:3]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_solved_with_no_starts(family):
    found = beyond.attempt(*FAMILIES[family], seed=0, intervals=())
    assert found["solved"] and found["confirmed"]


@pytest.mark.parametrize(
    ("case", "sse", "wanted"),
    [
        ("pearson-york", 11.8664, {"a": 5.47991, "b": -0.480533}),
        ("diode", 1.55360e-5, {"Iph": 0.760788, "Is": 3.10684e-7, "Rs": 0.0365469, "n": 1.47727}),
        ("impedance", 1.40314e-5, {"R0": 0.0165051, "C1": 0.220391, "C2": 2.76531}),
        ("mortality", 4.70944, {"c": 0.0246596, "e": 11.8204, "b": 7.22673}),
    ],
)
def test_public_problems_have_their_right_values(case, sse, wanted):
    fit = sfa_xl.fit(beyond.CASES[case], pd.read_csv(needs.shared_case(f"{case}.csv")))
    assert fit.sse == pytest.approx(sse, rel=1e-5)
    assert {name: fit.params[name] for name in wanted} == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_cells_command_line_and_python_agree(family, lab):
    model, data = drawn(family)
    wanted = sfa_xl.fit(model, data)
    assert lab.fit(rows_of(data), f"{model}; band=confidence")["params"] == dict(wanted.params)
    responses = [name for name in data if name in ("y", "M", "Zr", "Zi")]
    y, x = (rows_of({n: data[n] for n in data if (n in responses) == side}) for side in (1, 0))
    table = _registry.call_function("SFA_FIT", [y, x, [[model]], None], None)
    for name, value in wanted.params.items():
        assert reports.beside(table, name)[:2] == pytest.approx([value, wanted.stderr[name]])


@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_two_copies_as_groups_share_the_estimates_with_smaller_errors(family, lab):
    model, data = drawn(family)
    alone, (head, *rows) = sfa_xl.fit(model, data), rows_of(data)
    both = [[*head, "run"], *([*row, run] for run in "AB" for row in rows)]
    found = lab.fit(both, f"{model}; by=run; shared=*")
    assert found["params"]["B"] == pytest.approx(dict(alone.params), rel=1e-5)
    for name, error in alone.stderr.items():
        assert found["stderr"]["B"][name] == pytest.approx(error / 2**0.5, rel=0.1)


@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_the_buttons_fit_refit_and_step(family):
    model, data = drawn(family)
    model = model.partition("; weights")[0]  # a funnel sheet refuses those of the modulus
    host, wanted = MemoryHost(rows_of(data), [model, model]), sfa_xl.fit(model, data).params
    for command in ("fit", "refit", "new_funnel", "step"):
        _registry.run_command(command, host)
    assert host.told == []
    for name, value in wanted.items():
        assert reports.beside(host.read("Fit (2)", 1, 1, 60, 3), name)[0] == pytest.approx(value)
    first = sfa_xl.fit(f"{model}; method=paper; generations=1", data).generations[0]
    assert pytest.approx(first.sse[0]) in host.sheets["Steps"].values()


def saved(family, folder):
    fit, path = sfa_xl.fit(*drawn(family)), folder / f"{family}.xlsx"
    fit.save(path)
    return fit, path


def test_libreoffice_recalculates_each_live_total_to_ours(tmp_path):
    families = ("natural mortality", "photon decay", "transformed", "fractions", "distributions")
    fits, paths = zip(*(saved(f, tmp_path) for f in (*families, "finite diffusion")), strict=True)
    for fit, book in zip(fits, libreoffice.convert(paths, tmp_path), strict=True):
        rows = reports.rows(book, "Data")
        above = next(at for at, row in enumerate(rows) if "At the fitted values" in row) - 1
        assert rows[above][-2].startswith("Live ") and rows[above][-1] == pytest.approx(fit.sse)


@pytest.mark.parametrize(
    ("family", "words"), [("tailing peak", "Excel has no EMG"), ("mean field", "solved for its")]
)
def test_a_report_says_why_it_has_no_live_formula(family, words, tmp_path):
    text = reports.text(reports.rows(saved(family, tmp_path)[1], "Data"))
    assert words in text and "Live" not in text


@pytest.mark.parametrize(
    ("family", "mark"), [("randles", b"Nyquist chart"), ("two methods", b'errDir val="x"')]
)
def test_the_charts_that_a_kind_needs_are_drawn(family, mark, tmp_path):
    with zipfile.ZipFile(saved(family, tmp_path)[1]) as book:
        assert mark in book.read("xl/charts/chart1.xml")


@pytest.mark.parametrize("family", ["tailing peak", "two methods", "mean field", "randles"])
def test_groups_go_to_other_processes(family):
    model, data = drawn(family)
    both = pd.concat([pd.DataFrame(data).assign(run=run) for run in "AB"])
    here, away = (sfa_xl.fit(model, both, by="run", executor=count) for count in (1, 2))
    assert np.isfinite(here.sse) and away.sse == here.sse
