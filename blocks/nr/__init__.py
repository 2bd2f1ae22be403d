"""The 5G NR uplink's transport block (TS 38.212), and its scrambling and DMRS (TS 38.211)."""
