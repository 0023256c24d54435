"""A new Wine prefix, in which Windows programs are run with time limits.

Wine is not Windows: it is another implementation of the same interfaces. Each gap that matters in
Debian 12's Wine 8.0 is named here, beside the way round it.
"""

import contextlib
import os
import select
import subprocess
import time
from pathlib import Path

import needs
import pytest

# Western Europe's code page turns the first name into Lukasz, and the second into ?????.
USER = "Łukasz Νίκος"
USER_SCRIPT = needs.ROOT / "tests/support/windows_user.py"

# Rust programs, python-calamine among them, draw random bytes from a library that Wine lacks.
RANDOM_BYTES = """
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) {
    return RtlGenRandom(bytes, count);
}
"""
# The first program to need a desktop starts one, which then holds that program's pipes open.
DESKTOP = """
#include <stdio.h>
#include <windows.h>
int main(void) { GetDesktopWindow(); puts("ready"); fflush(stdout); getchar(); }
"""
SETTINGS = (
    # A crash must end the program, not wait in a debugger.
    (r"HKLM\Software\Microsoft\Windows NT\CurrentVersion\AeDebug", "Debugger", ""),
    # Windows can then be made with no screen.
    (r"HKCU\Software\Wine\Drivers", "Graphics", "null"),
)


class Wine:
    def __init__(self, folder):
        self.program, self.server = needs.wine()
        self.folder = folder
        self.drive = folder / "drive_c"
        self.home = self.drive / "users" / USER
        self.environment = {
            # A machine may need these to steer OpenBLAS round a fault of its processor.
            **{name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")},
            "PATH": os.environ["PATH"],
            "HOME": str(folder),  # so that no shortcut or link reaches the real one
            "USER": USER,
            "LC_ALL": "C.UTF-8",
            "WINEPREFIX": str(folder),
            "WINEARCH": "win64",
            "WINEDEBUG": "-all",
            # Wine's C library lacks functions that NumPy calls; Python brings Microsoft's.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml,winemenubuilder.exe=",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def boot(self):
        self.check("wineboot", "--init")
        self.check("winecfg", "-v", "win10")
        for key, name, value in SETTINGS:
            self.check("reg", "add", key, "/v", name, "/d", value, "/f")
        self.compile(RANDOM_BYTES, self.drive / "windows/system32/bcryptprimitives.dll", "-shared")
        self.compile(DESKTOP, self.drive / "desktop.exe")
        self._tell_server("--wait")  # COM does not start until the first boot has ended
        self.desktop = self.start(self.drive / "desktop.exe")
        assert select.select([self.desktop.stdout], [], [], 60)[0], "Wine's desktop did not start"

    def shut_down(self):
        self._tell_server("--kill")
        self._tell_server("--wait")

    def compile(self, source, target, *flags):
        command = [needs.windows_compiler(), *flags, "-o", target, "-x", "c", "-"]
        subprocess.run(command, input=source, text=True, check=True, timeout=120)

    def path(self, path):
        """As Windows programs know it."""
        inside = path.is_relative_to(self.drive)
        full = f"C:/{path.relative_to(self.drive)}" if inside else f"Z:{path}"
        return full.replace("/", "\\")

    def start(self, *command, cwd=None, **variables):
        # Python cannot print to a file that Wine did not open, so this has to be a pipe.
        return subprocess.Popen(
            [self.program, *(self.path(w) if isinstance(w, Path) else w for w in command)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=cwd or self.folder,
            env=self.environment | variables,
        )

    def run(self, *command, seconds=180, **settings):
        """The exit status, and what was printed."""
        with self.start(*command, **settings) as process:
            process.stdin.close()
            deadline, printed = time.monotonic() + seconds, b""
            # Wine's services may inherit the pipe and outlive the program, so its end is no sign.
            while time.monotonic() < deadline:
                ended = process.poll() is not None
                ready = select.select([process.stdout], [], [], 0.05)[0]
                chunk = os.read(process.stdout.fileno(), 2**16) if ready else b""
                printed += chunk
                if ended and not chunk:
                    return process.returncode, printed.decode("cp1252", "replace")
                time.sleep(0 if chunk else 0.05)
            process.kill()
        pytest.fail(f"{command} did not end in {seconds} s. It had printed: {printed[-4000:]}")

    def check(self, *command, **settings):
        status, printed = self.run(*command, **settings)
        assert status == 0, printed
        return printed

    def processes(self):
        """The command lines of all that is running in this prefix."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if f"WINEPREFIX={self.folder}\0".encode() in (process / "environ").read_bytes():
                    line = (process / "cmdline").read_bytes().decode(errors="replace")
                    found.append(line.replace("\0", " ").strip())
        return found

    def left_running(self, name, seconds=15):
        """Those with this in their command line, after they have had time to end."""
        deadline = time.monotonic() + seconds
        while (left := [line for line in self.processes() if name in line]) and (
            time.monotonic() < deadline
        ):
            time.sleep(0.2)
        return left

    def _tell_server(self, flag):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run([self.server, flag], env=self.environment, check=False, timeout=120, **quiet)
