"""What a user's block may hold of ours. `digests.json` has what 0.3.0 made of each."""

import blocks
import linklevel as ll

HELD = {
    "constellation": blocks.constellation,
    "trellis": blocks.trellis,
    "Crc.check": blocks.Crc().check,
    "LdpcDecoder": blocks.LdpcDecoder(64, 128),
    "TurboDecoder": blocks.TurboDecoder(64, 128),
    "TransportBlockEncoder": blocks.TransportBlockEncoder(64, 128, 0.5, 2),
    "Demapper": blocks.Demapper(),
}


def digest(held):
    def builder(batch):
        return lambda symbols: symbols if held else None

    return ll.simulate(ll.Link(), 1, after={"mapper": builder}, workers=1).swap


DIGESTS = {name: digest(held) for name, held in HELD.items()}
