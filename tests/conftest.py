from hypothesis import settings

# No deadline: the first call of a kernel compiles it.
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
