"""The progress bar of a study or a search."""

import sys
import threading

from tqdm import tqdm

from linklevel.study.plan import Plan


class ProgressBar(tqdm):  # type: ignore[misc]
    """A bar that counts the frames that have been simulated.

    Where points stop at a precision, their frames are not known in advance, so it counts points.
    """

    # tqdm's own lock would fix the start method of the caller's `multiprocessing`.
    _lock = threading.RLock()
    monitor_interval = 0

    def __init__(self, plan: Plan, is_search: bool, is_shown: bool | None) -> None:
        """By default, it shows only in a notebook, and only once a run has taken two seconds."""
        records = [state.record for state in plan.states]
        self._counts_points = not is_search and any(record.precision for record in records)
        total = len(records) if self._counts_points else sum(record.frames for record in records)
        notebook = type(sys.stderr).__module__.startswith("ipykernel")
        super().__init__(
            total=None if is_search else total,
            initial=self._done_in(plan),
            unit=" points" if self._counts_points else " frames",
            unit_scale=is_search or (total >= 1000 and not self._counts_points),
            bar_format="{l_bar}{bar}| {n}/{total} points [{elapsed}{postfix}]"
            if self._counts_points
            else None,
            miniters=0,
            mininterval=0.2 if sys.stderr.isatty() or notebook else 5,
            delay=2 if is_shown is None else 0,
            disable=not (notebook if is_shown is None else is_shown),
        )
        self._counted = self._done_in(plan)

    def begin_round(self, plan: Plan) -> None:
        """Leave out what a new round of points already has."""
        self._counted = self._done_in(plan)

    def follow(self, plan: Plan) -> None:
        """Add what the round has done since the last call."""
        frames = f"{self.format_sizeof(plan.frames_run)} frames" if self._counts_points else ""
        self.set_postfix_str(frames, refresh=False)
        before, self._counted = self._counted, self._done_in(plan)
        self.update(self._counted - before)

    def show_compiling(self) -> None:
        """Keep the clock running while no frame can be simulated."""
        self.set_postfix_str("compiling", refresh=False)
        self.update(0)

    def _done_in(self, plan: Plan) -> int:
        return plan.points_stopped if self._counts_points else plan.frames_run
