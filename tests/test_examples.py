"""The committed examples are what `python -m workbooks.make` makes today, and they are right."""

import re
from pathlib import Path

import numpy as np
import pytest
import reports
from memory_host import MemoryHost
from results import assert_same_results, numbers, sheets_of

import sfa_xl
from sfa_xl.addin._registry import run_command
from workbooks.make import commands, demonstrations, figure1, inputs, solver_sheet, table2, tutorial
from workbooks.make.funnels import fit_file

TOP = Path(__file__).parent.parent
FOLDER = TOP / "workbooks"
MANUAL = (TOP / "docs" / "examples.md").read_text("utf-8")
TUTORIAL = (TOP / "docs" / "tutorial.md").read_text("utf-8")
# The others take thousands of generations.
QUICK = ("Linear", "Asymptote", "BoxBOD", "DanWood", "Misra1a", "Gompertz", "Rat42")
# The spectrum's two peaks may come in either order.
LIKE_TERMS = {"spectrum.xlsx": [(f"{name}1", f"{name}2") for name in ("height", "position", "sd")]}


def first_sheet(path):
    return next(iter(sheets_of(path).values()))


def test_the_inputs_are_those_that_the_seeds_give(tmp_path):
    inputs.write_all(tmp_path)
    made = {path.relative_to(tmp_path) for path in tmp_path.rglob("*.csv")}
    assert {path.relative_to(FOLDER) for path in FOLDER.rglob("*.csv")} - made == {
        Path("boxbod.csv")
    }
    for name in made:
        assert (tmp_path / name).read_text() == (FOLDER / name).read_text(), name


@pytest.mark.parametrize("name", [n for n, each in commands.COMMANDS.items() if each[0] == "fit"])
def test_a_report_has_the_committed_results(name, tmp_path):
    commands.run(name, FOLDER, tmp_path)
    assert_same_results(tmp_path / name, FOLDER / name, LIKE_TERMS.get(name, ()))


def test_the_formula_funnel_has_the_committed_formulas(tmp_path):
    import openpyxl

    name = "formula-funnel.xlsx"
    commands.run(name, FOLDER, tmp_path)
    new, old = (list(openpyxl.load_workbook(f / name).active.values) for f in (tmp_path, FOLDER))
    assert new == old
    assert any("RANDBETWEEN(" in str(cell) for row in old for cell in row)


def test_both_runs_of_the_papers_method_find_boxbod(tmp_path):
    figure1.write(FOLDER, tmp_path / "new.xlsx")
    new, old = first_sheet(tmp_path / "new.xlsx"), first_sheet(FOLDER / "boxbod-paper.xlsx")
    for seed in figure1.SEEDS:
        found = reports.beside(new, f"Seed {seed}")
        assert found[:3] == pytest.approx([reports.A, reports.B, reports.SSE], rel=1e-3)
        assert found[:5] == pytest.approx(reports.beside(old, f"Seed {seed}")[:5])


def test_the_quick_rows_of_table_2(tmp_path):
    models = [model for model in table2.MODELS if model.name in QUICK]
    table2.write(FOLDER, tmp_path / "new.xlsx", models)
    new, old = first_sheet(tmp_path / "new.xlsx"), first_sheet(FOLDER / "table2.xlsx")
    for model in models:
        label = model.name + " *" * model.inferred
        assert reports.beside(new, label) == reports.beside(old, label)


def test_the_gallery_runs_the_same_funnel_as_the_command():
    model = table2.MODELS[0]
    run = table2.runs_of(model, FOLDER)[1]
    options = f"method=paper; seed={table2.SEEDS[1]}; generations={len(run.generations)}"
    last = fit_file(FOLDER / model.file, model.formula, options).generations[-1]
    assert np.array_equal(last.best, run.generations[-1].best)


def test_the_neuron_learns_all_but_xor_and_xnor(tmp_path):
    demonstrations.write_neuron(FOLDER, tmp_path / "new.xlsx")
    new, old = first_sheet(tmp_path / "new.xlsx"), first_sheet(FOLDER / "neuron.xlsx")
    assert numbers(new) == pytest.approx(numbers(old))
    assert reports.beside(old, "AND")[0] == "0 0 0 1"
    for name in demonstrations.FUNCTIONS:
        wanted, _, learned, w1, w2, bias, *_ = reports.beside(old, name)
        given = " ".join(str(int(w1 * p + w2 * q + bias > 0)) for p in (0, 1) for q in (0, 1))
        assert (given == wanted) == (learned == "yes") == (name not in ("XOR", "XNOR"))


def test_the_funnel_inverts_the_matrix(tmp_path):
    demonstrations.write_inverse(FOLDER, tmp_path / "new.xlsx")
    for path in (tmp_path / "new.xlsx", FOLDER / "matrix-inverse.xlsx"):
        given, found = np.reshape(numbers(first_sheet(path))[:8], (2, 2, 2))
        assert given.tolist() == [[2, 1], [1, 3]]
        assert found.ravel() == pytest.approx([0.6, -0.2, -0.2, 0.4], abs=1e-3)


def test_the_worked_examples_recover_what_was_simulated():
    assay = first_sheet(FOLDER / "assay.xlsx")
    *within, beyond = inputs.UNKNOWNS
    for name in within:
        lower, upper = reports.beside(assay, name)[2:4]
        assert lower < inputs.UNKNOWNS[name] < upper
    assert "No solution" in reports.text([reports.beside(assay, beyond)])
    spectrum = first_sheet(FOLDER / "spectrum.xlsx")
    positions = sorted(reports.beside(spectrum, f"position{n}")[0] for n in (1, 2))
    assert positions == pytest.approx([peak[1] for peak in inputs.PEAKS], abs=1.5)
    areas = [reports.beside(spectrum, f"Peak {n}")[2] for n in (1, 2)]
    simulated = [height * sd * np.sqrt(2 * np.pi) for height, _, sd in inputs.PEAKS]
    assert areas == pytest.approx(simulated, rel=0.05)
    plate = sheets_of(FOLDER / "plate.xlsx")["Estimates"]
    found = {row[0]: row[2] for row in plate if row[1] == "ec50"}
    assert found == pytest.approx({name: each[1] for name, each in inputs.PLATE.items()}, rel=0.25)
    ld50, _, lower, upper, *_ = reports.beside(first_sheet(FOLDER / "ld50.xlsx"), "ld50")
    assert lower < inputs.TOXICITY["ld50"] < upper
    assert f"{ld50:.1f} mg/L, with a 95 % interval of {lower:.1f} to {upper:.1f}" in MANUAL


@pytest.mark.parametrize(
    "name", ["assay.xlsx", "spectrum.xlsx", "plate.xlsx", "ld50.xlsx", "table2.xlsx"]
)
def test_simulated_data_is_called_so_at_the_top(name):
    assert "simulated" in reports.text(first_sheet(FOLDER / name)[:3])


def test_the_manual_has_every_workbook_and_its_command():
    assert [path.name for path in FOLDER.glob("[a-z]*.xlsx") if path.name not in MANUAL] == []
    for name, (command, data, model, options) in commands.COMMANDS.items():
        settings = f' --set "{options}"' if options else ""
        assert f'sfa-xl {command} workbooks/{data} "{model}"{settings} -o {name}' in MANUAL
    for options in (demonstrations.NEURON_OPTIONS, demonstrations.INVERSE_OPTIONS):
        assert options in MANUAL


def test_the_solver_sheet_is_what_the_seed_gives_and_is_solved_as_the_manual_says(tmp_path):
    example = FOLDER / "solver-sheet.xlsx"
    solver_sheet.write(FOLDER, tmp_path / "new.xlsx")
    assert sheets_of(tmp_path / "new.xlsx") == sheets_of(example)
    assert "simulated" in reports.text(first_sheet(example)[:3])
    solution = sfa_xl.solve(example)
    assert solution.confirmed and [each.code for each in solution.warnings] == ["formula_break"]
    for cell, truth in zip(solution.params, solver_sheet.TRUTH.values(), strict=True):
        assert abs(solution.params[cell] - truth) < 3 * solution.stderr[cell]


def test_the_examples_stay_small():
    assert sum(path.stat().st_size for path in FOLDER.glob("*.xlsx")) < 800_000


def test_the_tutorials_data_is_what_the_seeds_give_and_is_called_simulated(tmp_path):
    tutorial.write(FOLDER, tmp_path / "new.xlsx")
    sheets = sheets_of(FOLDER / "tutorial.xlsx")
    assert sheets_of(tmp_path / "new.xlsx") == sheets
    assert ["simulated" in rows[0][-1] for rows in sheets.values()] == [True] * 3


def followed(heading):
    """A part of the tutorial on one line, and the workbook after its menu choice and typed text."""
    part = TUTORIAL.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    prose = " ".join(part.split())
    rows = sheets_of(FOLDER / "tutorial.xlsx")[re.match(r"The (\w+) sheet", prose)[1]]
    table = [[None if cell == "" else cell for cell in row[: rows[0].index("")]] for row in rows]
    (model,) = re.findall(r"Models > [^>]+ > ([\w-]+)\*\*", prose)
    (typed,) = re.findall(r"```\n(.*)\n```", part) or [model]
    assert typed.split(";")[0] == model
    host = MemoryHost(table, [typed])
    run_command(f"model:{model}", host)
    assert host.told == []
    return prose, host


def in_view(host):
    return host.read(host.active, 1, 1, 120, 8)


def assert_quoted(prose, *phrases):
    assert [phrase for phrase in phrases if phrase not in prose] == []


def test_the_tutorials_first_fit_and_its_refit():
    prose, host = followed("From two columns to a result")
    report = in_view(host)
    km, _, lower, upper = reports.beside(report, "Km")[:4]
    assert reports.below(report, "Verdict")[0].startswith("Confirmed")
    assert_quoted(
        prose,
        f"is {reports.beside(report, 'Vmax')[0]:.1f} nmol/min. Km",
        f"rate, is {km:.1f} µM",
        f"from {lower:.1f} to {upper:.1f} µM",
        f"R² is {reports.below(report, 'R²')[0]:.3f}",
        f'"{reports.beside(report, "Warning")[0].split(". ")[0]}."',
    )

    typed, label = re.search(r"Type `(.+?)` in the yellow cell beside \*\*(\w+)", prose).groups()
    labels = [cell for (cell,) in host.read("Settings", 1, 1, 40, 1)]
    host.write("Settings", labels.index(label) + 1, 2, [[float(typed)]])
    run_command("refit", host)
    report = in_view(host)
    km, _, lower, upper = reports.beside(report, "Km")[:4]
    assert host.told == []
    assert "Warning" not in reports.text(report)
    assert_quoted(
        prose,
        f"on the sheet {host.active},",
        f"now {reports.beside(report, 'Vmax')[0]:.1f} nmol/min and Km is {km:.1f} µM",
        f"of {lower:.1f} to {upper:.1f} µM",
        "a Vmax of {Vmax:g} and a Km of {Km:g}.".format(**tutorial.ENZYME),
    )


def test_the_tutorials_assay():
    prose, host = followed("An assay")
    report = in_view(host)
    samples = {name: reports.beside(report, name) for name in tutorial.UNKNOWNS}
    flags = {name: flag for name, row in samples.items() if (flag := reports.text([row]))}
    column = reports.below(report, "Recovery (%)")
    recoveries = column[: column.index(None)]
    assert list(flags) == ["Serum D", "Serum E"]
    assert_quoted(
        prose,
        f"Serum B has {samples['Serum B'][1]:.1f} pg/mL, with a CV of {samples['Serum B'][3]:.1f}%",
        *(f'{name} is "{flag.rstrip(".")}"' for name, flag in flags.items()),
        f"less than {reports.below(report, 'Standard')[0]:g} pg/mL",
        f"reads {samples['Serum E'][1]:.0f} pg/mL",
        f"simulated at {tutorial.UNKNOWNS['Serum E']:g},",
        f"from {min(recoveries):.3g} to {max(recoveries):.3g}%",
    )


def test_the_tutorials_comparison():
    prose, host = followed("Is the IC50 different?")
    report = in_view(host)
    control, treated = (reports.beside(report, name)[3] * 1e9 for name in tutorial.LOG_IC50)
    fold, lower, upper = reports.beside(report, "Treated / Control, ec50")[:3]
    f, p = re.search(r"(F\(.*), p = (.*)\.", reports.beside(report, "F test")[0]).groups()
    assert reports.beside(report, "Answer")[0].startswith("Yes")
    assert float(p) < 0.0001
    assert lower < 10 ** (tutorial.LOG_IC50["Treated"] - tutorial.LOG_IC50["Control"]) < upper
    assert_quoted(
        prose,
        f"{control:.3g} nM in the control and {treated:.3g} nM after",
        f"{fold:.2f} times as high, with a 95% interval of {lower:.2f} to {upper:.2f}",
        f"{f} and p < 0.0001",
    )
