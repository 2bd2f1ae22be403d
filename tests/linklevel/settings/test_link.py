import ast
import pickle

import pytest

import blocks
import linklevel as ll
from linklevel.settings.declared import SETTINGS
from linklevel.settings.essential import essential, unused_settings
from tests.support import ROOT, first_batch, python


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"streams": 3, "antennas": "2x3x3"}, 'streams = 3 .* antennas = "2x3x3"'),
        ({"streams": 0}, "streams = 0"),
        ({"streams": 1.5}, "whole number"),
        ({"streams": True}, "must be a number"),
        ({"antennas": "2x2"}, "source x relay x destination"),
        ({"antennas": "9x2x2"}, "1 to 8"),
        ({"block_length": 4097}, "1 to 4096"),
        ({"prefix": -1}, "prefix = -1"),
        ({"chain": "sc-dfe", "feedback_taps": 64}, "feedback_taps = 64 leaves no room"),
        ({"code": "conv", "block_length": 3}, "code.*tail.*block_length = 3"),
        ({"code": "conv(1167 1545)"}, "constraint length is 10"),
        ({"code": "conv(9 7)"}, "write it like"),
        ({"code": "external(999)"}, "no room"),
        ({"modulation": [1, 2, 3]}, "not a constellation"),
        ({"ebn0_relay_db": float("nan")}, "ebn0_relay_db = nan"),
        ({"ebn0_source_db": "inf"}, "finite"),
        ({"ebn0_source_db": "1,5"}, "decimal point"),
        ({"ebn0_source_db": "10\u00b2"}, "finite number"),
        ({"delay_spread": 0}, "delay_spread = 0"),
        ({"antenna_correlation": 1.1}, "0 to 1"),
        ({"normalize_channel": "maybe"}, "true or false"),
        ({"chain": "ofmd"}, "did you mean ofdm"),
        ({"channel": "tdl-d"}, "tdl-c, or the path"),
        ({"chain": "sc-turbo"}, "needs a convolutional code"),
        ({"estimator": "conditional", "code": "conv"}, "uncoded"),
        ({"estimator": "conditional", "chain": "sc-dfe"}, "linear receiver"),
        ({"estimator": "importance", "channel": "awgn"}, "fading"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ll.Link(**settings)


def test_spellings_give_the_same_link():
    typed = ll.Link(
        chain=" SC_DFE", criterion="maxMSE", precoding="epa_s", antennas="3 X 2 \u00d7 2",
        modulation="16-QAM", ebn0_relay_db="\u22124", block_length="1e2", normalize_channel="True",
    )  # fmt: skip
    assert typed == ll.Link(
        chain="sc-dfe", criterion="maxmse", precoding="epa-s", antennas="3x2x2",
        modulation="16qam", ebn0_relay_db=-4, block_length=100, normalize_channel=True,
    )  # fmt: skip
    assert pickle.loads(pickle.dumps(typed)) == typed


@pytest.mark.parametrize(
    ("code", "bits"), [("none", 256), ("conv", 122), ("conv-2/3", 164), ("conv-3/4", 186)]
)
def test_information_bits(code, bits):
    assert ll.Link(code=code).information_bits == bits


OTHER = {"phases": "low-papr", "feedback_taps": 99, "feedback": "genie", "iterations": 2}
OTHER |= {"decoding": "hard", "channel_taps": 3, "delay_spread": 9, "antenna_correlation": 0.5}
OTHER |= {"normalize_channel": True}


def test_unused_settings_are_accepted_and_change_nothing():
    plain = {"chain": "ofdm", "channel": "awgn"}
    assert unused_settings(ll.Link(**plain)) == set(OTHER)
    assert essential(ll.Link(**plain, **OTHER)) == ll.Link(**plain)


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "criterion": "maxmse"},
        {"chain": "ofdm", "criterion": "rate"},
        {"precoding": "ups", "criterion": "gmse"},
    ],
)
def test_links_that_count_as_one_have_one_design(settings):
    batch = first_batch(**settings)
    assert batch.link != ll.Link(**settings)
    assert (batch._draw.design(ll.Link(**settings)).equalizer == batch.design.equalizer).all()


def test_printing_the_chains_shows_the_blocks_in_order():
    words = str(ll.Link(chain="sc-dfe").chains).split()
    names = [
        "transmitter",
        "encoder",
        "mapper",
        "relay",
        "first_hop",
        "receiver",
        "feedback",
        "decoder",
    ]
    assert sorted(names, key=words.index) == names


def test_the_public_surface():
    """Programs rely on these names: add to them, never take from them."""
    assert set(ll.__all__) >= {
        "Batch",
        "Link",
        "Result",
        "Study",
        "load",
        "plot",
        "simulate",
        "trace",
    }
    assert all(hasattr(package, name) for package in (ll, blocks) for name in package.__all__)
    assert len(SETTINGS) >= 24 and len(blocks.__all__) >= 24


def test_layers_import_only_downwards():
    layers = ["channels", "design", "chains", "study", "plots", "paper", "cli"]
    for path in [*ROOT.glob("blocks/*.py"), *ROOT.glob("linklevel/**/*.py")]:
        if path.parent.name == "linklevel" and path.name.startswith("__"):
            continue
        modules = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                modules |= {
                    f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names
                }
        used = {module.split(".")[1] for module in modules if module.startswith("linklevel.")}
        own = layers.index(path.parent.name) if path.parent.name in layers else -1
        assert not used & set(layers[own + 1 :]), path
        assert not (used and path.parent.name == "blocks"), path


def test_help_imports_nothing_heavy():
    script = "import sys, linklevel.cli as c; c.parse(['run'])"
    script += "; print({'numpy', 'numba'} & set(sys.modules))"
    assert python("-c", script).strip() == "set()"
