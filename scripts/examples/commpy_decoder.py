"""CommPy's Viterbi decoder in place of ours: the same errors, only slower."""

import blocks
import linklevel as ll

link = ll.Link(code="conv", ebn0_relay_db=-4)
ours = ll.simulate(link, frames=8)
theirs = ll.simulate(link, frames=8, swap={"decoder": lambda batch: blocks.CommPyDecoder()})
print(f"bit errors: ours {ours.bit_errors}, CommPy's {theirs.bit_errors}")
