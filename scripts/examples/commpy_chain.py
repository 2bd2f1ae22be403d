"""CommPy's encoder, modem, channel and decoder as they are, swept and resumed by linklevel."""

from typing import Any

import numpy as np
from commpy.channelcoding import Trellis, conv_encode, viterbi_decode
from commpy.channels import SISOFlatChannel
from commpy.modulation import QAMModem
from scipy.stats import norm

import linklevel as ll

BITS = 100


def experiment(batch: Any) -> dict[str, Any]:
    """The channel draws from numpy's global generator, which is seeded for each batch."""
    trellis = Trellis(np.array([2]), np.array([[0o5, 0o7]]))
    modem = QAMModem(4)
    channel = SISOFlatChannel(None, (1 + 0j, 0j))
    channel.set_SNR_dB(batch.parameters["snr_db"], Es=modem.Es)
    sent = batch.generator.integers(0, 2, (batch.frames, BITS))
    coded = [conv_encode(bits, trellis) for bits in sent]
    received = [modem.demodulate(channel.propagate(modem.modulate(word)), "hard") for word in coded]
    # The decoder writes into its input.
    decoded = [viterbi_decode(word.copy(), trellis)[:BITS] for word in received]
    return {"raw": (coded, received), "decoded": (sent, decoded)}


def closed_form(snr_db: Any) -> Any:
    """Of the raw bits."""
    return norm.sf(10 ** (snr_db / 20))


if __name__ == "__main__":
    study = ll.Study(experiment=experiment, parameters={"snr_db": "0:1:6"}, frames=480)
    print(results := study.run("results/commpy_chain"))
    figure = ll.plot(results, y="ber_decoded", title="A chain of CommPy's")
    axes = figure.axes[0]
    levels = np.linspace(0, 6)
    axes.plot(*([row[name] for row in results] for name in ("snr_db", "ber_raw")), "s")
    axes.plot(levels, closed_form(levels), "k:")
    axes.set(ylabel="BER", ylim=(None, 0.3))
    axes.legend([axes.lines[0], *axes.lines[-2:]], ["decoded", "raw", "closed form"])
    figure.savefig("results/commpy_chain.png")
