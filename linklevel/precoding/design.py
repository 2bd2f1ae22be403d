"""A batch's whole design: the precoders in use, and the receivers that follow from them."""

import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.equalization.leakage import Leakage
from blocks.kernels.algebra import adjoint, energy, power, product
from blocks.kernels.arrays import Array, Reals, Samples, tiled
from blocks.kernels.filtering import matrices_of
from blocks.kernels.modes import strongest_modes
from linklevel.channels.drawn import ChannelRealizations
from linklevel.precoding.allocation import allocate
from linklevel.precoding.precoders import (
    Precoders,
    modes_of,
    planned,
    precoders_of,
    rotated,
    seen_along,
)
from linklevel.receivers.alamouti import paired_csi
from linklevel.receivers.capacity import capacity_of, mutual_information_of
from linklevel.receivers.channel_estimates import Estimate
from linklevel.receivers.csi import csi_of, known_leakage, of_data_blocks, with_copies
from linklevel.receivers.eigenmodes import (
    Eigenmodes,
    eigenmodes_of,
    eigenmodes_of_slots,
    eigenmodes_of_user_csi,
)
from linklevel.receivers.forwarding import relay_energy
from linklevel.receivers.impairment import Impairments
from linklevel.receivers.interference import Interference, judged
from linklevel.receivers.known_channels import Knowledge
from linklevel.receivers.linear import LinearEqualizer, equalizer_of
from linklevel.receivers.paths import Paths
from linklevel.settings.network import RECEIVER, Hop, Node
from linklevel.settings.system import System

_MOMENTS = 8  # of a block, over which the mutual information of a time-varying channel is averaged


class _Receivers(dict[str, LinearEqualizer]):
    """The equalizer of each receiver, made when it is first needed, which may be after its
    pilots.
    """

    def __init__(self, make: Callable[[str], LinearEqualizer]) -> None:
        self._make = weakref.WeakMethod(make)  # a cycle would keep a batch's arrays alive

    def __missing__(self, receiver_name: str) -> LinearEqualizer:
        make: Any = self._make()
        return self.setdefault(receiver_name, make(receiver_name))


class Design:
    """The precoders and the equalizers of a batch of frames.

    Filters are (frames, outputs, inputs, subcarriers).

    Gains and powers are (frames, streams, subcarriers).

    `equalizer`, `feedback`, `mse` and `error_covariance` are the destination's. Each transmitter
    has a `_precoder` and a `_power`, and each hop has `_gains`. What the link lacks is None.
    """

    def __init__(
        self,
        link: System,
        known: Knowledge,
        precoders: Precoders,
        impairments: Impairments,
        restated: Mapping[str, Callable[[Csi], Csi]] | None = None,
        interferers: ChannelRealizations | None = None,
    ) -> None:
        """`restated` has, for some receivers, what the user makes of their `Csi`."""
        self._link = link
        self._known = known
        self._precoders = precoders
        self.factored = {name: precoder.filter for name, precoder in precoders.items()}
        for node in link.network.transmitters:
            if (level := impairments.level(node)) != 1:
                self.factored[node.name] = level * precoders[node.name].response
        self._paths = Paths(link, known.receivers, self.factored, impairments, known.blocks)
        changed = any(
            impairments.gain(n) * impairments.level(n) != 1 or impairments.sent(n)
            for n in link.network.transmitters
        )
        self._interference = interferers and Interference(self._paths, interferers)
        self._as_planned = not (link.csi_age or changed or known.blocks > 1 or interferers)
        for relay in link.network.relays:
            adapts = relay.amplifies and link.scheme.adapts
            if adapts and (any(s.in_level for s in impairments) or not self._as_planned):
                self.factored[relay.name] = self._within_budget(relay)
                self._as_planned = False
        self._estimates: dict[str, Callable[[], Estimate]] = {}
        self.receivers = _Receivers(self._receiver)
        self._cancellations: dict[str, tuple[Reals, Array]] = {}
        self._restated = dict(restated or {})
        self._plain = dict[str, Csi]()
        self._csi = dict[str, Csi]()

    def __getattr__(self, name: str) -> Any:
        owner, _, what = name.rpartition("_")
        if what == "gains" and owner.endswith("_hop"):
            hop = self._link.network.hops.get(owner)
            return hop and modes_of(self._link, self._known.transmitters, hop).gains
        if what in ("precoder", "power") and owner.endswith(("source", "relay")):
            node = next(
                (
                    transmitter
                    for transmitter in self._link.network.transmitters
                    if transmitter.name == owner
                ),
                None,
            )
            return node and (self.filters[owner] if what == "precoder" else self._power(node))
        raise AttributeError(f"a design has no {name!r}")

    @property
    def filters(self) -> dict[str, Samples]:
        """Return each transmitter's precoder."""
        return {name: matrices_of(precoder) for name, precoder in self.factored.items()}

    @property
    def equalizer(self) -> Samples:
        return self.receivers[RECEIVER].equalizer

    @property
    def feedback(self) -> Samples | None:
        return self.receivers[RECEIVER].feedback

    @property
    def mse(self) -> Reals:
        return self.achieved[RECEIVER].mse

    @property
    def error_covariance(self) -> Samples:
        return self.receivers[RECEIVER].error_covariance

    @property
    def capacity(self) -> Reals:
        """Return the sum of all users' rates in bit per channel use, with the shape (frames,)."""
        receivers = self.receivers_by_user
        rates = capacity_of(self._link.network, receivers) / self._spread
        return self._link.sharing.summed(rates)

    @property
    def decodable_rates(self) -> Reals:
        """Return the greatest rate at which each user is decoded, in a row for each user and frame.

        Under NOMA, all users have one rate, and each needs those before it to be decoded too.
        """
        link = self._link
        receivers = self.receivers_by_user
        if not self._cancellations:
            return capacity_of(link.network, receivers) / self._spread
        of_hops = []
        for receiver_name, receiver in receivers.items():
            rates = receiver.capacity.reshape(link.users, -1).copy()
            if receiver_name in self._cancellations:
                order = self._cancellations[receiver_name][1].T
                in_turn = np.take_along_axis(rates, order, axis=0)
                np.put_along_axis(rates, order, np.minimum.accumulate(in_turn), axis=0)
            of_hops.append(rates.ravel())
        return np.min(of_hops, axis=0)

    @property
    def receivers_by_user(self) -> dict[str, LinearEqualizer]:
        """Return the receivers with each user's MSEs in a row of its own, under NOMA at
        its turn.
        """
        receivers = {
            receiver_name: self.achieved[receiver_name]
            for receiver_name in self._link.network.receptions
        }
        for receiver_name, (variance, _) in self._cancellations.items():
            receivers[receiver_name] = receivers[receiver_name].behind(variance)
        return {
            receiver_name: receiver.by_user(self._link.sharing)
            for receiver_name, receiver in receivers.items()
        }

    def note_cancellation(self, receiver_name: str, variance: Reals, order: Array) -> None:
        """Keep the users' variances under successive cancellation, and the order of their turns."""
        self._cancellations[receiver_name] = variance, order

    @cached_property
    def achieved(self) -> Mapping[str, LinearEqualizer]:
        """Return the receivers with the MSEs that they have against the interferers' true
        channels.
        """
        if not self._misjudges:
            return self.receivers
        link = self._link
        achieved = dict[str, LinearEqualizer]()
        for receiver_name, hops in link.network.receptions.items():
            achieved[receiver_name] = self.receivers[receiver_name]
            if not achieved[receiver_name].told:
                ways = link.rejection, "ideal"
                noises = (csi_of(link, self._csis(hops, way), None).noise for way in ways)
                achieved[receiver_name] = judged(
                    link.grid, link.waveform, achieved[receiver_name], *noises
                )
        return achieved

    @property
    def _spread(self) -> float:
        """Return the subcarriers of the whole band for each that one detector sees."""
        return self._link.grid.all_subcarriers / self._link.grid.block_symbols

    @property
    def _misjudges(self) -> bool:
        return bool(self._interference) and self._link.rejection != "ideal"

    @property
    def mutual_information(self) -> Reals:
        """Return what the best receiver could carry: (frames,)."""
        link = self._link
        eigenmodes = dict[str, Eigenmodes]()
        for receiver_name, hops in link.network.receptions.items():
            eigenmodes[receiver_name] = self.receivers[receiver_name].eigenmodes
            if self._misjudges:
                eigenmodes[receiver_name] = eigenmodes_of(self._csis(hops, "ideal"))
            if link.across_tones and (leakage := (csi := self.csi(receiver_name)).leakage):
                frozen = Csi(leakage.frozen(_MOMENTS), tiled(csi.noise, _MOMENTS))
                eigenmodes[receiver_name] = eigenmodes_of_user_csi(frozen, False, "the noise")
        rates = mutual_information_of(link.network, eigenmodes)
        return rates if link.layers > 1 else link.sharing.summed(rates) / self._spread

    @cached_property
    def _plan(self) -> Paths:
        return planned(self._link, self._known.transmitters, self._precoders)

    def _power(self, node: Node) -> Reals:
        """Return a node's power on each mode, or on each stream if its precoder is not built on the
        modes.
        """
        precoder = self._precoders[node.name]
        response, powers = precoder.response, precoder.powers
        if powers is not None or not node.amplifies:
            return power(response).sum(axis=1) if powers is None else powers
        received = (self._plan if self._known.blocks > 1 else self._paths).csi(
            self._link.network.into(node)
        )
        left, snr, _ = strongest_modes(received.channel, self._link.received_streams)
        root = noise_root(received)
        noise = 1 if root is None else 1 + power(product(adjoint(left), root)).sum(axis=2)
        return power(product(response, left)).sum(axis=1) * (snr + noise)

    def csi(self, receiver_name: str) -> Csi:
        """Return what this receiver knows.

        While the user restates it, that is still the link's own.
        """
        if receiver_name not in self._csi:
            hops = self._link.network.receptions[receiver_name]
            csi = csi_of(self._link, self._csis(hops), self._leakage(hops))
            self._csi[receiver_name] = self._plain[receiver_name] = csi
            if restate := self._restated.get(receiver_name):
                self._csi[receiver_name] = restate(self._plain[receiver_name])
                self.receivers.pop(
                    receiver_name, None
                )  # which the user's function may have asked for
        return self._csi[receiver_name]

    def use_estimate(self, hop: Hop, estimate: Callable[[], Estimate]) -> None:
        """Take the channel estimate from a frame's pilots. It is computed when first needed."""
        self._estimates.setdefault(hop.name, cache(estimate))

    def _estimated(self, hop: Hop) -> Estimate:
        if hop.name not in self._estimates:
            name = hop.block("channel_estimator")
            raise ValueError(f"there is no receiver in the design until {name} has run")
        return self._estimates[hop.name]()

    def receiver_for(self, hop: Hop) -> LinearEqualizer:
        """Return the equalizer for this hop's signal alone, even if the receiver stacks it with
        others.
        """
        if self._link.network.receptions.get(hop.receiver_name) == [hop]:
            return self.receivers[hop.receiver_name]
        return equalizer_of(
            self._link, eigenmodes_of(self._csis([hop]), self._link.detection.forces)
        )

    def expected_power(self, hop: Hop) -> Reals:
        """Return the mean power of a sample at this hop's end: (frames, antennas)."""
        paths = self._paths
        powers = self._paths.arriving(hop)
        if self._interference and (root := self._interference.root(hop)) is not None:
            powers = powers + power(root).sum(axis=2)
        return 1 + paths.a_sample(powers)[: len(powers) // self._link.grid.parts, :, 0]

    def _receiver(self, receiver_name: str) -> LinearEqualizer:
        link = self._link
        hops = self._link.network.receptions[receiver_name]
        if (
            receiver_name in self._restated
            and (csi := self.csi(receiver_name)) is not self._plain[receiver_name]
        ):
            what = f"the noise of your {hops[0].block('csi')}"
            return equalizer_of(link, eigenmodes_of_user_csi(csi, link.detection.forces, what))
        eigenmodes = self._short_cut(hops) or eigenmodes_of(self._csis(hops), link.detection.forces)
        return equalizer_of(link, eigenmodes)

    def _short_cut(self, hops: list[Hop]) -> Eigenmodes | None:
        """Return the precoders' own diagonal form, if the signal meets just what they were made
        for.
        """
        link = self._link
        if link.estimates or not self._as_planned or self._allows or link.grid.repeated:
            return None
        known = [
            self._precoders[hop.transmitter.name].eigenmodes
            if hop == link.network.out_of(hop.transmitter)
            else None
            for hop in hops
        ]
        if len(hops) == 1:
            return known[0]
        if link.detection.forces or not any(known):
            return None
        return eigenmodes_of_slots(
            [modes or self._csis([hop])[0] for hop, modes in zip(hops, known, strict=True)]
        )

    def _csis(self, hops: list[Hop], rejection: str = "") -> list[Csi]:
        link = self._link
        paths = self._received_paths
        if link.estimates:
            received = [self._estimated(hop).csi for hop in hops]
        else:
            received = list(map(paths.robust_csi if self._allows else paths.csi, hops))
        csis = []
        for csi in received:
            root = noise_root(csi)
            root = root if root is None else of_data_blocks(link.grid, root)
            csis.append(csi_from_root(of_data_blocks(link.grid, csi.channel), root))
        for n, hop in enumerate(hops):
            if self._interference:
                estimate = self._estimated(hop) if link.estimates else None
                csis[n] = self._interference.csi(
                    hop, csis[n], estimate, rejection or link.rejection
                )
        if link.grid.repeated:
            return with_copies(link.grid, csis)
        return [paired_csi(link.grid, link.network, csis)] if link.pairs_blocks(hops[0]) else csis

    def _leakage(self, hops: list[Hop]) -> Leakage | None:
        if not self._link.estimates:
            return known_leakage(self._received_paths, self._known.channels, hops)
        routes = [[mixing] for hop in hops if (mixing := self._estimated(hop).mixing)]
        return Leakage(routes) if routes else None

    @cached_property
    def _received_paths(self) -> Paths:
        return self._paths.across_tones() if self._link.across_tones else self._paths

    @property
    def _allows(self) -> bool:
        """Return whether the receivers allow for impairments.

        Those that iterate skip that for none.
        """
        link = self._link
        return link.detection.robust and not (link.refines and self._received_paths.is_clean)

    def _within_budget(self, relay: Node) -> Samples:
        """Scale a relay's precoder to its budget, where the channel has changed or a PA
        distorts.
        """
        link = self._link
        precoder = self._precoders[relay.name]
        response, powers = precoder.response, precoder.powers
        paths = self._paths
        hop = link.network.into(relay)
        if powers is None:
            budget = relay_energy(self._plan.csi(hop), response)
        else:
            budget = powers.sum(axis=(1, 2))
        sending = tiled(response, paths.blocks)
        spent = relay_energy(paths.csi(hop), sending)
        for impairment in (impairment for impairment in paths.impairments if impairment.in_level):
            added = product(
                sending, replace(paths, impairments=Impairments([impairment])).on_the_way(hop)
            )
            spent += np.einsum("fijk,fijk->f", added, sending.conj()).real
        if self._interference and (root := self._interference.root(hop)) is not None:
            spent += energy(product(sending, root))
        if not link.scheme.relay_filters:  # one gain for all users
            budget, spent = map(link.sharing.pooled, (budget, spent))
        scale = np.sqrt(budget * paths.blocks / np.where(spent > 0, spent, 1))
        return response * scale[:, None, None, None]


def ideal_receiver(link: System, knowledge: Knowledge, impairments: Impairments) -> LinearEqualizer:
    """Return the destination's equalizer under perfect CSI. Precoders are built only if it needs
    them.
    """
    network = link.network
    powers = partial(allocate, link)
    known = knowledge.transmitters
    plain = not (network.sides or network.decodes or network.moves or link.grid.shaped)
    if not plain or (not link.scheme.relay_filters and network.amplifies):
        design = Design(link, knowledge, precoders_of(link, known, powers), impairments)
        return design.receivers[RECEIVER]
    modes = [modes_of(link, known, hop) for hop in network.routes[0]]
    eigenmodes = seen_along(link, modes, powers(*(of_hop.gains for of_hop in modes)))[0][-1]
    return equalizer_of(link, rotated(link, eigenmodes)[1])


def ignored_over_noise(design: Design) -> float:
    """Return the power of all impairments but a short prefix over the noise's, where that
    is most.
    """
    impairments = design._paths.impairments.only(lambda impairment: impairment.name != "prefix")
    ratios = []
    paths = replace(design._paths, impairments=impairments)
    for hop, *_ in paths.link.network.receptions.values():
        csi = paths.csi(hop)
        root = noise_root(csi)
        noise = csi.channel[:, :, 0].size + (0 if root is None else energy(root).sum())
        ratios.append(np.einsum("fiik->", paths.impairment(hop)).real / noise)
    return float(max(ratios))
