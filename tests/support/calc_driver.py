"""Drives a real headless LibreOffice Calc with the extension installed in a private profile.

Tests in tests/addin/ use the `calc` and `book` fixtures, and mark themselves with IN_CALC so that
they share one process:

    book.put("A1", [["x", "y"], [1, 109], ...])
    table = book.enter("D1", '=SFA_FIT(B1:B7;A1:A7;"a*x")')
    told = book.command("fit", "a*x")

A book's methods are those of Book in calc_remote.py.
"""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path
from unittest import mock

import needs
import pytest

from sfa_xl.addin import calc as extension
from sfa_xl.addin.calc._install import is_environment

IN_CALC = pytest.mark.xdist_group("calc")
PATIENCE_SECONDS = 180


@contextlib.contextmanager
def private_profile(folder):
    """Keep the user's extensions and the shared ones, which are all root has, under `folder`."""
    places = {"UserInstallation": "user", "UNO_SHARED_PACKAGES": "shared"}
    settings = {key: (folder / sub).as_uri() for key, sub in places.items()}
    # As on a desktop. With a Python environment on the PATH, LibreOffice cannot import uno.
    path = [each for each in os.get_exec_path() if not is_environment(Path(each))]
    with mock.patch.dict(os.environ, settings, PATH=os.pathsep.join(path)):
        yield


@contextlib.contextmanager
def virtual_screen(width, height):
    """For a Calc that is not headless, and so paints its windows."""
    command = [needs.virtual_screen(), "-displayfd", "1", "-screen", "0", f"{width}x{height}x24"]
    with subprocess.Popen([*command, "-nolisten", "tcp"], stdout=subprocess.PIPE) as server:
        try:
            display = f":{int(server.stdout.readline())}"
            with mock.patch.dict(os.environ, DISPLAY=display, SAL_USE_VCLPLUGIN="gen"):
                yield
        finally:
            server.terminate()


def installed_profile(folder):
    needs.libreoffice()
    with private_profile(folder):
        extension.install()
    return folder


@functools.cache
def python_with_uno():
    program = Path(needs.libreoffice()).resolve().parent
    for python in (program / "python", "/usr/bin/python3", sys.executable):
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([python, "-c", "import uno"], capture_output=True, check=True)
            return python
    return needs.unavailable("needs a Python that can import uno (python3-uno)")


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def cpu_ticks(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11])


class Calc:
    def __init__(self, profile, cwd=None, headless=True):
        pipe = f"sfa-xl-{uuid.uuid4().hex}"
        flags = ["--norestore", "--nologo", "--nodefault", "--nolockcheck"]
        flags += [f"--accept=pipe,name={pipe};urp;", *(["--headless"] if headless else [])]
        python = python_with_uno()
        with private_profile(profile), mock.patch.dict(os.environ, LC_ALL="C.UTF-8"):
            self._office = subprocess.Popen(
                [needs.libreoffice(), *flags], cwd=cwd, start_new_session=True
            )
        self._remote = subprocess.Popen(
            [python, Path(__file__).with_name("calc_remote.py"), pipe],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def call(self, book, method, *arguments):
        print(
            json.dumps([book, method, arguments], default=str), file=self._remote.stdin, flush=True
        )
        watchdog = threading.Timer(PATIENCE_SECONDS, self._remote.kill)
        watchdog.start()
        try:
            line = self._remote.stdout.readline()
        finally:
            watchdog.cancel()
        assert line, f"LibreOffice did not answer {method}"
        reply = json.loads(line)
        assert "failure" not in reply, reply["failure"]
        return reply["result"]

    def open(self, path=None, password=None):
        """A document from a file, or a new one."""
        return Book(self, self.call(None, "open", path, password))

    def processes(self, word):
        """The live processes that this LibreOffice started, with `word` in their command line."""
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                pid = int(entry.name)
                if os.getsid(pid) == self._office.pid and word in (entry / "cmdline").read_text():
                    found.append(pid)
        return found

    def workers(self):
        return self.processes("sfa_xl.addin.calc._worker")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._office.pid, signal.SIGKILL)
        self._office.wait()
        self._remote.kill()
        self._remote.communicate()


class Book:
    def __init__(self, calc, number):
        self._call = functools.partial(calc.call, number)

    def __getattr__(self, method):
        return functools.partial(self._call, method)
