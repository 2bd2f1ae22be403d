def compare(frames: int, rounds: int) -> None:
    pass
