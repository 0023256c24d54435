"""Several tables in one file, sheet or selection: found, chosen or listed, and never merged."""

import json
import re
from functools import partial

import libreoffice
import needs
import openpyxl
import pytest
from memory_host import MemoryHost
from reading import job_from_file, notes, refusal, xy

from sfa_xl.addin import _commands as commands
from sfa_xl.cli import main
from sfa_xl.data import Area, ReadOptions, table_from_selection
from sfa_xl.fitting import choose_table, prepare, read_options
from sfa_xl.options import statements_in

pytestmark = pytest.mark.xdist_group("several-tables")

CONC, RATE = [0.5, 1, 2, 4, 8, 16], [2.1, 3.4, 4.9, 6.8, 8.1, 8.8]
TIME, TEMP = [0, 10, 20, 30, 40], [25.5, 31.5, 36.25, 38.5, 39.75]
MODEL, GAP = "rate = Vm*conc/(K+conc)", [()]


def rows(*columns):
    return list(zip(*columns, strict=True))


BARE = rows(CONC, RATE)
DATA = [("conc", "rate"), *BARE]
OTHER = [("time", "temp"), *rows(TIME, TEMP)]
WIDE = [("cycle", "secs", "fam", "rox"), *rows([1, 2, 3, 4, 5], TIME, TEMP, TEMP)]
PLATE = [(None, 1, 2, 3), ("A", 0.1, 0.2, 0.3), ("B", 0.4, 0.5, 0.6), ("C", 0.7, 0.8, 0.9)]
WELLS = [("Well", "Vm", "K"), ("A1", 9.5, 2.5), ("A2", 9.25, 2.75), ("A3", 9.75, 2.25)]
SUMMARY = [("slope", "offset"), (1.5, 0.25)]
SETTINGS = [("Operator", "JS"), ("Gain", 50), ("Range", 0, 10)]

LAYOUTS = {
    "blank, first": DATA + GAP + OTHER,
    "blank, second": OTHER + GAP + DATA,
    "header alone, first": DATA + OTHER,
    "header alone, second": OTHER + DATA,
    "titles": [("Heating",), *OTHER, ("Kinetics",), *DATA],
    "titles and blanks": [("Kinetics",), (), *DATA, (), (), ("Heating",), (), *OTHER],
    "numbered titles": [("Scan", 1), *DATA, ("Scan", 2), *OTHER],
    "numbered titles, second": [("Scan", 1), *OTHER, ("Scan", 2), *DATA],
    "wider below": DATA + WIDE,
    "wider above": WIDE + DATA,
    "between": WIDE + GAP + DATA + GAP + OTHER,
    "units": [*OTHER[:1], ("s", "°C"), *OTHER[1:], *DATA[:1], ("mM", "1/s"), *BARE],
    "plate below": [*DATA, (), ("Results",), *PLATE],
    "plate below, no title": DATA + GAP + PLATE,
    "plate above": PLATE + GAP + DATA,
    "results below": DATA + GAP + WELLS,
    "results right below": DATA + WELLS,
    "results above": WELLS + GAP + DATA,
    "summary above": SUMMARY + GAP + DATA,
    "summary right above": SUMMARY + DATA,
    "summary below": DATA + GAP + SUMMARY,
    "settings between": SETTINGS + GAP + OTHER + GAP + SETTINGS + GAP + DATA,
    "settings below": DATA + GAP + [(f"Key{n}", n) for n in range(300)],
    "settings right below": [*DATA, ("Gain", "auto", 5), ("Mode", "fast"), ("Slit", 2), *OTHER],
    "titled after labels": [*WELLS, (), ("Scan", 2), *DATA],
    "x goes on at another pace": [*DATA, ("time", "temp"), (20, 8), (30, 7), (40, 9)],
    "total between": [*DATA, ("Total", 34.1), (), *OTHER],
    "bare numbers below": DATA + GAP + WIDE[1:],
    "numbers for names below": [*DATA, (), ("nm", 0, 5, 10), *WIDE[1:]],
    "staggered": DATA + GAP + [(None, None, None, *row) for row in OTHER],
    "every other line": [each for row in OTHER + DATA for each in (row, ())],
    "faulty neighbour": [*OTHER, (50, "oops"), (60, 1, 2, 3), (70, 41), (), *DATA],
    "long first": [OTHER[0], *((n, n % 7 + 0.5) for n in range(20_000)), *DATA],
}
FORMS = ["csv", "padded", "tsv", "semicolon", "space", "selection"]


def text_of(table, form):
    mark = {"tsv": "\t", "semicolon": ";", "space": " "}.get(form, ",")
    width = max(map(len, table)) if form == "padded" else 0
    padded = ([*row, *[None] * (width - len(row))] for row in table)
    text = "".join(mark.join("" if c is None else str(c) for c in row) + "\n" for row in padded)
    return text.replace(".", ",") if form == "semicolon" else text


@pytest.fixture
def saved(tmp_path):
    def save(table, form="csv"):
        path = tmp_path / "data.txt"
        path.write_text(text_of(table, form), encoding="utf-8")
        return str(path)

    return save


@pytest.fixture
def read(saved):
    def read(table, options="", model=MODEL, form="csv"):
        if form != "selection":
            return job_from_file(saved(table, form), options, model)
        choose = partial(choose_table, models=[model], statements=statements_in(options))
        chosen = table_from_selection([Area([(None,), *table])], read_options(options), choose)
        return prepare(model, chosen, options)

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_named_table_is_taken(read, layout, form):
    job = read(LAYOUTS[layout], form=form)
    assert xy(job) == (CONC, RATE)
    assert re.search("passed over|Skipped|Left out", notes(job))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_workbooks(tmp_path, kind):
    book = openpyxl.Workbook()
    for number, table in enumerate(LAYOUTS.values()):
        sheet = book.create_sheet(f"s{number}")
        for row in table[:1] + table[1:][-400:]:
            sheet.append((None, *row))
    book.save(path := tmp_path / "all.xlsx")
    if kind != "xlsx":
        (path,) = libreoffice.convert([path], tmp_path, kind)
    for number, layout in enumerate(LAYOUTS):
        assert xy(job_from_file(path, f"sheet=s{number}", MODEL)) == (CONC, RATE), layout


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("Vm*conc/(K+conc)", ""),
        ("rate = michaelis-menten", ""),
        ("michaelis-menten", "y=rate"),
        ("a*x", "x=conc"),
        ("a*x", "weights=1/rate"),
        ("a*x", "table=2"),
        ("a*x", "header=7"),
        ("a*x", "header=7; table=2"),
        ("table*x", "option.table=2; table=0.5"),
        ("dS/dconc = -k*S; S(0) = a", ""),
    ],
)
def test_ways_to_name_a_table(read, model, options):
    assert xy(read(OTHER + DATA + WIDE, options, model)) == (CONC, RATE)


def test_the_note_says_what_was_passed_over(read):
    assert read(OTHER + GAP + DATA).data.reading.notes == (
        "Read table 2 of 2 (rows 8 to 14), and passed over table 1 (rows 1 to 6: 'time' and "
        "'temp'). To fit another, give its number with table=.",
    )


@pytest.mark.parametrize("model", ["a*x+b", "linear", "K*x/(Vm+x)"])
def test_tables_that_nothing_names_are_listed(read, model):
    said = refusal(read, OTHER + GAP + DATA + GAP + WELLS, "", model)
    assert "table 1 (rows 1 to 6: 'time' and 'temp'), table 2 (rows 8 to 14: 'conc'" in said
    assert "table=1" in said


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("between", [[], GAP, [("Repeat",)], [(), ("Run", 2)]])
@pytest.mark.parametrize("more", [rows([32, 64, 128], [9.5, 9.75, 9.875]), [(1, 3.5)]])
def test_tables_with_one_header_are_listed(read, form, between, more):
    table = [*DATA, *between, DATA[0], *more]
    assert "There are 2 tables" in refusal(read, table, form=form)
    assert xy(read(table, "table=1", form=form)) == (CONC, RATE)
    assert rows(*xy(read(table, "table=2", form=form))) == more


@pytest.mark.parametrize(
    "table",
    [
        [("Before",), *rows(TIME, TEMP), ("After",), *BARE],
        [*WIDE[1:], (), *BARE],
        [("# t", "v"), *rows(TIME, TEMP), (), ("# c", "r"), *BARE],
    ],
)
@pytest.mark.parametrize("form", ["csv", "space"])
def test_tables_with_no_plain_header(read, table, form):
    assert "There are 2 tables" in refusal(read, table, "x=A; y=B", "a*x", form)
    assert xy(read(table, "table=2", "a*x", form)) == (CONC, RATE)


@pytest.mark.parametrize("form", ["csv", "space"])
def test_a_header_repeated_as_a_comment_parts_tables_only_when_asked(read, form):
    table = [("# t", "v"), *rows(TIME, TEMP), ("# t", "v"), *BARE]
    assert xy(read(table, "", "a*x", form)) == (TIME + CONC, TEMP + RATE)
    assert xy(read(table, "table=2", "a*x", form)) == (CONC, RATE)


def test_a_title_is_no_number_of_a_table(read):
    assert "whole number" in refusal(read, [*DATA, *GAP, *DATA], "table=Mutant")


@pytest.mark.parametrize("table", [SUMMARY + GAP + DATA, DATA + SUMMARY, DATA + GAP + WELLS])
@pytest.mark.parametrize("model", ["slope*x+offset", "linear", "Vm*conc/(K+conc)"])
def test_results_are_not_taken_for_data(read, table, model):
    assert xy(read(table, "", model)) == (CONC, RATE)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("at", [2, 3, 5, 6])
@pytest.mark.parametrize(
    "stray",
    [
        [("oops",)],
        [(), ("oops",)],
        [(), ("oops",), ()],
        [("oops", 3)],
        [(), ("oops", 3)],
        [(3, "oops")],
        [("oops", "oops")],
        [("oops", "again")],
        [("oops", "rate")],
        [("oops",), ("at", 3), ("resumed",)],
    ],
)
def test_a_stray_word_is_not_the_end_of_a_table(read, form, at, stray):
    faulty = [*DATA[:at], *stray, *DATA[at:]]
    for table in (faulty, faulty + GAP + OTHER, OTHER + faulty):
        assert "oops" in refusal(read, table, form=form)


def test_a_stray_word_just_above_the_next_table(read):
    assert "'oops'" in refusal(read, [*DATA, ("oops", 9), *OTHER])


@pytest.mark.parametrize(
    "table",
    [
        [*DATA[:4], (), (), *DATA[4:]],
        [*DATA, (), (None, 5), (None, 6), (None, 7)],
        [*DATA, (), ("Mean", 5.7), ("SD", 2.6), ("n", 6)],
        [*DATA[:4], (), ("# lamp changed", "gain"), *DATA[4:]],
        [("# lamp", "on"), *DATA[:4], ("# lamp", "on"), *DATA[4:]],
        [
            ("id", *DATA[0]),
            *(("a", *r) for r in BARE[:3]),
            ("Day two",),
            *(("b", *r) for r in BARE[3:]),
        ],
        [(*a, None, *b) for a, b in zip(DATA, [*OTHER, ()], strict=True)],
    ],
)
def test_one_table_stays_one(read, table):
    job = read(table)
    assert xy(job) == (CONC, RATE)
    assert "passed over" not in notes(job)


def test_an_x_written_once_for_its_replicates(read):
    standards = [("dose", "od"), *(row for x, y in BARE for row in [(x, y), (None, y)])]
    assert xy(read(OTHER + GAP + standards, "", "od = a*dose")) == (CONC, RATE)


def test_a_parameter_or_quantity_may_be_called_table(read):
    for table in (DATA, DATA + GAP + OTHER):
        assert read(table, "table=2", "rate = a*conc+table").options.fixed == {"table": 2}
        assert read(table, "table=0.5", "rate = a*conc+table").options.fixed == {"table": 0.5}
        assert read(table, "table=2*K").options.derived == {"table": "2*K"}
        assert "table" in read(table, "table=2*Km", "rate = michaelis-menten").options.derived


def test_a_choice_that_cannot_be_met(read):
    assert "There is no table 3" in refusal(read, DATA + OTHER, "table=3")
    assert "only one table" in refusal(read, DATA, "table=2")
    assert "row of table 1" in refusal(read, DATA + OTHER, "table=2; header=1")
    assert "In table 1" in refusal(read, LAYOUTS["faulty neighbour"], "", "temp = a*time")
    assert "Write [conc (mM)]" in refusal(
        read, [*WELLS, ("conc (mM)", "v"), *BARE], "y=v", "a*concn"
    )
    assert "2 tables" in refusal(table_from_selection, [Area(DATA + OTHER)], ReadOptions())


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_command_chooses(saved, capsys, tmp_path):
    grouped = [("lot", "dose", "kill", "sd")]
    grouped += [(lot, x, y, 0.5) for lot in "pq" for x, y in BARE]
    waves = [("day", "level"), *((n, n % 5 + n % 3 / 8) for n in range(30))]
    path, book = saved(DATA + grouped + waves), tmp_path / "fit.xlsx"
    first = printed(capsys, "fit", path, "linear; table=1", "-o", book)
    again = printed(capsys, "rebuild", book, "-o", tmp_path / "again.xlsx")
    assert (again["params"], again["data"]) == (first["params"], first["data"])
    for words, number in [
        (["fit", path, "linear", "--set", "by=lot; sigma=sd"], 2),
        (["fit", path, "linear", "--y", "rate"], 1),
        (["compare", path, "linear", "a*conc^b; b>0"], 1),
        (["periods", path, "--x", "day"], 3),
        (["periods", path, "--set", "table=3"], 3),
    ]:
        assert main(words) == 0
        assert f"Read table {number} of 3" in capsys.readouterr().out


def test_the_fit_command_lists_and_asks_again():
    host = MemoryHost(DATA + OTHER, ["linear", "linear; table=2"])
    job = commands._ask_about_selection(host, "", "", partial(commands.read_job, id))
    assert "There are 2 tables in the selection" in host.told[0]
    assert xy(job) == (TIME, TEMP)


GROWTH = {"b": 0.100955, "K": 0.599027, "r": 12.9843, "tm": 0.500231}


@pytest.mark.parametrize(
    ("file", "model", "right"),
    [
        ("plate-reader.txt", "A1 = b+K/(1+EXP(-r*(Time-tm)))", GROWTH),
        ("plate-reader.xlsx", "A1 = b+K/(1+EXP(-r*(Time-tm)))", GROWTH),
        (
            "potentiostat.dta",
            "Zreal = R0+R1/(1+(2*pi*Freq*tau)^2)",
            {"R0": 100.270, "R1": 999.843, "tau": 0.00200268},
        ),
        ("oscilloscope.csv", "a*EXP(-x/tau); x=D; y=E", {"a": 2.00209, "tau": 0.0400088}),
    ],
)
def test_instrument_files(capsys, file, model, right):
    path = needs.shared_case(file)
    assert printed(capsys, "fit", path, model)["params"] == pytest.approx(right, rel=1e-5)
