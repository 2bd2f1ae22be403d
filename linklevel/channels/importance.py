def tilt(*a):
    raise NotImplementedError
