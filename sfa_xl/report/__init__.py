"""Internal: each table of results built once, and shown as text, JSON, cells or sheets.

_work     carries out a fit, a batch or a comparison, and reads values off each curve
_table    what a table of results is: its columns, and the kinds of figure
_tables   one builder for each table, with those that answer a lab's questions in _answers
_facts    the sentences around the tables
_solved   the tables and sentences of a user's Solver sheet
_text     as_text, and each result laid out for a console
_json     each result as JSON, whose keys are public
sheets/   as_sheet, and each result laid out as a workbook

A new table is a builder in _tables, and a line wherever it is shown.
"""

from sfa_xl.report import _answers as answers
from sfa_xl.report import _tables as tables
from sfa_xl.report._facts import (
    contrast_facts,
    joint_facts,
    left_out_facts,
    left_out_readings,
    plain_sse_name,
    ranking_verdict,
)
from sfa_xl.report._json import (
    fit_json,
    groups_json,
    periods_json,
    race_json,
    ranking_json,
    solved_json,
    strict,
)
from sfa_xl.report._table import EVERY_KIND, Kind, ResultTable
from sfa_xl.report._text import (
    facts,
    fit_text,
    groups_text,
    periods_text,
    race_text,
    ranking_text,
    solved_text,
)
from sfa_xl.report._work import Result, Work, carry_out

__all__ = [
    "EVERY_KIND",
    "Kind",
    "Result",
    "ResultTable",
    "Work",
    "answers",
    "carry_out",
    "contrast_facts",
    "facts",
    "fit_json",
    "fit_text",
    "groups_json",
    "groups_text",
    "joint_facts",
    "left_out_facts",
    "left_out_readings",
    "periods_json",
    "periods_text",
    "plain_sse_name",
    "race_json",
    "race_text",
    "ranking_json",
    "ranking_text",
    "ranking_verdict",
    "solved_json",
    "solved_text",
    "strict",
    "tables",
]
