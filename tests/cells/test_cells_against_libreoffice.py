"""Random sheets have LibreOffice's values, at two settings of the changing cells."""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

import libreoffice
import numpy as np
import pytest
from random_sheets import CHANGING, GRAMMAR, PROBES, Generator

import sfa_xl
from benchmarks.layouts import quoted
from benchmarks.recalculating import Calculated
from sfa_xl.cells import Request, sheet_job
from sfa_xl.data import read_book

pytestmark = pytest.mark.xdist_group("random sheets")

SEED = 15
SHEETS = 40


class Probe(NamedTuple):
    sheet: str
    cell: str
    formula: str
    points: np.ndarray
    expected: np.ndarray  # NaN for an error


def generate(seed, folder):
    """The probes, and their workbook without and with LibreOffice's values."""
    generator = Generator(seed)
    for _ in range(SHEETS):
        generator.add_sheet()
    settings = [{sheet: generator.setting() for sheet in generator.sheets} for _ in range(2)]
    written = [generator.save(folder / f"{at}.xlsx", each) for at, each in enumerate(settings)]
    converted = libreoffice.convert(written, folder)
    books = [Calculated(path) for path in converted]
    probes = [
        Probe(
            sheet,
            cell,
            generator.cells[f"{quoted(sheet)}!{cell}"],
            np.array([each[sheet] for each in settings]),
            np.array([book[sheet, cell] for book in books]),
        )
        for sheet in generator.sheets
        for cell in PROBES
    ]
    return probes, {"no stored values": written[0], "stored values": converted[0]}


def disagreements(probes, path):
    book = read_book(path)
    book = replace(book, load=functools.cache(book.load))
    for probe in probes:
        request = Request(probe.sheet, probe.cell, f"{CHANGING[0]}:{CHANGING[-1]}")
        where = f"{probe.sheet}!{probe.cell} {probe.formula}"
        try:
            found = sheet_job(book, request).objective_at(probe.points)
        except sfa_xl.SfaError as refusal:
            # A cell that shows an error at both settings may be one that can show nothing else.
            if not np.isnan(probe.expected).all():
                yield f"{where} is refused: {refusal}"
            continue
        if not np.allclose(found, probe.expected, rtol=1e-9, atol=1e-10, equal_nan=True):
            yield f"{where} gives {found}, not {probe.expected}"


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    return generate(SEED, tmp_path_factory.mktemp("random"))


@pytest.mark.parametrize("kind", ["no stored values", "stored values"])
def test_every_probe_has_the_value_that_libreoffice_gives(generated, kind):
    probes, paths = generated
    found = list(disagreements(probes, paths[kind]))
    assert not found, "\n".join([f"{len(found)} of {len(probes)} differ", *found])


def test_the_probes_try_every_function_and_some_errors(generated):
    """Or two programs could agree only in that nothing can be calculated."""
    probes, _ = generated
    errors = np.isnan([probe.expected for probe in probes])
    assert 0.02 < errors.mean() < 0.2
    assert (errors.sum(axis=1) == 1).sum() >= 5
    working = " ".join(each.formula for each in probes if np.isfinite(each.expected).all())
    called = set(re.findall(r"([A-Z][A-Z.\d]*)\(", " ".join(GRAMMAR.values())))
    called |= {*GRAMMAR["total"].split(), *GRAMMAR["paired"].split()} - {"|"}
    assert called - set(re.findall(r"([A-Z][A-Z.\d]*)\(", working)) == set()
