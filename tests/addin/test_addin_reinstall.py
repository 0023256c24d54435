"""The advice on installing again suits the way in which sfa-xl was installed."""

import json
import re
import shlex
from types import SimpleNamespace

import needs
import pytest

from sfa_xl.addin import _doctor
from sfa_xl.addin._doctor import reinstall_addin, reinstall_dependency, reinstall_sfa_xl

PYTHON = "/my env/bin/python"
PIP = [PYTHON, "-m", "pip", "install", "--force-reinstall"]
GIT = {"vcs_info": {"vcs": "git", "commit_id": "abc123"}}


@pytest.fixture(autouse=True)
def record(tmp_path, monkeypatch):
    """The direct_url.json of an installed sfa-xl that hides the real one."""
    info = tmp_path / "sfa_xl-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(
        "Name: sfa-xl\nVersion: 1\nRequires-Dist: xlwings-x>1\nRequires-Dist: xlwings<2,>=1\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_doctor, "sys", SimpleNamespace(platform="linux", executable=PYTHON))
    monkeypatch.setattr(_doctor, "find_spec", lambda name: True)
    return info / "direct_url.json"


def command(advice):
    return shlex.split(advice.partition("run: ")[2])


@pytest.mark.parametrize(
    ("name", "details", "flags"),
    [
        ("my checkout é", {"dir_info": {"editable": True}}, ["-e"]),
        ("my folder", {"dir_info": {}}, []),
        ("sfa_xl-1-py3-none-any.whl", {"archive_info": {}}, []),
    ],
)
def test_a_local_source_is_named_while_it_exists(record, tmp_path, name, details, flags):
    source = tmp_path / name
    record.write_text(json.dumps({"url": source.as_uri(), **details}))
    assert command(reinstall_sfa_xl()) == [*PIP, "."]
    source.touch()
    assert command(reinstall_sfa_xl()) == [*PIP, *flags, str(source)]


@pytest.mark.parametrize(
    ("url", "details", "advised"),
    [
        ("https://me:se@cret@h.example/r.git", GIT, "git+https://h.example/r.git@abc123"),
        ("https://secret@h.example:8/r", GIT, "git+https://h.example:8/r@abc123"),
        ("ssh://git@h.example/r", GIT, "git+ssh://git@h.example/r@abc123"),
        ("file:///r", GIT | {"subdirectory": "s"}, "git+file:///r@abc123#subdirectory=s"),
        ("https://h.example/a.whl?token=secret", {}, "https://h.example/a.whl"),
    ],
)
def test_an_address_is_named_without_its_secrets(record, url, details, advised):
    record.write_text(json.dumps({"url": url, **details}))
    assert command(reinstall_sfa_xl()) == [*PIP, advised]


@pytest.mark.parametrize("text", [None, "", "{", "[]", "{}", '{"url": "https://["}'])
def test_an_unknown_source_is_never_replaced_by_the_name(record, text):
    if text is not None:
        record.write_text(text)
    assert "not on PyPI" in reinstall_sfa_xl()
    assert command(reinstall_sfa_xl()) == [*PIP, "."]


def test_a_dependency_keeps_to_its_range():
    assert command(reinstall_dependency("xlwings")) == [*PIP, "xlwings<2,>=1"]
    assert command(reinstall_dependency("pywin32"))[-1].startswith("pywin32>=")
    assert command(reinstall_dependency("other")) == [*PIP, "other"]


def test_a_python_without_pip_uses_uv_or_gets_pip(monkeypatch):
    monkeypatch.setattr(_doctor, "find_spec", lambda name: None)
    monkeypatch.setattr("shutil.which", lambda name: name)
    assert command(reinstall_sfa_xl()) == ["uv", *PIP[2:], ".", "--python", PYTHON]
    monkeypatch.setattr("shutil.which", lambda name: None)
    assert command(reinstall_sfa_xl()) == [PYTHON, "-m", "ensurepip", "&&", *PIP, "."]


def test_the_set_up_programs_users_are_sent_to_no_terminal(record):
    assert "addin install --host calc" in reinstall_addin("LibreOffice", " --host calc")
    record.with_name("INSTALLER").write_text("sfa-xl-setup\n")
    advice = {reinstall_sfa_xl(), reinstall_dependency("xlwings"), reinstall_addin("Excel")}
    assert advice == {"Close Excel and LibreOffice, and run sfa-xl-setup.exe again."}


def test_windows_gets_the_command_prompts_quotes(monkeypatch):
    python = r"C:\Program Files\Python\python.exe"
    monkeypatch.setattr(_doctor, "sys", SimpleNamespace(platform="win32", executable=python))
    assert reinstall_dependency("xlwings").endswith(
        f'Command Prompt: "{python}" -m pip install --force-reinstall "xlwings<2,>=1"'
    )


def test_no_message_or_page_installs_sfa_xl_by_name():
    by_name = re.compile(
        r"""(pipx?|uv tool) install( -\S+)* ["']?sfa[-_]xl(?![\w/-])|sfa[-_]xl\["""
    )
    patterns = ("README.md", "docs/*.md", "sfa_xl/**/*.py")
    paths = [path for pattern in patterns for path in needs.ROOT.glob(pattern)]
    assert [path.name for path in paths if by_name.search(path.read_text("utf-8"))] == []
