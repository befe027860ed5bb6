import math
import sys
from collections import defaultdict

import pytest
from standin import Machine

from gpupricer.backends import choice
from gpupricer.backends.cuda import device


@pytest.fixture(autouse=True)
def _forget_devices(monkeypatch):
    monkeypatch.setattr(device, "_records", {})
    monkeypatch.setattr(device, "_absence", [])
    monkeypatch.setattr(choice, "_forgone", defaultdict(float))


@pytest.fixture
def started(monkeypatch):
    """As in a process that has done so much work that "auto" no longer counts what starting a GPU costs."""
    monkeypatch.setattr(choice, "_LOADING", -math.inf)


@pytest.fixture
def machine(monkeypatch):
    """Puts the stand-in in the place of CuPy."""
    machine = Machine()
    monkeypatch.setitem(sys.modules, "cupy", machine.cupy)
    monkeypatch.setitem(sys.modules, "cupy.cuda", machine.cupy.cuda)
    return machine


@pytest.fixture(params=["forward", "reversed", pytest.param("hardware", marks=pytest.mark.gpu)])
def cupy(request):
    """The stand-in in each thread order, and the real thing where there is a device."""
    if request.param != "hardware":
        machine = request.getfixturevalue("machine")
        machine.reverse_threads = request.param == "reversed"
        return machine.cupy
    try:
        return device.find_device()[0]
    except device.NoDevice as error:
        pytest.skip(str(error))
