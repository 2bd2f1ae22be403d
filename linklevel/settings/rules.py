"""The combinations of settings that cannot exist, each with its cause and the way out."""

from collections.abc import Iterator

from linklevel.settings import nr
from linklevel.settings.access import check_users, user_needs
from linklevel.settings.declared import SETTINGS
from linklevel.settings.nr.adaptation import adaptation_needs
from linklevel.settings.nr.emissions import channel_bandwidth
from linklevel.settings.precision import check_range
from linklevel.settings.real_units import check_harq_interval, check_units
from linklevel.settings.sizes import check_amplifier_table, check_frame, check_matrix
from linklevel.settings.system import System
from linklevel.settings.tables import CHAINS, RATELESS, is_matrix_file
from linklevel.settings.timing import check_offsets, timing_needs
from linklevel.values import stated

# A setting, what it needs, the setting that stands against that, and whether all is well.
Need = tuple[str, str, str, bool]
_MOST_SINGLE_INR_DB = 40
_ON_SAMPLES = (  # noqa: SIM905
    "amplifier frequency_offset user_offset timing_offset clock_offset_ppm synchronization "
    "phase_noise phase_noise_mask image_rejection_db adc_bits across_tones"
).split()
_WAYS_OUT = {
    "channel_domain": 'set channel_domain = "time"',
    "chain": 'set code = "conv"',
    "equalizer": 'set equalizer = "mmse"',
    "phase_noise_mask": "leave one of them out",
    "phase_tracking": 'change that, or set phase_tracking = "ideal"',
    "access": 'set precoding = "rop" or "naive"',
    "interferers": "leave one of them out",
    "inr_db": 'set arithmetic = "double"',
    "inr_relay_db": 'set arithmetic = "double"',
    "rejection": 'give it pilots, or set rejection = "none"',
    "across_tones": "leave one of them out",
    "precoding": 'change that, or set precoding = "naive"',
    "estimator": 'set estimator = "count"',
    "interleaver": 'set interleaver = "balanced"',
    "power_budget": 'set power_budget = "separate"',
    "relay": 'give three counts, such as "2x2x2", or set relay = "none"',
    "pilot_interval": "leave one of them out",
    "csi_age": "set csi_age = 0",
    "channel_estimator": 'set precoding = "naive", or channel_estimator = "perfect"',
    "spectral_shaping": "leave one of them out",
    "csi_error_db": 'leave one of them out, or set channel_estimator = "perfect"',
    "standard": "leave that out",
    "spectrum_extension": "leave one of them out",
    "emission_limits": 'change that, or set emission_limits = "none"',
    "mcs": "change that, or give the number of an MCS",
    "synchronization": 'change that, or set synchronization = "none"',
    "timing_offset": "leave one of them out",
    "clock_offset_ppm": "leave one of them out",
    "relays": "set relays = 1",
    "relay_position": "give each hop its gain, as in second_hop_gain_db",
    "selection": 'set precoding = "rop" or "naive"',
    "self_interference_db": "leave one of them out",
}


def check(link: System) -> None:
    """Raise `ValueError` if these settings cannot go together."""
    if link.standard == "nr":
        nr.check(link, link._given)
    elif link.code == "nr":
        raise ValueError('code = "nr" is the transport block of standard = "nr": set that')
    check_users(link)
    if is_matrix_file(link.code):
        check_matrix(link)
    check_amplifier_table(link)
    _check_rate(link)
    check_frame(link)
    check_units(link)
    check_offsets(link)
    check_harq_interval(link)
    _check_clusters(link)
    for name, need, other, met in _needs(link):
        if not met:
            raise ValueError(
                f"{stated(link, name)} needs {need}, but {stated(link, other)}: {_WAYS_OUT[name]}"
            )
    _check_sizes(link)
    _check_code(link)
    hops = link.network.hops.items()  # a file's own power is known only once it is read
    check_range(link, {name: hop.gain for name, hop in hops if not hop.channel.is_file})


def _needs(link: System) -> Iterator[Need]:
    network = link.network
    waveform = link.waveform
    code = link.coding
    yield from timing_needs(link)
    yield from adaptation_needs(link)
    if network.relays:
        three = link.antennas.count("x") == 2
        yield "relay", "antennas at source x relay x destination", "antennas", three
        yield from _network_needs(link)
    if waveform.iterates:
        yield (
            "chain",
            "a code, whose extrinsic LLRs it feeds back",
            "code",
            code.iterates,
        )
        yield "equalizer", "a chain that does not iterate", "chain", not link.detection.forces
    yield from _detector_needs(link)
    yield from _radio_needs(link)
    if link.grid.repeated:
        yield from (("spectrum_extension", *need) for need in _extension_needs(link))
    if link.grid.in_frequency:
        yield from (("channel_domain", *need) for need in _frequency_domain_needs(link))
    if link.users > 1:
        yield from user_needs(link)
    if link.interferers:
        yield from _interferer_needs(link)
    if link.scheme.pairs:
        yield "precoding", "one stream", "streams", link.streams == 1
        yield "precoding", "two antennas at the source", "antennas", link.antenna_counts[0] > 1
        paired = len(link.grid.data_blocks) % 2 == 0
        yield "precoding", "an even number of data blocks", "blocks_per_frame", paired
    if link.standard == "nr":
        yield "standard", "soft decoding", "decoding", link.decoding != "hard"
    if link.interleaver == "systematic":
        need = "a code that sends its message bits as they are"
        yield "interleaver", need, "code", code.by_priority is not None
    if link.detection.joint:
        yield "equalizer", "the separate subcarriers of OFDM", "chain", waveform.per_subcarrier
    if link.power_budget == "joint" and network.relays:
        yield "power_budget", "an AF relay", "relay", network.amplifies
        yield "power_budget", "the joint design, jsr", "precoding", link.scheme.allocates
        fixed = "no amplifier, whose saturation follows its node's own budget"
        yield "power_budget", fixed, "amplifier", not link.has_amplifiers
        free = "to choose each frame's shares itself"
        yield "power_budget", free, "energy_share", link.energy_share is None
    if link.pilot_interval:
        alone = link.csi_error_db is None
        yield "pilot_interval", "to be the only cause of estimation error", "csi_error_db", alone
        yield (
            "pilot_interval",
            "all subcarriers, where pilot_blocks do not",
            "fft_size",
            not link.fft_size,
        )
        yield "pilot_interval", "to be the only pilots", "pilot_blocks", not link.pilot_blocks
    if link.estimates:
        smooth = not (link.scheme.beams or (link.scheme.relay_filters and network.amplifies))
        yield (
            "channel_estimator",
            "precoders that are smooth across the subcarriers",
            "precoding",
            smooth,
        )
        if link.channel_estimator == "practical":
            need = "a receiver that is told no statistics"
            yield "channel_estimator", need, "across_tones", not link.across_tones
            yield "channel_estimator", need, "interferers", not link.interferers
            yield (
                "channel_estimator",
                "Monte Carlo simulation",
                "estimator",
                not link.estimation.errors,
            )
            enough = link.grid.subcarriers >= 12
            yield "channel_estimator", "12 subcarriers to tell the noise", "block_length", enough
        if link.csi_error_db is not None and not (network.candidates or link.adapts_mcs):
            yield "csi_error_db", "receivers without pilots of their own", "pilot_blocks", False
    if link.grid.shaped and network.relays:
        need = "each node's own budget"
        name = "spectral_shaping" if link.spectral_shaping else "spectrum_extension"
        yield name, need, "power_budget", link.power_budget == "separate"
    for hop in network.hops.values() if link.csi_age else ():  # an AWGN hop just stays as it is
        ages = network.fades and not hop.channel.is_file
        yield "csi_age", "a fading model to draw the change from", hop.setting("channel"), ages
    if link.estimation.errors:
        yield from (("estimator", *need) for need in _estimator_needs(link))


def _detector_needs(link: System) -> Iterator[Need]:
    detection = link.detection
    waveform = link.waveform
    if detection.passes not in (None, "propagated"):
        yield "equalizer", "a chain without a loop of its own", "chain", not waveform.iterates
    if detection.passes or detection.conjugates:
        yield "equalizer", "a chain without decision feedback", "chain", not waveform.feeds_back
    if link.mirrors:
        from blocks.equalization.widely_linear import mirror_of

        shape = link.streams, len(link.grid.data_blocks), link.grid.block_symbols
        paired = mirror_of(waveform.pair, link.points, shape) is not None
        against = "block_length" if link.grid.subcarriers % 2 else "chain"
        against = "spectrum_extension" if link.grid.repeated else against
        yield "equalizer", "real symbols' subcarriers in conjugate pairs", against, paired
    if link.across_tones:
        usable = not (detection.forces or detection.joint or link.mirrors or detection.detector)
        yield "across_tones", "mmse, robust, sic, ib-dfe or ep", "equalizer", usable
        yield "across_tones", "a chain without decision feedback", "chain", not waveform.feeds_back
        yield "across_tones", "blocks that stand alone", "precoding", not link.scheme.pairs


def _frequency_domain_needs(link: System) -> Iterator[tuple[str, str, bool]]:
    need = "a link with nothing that acts on samples"
    for name in _ON_SAMPLES:
        yield need, name, getattr(link, name) == SETTINGS[name].default
    yield need, "phase_tracking", not link.tracked
    yield need, "precoding", not link.scheme.pairs
    yield need, "relay", not any(n.relaying and n.relaying.treatment for n in link.network.relays)


def _extension_needs(link: System) -> Iterator[tuple[str, str, bool]]:
    yield "sc-le or sc-turbo", "chain", link.waveform.in_time and not link.waveform.feeds_back
    yield "one user", "users", link.users == 1
    yield "blocks that stand alone", "precoding", not link.scheme.pairs
    yield "a filter on each subcarrier", "across_tones", not link.across_tones
    yield "blocks without known symbols", "phase_tracking", not link.tracked
    yield "Monte Carlo simulation", "estimator", not link.estimation.errors


def _radio_needs(link: System) -> Iterator[Need]:
    if link.emission_limits == "nr":
        name = "emission_limits"
        yield name, 'the carrier of standard = "nr"', "standard", link.standard == "nr"
        yield name, "an amplifier to back off", "amplifier", link.has_amplifiers
        yield name, "one allocation", "users", link.users == 1
        channel_bandwidth(link)
    if link.has_mask:
        yield "phase_noise_mask", "to be the only phase noise", "phase_noise", not link.phase_noise
    if link.removes_image:
        weaker = (link.image_rejection_db or 0) >= 1
        yield "equalizer", "an image 1 dB below the signal to undo it", "image_rejection_db", weaker
    if link.tracked:
        alone = link.waveform.spreading.over != "frame" or len(link.grid.data_blocks) == 1
        yield "phase_tracking", "symbols that stay within their block", "chain", alone
        yield "phase_tracking", "blocks that stand alone", "precoding", not link.scheme.pairs
        room = link.tracked < link.grid.subcarriers - link.grid.known
        yield "phase_tracking", "a symbol for data beside the known one", "block_length", room


def _interferer_needs(link: System) -> Iterator[Need]:
    for hop in (hop for hop in link.network.hops.values() if link.inr_at(hop.receiver)):
        need = "a model to draw their own channels from"
        yield "interferers", need, hop.setting("channel"), not hop.channel.is_file
    yield "interferers", "pilots inside the frame", "pilot_interval", not link.pilot_interval
    yield "interferers", "a filter that takes them as circular", "equalizer", not link.mirrors
    for name in ("inr_db", "inr_relay_db") if link.network.relays else ("inr_db",):
        held = link.arithmetic == "double" or (getattr(link, name) or 0) <= _MOST_SINGLE_INR_DB
        yield name, f"double precision above {_MOST_SINGLE_INR_DB} dB", "arithmetic", held
    if link.rejection == "pilots":
        lacking = "channel_estimator" if link.pilot_blocks else "pilot_blocks"
        yield "rejection", "a channel that is estimated from pilots", lacking, link.estimates
    if link.across_tones:
        yield "across_tones", "interferers that it knows", "rejection", link.rejection == "ideal"
        need = "a known channel where there are interferers"
        yield "across_tones", need, "channel_estimator", not link.estimates


def _network_needs(link: System) -> Iterator[Need]:
    each = link.relays > 1 and link.selection == "all"
    if link.relays > 1:
        yield "relays", "two hops", "hops", link.hops == 2
        for hop in link.network.routes[0]:
            need = "a channel of its own for each relay, which a file does not hold"
            yield "relays", need, hop.setting("channel"), not hop.channel.is_file
    if each:
        need = "a source that is not precoded for one of the relays"
        yield "selection", need, "precoding", not link.scheme.beams
    if link.relay_position is not None:
        yield "relay_position", "two hops", "hops", link.hops == 2
    if link.network.full_duplex:
        name = "self_interference_db"
        need = "nodes that receive only the node before them"
        yield name, need, "direct_link_db", link.direct_link_db is None
        yield name, need, "selection", not each
        need = "a relay whose power is fixed"
        yield name, need, "power_budget", link.power_budget == "separate"


def _estimator_needs(link: System) -> Iterator[tuple[str, str, bool]]:
    network = link.network
    waveform = link.waveform
    if link.estimation.coded:
        yield "a convolutional code", "code", hasattr(link.coding, "trellis")
        yield "a code without feedback", "code", "feedback" not in link.code
        yield "a zero tail", "termination", link.termination == "zero"
        yield "soft decoding", "decoding", link.decoding == "soft"
        yield "BPSK or QPSK", "modulation", link.modulation in ("bpsk", "qpsk")
        yield (
            "an MMSE equalizer",
            "equalizer",
            link.detection.is_linear and not link.detection.forces,
        )
        yield "OFDM or a single carrier", "chain", waveform.per_subcarrier or waveform.in_time
        known = "a receiver that knows all that the signal meets"
        yield known, "csi_error_db", link.csi_error_db is None
        yield known, "pilot_interval", link.pilot_interval is None
        yield known, "frequency_offset", not link.frequency_offset
        yield known, "phase_noise", not link.phase_noise
        yield known, "channel_estimator", not link.estimates
        for hop in network.hops.values():
            yield known, hop.cause_of_motion, not hop.channel.moves
    elif not link.estimation.may_count:
        yield "an uncoded link", "code", link.code == "none"
        yield "a named modulation", "modulation", "(" not in link.modulation
        yield "a linear receiver", "equalizer", link.detection.is_linear
    for hop in (
        network.hops.values() if link.estimation.steers and not link.estimation.coded else ()
    ):
        steered = network.fades and not hop.channel.is_file
        yield "a fading model, whose Gaussian draws it can steer", hop.setting("channel"), steered
    for hop in network.hops.values() if link.estimation.steers else ():
        yield (
            "Gaussian taps, which a sum of rays is not",
            hop.setting("channel"),
            not hop.channel.is_cdl,
        )
    yield "a phase that it is told", "phase_tracking", link.knows_phases
    yield "a phase that at most walks", "phase_noise_mask", not link.has_mask
    yield "circular noise", "image_rejection_db", link.image_rejection_db is None
    yield "Gaussian noise, which rounding is not", "adc_bits", link.adc_bits is None
    yield "frames of one size", "mcs", not link.adapts_mcs
    yield "one user", "users", link.users == 1
    yield "a carrier that it knows", "user_offset", not link.user_offset
    yield "one filter on each subcarrier", "across_tones", not link.across_tones
    yield "blocks that stand alone", "precoding", not link.scheme.pairs
    yield "a relay that follows its channel", "precoding", link.scheme.adapts
    yield "Gaussian noise, which their symbols are not", "interferers", not link.interferers
    yield "double precision", "arithmetic", link.arithmetic == "double"
    yield "frames that are sent once", "transmissions", link.transmissions == 1
    yield "a linear receiver", "chain", waveform.detector == "linear" or link.estimation.may_count
    yield "Gaussian noise, which a relay's errors are not", "relay", not network.decodes
    plain = not any(node.relaying and node.relaying.treatment for node in network.relays)
    yield "a relay that only filters", "relay", plain
    yield "Gaussian noise, which distortion is not", "amplifier", not link.has_amplifiers


def _check_clusters(link: System) -> None:
    for hop in (hop for hop in link.network.hops.values() if hop.channel.is_cdl):
        model = stated(link, hop.setting("channel"))
        if hop.channel.antenna_correlation:
            raise ValueError(
                f"{stated(link, hop.setting('antenna_correlation'))} cannot go with {model}, whose "
                "correlation follows from its angles and the arrays: leave it out"
            )
        if hop.channel.rician_k_db is not None and hop.channel.channel not in ("cdl-d", "cdl-e"):
            raise ValueError(
                f"{stated(link, hop.setting('rician_k_db'))} needs the direction of a line of "
                f"sight, which {model} lacks: take cdl-d or cdl-e"
            )


def _check_sizes(link: System) -> None:
    if link.streams > min(filter(None, link.antenna_counts)):
        raise ValueError(
            f"streams = {link.streams} needs at least {link.streams} antennas at every node, "
            f'but antennas = "{link.antennas}"'
        )
    if CHAINS[link.chain].even_length and link.grid.subcarriers % 2:
        raise ValueError(
            f"{stated(link, 'chain')} has a cyclic prefix only for an even number of subcarriers, "
            f"but {_length(link)}: take {link.block_length + link.grid.parts}"
        )
    if link.data_symbols < 1:
        raise ValueError(
            f"feedback_taps = {link.feedback_taps} leaves no room for data: it must be below "
            f"the {link.grid.subcarriers} subcarriers that {_length(link)} gives"
        )
    if link.detection.joint:
        from blocks.equalization.joint import MAX_CANDIDATES

        if (count := 2 ** (link.bits_per_symbol * link.received_streams)) > MAX_CANDIDATES:
            raise ValueError(
                f'equalizer = "ml" tries at most {MAX_CANDIDATES} combinations of points, but '
                f"{link.received_streams} streams of {2**link.bits_per_symbol} points have "
                f"{count:,}: use fewer streams or a smaller modulation"
            )


def _length(link: System) -> str:
    parts = f" among {link.users} users" if link.grid.parts > 1 else ""
    return stated(link, "block_length") + parts


def _check_rate(link: System) -> None:
    rateless = link.code in RATELESS
    if link.bits_per_tone is None:
        if rateless:
            raise ValueError(
                f"{stated(link, 'code')} must have a rate between 0 and 1, as in {link.code}-1/2, "
                "or take one from bits_per_tone"
            )
        return
    given = stated(link, "bits_per_tone")
    rate = link.asked_rate
    if link.standard == "nr":
        raise ValueError(f'{given} cannot go with standard = "nr", whose rate is that of its mcs')
    need = f"{given} needs a code of rate {rate} with {stated(link, 'streams')} and "
    need += stated(link, "modulation")
    if rate > 1 or (rate == 1 and link.code != "none"):
        raise ValueError(f"{need}: take more streams, or a larger modulation")
    if not rateless and link.coding.rate != rate:
        cure = "none" if rate == 1 else "ldpc"
        raise ValueError(
            f'{need}, but {stated(link, "code")} has {link.coding.rate}: set code = "{cure}"'
        )


def _check_code(link: System) -> None:
    known = f" and feedback_taps = {link.feedback_taps}" if link.waveform.feeds_back else ""
    room = f"with {_length(link)}{known} a frame holds {link.code_room} bits"
    try:
        link.coding.check(link.streams * link.bits_per_symbol)
    except ValueError as error:
        if link.standard == "nr":
            raise ValueError(f"mcs = {link.mcs} cannot be used: {error}") from None
        each = ". Lengths are each user's" if link.grid.parts > 1 else ""
        raise ValueError(f'code = "{link.code}" cannot be made: {error}; {room}{each}') from None
    if not 1 <= link.information_bits <= link.code_room:
        need = "its tail and one bit" if link.information_bits < 1 else "its bits"
        raise ValueError(f'code = "{link.code}" has no room for {need}: {room}')
