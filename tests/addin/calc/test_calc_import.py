"""What has to survive when Calc copies a report's sheets into the user's document."""

import re
import zipfile

import calc_driver
import libreoffice
import openpyxl
from reports import MODEL, X, Y

pytestmark = calc_driver.IN_CALC


def test_error_bars_refer_to_their_own_sheet(book, tmp_path):
    book.put("A8", [[x, y + 5] for x, y in zip(X, Y, strict=True)])
    book.add_sheet("Fit")
    book.select("A1:B13")
    assert book.command("fit", f"{MODEL}; error_bars=sem") == ""
    book.save(path := tmp_path / "saved.ods")
    with zipfile.ZipFile(path) as saved:
        charts = "".join(saved.read(n).decode() for n in saved.namelist() if "/content.xml" in n)
    (cells,) = set(re.findall(r'error-upper-range="&apos;Fit \(2\)&apos;\.(\w+):', charts))
    assert book.get(f"Fit (2).{cells}") == [[2.5]]


def test_the_printed_document_has_the_users_sheet_and_not_those_of_the_search(book, tmp_path):
    book.select("A1:B7")
    assert book.command("fit", MODEL) == ""
    book.save(path := tmp_path / "saved.ods")
    (pdf,) = libreoffice.convert([path], tmp_path, "pdf")
    # One for the data, two for Fit, and one each for Data and Settings, which may need two.
    assert 5 <= len(re.findall(rb"/Type\s*/Page\b", pdf.read_bytes())) <= 6


def test_the_steps_sheet_shows_six_digits_and_keeps_them_all(book, tmp_path):
    book.select("A1:B7")
    assert book.command("new_funnel", MODEL) == book.command("step") == ""
    book.save(path := tmp_path / "saved.xlsx")
    rows = openpyxl.load_workbook(path)["Steps"].iter_rows(min_row=3, min_col=4)
    figures = [cell for row in rows for cell in row if isinstance(cell.value, float)]
    assert {cell.number_format for cell in figures} == {"0.00000E+00"}
    assert any(float(f"{cell.value:.12g}") != cell.value for cell in figures)
