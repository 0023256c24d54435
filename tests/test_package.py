"""The package as installed, what importing it loads, its layers, and its public names."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.util import resolve_name

import needs
import pytest

import sfa_xl

PACKAGE = needs.ROOT / "sfa_xl"
PUBLIC = {"fit", "compare", "minimize", "Fit", "GroupFits", "Comparison", "Optimum", "SfaError"}
PUBLIC |= {"solve", "Solution"}
LAYERS = [
    "base",
    "formula",
    "models",
    "data",
    "search",
    "options",
    "inference",
    "fitting",
    "groups",
    "comparison",
    "periods",
    "cells",
    "report",
    "api",
    "addin",
    "cli",
]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def run(*command, cwd, **environment):
    # A variable such as GIT_DIR, set in a hook, would point git at the checkout.
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=inherited | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments, cwd):
    run(sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments, *OFFLINE, cwd=cwd)


def as_wheel(source):
    pip("wheel", ".", "--wheel-dir", source.parent, cwd=source)
    (wheel,) = source.parent.glob("sfa_xl-*-py3-none-any.whl")
    return wheel


def as_git_url(source):
    if shutil.which("git") is None:
        needs.unavailable("needs git on the PATH")
    settings = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "All"]):
        run("git", *settings, *step, cwd=source)
    return f"git+{source.as_uri()}"


def files_in(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in found if path.is_file()}


@pytest.mark.parametrize("packed", [as_wheel, as_git_url])
def test_it_works_installed_outside_the_checkout(packed, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    for folder in ("sfa_xl", "vba_shim"):
        shutil.copytree(
            needs.ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(needs.ROOT / name, source)
    pip("install", packed(source), "--target", target, "--no-compile", cwd=tmp_path)
    shim = {f"addin/excel/vba_shim/{name}" for name in files_in(source / "vba_shim")}
    assert files_in(target / "sfa_xl") == files_in(source / "sfa_xl") | shim
    assert [path.stem for path in target.glob("*/sfa-xl*")] == ["sfa-xl"]

    (tmp_path / "data.csv").write_text("x,y\n1,2\n2,3\n6,4.5\n10,5\n")
    script = """
import sfa_xl.cli as cli
assert cli.main(["fit", "data.csv", "michaelis-menten", "-o", "fit.xlsx", "--json"]) == 0
assert cli.main(["addin", "build", "--host", "excel", "-o", "sfa.xlam"]) == 0
assert cli.main(["addin", "build", "--host", "calc", "-o", "sfa.oxt"]) == 0
print(cli.__file__)
"""
    output = run(sys.executable, "-c", script, cwd=tmp_path, PYTHONPATH=str(target))
    assert output.splitlines()[-1] == str(target / "sfa_xl" / "cli" / "__init__.py")
    result, _ = json.JSONDecoder().raw_decode(output)
    assert list(result["params"].values()) == pytest.approx([6, 2])
    assert all(zipfile.is_zipfile(tmp_path / name) for name in ("fit.xlsx", "sfa.xlam", "sfa.oxt"))


def test_importing_it_loads_no_heavy_library():
    loaded = run(sys.executable, "-c", "import sfa_xl, sys; print(*sys.modules)", cwd=needs.ROOT)
    assert "sfa_xl.formula" in loaded.split()
    assert {"xlwings", "openpyxl", "scipy.stats", "pandas"}.isdisjoint(loaded.split())


def layer(module):
    part = module.split(".")[1]
    return LAYERS.index({"__init__": "api", "__main__": "cli"}.get(part, part))


def imports_in(tree, package):
    """Each module of ours that is imported, inside a function too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("sfa_xl."))


def test_imports_point_one_way():
    backward = set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(needs.ROOT).with_suffix("").parts)
        for imported in imports_in(ast.parse(path.read_bytes()), module.rpartition(".")[0]):
            if layer(imported) > layer(module):
                backward.add(f"{module} imports {imported}")
    assert not backward


def test_the_public_names_are_exactly_those_in_the_manual():
    assert set(sfa_xl.__all__) == {*PUBLIC, "__version__"}
    assert {name for name in vars(sfa_xl) if name[0] != "_"} - set(LAYERS) == PUBLIC
    manual = (needs.ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`sfa_xl\.(\w+)", manual)) == set(sfa_xl.__all__)
    members = {name for name in dir(sfa_xl.Fit) if name[0] != "_"}
    assert members <= set(re.findall(r"`(\w+)", manual))


def test_every_other_module_is_private_or_says_that_it_is_internal():
    assert not list(PACKAGE.rglob("[!_]*.py"))
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
    for path in PACKAGE.glob("*/**/__init__.py"):
        assert path.read_text(encoding="utf-8").startswith('"""Internal:'), path


def test_each_folder_says_what_its_files_do():
    for path in PACKAGE.glob("*/**/__init__.py"):
        named = re.findall(r"\w+", ast.get_docstring(ast.parse(path.read_bytes())))
        assert {each.stem for each in path.parent.glob("_[!_]*.py")} <= set(named), path


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    manual = (needs.ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", manual)), {})
    assert "213.8" in capsys.readouterr().out
    assert zipfile.is_zipfile(tmp_path / "fit.xlsx")
