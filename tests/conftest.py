"""Tests marked `also_plain` run twice: as users run them, and with every shortcut off."""

from contextlib import nullcontext

import pytest

from pkf._replaceable import without


def pytest_generate_tests(metafunc):
    marked = metafunc.definition.get_closest_marker
    if marked("also_plain") and not marked("long"):
        metafunc.parametrize("way", ["quick", "plain"], indirect=True)


@pytest.fixture(autouse=True)
def way(request):
    with without() if getattr(request, "param", None) == "plain" else nullcontext():
        yield
