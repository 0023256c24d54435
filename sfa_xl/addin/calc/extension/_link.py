"""The pipe to the worker process, which does all the fitting.

Each message is one line of JSON, and each gets one line in reply:

    {"function": name, "arguments": grids}  ->  {"result": grid}
    {"command": name}                       ->  {"result": null}

A running command may reply {"host": method, "arguments": [...]} instead, any number of times,
and is answered with {"result": value} or {"failure": message}. Function calls may come in
between, since writing to a sheet recalculates it.

A request also holds "progress": true, which earlier extensions leave out. Only then may a command
ask for `show_progress` and `end_progress`, or a function send {"status": text}, which gets no
answer, ahead of its result. "formulas": true likewise allows `workbook`, `point` and `confirm`.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

_WHERE = "from the Start menu or a terminal" if os.name == "nt" else "in a terminal"
REMEDY = f"If this happens again, install sfa-xl again, or run 'sfa-xl doctor' {_WHERE}."
NO_CONSOLE_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class WorkerError(Exception):
    """The worker would not start, or it stopped. The message is for the user."""


def _ignore(text: str) -> None:
    pass


class Worker:
    """One process. It exits when its input closes, so it cannot outlive LibreOffice."""

    def __init__(self, launch: dict[str, Any]) -> None:
        # Open for as long as the worker runs. A pipe that nobody reads would fill and block it.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        python = launch["python"]
        try:
            self._process = subprocess.Popen(
                [python, "-P", "-m", "sfa_xl.addin.calc._worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                cwd=Path(python).parent,
                env=_environment(launch["path"]),
                creationflags=NO_CONSOLE_WINDOW,
            )
        except OSError as error:
            self._log.close()
            raise WorkerError(
                f"Python could not be started from {python} ({error.strerror}). If it has moved, "
                "run the set-up program again, or 'sfa-xl addin install --host calc'."
            ) from None

    def is_running(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    def exchange(
        self, message: dict[str, Any], show_status: Callable[[str], None] = _ignore
    ) -> dict[str, Any]:
        """Send one message and wait for the reply."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        line = json.dumps(message).encode("ascii") + b"\n"
        with self._lock:
            try:
                requests.write(line)
                requests.flush()
                reply: dict[str, Any] = json.loads(replies.readline())
                while "status" in reply:
                    with contextlib.suppress(Exception):  # the result has still to be read
                        show_status(reply["status"])
                    reply = json.loads(replies.readline())
            except (OSError, ValueError):
                raise WorkerError(f"The sfa-xl worker stopped{self.stop()}. {REMEDY}") from None
        return reply

    def stop(self) -> str:
        """End the process, and return its last words in brackets, if it had any."""
        if self._log.closed:
            return ""
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                if pipe is not None:
                    pipe.close()
        self.kill()
        self._process.wait()
        with self._log as log:
            log.seek(0)
            lines = log.read().decode("utf-8", "replace").strip().splitlines()
        return f" ({lines[-1][:300]})" if lines else ""


class Link:
    """Starts the worker when it is first needed, and again whenever it has died."""

    def __init__(self, launch: dict[str, Any]) -> None:
        self._launch = launch
        self._worker: Worker | None = None
        self._lock = threading.Lock()

    def call_function(
        self, name: str, arguments: list[Any], show_status: Callable[[str], None] = _ignore
    ) -> Any:
        request = {"function": name, "arguments": arguments, "progress": True}
        return self._begin(request, show_status)[1]["result"]

    def run_command(self, name: str, host: Callable[[str, list[Any]], Any]) -> None:
        worker, message = self._begin({"command": name, "progress": True, "formulas": True})
        while "host" in message:
            try:
                answer = {"result": host(message["host"], message["arguments"])}
            except Exception as error:  # the command has to hear of it, to clean up
                answer = {"failure": str(error) or type(error).__name__}
            message = worker.exchange(answer)

    def stop(self) -> None:
        if self._worker is not None:
            self._worker.stop()

    def kill(self) -> None:
        """From another thread, to make a call that is waiting fail."""
        if self._worker is not None:
            self._worker.kill()

    def _begin(
        self, request: dict[str, Any], show_status: Callable[[str], None] = _ignore
    ) -> tuple[Worker, dict[str, Any]]:
        """Nothing has been changed before the first reply, so a second try is safe."""
        previous, worker = self._worker, self._running()
        try:
            return worker, worker.exchange(request, show_status)
        except WorkerError:
            if worker is not previous:
                raise
        worker = self._running()
        return worker, worker.exchange(request, show_status)

    def _running(self) -> Worker:
        with self._lock:
            if self._worker is None or not self._worker.is_running():
                self.stop()
                self._worker = Worker(self._launch)
            return self._worker


def _environment(path: str) -> dict[str, str]:
    """Ours, without the settings that would point the worker at LibreOffice's libraries."""
    foreign = ("PYTHON", "__PYVENV", "LD_LIBRARY_PATH", "DYLD_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return {**kept, "PYTHONPATH": path} if path else kept
