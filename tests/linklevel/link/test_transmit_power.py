"""NR's emission limits, measured amplifiers, spectrum extension and the net gain."""

import numpy as np
import pytest
from scipy.stats import norm

import linklevel as ll
from linklevel.cli import main
from linklevel.settings.amplifier_table import curve_in
from tests.references import reference_document
from tests.support import ONE_HOP, read_csv, simulate, standard_error

NARROW = {"carrier_resource_blocks": 25, "resource_blocks": 4, "first_resource_block": 10}
SLOT = ONE_HOP | NARROW | {"standard": "nr", "emission_limits": "nr", "amplifier": "rapp"}
OUTCOME = "output_backoff_db", "limited_by", "papr_db"


def test_the_back_offs_are_those_of_a_separate_model():
    for expected in reference_document("expected_power.json")[::4]:
        settings = {name: value for name, value in expected.items() if name not in OUTCOME}
        found = ll.transmit_power(**settings, carrier_resource_blocks=106)
        assert found.output_backoff_db == pytest.approx(expected["output_backoff_db"], abs=0.1)
        assert found.limited_by == expected["limited_by"]
        assert found.papr_db == pytest.approx(expected["papr_db"], abs=0.5)


def test_a_link_runs_at_the_drive_that_power_finds_and_with_its_distortion():
    link = ll.Link(**SLOT, chain="ofdm", mcs=20, channel="awgn", equalizer="robust", snr_db=60)
    handset, result = ll.transmit_power(link), ll.simulate(link, 40, workers=1)
    assert result.output_backoff_db == handset.output_backoff_db
    assert result.limited_by == handset.limited_by
    assert result.backoff_db == handset.backoff_db
    assert result.evm_source == pytest.approx(handset.evm_source, rel=0.06)


def test_clipping_of_the_users_counts_towards_the_evm_but_shaping_does_not():
    def clipped(batch):
        def clip(signal):
            level = 0.7 * np.sqrt(np.mean(abs(signal) ** 2))
            return signal * np.minimum(1, level / np.maximum(abs(signal), 1e-30))

        return clip

    settings = NARROW | {"chain": "ofdm", "modulation": "64qam"}
    with pytest.raises(ValueError, match="out of reach at the source"):
        ll.transmit_power(**settings, after={"source_precoder": clipped})
    same = ll.transmit_power(**settings, after={"source_precoder": lambda _: np.asarray})
    assert same.output_backoff_db == pytest.approx(
        ll.transmit_power(**settings).output_backoff_db, abs=0.02
    )


def test_the_command_draws_a_map_or_a_spectrum(tmp_path):
    common = "power --carrier-resource-blocks 15 --chain ofdm --workers 1 --out"
    sweep = "--resource-blocks 3,12 --first-resource-block 0,6"
    assert main([*common.split(), str(tmp_path / "map"), *sweep.split()]) == 0
    rows = {
        (r["resource_blocks"], r["first_resource_block"]): r
        for r in read_csv(tmp_path / "map/power.csv")
    }
    assert rows.keys() == {("3", "0"), ("3", "6"), ("12", "0")}
    assert float(rows["3", "6"]["mpr_db"]) < float(rows["12", "0"]["mpr_db"]) - 1
    assert main([*common.split(), str(tmp_path / "one"), "--resource-blocks", "3"]) == 0
    assert all((tmp_path / name / "power.png").exists() for name in ("map", "one"))


def rapp_table(path, header="pin_dbm,pout_dbm,phase_deg", units=lambda db: db):
    inputs = np.arange(-40, 16, 0.25)
    outputs = inputs - 10 / 3 * np.log10(1 + 10 ** (0.3 * inputs)) + 25
    rows = (f"{units(a)},{units(b)},40" for a, b in zip(inputs, outputs, strict=True))
    path.write_text("\n".join([header, *rows]))
    return str(path)


def test_a_table_of_rapps_model_is_rapps_model_in_any_unit(tmp_path):
    settings = {"backoff_db": 1, "frames": 200}
    expected = simulate(amplifier="rapp", **settings)
    in_db = rapp_table(tmp_path / "a.csv")
    in_watts = rapp_table(
        tmp_path / "b.csv", "Input (mW),Output (mW),Phase (deg)", lambda db: 10 ** (db / 10)
    )
    for table in (in_db, in_watts):
        result = simulate(amplifier=table, **settings)
        assert result.evm_source == pytest.approx(expected.evm_source, rel=0.01)
        assert result.aclr_relay_db == pytest.approx(expected.aclr_relay_db, abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pin_dbm,pout_dbm\n-10,10\n0,20\n-5,15\n5,22", "is not monotonic: see row 3"),
        ("0.1,0.1\n0.5,0.45\n1,0.7", "such as pin_dbm,pout_dbm"),
        ("input,output\n0.1,0.1\n0.5,0.45\n1,0.7", "the unit of input is unclear"),
        ("pin_dbm,pout_dbm,phase\n-9,1,0\n0,9,1\n5,11,2", "say deg or rad"),
        ("pin_dbm,pout_dbm\n-9,1\n0,9", "at least 3 rows"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "pa.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        curve_in(str(path))


def test_an_extended_spectrum_meets_the_closed_form_once_its_copies_are_combined():
    # Every DFT bin is sent twice, so a symbol has twice the SNR of a subcarrier.
    result = simulate(**ONE_HOP, channel="awgn", spectrum_extension=0.5, snr_db=3)
    assert ll.Link(**ONE_HOP, spectrum_extension=0.5).information_bits == 64
    assert abs(result.ber - norm.sf(np.sqrt(2 * 10**0.3))) < 3 * standard_error(result)


@pytest.mark.parametrize("relay", ["none", "af", "df"])
@pytest.mark.parametrize("precoding", ["naive", "jsr"])
def test_the_mse_of_an_extended_spectrum_is_as_predicted(relay, precoding):
    shaped = {"spectrum_extension": 0.25, "spectral_shaping": 0.2, "precoding": precoding}
    result = simulate(1000, **shaped, relay=relay, snr_db=12)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.02)


def test_the_net_gain_is_the_difference_in_saturation_power_and_the_sum_of_its_parts():
    study = ll.Study(**SLOT, chain=["ofdm", "sc-le"], channel="awgn", snr_db=-2, frames=1000)
    ofdm, single = study.find(fer=0.3, gain=True, tolerance_db=0.3, workers=1)
    assert single.net_gain_db == pytest.approx(ofdm.saturation_db - single.saturation_db)
    assert single.power_gain_db == pytest.approx(ofdm.output_backoff_db - single.output_backoff_db)
    assert single.net_gain_db == pytest.approx(single.output_gain_db + single.power_gain_db)
    # On AWGN both need the same SNR at the amplifier's output, so compression is not charged twice.
    assert abs(single.output_gain_db) < 0.35 and single.power_gain_db > 1.2
    assert single.net_gain_low_db < single.net_gain_db < single.net_gain_high_db


def test_compare_sets_nr_slots_of_one_mcs_against_each_other():
    settings = SLOT | {"chain": ["ofdm", "sc-le"], "channel": "awgn", "snr_db": -2, "frames": 300}
    ofdm, single = rows = ll.compare(**settings, mcs=3, fer=0.3, tolerance_db=0.5, workers=1)
    assert ofdm.mcs == single.mcs == 3 and "net gain" in repr(rows)
    assert single.net_gain_db == pytest.approx(1.7, abs=0.5)
    with pytest.raises(ValueError, match="both give the rate"):
        ll.compare(1, **settings, mcs=3)


@pytest.mark.parametrize("mcs", [4, 12])
def test_frames_that_a_relay_does_not_forward_leave_its_back_off_alone(mcs):
    slot = {"standard": "nr", "resource_blocks": 4, "carrier_resource_blocks": 25, "mcs": mcs}
    slot |= {"chain": "ofdm", "amplifier": "rapp", "emission_limits": "nr"}
    link = slot | {"relay": "selective-df", "antennas": "1x1x1", "streams": 1, "precoding": "epa-s"}
    link |= {"channel": "awgn", "channel_estimator": "perfect", "equalizer": "robust"}
    alone = ll.transmit_power(**slot).backoff_db
    for result in ll.Study(**link, snr_db=[-30, 40], frames=2).run(workers=1):
        assert result.backoff_relay_db == pytest.approx(alone, abs=0.3)
