import gc

import pytest
from hypothesis import settings
from matplotlib.figure import Figure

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


def pytest_sessionfinish():
    gc.freeze()  # or pytest would search all of that ten more times
