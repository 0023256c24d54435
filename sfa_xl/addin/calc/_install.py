"""Adding, removing and checking the extension, with LibreOffice's own unopkg."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from sfa_xl.addin._doctor import (
    PATIENCE_SECONDS,
    Check,
    registry_values,
    reinstall_addin,
    reinstall_sfa_xl,
    run_program,
)
from sfa_xl.addin.calc._build import IDENTIFIER, build, launch, version
from sfa_xl.addin.calc.extension._link import Link, WorkerError
from sfa_xl.base import SfaError

_NOT_FOUND = "Install LibreOffice, or put its 'program' folder on the PATH."
_NEEDS_PYTHON = (
    "LibreOffice needs its Python support: on Debian and Ubuntu install python3-uno, "
    "and on Fedora libreoffice-pyuno."
)
_OTHER_TERMINAL = (
    "Start LibreOffice from the desktop, not from this terminal: with a Python environment "
    "active, it cannot load any Python extension."
)
_UNOPKG_SECONDS = 180  # on its first run it makes the user's whole profile


def install() -> str:
    unopkg = find_unopkg()
    if unopkg is not None and _find_python_loader(unopkg) is None:
        raise SfaError(_NEEDS_PYTHON)
    with tempfile.TemporaryDirectory() as folder:
        extension = Path(folder) / "sfa-xl.oxt"
        build(extension)
        _unopkg("add", "--force", str(extension))
    audience = (
        " As root, that is for every user of this computer, so they must be able to run that "
        "Python. To install it for one user, run the command as that user."
        if _is_root()
        else ""
    )
    caution = f" {_OTHER_TERMINAL}" if unopkg and path_misleads(unopkg) else ""
    return (
        f"Installed the sfa-xl extension in LibreOffice, running on {sys.executable}.{audience} "
        f"Start Calc (restart it, if it is open) and choose sfa-xl > Example.{caution}"
    )


def uninstall() -> str:
    if find_unopkg() is None or _listing() is None:
        return "The sfa-xl extension is not installed in LibreOffice, so nothing was removed."
    _unopkg("remove", IDENTIFIER)
    return "Removed the sfa-xl extension from LibreOffice."


def runs_this_python() -> bool:
    """Whether LibreOffice has the extension that this Python would build."""
    return find_unopkg() is not None and _is_current(_listing() or "")


def _is_current(entry: str) -> bool:
    return f"Version: {version()}" in entry


def _listing() -> str | None:
    """What unopkg says about the extension, or None if it is not installed."""
    entries = re.split(r"^Identifier: ", _unopkg("list"), flags=re.MULTILINE)
    return next((entry for entry in entries if entry.split()[:1] == [IDENTIFIER]), None)


def find_unopkg() -> Path | None:
    # On Windows unopkg.com is the one that writes to a console.
    names = ("unopkg.com", "unopkg.exe") if sys.platform == "win32" else ("unopkg",)
    candidates = (folder / name for folder in _program_folders() for name in names)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _find_python_loader(unopkg: Path) -> Path | None:
    """The script with which LibreOffice loads Python extensions. On a Mac it is in Resources."""
    places = (unopkg.parent, unopkg.parent.parent / "Resources")
    return next((found for place in places for found in place.glob("pythonloader.py")), None)


def path_misleads(unopkg: Path) -> bool:
    """A Linux distribution's LibreOffice looks for its `uno` module by the PATH's first python3."""
    python = shutil.which("python3")
    if sys.platform != "linux" or python is None or (unopkg.parent / "python").exists():
        return False
    return is_environment(Path(python).parent)


def is_environment(scripts: Path) -> bool:
    try:
        return any((scripts.parent / mark).exists() for mark in ("pyvenv.cfg", "conda-meta"))
    except OSError:  # the PATH may hold another user's folders
        return False


def _program_folders() -> Iterator[Path]:
    for name in ("soffice", "libreoffice", "unopkg"):
        if found := shutil.which(name):
            yield Path(found).resolve().parent
    yield from map(Path, registry_values(r"SOFTWARE\LibreOffice\UNO\InstallPath"))
    for variable in ("PROGRAMW6432", "PROGRAMFILES", "PROGRAMFILES(X86)"):
        if variable in os.environ:
            yield from sorted(Path(os.environ[variable]).glob("LibreOffice*/program"), reverse=True)
    for root in (Path("/"), Path.home()):
        yield root / "Applications/LibreOffice.app/Contents/MacOS"
    yield from sorted(Path("/opt").glob("libreoffice*/program"), reverse=True)


def _is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


def _unopkg(verb: str, *arguments: str) -> str:
    program = find_unopkg()
    if program is None:
        raise SfaError(f"LibreOffice was not found. {_NOT_FOUND}")
    # unopkg gives root no extensions of its own, only those shared by all users.
    command = [str(program), verb, *(["--shared"] if _is_root() else []), *arguments]
    try:
        status, printed = run_program(command, _UNOPKG_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SfaError(f"{program} did not run ({error}). Close LibreOffice and retry.") from None
    # Some versions write UTF-16 on Windows. The words that matter here are ASCII either way.
    output = printed.replace(b"\0", b"").decode("utf-8", "replace")
    if status != 0:
        raise SfaError(_refusal(verb, output))
    return output


def _refusal(verb: str, output: str) -> str:
    said = " ".join(output.split())[:400]
    if "lock file" in said or "already running" in said:
        return (
            "LibreOffice is running, or did not close cleanly. Close all its windows (or start it "
            f"and close it again), then retry. It said: {said}"
        )
    return f"LibreOffice could not {verb} the extension. Close it and retry. It said: {said}"


# What `sfa-xl doctor` checks


def checks() -> Iterator[Check]:
    unopkg = find_unopkg()
    if unopkg is None:
        yield Check("LibreOffice", None, "not found", _NOT_FOUND)
        return
    yield Check("LibreOffice", True, str(unopkg.parent))
    loader = _find_python_loader(unopkg)
    yield Check("LibreOffice's Python", bool(loader), str(loader or "missing"), _NEEDS_PYTHON)
    if path_misleads(unopkg):
        yield Check("Starting LibreOffice", None, _OTHER_TERMINAL)
    yield _extension_check()
    yield _worker_check()


def _extension_check() -> Check:
    name, remedy = "Calc extension", reinstall_addin("LibreOffice", " --host calc")
    try:
        entry = _listing()
    except SfaError as error:
        return Check(name, False, "could not be listed", str(error))
    if entry is None:
        return Check(name, False, "not installed", remedy)
    if "is registered: no" in entry:
        return Check(name, False, "installed, but disabled", remedy)
    if not _is_current(entry):
        return Check(
            name, False, "made by another version of sfa-xl, or for another Python", remedy
        )
    return Check(name, True, f"installed for {sys.executable}")


def _worker_check() -> Check:
    """Start a worker as Calc would, and fit a line through it."""
    link = Link(launch())
    limit = threading.Timer(PATIENCE_SECONDS, link.kill)
    limit.start()
    try:
        answer = link.call_function("SFA_FIT", [[[2], [4], [6]], [[1], [2], [3]], [["a*x"]]])
    except WorkerError as error:
        answer = [[str(error)]]
    finally:
        limit.cancel()
        link.stop()
    passed = len(answer) > 1 and abs(answer[1][1] - 2) < 1e-9
    detail = "started, and fitted a line" if passed else str(answer[0][0])
    return Check("Calc worker", passed, detail, reinstall_sfa_xl())
