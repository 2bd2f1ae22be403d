"""The tables of waveforms, codes and kinds of relay. A new one is an entry here."""
