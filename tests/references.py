"""Values from standards and from other implementations, each with its source.

Where the whole reference file lies beside the checkout, a test gets all of it. Otherwise it gets
the few values here, so that it also runs in a plain clone.
"""

import csv
import json

from tests.support import OUTSIDE, read_csv

# fmt: off
TABLES = {
    # Source: Sionna 2.2's sum-product decoder with flooding, for BPSK on AWGN
    "nr_ldpc_awgn.csv": """
    k,n,iterations,ebn0_db,frames,bler
    128,256,20,2.0,3800,0.0797
    128,256,50,2.0,3200,0.0472
    """,
    # Source: 3GPP TS 38.212, tables 5.3.2-2 and 5.3.2-3
    "nr_ldpc_base_graphs.csv": """
    graph,row,column,set0,set1,set2,set3,set4,set5,set6,set7
    1,0,0,250,307,73,223,211,294,0,135
    1,22,0,64,30,177,53,72,280,44,25
    2,0,0,9,174,0,72,3,156,143,145
    2,33,10,235,124,13,109,2,29,179,106
    """,
    # Source: aff3ct/error_rate_references, for BPSK on AWGN
    "parity_checks/curves.csv": """
    file,iterations,ebn0_db,fer
    WIFI_540_648.alist,20,3.75,2.27e-02
    """,
    # Source: robmaunder/polar-3gpp-matlab: the Es/N0 for a BLER of 1e-3 with a list of 8
    "polar_list8.csv": """
    payload_bits,coded_bits,esn0_db_qpsk,bler
    32,108,1.6,0.001
    64,108,4.91,0.001
    32,216,-1.94,0.001
    64,216,0.72,0.001
    """,
    # Source: 3GPP TS 36.212, table 5.1.3-3
    "turbo_qpp_36212.csv": """
    K,f1,f2
    40,3,10
    528,17,66
    1952,59,610
    6144,263,480
    """,
    # Source: 3GPP TR 38.901, tables 7.7.2-1 to -3
    "tdl_profiles.csv": """
    profile,delay_over_rms_spread,power_db
    tdl-a,0.3819,0.0
    tdl-b,0.5055,-5.2
    tdl-c,8.6523,-22.8
    """,
    # Source: 3GPP TR 38.901, tables 7.7.2-4 and -5
    "tdl_los_profiles.csv": """
    profile,tap,normalized_delay,power_db,fading
    TDL-D,1,0.0,-0.2,LOS
    TDL-D,5,1.405,-17.9,Rayleigh
    TDL-E,14,20.6519,-29.2,Rayleigh
    """,
    # Source: 3GPP TS 38.104, annex G.2
    "tdl_38104.csv": """
    profile,tap,delay_ns,power_db
    TDLA30,1,0,-15.5
    TDLB100,4,30,-0.6
    TDLC300,12,2595,-16.0
    """,
    # Source: 3GPP TS 36.104, annex B.2, as OpenAirInterface has it
    "lte_profiles.csv": """
    profile,delay_ns,power_db
    EPA,0,0.0
    EPA,30,-1.0
    EPA,70,-2.0
    EPA,90,-3.0
    EPA,110,-8.0
    EPA,190,-17.2
    EPA,410,-20.8
    EVA,0,0.0
    EVA,30,-1.5
    EVA,150,-1.4
    EVA,310,-3.6
    EVA,370,-0.6
    EVA,710,-9.1
    EVA,1090,-7.0
    EVA,1730,-12.0
    EVA,2510,-16.9
    ETU,0,-1.0
    ETU,50,-1.0
    ETU,120,-1.0
    ETU,200,0.0
    ETU,230,0.0
    ETU,500,0.0
    ETU,1600,-3.0
    ETU,2300,-5.0
    ETU,5000,-7.0
    """,
    # Source: a separate numerical model of the same equations
    "expected_ber.csv": """
    chain,criterion,precoding,ebn0_relay_db,code,feedback,ber,ber_standard_error,capacity
    sc-le,amse,jsr,0,none,decisions,0.0878,0.0002,3.73
    ofdm,gmse,jsr,0,none,decisions,0.148,0.0003,4.37
    sc-dfe,gmse,rop,0,none,decisions,0.123,0.0005,4.24
    """,
    # Source: a separate numerical model of the same equations
    "expected_links.csv": """
    settings,ber,ber_se
    chain=sc-le precoding=naive,0.046248,0.000275
    chain=sc-dfe criterion=gmse precoding=naive,0.028416,0.000515
    """,
    # Source: 3GPP TS 38.104, 8.2.1 and 8.2.2
    "pusch_tests.csv": """
    test,chain,tone_spacing_khz,resource_blocks,mcs,antennas,streams,channel,doppler_hz,information_bits
    G-FR1-A3-8,ofdm,15,25,2,1x2,1,tdlb100,400,1352
    G-FR1-A4-8,ofdm,15,25,16,1x2,1,tdlc300,100,9224
    G-FR1-A3-31,sc-le,15,25,2,1x8,1,tdlb100,400,1352
    """,
    # Source: 3GPP TS 38.214, 5.1.3.1 and 6.1.4.1
    "mcs_38214.csv": """
    table,mcs,qm,rate_x1024
    5.1.3.1-1,0,2,120
    5.1.3.1-1,28,6,948
    5.1.3.1-2,20,8,682.5
    5.1.3.1-3,13,2,526
    6.1.4.1-2,27,6,772
    """,
    # Source: 3GPP TS 38.214, table 5.1.3.2-1
    "tbs_table_38214.csv": """
    index,tbs
    1,24
    46,704
    93,3824
    """,
}
# fmt: on
DOCUMENTS = {
    # Source: Sionna 2.2's encoder, with which srsRAN's agrees
    "nr_ldpc_vectors.json": {
        "vectors": [
            {
                "k": 98,
                "n": 196,
                "message_hex": "eb048b4212bcc230088b327b40",
                "codeword_hex": "2bcc230088b327b7befcec369846b8970f7aead73447323ef0",
            }
        ]
    },
    # Source: Sionna 2.2's uplink polar encoder
    "nr_polar_vectors.json": [
        {
            "message": "100010011001001100110111000101",
            "codeword": "100011010011100011111110110001101000101111110",
        }
    ],
    # Source: a separate encoder that agrees with Sionna 2.2's
    "nr_transport_blocks.json": [
        {
            "rate": 0.642578125,
            "bits_per_symbol": 4,
            "streams": 1,
            "redundancy_version": 2,
            "message": (
                "0001001000111100100000001101101000111101000001010001111001101110101001011001"
                "1000110010101111111001011000111001011000101110000100111001001001111111100110"
                "1101001110011100001110001010111101001000010100110111010111111000100010000101"
                "1110101110010000011010010111111000010110111111000010100111111010101110011111"
                "0111100001001000000010000001110111000011001011000100110001101010101011010000"
                "0110100100111011101010010110100110100011101010000010101111101011101001001000"
                "1010110101111000101010100011100000100011011101101000111010111100101100011000"
                "0000000111001010101011100011011101110101000000111100111000011010111001111001"
                "1001010000100011111011000110011011101011000101010111011110111001100010001010"
                "0111010110111010111001000010101111100110010000101000111101010011110010011011"
                "0111010010001111100110100111101110010011000111000001100110001100010001111010"
                "1101111111111001010010010100100101101011011110100010101100100011010000000000"
                "1110100111110000000001001001101101001011000011101010101101111011011100010100"
                "1001011011101001100100000011100000010001111101110100000111010100111110100111"
                "0000111010001011101101001110010000111111010010010010100010010101000100010111"
                "1111010110101001100011011111000101110000101010100110100000101101111011111100"
                "0001010010111111010001010111001001101010110101111000001100100010110110011110"
                "1111101000000011011100111111011011011111000011111100110111101101111011000000"
                "1100000011000100100010010010001101100011001001100000010010110000110101001111"
                "011111011110001011001110000110010000"
            ),
            "codeword": (
                "1000110101001100110101010011111101011001011100001000110111101000010111001110"
                "0101111001111111111111111010000001010001010001011110010001101101100110101101"
                "0010101010001011101111001111101100011011001101111011111111101110010011001010"
                "0011000000001100000111000100001011001000011010000100011111010101010001011011"
                "1010111010101011001000001100111011111001100100110100011110000100100011010100"
                "0101000001001111010001011011101100000111101011011101111000001111000010100111"
                "1100101001100001010100001011110000010110111110000010010111011000101100101010"
                "0110101011100001111000011010100011010010111011101011000010001100001010010010"
                "1111110011101011011000110110110001011111110001101101001100000011010101000000"
                "1101110011100001000101100011010011010111101000011010001110011001010011101011"
                "1011110001101101101000011011111110001001101100000010100110100010111010001001"
                "1011000011110010101110000001001010100010110011001001101000000001001100101101"
                "1101010000010101011001100101001000000111101110010111000000001110010001001011"
                "0111110000000000100011100100101010101110000010100111001101110010011011010110"
                "0010110101000100010101000010001011010001111010100011001111100111111110101011"
                "1001001101000001011101110011001101001001010110000000001111110010100000000001"
                "1010110111110011110101001110111110010001011101001001010000001011101011100011"
                "1011010010111011010010110110001110100010111000000001000100000100101001110011"
                "0011010100000000010101110111100101001101101100111110000110011011001101011001"
                "0100101100111100101110100010010001111110010100100000010100111101111001110000"
                "0100101000010001111110011011100111111110111000110111100000110011001110110010"
                "1010001011100111100010100011011000011000001011100000010111001000100101101100"
                "1010010011000011110111110010101000100000110010111010010110010010010011101011"
                "1101110111110101011011011000010000110111000001001010101011100110011101010101"
                "0010110110100100100111110100001010100001100001001001000111111110110010111000"
                "1110001000001110111111001101101010011100010011111000100111100011111100000001"
                "0000011111010101100000011001110100101010100010011011010011011101000111111001"
                "0100110110011100100100101100011110001100011101010010101001001101011010001100"
                "0000100000011110100111111001100100111101111101001110110101111010011010110100"
                "1101001111110100101011100000011010001011111101001101010111000011000000111000"
                "001100011111111101010100"
            ),
        }
    ],
    # Source: a separate numerical model of the same limits, on a carrier of 106 resource blocks
    "expected_power.json": [
        {
            "amplifier": "r4-163314",
            "chain": "sc-le",
            "modulation": "qpsk",
            "resource_blocks": 100,
            "output_backoff_db": 2.92,
            "limited_by": "aclr",
            "papr_db": 7.53,
        }
    ],
    # Source: 3GPP TS 38.212, 5.1
    "coding_38212.json": {
        "crc_exponents": {
            "CRC24A": [24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0],
            "CRC24B": [24, 23, 6, 5, 1, 0],
            "CRC24C": [24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0],
            "CRC16": [16, 12, 5, 0],
            "CRC11": [11, 10, 9, 5, 0],
            "CRC6": [6, 5, 0],
        }
    },
    # Source: computed from the poles and zeros of 3GPP R1-163984 and TR 38.803
    "phase_noise_masks.json": {
        "offsets_hz": [1000.0, 10000.0, 100000.0, 1000000.0, 10000000.0, 100000000.0],
        "set-a": {
            "base_hz": 30000000000.0,
            "computed_psd_at_base": [-79.4, -79.45, -83.36, -111.67, -128.82, -138.69],
        },
        "set-b": {
            "base_hz": 60000000000.0,
            "computed_psd_at_base": [-70.16, -76.02, -82.26, -96.25, -125.68, -129.94],
        },
        "set-c": {
            "base_hz": 29550000000.0,
            "computed_psd_at_base": [-66.69, -87.37, -96.88, -99.39, -109.02, -129.12],
        },
    },
    # Source: a separate numerical model of the same equations
    "expected_next.json": [
        {
            "group": "hops",
            "settings": {"chain": "sc-le", "snr_db": 14},
            "frames": 6000,
            "ber": [0.034521, 0.000238],
            "fer": [0.99117, 0.00121],
        },
        {
            "group": "networks",
            "settings": {"chain": "sc-le", "hops": 3, "snr_db": 16},
            "frames": 6000,
            "ber": [0.036257, 0.000236],
            "fer": [0.99483, 0.000926],
        },
        {
            "group": "repeats",
            "settings": {
                "chain": "sc-le",
                "precoding": "naive",
                "code": "conv",
                "transmissions": 4,
                "snr_db": 2,
            },
            "frames": 6000,
            "ber": [0.0054112, 0.000324],
            "fer": [0.075, 0.0034],
            "transmissions_used": [3.3557, 0.00789],
        },
        {
            "group": "moving",
            "settings": {
                "chain": "ofdm",
                "relay": "none",
                "antennas": "1x1",
                "precoding": "naive",
                "streams": 1,
                "doppler": 0.1,
                "snr_db": 30,
            },
            "frames": 6000,
            "ber": [0.0084857, 0.000165],
            "fer": [0.48517, 0.00645],
        },
    ],
    # Source: a separate numerical model of the same equations
    "expected_receivers.json": [
        {
            "group": "iterative",
            "settings": {
                "chain": "ofdm",
                "relay": "none",
                "precoding": "naive",
                "antennas": "2x2",
                "streams": 2,
                "block_length": 32,
                "equalizer": "sic",
                "snr_db": 13,
            },
            "frames": 4000,
            "ber": [0.011104, 0.000205],
        },
        {
            "group": "across",
            "settings": {
                "chain": "afdm",
                "relay": "none",
                "precoding": "naive",
                "antennas": "1x1",
                "streams": 1,
                "block_length": 32,
                "snr_db": 14,
            },
            "frames": 4000,
            "ber": [0.0038867, 0.000205],
        },
        {
            "group": "baselines",
            "settings": {
                "chain": "ofdm",
                "channel": "rayleigh",
                "precoding": "fixed-gain",
                "antennas": "1x1x1",
                "streams": 1,
                "snr_db": 15,
            },
            "frames": 4000,
            "ber": [0.05532, 0.00158],
        },
        {
            "group": "users",
            "settings": {
                "chain": "sc-le",
                "relay": "none",
                "precoding": "naive",
                "antennas": "1x4",
                "streams": 1,
                "users": 3,
                "access": "shared",
                "snr_db": 3,
            },
            "frames": 4000,
            "ber": [0.022095, 0.000184],
        },
        {
            "group": "interferers",
            "settings": {
                "chain": "ofdm",
                "relay": "none",
                "precoding": "naive",
                "antennas": "1x2",
                "streams": 1,
                "interferers": 1,
                "inr_db": 10,
                "rejection": "ideal",
                "snr_db": 10,
            },
            "frames": 4000,
            "ber": [0.024229, 0.000338],
        },
        {
            "group": "converters",
            "settings": {
                "chain": "sc-le",
                "relay": "none",
                "precoding": "naive",
                "antennas": "1x2",
                "streams": 1,
                "adc_bits": 2,
                "equalizer": "robust",
                "snr_db": 8,
            },
            "frames": 4000,
            "ber": [0.013141, 0.000238],
        },
        {
            "group": "drift",
            "settings": {
                "chain": "ofdm",
                "relay": "none",
                "precoding": "naive",
                "antennas": "1x1",
                "streams": 1,
                "phase_tracking": "none",
                "blocks_per_frame": 6,
                "phase_noise": 0.004,
                "snr_db": 25,
            },
            "frames": 4000,
            "ber": [0.010135, 0.000494],
        },
    ],
    # Source: 3GPP TS 38.211, tables 5.2.2.2-1 to -4: the first two groups
    "low_papr_phases.json": {
        "6": [[-3, -1, 3, 3, -1, -3], [-3, 3, -1, -1, 3, -3]],
        "12": [
            [-3, 1, -3, -3, -3, 3, -3, -1, 1, 1, 1, -3],
            [-3, 3, 1, -3, 1, 3, -1, -1, 1, 3, 3, 3],
        ],
        "18": [
            [-1, 3, -1, -3, 3, 1, -3, -1, 3, -3, -1, -1, 1, 1, 1, -1, -1, -1],
            [3, -3, 3, -1, 1, 3, -3, -1, -3, -3, -1, -3, 3, 1, -1, 3, -3, 3],
        ],
        "24": [
            [-1, -3, 3, -1, 3, 1, 3, -1, 1, -3, -1, -3, -1, 1, 3, -3, -1, -3, 3, 3, 3, -3, -3, -3],
            [-1, -3, 3, 1, 1, -3, 1, -3, -3, 1, -3, -1, -1, 3, -3, 3, 3, 3, -3, 1, 3, 3, -3, -3],
        ],
    },
}
# Source: IEEE 802.11n, the shifts of the LDPC code with n = 648 at rate 5/6, for a lifting of 27
WIFI_SHIFTS = """
17 13  8 21  9  3 18 12 10  0  4 15 19  2  5 10 26 19 13 13  1  0 -1 -1
 3 12 11 14 11 25  5 18  0  9  2 26 26 10 24  7 14 20  4  2 -1  0  0 -1
22 16  4  3 10 21 12  5 21 14 19  5 -1  8  5 18 11  5  5 15  0 -1  0  0
 7  7 14 14  4 16 16 24 24 10  1  7 15  6 10 26  8 18 21 14  1 -1 -1  0
"""
# Source: Sionna 2.2's PUSCH transmitter. For each number of streams: a few resource elements of
# the DMRS, as (stream, OFDM symbol, subcarrier), which depend on no data.
DMRS = {
    "1_stream": {
        (0, 2, 0): (1 + 1j),
        (0, 2, 2): (1 + 1j),
        (0, 2, 10): (1 + 1j),
        (0, 11, 4): (1 + 1j),
        (0, 11, 22): (-1 - 1j),
    },
    "2_streams": {
        (0, 2, 0): (1 + 1j),
        (0, 2, 2): (1 + 1j),
        (0, 2, 10): (1 + 1j),
        (0, 11, 4): (1 + 1j),
        (0, 11, 22): (-1 - 1j),
        (1, 2, 0): (1 + 1j),
        (1, 2, 2): (-1 - 1j),
        (1, 2, 10): (-1 - 1j),
        (1, 11, 4): (1 + 1j),
        (1, 11, 22): (1 + 1j),
    },
}


def is_whole(name):
    """Return whether the whole reference file is beside the checkout."""
    return (OUTSIDE / name).exists()


def reference_rows(name):
    """Return the rows of a reference table, each as a dict of texts."""
    few = list(csv.DictReader(line.strip() for line in TABLES[name].strip().splitlines()))
    if not is_whole(name):
        return few
    rows = read_csv(OUTSIDE / name)
    assert all(any(excerpt.items() <= row.items() for row in rows) for excerpt in few)
    return rows


def reference_document(name):
    """Return the content of a reference JSON file."""
    text = (OUTSIDE / name).read_text() if is_whole(name) else json.dumps(DOCUMENTS[name])
    return json.loads(text)


def assert_matches(ours, reference, name):
    """Our table must equal the whole reference, or else hold all of its few rows."""
    assert ours == reference if is_whole(name) else all(row in ours for row in reference)
