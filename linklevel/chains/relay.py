"""drop prefix > precoder > add prefix. A relay that decodes is a receiver and a transmitter."""

from linklevel.chains.receiver import hearing, receiver
from linklevel.chains.step import Step
from linklevel.chains.transmitter import sending, transmitter
from linklevel.settings.link import Link


def relay(link: Link) -> list[Step]:
    if link.relay == "af":
        return [*hearing(link, "relay", demodulates=False), *sending(link, "relay")]
    if link.relay == "df":
        return [*receiver(link, "relay"), *transmitter(link, "relay")]
    return []
