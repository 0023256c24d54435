import pytest
from lab import Lab


@pytest.fixture
def lab(tmp_path, capsys):
    return Lab(tmp_path, capsys)
