"""Builds the Windows set-up program, on Linux: python installer/build.py -o sfa-xl-setup.exe"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from register import WRITTEN_HERE
from windows_python import ROOT, BuildError, assemble, run

HERE = Path(__file__).resolve().parent
_TOOLS = {
    "makensis": "On Debian or Ubuntu, run 'sudo apt-get install nsis'.",
    "micromamba": "It fetches Python for Windows; mamba's own manual says how to install it.",
}
_EXAMPLE = ROOT / "workbooks" / "boxbod.xlsx"
_TUTORIAL = ROOT / "workbooks" / "tutorial.xlsx"
_MANIFEST = "sfa-xl-files.txt"  # setup.nsi removes a Python by this list


def build(output: Path) -> None:
    for tool, remedy in _TOOLS.items():
        if shutil.which(tool) is None:
            raise BuildError(f"{tool} is not on the PATH. {remedy}")
    if output.suffix.lower() != ".exe" or output.is_dir() or not output.parent.is_dir():
        raise BuildError(f"Cannot write {output}. Name an .exe file in a folder that exists.")
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "python")
        packages = assemble(python, Path(folder))
        [version] = (package.version for package in packages if package.name == "sfa-xl")
        pack(python, version, output)


def pack(python: Path, version: str, output: Path) -> None:
    """Wrap an assembled Python. An earlier program at `output` is kept unless this succeeds."""
    shutil.copyfile(HERE / "register.py", python / "register.py")
    paths = sorted(python.rglob("*"), reverse=True)  # a folder after all that it holds
    lines = [
        str(path.relative_to(python)).replace("/", "\\") + "\\" * path.is_dir() for path in paths
    ]
    with tempfile.TemporaryDirectory() as folder:
        manifest, program = Path(folder, _MANIFEST), Path(folder, "sfa-xl-setup.exe")
        manifest.write_text("\n".join([*WRITTEN_HERE, *lines, ""]), "utf-16-le", newline="\r\n")
        settings = {
            "VERSION": version,
            "PYTHON": python,
            "MANIFEST_FILE": manifest,
            "EXAMPLE_FILE": _EXAMPLE,
            "TUTORIAL_FILE": _TUTORIAL,
            "KILOBYTES": sum(path.stat().st_size for path in paths) // 1024,
            "OUTPUT": program,
        }
        defines = (f"-D{name}={value}" for name, value in settings.items())
        run("makensis", "-V2", "-WX", *defines, HERE / "setup.nsi")
        shutil.copyfile(program, output)


def main() -> int:
    parser = argparse.ArgumentParser(description="Build the Windows set-up program, on Linux.")
    parser.add_argument("-o", "--output", type=Path, default=Path("sfa-xl-setup.exe"))
    output = parser.parse_args().output
    try:
        build(output)
    except (BuildError, OSError) as error:
        print(f"build.py: {error}", file=sys.stderr)
        return 1
    print(f"Wrote {output}: {output.stat().st_size / 1e6:.0f} MB, unsigned.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
