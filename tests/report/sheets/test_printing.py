"""What a printed report has on its first page, and which sheets it leaves out."""

import numpy as np
import pytest
import reports
from local_fits import noise

from sfa_xl.comparison import prepare_candidates
from sfa_xl.data import table_from_python
from sfa_xl.groups import prepare_curves
from sfa_xl.report import carry_out
from sfa_xl.report.sheets import Page, report_sheets

X = np.linspace(-9, -4, 11)
Y = 5 + 90 / (1 + 10 ** (X + 6.5)) + noise(11, 1)


def curves(count):
    return {f"Compound {i}": Y + noise(11, 1, i) for i in range(count)}


UNKNOWNS = "inverse=" + ", ".join(map(str, range(20, 90, 5)))
WORK = {
    "a fit with findings": lambda: prepare_curves("4pl-log", table_from_python(X, Y), UNKNOWNS),
    "groups": lambda: prepare_curves("4pl-log", table_from_python(X, curves(3)), "shared=hill"),
    "many groups": lambda: prepare_curves("cubic", table_from_python(X, curves(24))),
    "a comparison": lambda: prepare_candidates(["4pl-log", "linear"], table_from_python(X, Y)),
}


@pytest.mark.parametrize("case", WORK)
def test_the_answer_and_then_the_main_chart_are_on_the_first_page(case):
    sheet = report_sheets(carry_out(WORK[case]()))[0]
    place = sheet.charts[0][1]
    assert all(start > place.last_row for start in sheet.printing.page_starts)
    above = reports.text(reports.values(sheet)[: place.row])
    assert "Verdict" in above
    assert ("c3" if case == "many groups" else "log_ec50") in above
    assert ("Read off the curve" in above) is (case == "a fit with findings")


def test_only_the_search_sheets_have_nothing_to_print():
    def is_blank(sheet):
        area = sheet.printing.area
        return area is not None and all(len(row.values) < area.column for row in sheet.rows)

    sheets = report_sheets(reports.analysis())
    assert [sheet.name for sheet in sheets if is_blank(sheet)] == ["Funnel", "Best 20"]


def test_a_table_spreads_over_columns_that_are_too_narrow_for_it():
    page = Page("Groups", [12, 13, 9, 9, 2, 30])
    assert page.spans(4, 12) == [1, 1, 2, 2]
    assert page.spans(6, 12) == [1] * 6
