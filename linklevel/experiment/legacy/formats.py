"""What keeps the keys, names and files of earlier releases as they were."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from linklevel.channels.models import HopModel, Model, awgn
from linklevel.experiment.legacy.corrections import Run, corrections_of
from linklevel.experiment.rows import link_of
from linklevel.link import Link
from linklevel.metrics.calibration import may_overspend
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.mse_check import excess_db, predicts_its_mse
from linklevel.settings.declared import (
    EVERY_SETTING,
    OF_HOPS,
    SETTINGS,
    Settings,
    changed_settings,
    settings_of,
)
from linklevel.settings.essential import essential
from linklevel.settings.hop_models import model_of
from linklevel.settings.real_units import check_units
from linklevel.study.fingerprint import Origins
from linklevel.study.record import Record
from linklevel.version import FORMAT

# The earlier names of files in `blocks`
_FIRST_NAMES = {
    "convolutional": "_code",
    "ofdm": "filters",
    "iterative": "turbo",
    "of_taps": "pilots",
}
_FIRST_HOMES = {
    "linklevel.link.batch": "linklevel.chains.batch",
    "linklevel.api": "linklevel.study.sweep",
}
# Of our blocks: fields that count only where set, and the only cached properties that count
_LATER_FIELDS = "quantized", "before", "waveform", "exact"
_LATER_DEFAULTS = {"algorithm": "layered", "ldpc_decoder": "layered"}
_FIRST_CACHED = "_tables", "taps", "branches", "butterflies", "lengths", "_block"
_MOST_WEIGHT = 10.0  # of a frame under the importance sampling of format 1


class FirstOrigins(Origins):
    """Our code counts as it was first released: `version.MODEL` stands for its changes."""

    def release(self, module: str) -> tuple[str, str]:
        """Return the module's name and version as the first release had them."""
        package = module.partition(".")[0]
        last = module.rpartition(".")[2]
        if package == "blocks":
            return module if module == package else f"blocks.{_FIRST_NAMES.get(last, last)}", ""
        if package == "linklevel":
            return _FIRST_HOMES.get(module, module), "0.1.0"
        return super().release(module)

    def counts_bytecode(self, module: str) -> bool:
        """Return False for our functions, whose text may change while their results do not."""
        return module.partition(".")[0] not in ("blocks", "linklevel")

    def state(self, value: Any, state: dict[str, Any]) -> dict[str, Any]:
        """Return an object's attributes, without those that earlier releases lacked."""
        if isinstance(value, Settings):  # one newer than 0.2.0 enters only if it is changed
            later = (n for n, known in SETTINGS.items() if known.since > 2)
            unset = {name for name in later if state.get(name) == SETTINGS[name].default}
        elif type(value).__module__.startswith("blocks."):
            unset = {n for n in _LATER_FIELDS if any(state.get(n, 1) is v for v in (None, False))}
            unset |= {n for n, usual in _LATER_DEFAULTS.items() if state.get(n, 0) == usual}
            if type(value).__name__ == "JointDemapper" and state.get("priors") is None:
                unset.add("priors")
            cached = (n for n in state if isinstance(getattr(type(value), n, 0), cached_property))
            unset |= set(cached).difference(_FIRST_CACHED)
        else:
            return state
        return {name: kept for name, kept in state.items() if name not in unset}


def settings_in_key(link: Link) -> dict[str, Any]:
    """Return the settings of a point's key.

    One that is newer than 0.1.0 enters only if it is changed.
    """
    return {
        name: value
        for name, value in settings_of(link).items()
        if name in OF_HOPS or SETTINGS[name].since == 1 or value != SETTINGS[name].default
    }


def settings_in_name(record: Record) -> tuple[Any, ...]:
    """Return a point's settings in the order that leaves a stored search its name."""
    older = (record.settings[name] for name, setting in SETTINGS.items() if setting.since < 3)
    return *older, *changed_settings(record.settings, 3).items()


def with_later_settings(point: dict[str, Any]) -> dict[str, Any]:
    """Return a stored point, in which a setting that is newer than its folder has its default."""
    given = point["settings"]
    if unknown := given.keys() - EVERY_SETTING.keys():
        raise ValueError(f"{min(unknown)} is not a setting")
    settings = {
        name: setting.parse(name, given.get(name, setting.default))
        for name, setting in EVERY_SETTING.items()
        if name in given or name in SETTINGS
    }
    two_blocks = 2 * (settings["block_length"] + settings["prefix"])
    return {"channel_uses": two_blocks} | point | {"settings": settings}


def with_later_sums(sums: dict[str, Any]) -> dict[str, Any]:
    """Return a stored tally.

    Where format 1 lacks the frames' weights, they are the most possible.
    """
    if "most_lost" not in sums:
        most = min(sums["lost_frames"], _MOST_WEIGHT)
        sums |= {"most_lost": most, "squared_lost": most * sums["lost_frames"]}
    return {name: value for name, value in sums.items() if name not in ("loose", "unmatched")}


def corrected_since(record: Record, tally: LinkTally, written: int) -> Iterable[str]:
    """Return what was wrong in a point that was `written` in an earlier format."""
    if written == FORMAT:
        return []
    link = essential(link_of(record.settings))
    try:
        check_units(link)
        model = model_of(link.network, link.grid)
    except ValueError:  # its channel file has gone, or its taps are now too many
        model = Model((HopModel("first_hop", awgn(1, 1), 1.0),))
    run = Run(link, model, record.papr, record.measures)
    wrong = [correction.wrong for correction in corrections_of(run) if correction.since > written]
    if lacks_mse_check(link, model, tally):
        wrong.append("capacities that rest on a predicted MSE which is not the measured one")
    return wrong


def lacks_mse_check(link: Link, model: Model, tally: LinkTally) -> bool:
    """Return whether stored MSEs differ, and lack the sums that tell if that is only chance."""
    if not tally.frames or not predicts_its_mse(link, model):
        return False
    is_checked = bool(tally.mse_sums) and tally.mse_sums[0] in (0, tally.frames)
    if may_overspend(link, link.network.last.transmitter):
        return False
    return (
        not is_checked
        and excess_db(link.across_tones, tally.mse_predicted, tally.mse_measured) is not None
    )
