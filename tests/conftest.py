import gc

import pytest
from hypothesis import settings
from matplotlib.figure import Figure

from linklevel.adaptation import curves
from linklevel.link import draw
from linklevel.metrics import calibration, drive, population
from linklevel.study.allocator import keep_memory

# numba and hypothesis keep many objects alive, which the collector would search again and again.
gc.set_threshold(200_000)
keep_memory()  # from run to run too

# No deadline: the first call of a kernel compiles it.
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def sketches(request, monkeypatch):
    """Most tests only need their figures drawn. Laying one out would take three times as long."""
    if request.path.parent.name == "plots":
        return
    save = Figure.savefig

    def sketch(figure, *arguments, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options | {"dpi": 40})

    monkeypatch.setattr(Figure, "savefig", sketch)


@pytest.fixture
def short_calibration(monkeypatch):
    """For tests of a few frames on many links, whose calibration would take most of the time."""
    monkeypatch.setattr(draw, "_BATCH_SIZES", (16, 8, 4, 2))  # A whole batch is always drawn.
    monkeypatch.setattr(population, "_MOVES", 2)
    monkeypatch.setattr(calibration, "batch_size", lambda link, model: 2)
    monkeypatch.setattr(calibration, "_FIXED_BATCHES", 2)
    monkeypatch.setattr(calibration, "_ACLR_SYMBOLS", 0)
    monkeypatch.setattr(drive, "_RESOURCE_ELEMENTS", 0)
    monkeypatch.setattr(curves, "mcs_count", lambda link: 2)
    yield
    calibration._backoffs.cache_clear()
    calibration._of_transmitter.cache_clear()


def pytest_sessionfinish():
    gc.freeze()  # or pytest would search all of that ten more times
