"""The process that Calc's extension talks to. extension/_link.py describes the messages."""

import datetime as dt
import json
import os
import queue
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from sfa_xl.addin._registry import call_function, run_command
from sfa_xl.addin.calc._spelling import excel_address, with_plain_lists, with_sheet_names
from sfa_xl.base import SfaError
from sfa_xl.data import Area, Book, CellError, Grid, read_book

Message = dict[str, Any]
_EDITABLE = "Make sure that the document can be edited, and try again."
_FAILURES = {
    "workbook": (
        "copy the document to read its formulas",
        "Make sure that the folder for temporary files has room, and try again.",
    )
}


class Pipe:
    def __init__(self, requests: BinaryIO, replies: BinaryIO) -> None:
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._replies = replies
        threading.Thread(target=self._listen, args=(requests,), daemon=True).start()

    def send(self, message: Message) -> None:
        self._replies.write(json.dumps(message, default=_encoded).encode("ascii") + b"\n")
        self._replies.flush()

    def serve(self) -> Message:
        """Answer requests, until a message comes that is itself an answer."""
        while True:
            message: Message = json.loads(self._lines.get(), object_hook=_decoded)
            if "function" in message:
                self.send({"result": self._calculate(message)})
            elif "command" in message:
                run_command(message["command"], CalcHost(self, message))
                self.send({"result": None})
            else:
                return message

    def _calculate(self, request: Message) -> Grid:
        def show_status(text: str) -> None:
            if request.get("progress"):
                self.send({"status": text})

        return call_function(request["function"], request["arguments"], None, show_status)

    def _listen(self, requests: BinaryIO) -> None:
        for line in requests:
            self._lines.put(line)
        # LibreOffice has gone, however it ended. Do not finish a fit that nobody will read.
        os._exit(0)


class CalcHost:
    """The Host protocol. Each method is carried out by its namesake in extension/_document.py."""

    def __init__(self, pipe: Pipe, request: Message) -> None:
        self._pipe = pipe
        self._can_cancel, self._has_formulas = request.get("progress"), request.get("formulas")

    def describe(self) -> str:
        return str(self._call("describe"))

    def selection(self) -> Sequence[Area]:
        return [Area(**area) for area in self._call("selection")]

    def ask(self, prompt: str, default: str = "") -> str | None:
        answer: str | None = self._call("ask", prompt, default)
        return answer

    def point(self, prompt: str, default: str = "") -> str | None:
        answer: str | None = self._call("point", prompt, default)
        return None if answer is None else excel_address(answer)

    def confirm(self, question: str) -> bool:
        return bool(self._call("confirm", question))

    def tell(self, message: str) -> None:
        self._call("tell", message)

    def show_status(self, text: str) -> None:
        self._call("show_status", text)

    @contextmanager
    def cancellable(self) -> Iterator[Callable[[str], bool]]:
        if not self._can_cancel:  # an earlier extension
            yield lambda text: bool(self._call("show_status", text))
            return
        try:
            yield lambda text: bool(self._call("show_progress", text))
        finally:
            self._call("end_progress")

    @contextmanager
    def working(self) -> Iterator[None]:
        self._call("pause")
        try:
            yield
        finally:
            self._call("resume")

    def sheet_names(self) -> Sequence[str]:
        return list(self._call("sheet_names"))

    def active_sheet(self) -> str:
        return str(self._call("active_sheet"))

    def activate(self, sheet: str) -> None:
        self._call("activate", sheet)

    def import_sheets(self, book: Path) -> None:
        self._call("import_sheets", str(book.resolve()))

    def workbook(self) -> Book:
        """Its numbers have the 15 digits that Calc stores. `read` gives them all."""
        if not self._has_formulas:
            raise SfaError(
                "The add-in in LibreOffice is older than sfa-xl, and cannot do this. Close "
                "LibreOffice and install the add-in again: run the set-up program, or "
                "'sfa-xl addin install --host calc'."
            )
        with tempfile.TemporaryDirectory(prefix="sfa-xl-", ignore_cleanup_errors=True) as folder:
            copy = Path(folder, "copy.xlsx")
            book = read_book(copy, self._call("workbook", str(copy)))
        book = with_plain_lists(with_sheet_names(book, self.sheet_names()))
        return replace(book, active=self.active_sheet())

    def read(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Grid:
        return list(self._call("read", sheet, row, column, rows, columns))

    def write(self, sheet: str, row: int, column: int, cells: Grid) -> None:
        self._call("write", sheet, row, column, cells)

    def write_formula(
        self, sheet: str, row: int, column: int, rows: int, columns: int, formula: str
    ) -> None:
        self._call("write_formula", sheet, row, column, rows, columns, formula)

    def _call(self, method: str, *arguments: object) -> Any:
        self._pipe.send({"host": method, "arguments": arguments})
        answer = self._pipe.serve()
        if "failure" in answer:
            action, remedy = _FAILURES.get(method, (method.replace("_", " "), _EDITABLE))
            raise SfaError(f"Calc could not {action}: {answer['failure'].rstrip('.')}. {remedy}")
        return answer["result"]


def _encoded(cell: object) -> Message:
    if isinstance(cell, CellError):
        return {"error": cell.code}
    raise TypeError(f"a {type(cell).__name__} cannot be sent to Calc")


def _decoded(value: Message) -> object:
    if "error" in value:
        return CellError(value["error"])
    return dt.datetime.fromisoformat(value["date"]) if "date" in value else value


def main() -> None:
    # Take the pipes for ourselves. A library that prints would garble the replies, and on Windows
    # loading a DLL can wait for ever on a standard input that another thread is reading.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    Pipe(requests, replies).serve()


if __name__ == "__main__":
    main()
