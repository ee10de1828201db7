import pytest

from pyomo_decomp.blocks.proximal import ProximalStack


@pytest.fixture(autouse=True)
def small_stacks(monkeypatch):
    """So that a small model has work for two workers."""
    monkeypatch.setattr(ProximalStack, "COLUMNS", 1000)
