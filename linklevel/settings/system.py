"""A link's parts together with the energy and the time that its nodes spend."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from linklevel.settings import nr
from linklevel.settings.network import Hop, Node
from linklevel.settings.parts import Parts
from linklevel.values import ImpossibleError

if TYPE_CHECKING:
    from linklevel.channels.models import Model


class System(Parts):
    """A link's parts, with the power budgets and the durations that follow from them."""

    @cached_property
    def source_budget(self) -> float:
        """Return a user's energy a block, prefix not counted, in units of the noise variance."""
        return self._budget(self.network.source)

    @cached_property
    def relay_budget(self) -> float:
        """Return a relay's energy per block on one user's subcarriers."""
        return self._budget(self.network.relays[0]) if self.network.relays else 0.0

    @property
    def relay_noise(self) -> float:
        """Return the noise power at a relay, with its self-interference."""
        if not self.network.full_duplex or self.self_interference_db is None:
            return 1.0
        return (
            1 + 10 ** (self.self_interference_db / 10) * self.relay_budget / self.grid.subcarriers
        )

    def inr_at(self, receiver: Node) -> float:
        """Return each interferer's power on a subcarrier before its channel, over this node's
        noise.
        """
        db = self.inr_relay_db if receiver.relaying else self.inr_db
        if db is None or not self.interferers:
            return 0.0
        return 10 ** (db / 10) / (self.relay_noise if receiver.relaying else 1)

    def interference_at(self, hop: Hop, model: "Model") -> float:
        """Return the mean power of all interferers at one receive antenna of this hop."""
        if not (inr := self.inr_at(hop.receiver)):
            return 0.0
        return self.interferers * inr * float(model.sources[hop.name].tap_powers.sum())

    @property
    def leakage_reach(self) -> int:
        """Return the subcarriers on each side from which the ICI equalizer takes its variances.

        More at a high SNR.
        """
        weakest = min(map(self.budget_of, self.network.transmitters)) / self.grid.subcarriers
        return 4 if weakest < 10**2.6 else 12

    def budget_of(self, node: Node) -> float:
        return self.relay_budget if node.relaying else self.source_budget

    def whole_budget_of(self, node: Node) -> float:
        """Return a node's energy per block. A relay transmits on all users' subcarriers."""
        return self.budget_of(node) * (self.grid.parts if node.relaying else 1)

    def crowd_on(self, hop: Hop) -> float:
        """Return the mean power that all who send over it put on a subcarrier, over that of the
        first.
        """
        return 1.0 if hop.transmitter.relaying else sum(hop.levels) / self.grid.parts

    def snr_db_of(self, role: str) -> float | None:
        """Return the SNR of the source or the relay, or None if that has an Eb/N0."""
        given = getattr(self, f"snr_{role}_db")
        return self.snr_db if given is None is getattr(self, f"ebn0_{role}_db") else given

    @property
    def channel_uses(self) -> float:
        """Return the samples that a frame takes in all slots, with prefixes and its share of
        pilots.
        """
        slots = math.fsum(max(map(self._duration, nodes)) for nodes in self.network.slots)
        idle = (
            self._with_sounding(route[-1].transmitter) - 1 for route in self.network.candidates[1:]
        )
        return slots * self.grid.samples + sum(idle) * self.grid.samples

    @property
    def sample_rate(self) -> float | None:
        """Return the sample rate in hertz, if the link has real units."""
        return self.tone_spacing_khz and 1e3 * self.tone_spacing_khz * self.grid.size

    @property
    def uses_a_second(self) -> float | None:
        """Return the sample rate, less what NR's longer cyclic prefix of every half millisecond
        takes.
        """
        if self.standard == "nr" and self.tone_spacing_khz:
            return self.grid.samples * 1e3 * self.tone_spacing_khz / nr.SLOT_MS_KHZ
        return self.sample_rate

    def _budget(self, node: Node) -> float:
        """Return a node's budget once `energy_share` has divided the energy of all nodes."""
        relays = self.network.relays
        if self.energy_share is None or not relays:
            return self.stated_budget_of(node)
        of_relays = len(relays) * self.grid.parts
        total = self.users * self.stated_budget_of(self.network.source)
        total += of_relays * self.stated_budget_of(relays[0])
        if node.relaying:
            return (1 - self.energy_share) * total / of_relays
        return self.energy_share * total / self.users

    def stated_budget_of(self, node: Node) -> float:
        """Return the budget that a node's own SNR or Eb/N0 stands for."""
        grid = self.grid
        if (snr_db := self.snr_db_of(node.role)) is not None:
            return 10 ** (snr_db / 10) * grid.subcarriers
        if self.ebn0 == "net":
            bits = self.information_bits * grid.size / grid.samples / self._with_sounding(node)
        else:
            bits = self.bits_per_symbol * self.network.source.antennas * grid.subcarriers
        words = self.layers if node.relaying else 1
        return 10 ** (getattr(self, f"ebn0_{node.role}_db") / 10) * bits * words

    def _duration(self, node: Node) -> float:
        """Return the length of a node's time slot, in frames.

        Users sound their channels in turn.
        """
        alone = self._with_sounding(node)
        return alone + (0 if node.relaying else self.users - 1) * (alone - 1)

    def _with_sounding(self, node: Node) -> float:
        """Return the time that a node sends for, in frames."""
        if not self.pilot_interval:
            return 1
        return 1 + self.sounding_blocks(node) / self.pilot_interval / self.grid.blocks

    def sounding_blocks(self, node: Node) -> int:
        """Return how many pilot blocks sound all antennas of a node."""
        from blocks.channel_estimation.pilots import pilot_count

        if (taps := max(self.taps.values())) > self.block_length:
            raise ImpossibleError(
                f"pilot_interval needs blocks at least as long as the channel's {taps} taps, "
                f"but block_length = {self.block_length}"
            )
        return pilot_count(node.antennas, taps, self.block_length)
