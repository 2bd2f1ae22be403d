import gc

from hypothesis import settings

from linklevel.study.allocator import keep_memory

# numba and hypothesis keep many objects alive, which the collector would search again and again.
gc.set_threshold(200_000)
keep_memory()  # from run to run too

# No deadline: the first call of a kernel compiles it.
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_sessionfinish():
    gc.freeze()  # or pytest would search all of that ten more times
