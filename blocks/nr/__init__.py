"""The 5G NR uplink as 3GPP defines it: the MCS tables, the transport block, and the DMRS."""
