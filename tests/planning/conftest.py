import pytest

from tests.support.planning import Planner


@pytest.fixture
def plan(capsys):
    return Planner(capsys)
