"""The values that a link's settings resolve into. The layers ask these, not the settings' text."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from linklevel.settings import choices, nr
from linklevel.settings.declared import ADAPTIVE
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop, Network, Node, antenna_counts, network_of
from linklevel.settings.nr.mcs import block_size
from linklevel.settings.parsing import Parsed
from linklevel.settings.tables import (
    CHAINS,
    EQUALIZERS,
    ESTIMATORS,
    PRECODINGS,
    RATELESS,
    SINGLE_CARRIER,
    Equalizer,
    Estimator,
    Precoding,
    family_of,
    is_matrix_file,
    prefix_of,
)
from linklevel.values import FEW_ANTENNAS

if TYPE_CHECKING:
    from blocks.coding.frame_code import FrameCode
    from blocks.radio.sharing import Sharing
    from linklevel.settings.signalling import Signalling


class Parts(Parsed):
    """A link's settings, with the grid, the network, the code and the sizes that follow
    from them.
    """

    @cached_property
    def network(self) -> Network:
        return network_of(self)

    @cached_property
    def grid(self) -> Grid:
        """Return the resource grid."""
        known = self.feedback_taps if CHAINS[self.chain].detector == "feedback" else 0
        pilots = tuple(map(int, self.pilot_blocks.split("+"))) if self.pilot_blocks else ()
        spreads = CHAINS[self.chain].spreads_over in ("block", "frame")
        parts = 1 if self.access == "shared" else self.users
        subcarriers = max(self.block_length // parts, 1)
        sizes = subcarriers, self.prefix, known, self.blocks_per_frame, self.fft_size
        repeated = min(round(subcarriers * self.spectrum_extension), subcarriers - 1) * spreads
        shaped = spreads and bool(self.spectral_shaping or repeated)
        is_interleaved = parts > 1 and self.access == "interleaved"
        in_frequency = self.channel_domain == "frequency"
        return Grid(*sizes, pilots, shaped, parts, is_interleaved, repeated, in_frequency)

    @cached_property
    def sharing(self) -> "Sharing":
        from blocks.radio.sharing import Sharing

        grid = self.grid
        return Sharing(self.users, grid.subcarriers if grid.parts > 1 else 0, grid.interleaved)

    @property
    def layers(self) -> int:
        """Return the number of users on each subcarrier."""
        return self.users // self.grid.parts

    @property
    def received_streams(self) -> int:
        """Return the number of streams that a detector tells apart."""
        return self.layers * self.streams

    @cached_property
    def waveform(self) -> "Signalling":
        from linklevel.settings.signalling import signalling_of  # slow, as are the others below

        return signalling_of(CHAINS[self.chain], self.grid, self.streams)

    @cached_property
    def coding(self) -> "FrameCode":
        """Return the code of a frame."""
        options = (
            self.decoding,
            self.decoder_iterations,
            self.list_size,
            self.termination,
            self.ldpc_decoder,
        )
        if self.standard != "nr":
            matrix = [self._matrix] if is_matrix_file(self.code) else []
            return _code(self.rated_code, self.code_room, *options, *matrix)
        from blocks.nr.transport import TransportBlock

        width, rate = nr.scheme_of(self)
        sizes = (
            block_size(self.streams * self.grid.symbols * width, rate),
            self.code_room,
            float(rate),
            width,
            self.streams,
        )
        return _code(
            "nr",
            self.code_room,
            *options,
            TransportBlock(*sizes, self.is_exact, self.ldpc_decoder),
            self.transmissions,
            tuple(range(self.rnti, self.rnti + self.users)),
            self.scrambling_id,
        )

    @property
    def asked_rate(self) -> Fraction:
        """Return the code rate that `bits_per_tone` asks for."""
        bits = Fraction(self.bits_per_tone or 0).limit_denominator(1000)
        share = Fraction(self.grid.block_symbols, self.grid.subcarriers)
        return bits / (self.streams * self.bits_per_symbol * share)

    @property
    def rated_code(self) -> str:
        return f"{self.code}-{self.asked_rate}" if self.code in RATELESS else self.code

    @cached_property
    def taps(self) -> dict[str, int]:
        """Return the number of taps of each hop."""
        from linklevel.settings.hop_models import model_of

        return model_of(self.network, self.grid).spans

    @property
    def detection(self) -> Equalizer:
        entry = EQUALIZERS[self.equalizer]
        return entry._replace(robust=True) if self.refines else entry

    @property
    def refines(self) -> bool:
        """Return whether its detector is built on the step from priors to estimates."""
        entry = EQUALIZERS[self.equalizer]
        chain = CHAINS[self.chain]
        loops = chain.detector == "turbo" and chain.waveform != SINGLE_CARRIER and not entry.joint
        return bool(entry.passes or entry.conjugates or self.across_tones or loops)

    @property
    def has_interfering_symbols(self) -> bool:
        """Return whether a detector may gain by cancelling some symbols from others."""
        return self.received_streams > 1 or self.across_tones or not self.waveform.per_subcarrier

    @property
    def has_exact_error_probabilities(self) -> bool:
        """Return whether the bits are decided from a linear receiver's output, without a code."""
        is_linear = self.detection.is_linear and self.waveform.detector == "linear"
        return is_linear and self.code == "none" and "(" not in self.modulation

    @property
    def removes_offset(self) -> bool:
        """Return whether its receivers know the CFO, and compensate for it."""
        return self.across_tones and not self.estimates

    @property
    def is_exact(self) -> bool:
        """Return whether its demappers and decoders are log-MAP."""
        return self.decoding == "exact"

    @property
    def has_external_code(self) -> bool:
        return prefix_of(self.code) == "external"

    @property
    def has_mask(self) -> bool:
        return self.phase_noise_mask != "none"

    @property
    def has_drift(self) -> bool:
        """Return whether its receivers have a CFO or phase noise."""
        return bool(self.frequency_offset or self.phase_noise or self.has_mask)

    @property
    def synchronizes(self) -> bool:
        """Return whether its receivers must find each frame themselves."""
        return self.synchronization == "pilots"

    @property
    def has_timing_errors(self) -> bool:
        return bool(self.timing_offset or self.clock_offset_ppm)

    @cached_property
    def sent_samples(self) -> int:
        """Return the samples of a transmitted frame."""
        if self.grid.in_frequency:
            return self.grid.bare_samples
        is_on_the_air = self.synchronizes and self.standard == "nr"
        return self.grid.samples + (nr.longer_prefixes(self) if is_on_the_air else 0)

    @cached_property
    def margin(self) -> int:
        """Return the samples of noise before and after a frame that its receiver must find."""
        if not self.synchronizes:
            return 0
        drift = 1e-6 * abs(self.clock_offset_ppm) * self.sent_samples
        return (self.grid.prefix + self.grid.size) // 2 + math.ceil(abs(self.timing_offset) + drift)

    @property
    def received_samples(self) -> int:
        return self.sent_samples + 2 * self.margin

    @property
    def knows_phases(self) -> bool:
        """Return whether its receivers are told each block's common phase error."""
        return self.phase_tracking == "ideal"

    @property
    def tracked(self) -> int:
        """Return how many of a block's data symbols are known ones, for following the phase."""
        if self.phase_tracking != "pilots":
            return 0
        return max(round(self.tracking_share * (self.grid.subcarriers - self.grid.known)), 1)

    @property
    def removes_image(self) -> bool:
        return self.image_rejection_db is not None and self.detection.conjugates

    @property
    def has_detector(self) -> bool:
        """Return whether a detector runs in place of the equalizer."""
        return self.refines or bool(self.detection.detector or self.grid.repeated)

    @property
    def mirrors(self) -> bool:
        """Return whether its detector gains from the subcarriers' conjugates, which takes real
        symbols.
        """
        if not self.detection.conjugates:
            return False
        from blocks.equalization.widely_linear import is_real

        return is_real(self.points)

    def ports_of(self, transmitter: Node) -> int:
        """Return the inputs of its precoder, each with pilots of its own."""
        return 2 if self.scheme.pairs and not transmitter.relaying else self.streams

    def ports_behind(self, hop: Hop) -> int:
        return self.layers * self.ports_of(self.network.origin(hop))

    def pairs_blocks(self, hop: Hop) -> bool:
        """Return whether the node behind this hop receives Alamouti's code."""
        return self.ports_behind(hop) > self.received_streams

    def levels_of(self, transmitter: Node) -> tuple[float, ...]:
        """Return the power with which each user's codeword from this node arrives, over their mean.

        A relay keeps the users' steps only where their words must share its antennas.
        """
        levels = self.network.routes[0][0].levels
        if transmitter.relaying and self.received_streams <= transmitter.antennas:
            return (1.0,) * self.users
        return tuple(level * self.users / sum(levels) for level in levels)

    @property
    def cancels_codewords(self) -> bool:
        """Return whether its receivers decode and subtract one user after the other."""
        return self.layers > 1 and self.detection.passes == "successive"

    @property
    def scheme(self) -> Precoding:
        return PRECODINGS[self.precoding]

    @property
    def estimation(self) -> Estimator:
        return ESTIMATORS[self.estimator]

    @property
    def has_amplifiers(self) -> bool:
        return self.amplifier != "none"

    @property
    def meets_emission_limits(self) -> bool:
        return self.has_amplifiers and self.emission_limits == "nr"

    @property
    def finds_backoffs(self) -> bool:
        """Return whether each node takes the least back-off that meets a limit."""
        return self.meets_emission_limits or (self.has_amplifiers and self.aclr_db is not None)

    @property
    def shaping(self) -> Any:
        """Return the weight of each subcarrier, with a mean square of 1."""
        import numpy as np

        subcarriers = self.grid.subcarriers
        depth = self.spectral_shaping if self.grid.shaped else 0
        weights = 1 - 2 * depth * np.cos(2 * np.pi * (np.arange(subcarriers) + 0.5) / subcarriers)
        return weights / np.sqrt(np.mean(weights**2))

    @property
    def dtype(self) -> type:
        """Return the complex type of its signals, channels and filters."""
        import numpy as np

        return np.complex64 if self.arithmetic == "single" else np.complex128

    @property
    def estimates(self) -> bool:
        """Return whether the receivers know the channel only from the frame's pilots."""
        return bool(self.pilot_blocks) and self.channel_estimator != "perfect"

    @property
    def codewords_change(self) -> bool:
        """Return whether a relay's transmissions can be out of step with the source's.

        One that forwards only what is right, in a code that repeats its word, always is in step.
        """
        if self.transmissions == 1 or not self.network.decodes:
            return False
        return self.coding.has_crc or not self.network.relays[0].selective

    @cached_property
    def points(self) -> str | tuple[complex, ...]:
        """Return the modulation, in the form that the blocks take."""
        if self.standard == "nr" and (width := nr.scheme_of(self)[0]) > 1:
            from blocks.modulation.constellations import nr_points

            return nr_points(width)
        return choices.points_of(self.modulation)

    @cached_property
    def antenna_counts(self) -> tuple[int, int, int]:
        """Return the antennas at the source, the relay and the destination.

        Without a relay, the second is 0.
        """
        return antenna_counts(self)

    @property
    def has_large_arrays(self) -> bool:
        return max(self.antenna_counts) > FEW_ANTENNAS

    @property
    def adapts_mcs(self) -> bool:
        """Return whether each frame picks its MCS. The link's sizes are then those of MCS 0."""
        return self.standard == "nr" and self.mcs == ADAPTIVE

    @property
    def harq_delays(self) -> tuple[float, ...]:
        """Return the time of each transmission, in blocks without their cyclic prefix."""
        interval = (self.harq_interval_ms or 0) * (self.tone_spacing_khz or 0)
        return tuple(number * interval for number in range(self.transmissions))

    @cached_property
    def bits_per_symbol(self) -> int:
        from blocks.modulation.constellations import BITS_PER_SYMBOL, label_length

        points = self.points
        return BITS_PER_SYMBOL[points] if isinstance(points, str) else label_length(points)

    @property
    def data_symbols(self) -> int:
        """Return the symbols of a stream and frame that carry data: all but the DFE's
        known ones.
        """
        return self.grid.data_symbols

    @property
    def frame_bits(self) -> int:
        """Return the bits that a frame's data symbols carry: codewords, padding and known bits."""
        return self.streams * self.data_symbols * self.bits_per_symbol

    @property
    def code_room(self) -> int:
        """Return those of the frame's bits that phase tracking leaves."""
        known = self.streams * len(self.grid.data_blocks) * self.tracked
        return self.frame_bits - known * self.bits_per_symbol

    @cached_property
    def coded_bits(self) -> int:
        """Return those of the frame's bits that the code fills."""
        return self.coding.coded_bits

    @cached_property
    def information_bits(self) -> int:
        """Return the bits of a frame and user that count towards the BER."""
        return self.coding.information_bits

    @property
    def free_distance(self) -> int | None:
        """Return the free distance of a convolutional code after puncturing, or None for
        any other.
        """
        from blocks.coding.convolutional import free_distance

        trellis = getattr(self.coding, "trellis", None)
        return free_distance(trellis) if trellis else None


@lru_cache(maxsize=256)
def _code(name: str, *more: Any) -> "FrameCode":
    """Return a code that links share, together with the blocks that it has built."""
    return family_of(name)(name, *more)
