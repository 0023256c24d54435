"""The Windows stage, which runs only when asked: pytest tests/windows --wine"""

import pytest
from wine import Wine


def pytest_addoption(parser):
    parser.addoption("--wine", action="store_true", help="run the Windows stage, under Wine")


@pytest.fixture(scope="module")
def windows(request, tmp_path_factory):
    """Each module gets a prefix of its own, with no Python in it."""
    if not request.config.getoption("--wine", default=False):
        pytest.skip("the Windows stage takes minutes; run it with: pytest tests/windows --wine")
    prefix = Wine(tmp_path_factory.mktemp("wine"))
    try:
        prefix.boot()
        yield prefix
    finally:
        prefix.shut_down()
    assert prefix.left_running("") == []
