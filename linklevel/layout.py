"""Which blocks a link has, in which order, and what each returns."""

from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from linklevel.link import Link


class Stage(NamedTuple):
    """A block's name, and the kind and shape of its output for one frame."""

    name: str
    kind: Literal["bits", "signal", "LLRs"]
    shape: tuple[int, ...]


class Chains(NamedTuple):
    transmitter: tuple[Stage, ...]
    relay: tuple[Stage, ...]
    receiver: tuple[Stage, ...]

    @property
    def stages(self) -> dict[str, Stage]:
        """All blocks by name, in the order that the signal passes them."""
        return {stage.name: stage for chain in self for stage in chain}

    def __str__(self) -> str:
        lines = []
        for node, chain in zip(self._fields, self, strict=True):
            lines.append(node)
            for name, kind, shape in chain:
                lines.append(f"  {name:<24} -> {kind:<6} (frames, {', '.join(map(str, shape))})")
        return "\n".join(lines)


def chains_of(link: "Link") -> Chains:
    source, relay, destination = link.antenna_counts
    samples, prefixed = link.block_length, link.prefix + link.block_length
    data, block = (link.streams, link.data_symbols), (link.streams, samples)
    coded, frame = (link.coded_bits,), (link.frame_bits,)

    def only(present: bool, stage: Stage) -> tuple[Stage, ...]:
        return (stage,) if present else ()

    return Chains(
        transmitter=(
            Stage("encoder", "bits", coded),
            Stage("interleaver", "bits", coded),
            *only(coded != frame, Stage("padding", "bits", frame)),
            Stage("mapper", "signal", data),
            *only(link.chain == "sc-dfe", Stage("known_symbols", "signal", block)),
            *only(link.chain == "ofdm", Stage("modulator", "signal", block)),
            Stage("source_precoder", "signal", (source, samples)),
            Stage("source_prefix", "signal", (source, prefixed)),
        ),
        relay=(
            Stage("first_hop", "signal", (relay, prefixed)),
            Stage("relay_prefix_removal", "signal", (relay, samples)),
            Stage("relay_precoder", "signal", (relay, samples)),
            Stage("relay_prefix", "signal", (relay, prefixed)),
        ),
        receiver=(
            Stage("second_hop", "signal", (destination, prefixed)),
            Stage("receiver_prefix_removal", "signal", (destination, samples)),
            Stage("equalizer", "signal", block),
            *only(link.chain == "sc-dfe", Stage("feedback", "signal", data)),
            Stage("demapper", "LLRs", frame),
            *only(coded != frame, Stage("padding_removal", "LLRs", coded)),
            Stage("deinterleaver", "LLRs", coded),
            *only(link.chain == "sc-turbo", Stage("turbo", "LLRs", coded)),
            Stage("decoder", "bits", (link.information_bits,)),
        ),
    )
