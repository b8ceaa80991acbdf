from functools import partial

import pytest

from tests.readers.support import Analysis


@pytest.fixture
def analyze(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return partial(Analysis, capsys)
