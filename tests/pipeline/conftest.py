import pytest
from stand_ins import stand_in_steps


@pytest.fixture
def steps(monkeypatch):
    return stand_in_steps(monkeypatch)
