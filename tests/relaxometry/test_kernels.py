import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg.relaxometry import epg_kernel, t1_kernel
from dipy_spanreg.relaxometry.timing import check_echo_times, cpmg_timing
from dipy_spanreg.sims.scanner import FINE_T2, Scanner

T2 = np.array([12.0, 70.0, 900.0])


def bloch_train(t2, angle, t1=1000.0, tip=None, later=1.0):
    """The mean of spins that dephase evenly, turned and relaxed one by one."""
    twist = np.exp(2j * np.pi * np.arange(200) / 200 - 5 / t2)
    start = np.sin(np.radians(angle / 2 if tip is None else tip))
    m, z = np.full(200, start, complex), np.zeros(200)
    for turn in np.radians([angle] + [later * angle] * (TIMES.size - 1)):
        cos, sin = np.cos(turn), np.sin(turn)
        m, z = m * twist, z * np.exp(-5 / t1)
        m, z = m.real + 1j * (cos * m.imag - sin * z), sin * m.imag + cos * z
        m, z = m * twist, z * np.exp(-5 / t1)
        yield m.mean().real


@pytest.mark.parametrize("angle", [60, 117.3, 180])
def test_epg_matches_a_bloch_simulation(angle):
    expected = np.transpose([list(bloch_train(t2, angle)) for t2 in T2])
    np.testing.assert_allclose(epg_kernel(TIMES, T2, angle), expected, atol=1e-12)


def test_epg_matches_the_reference_curves(shared):
    rows = np.loadtxt(shared / "epg_curves.csv", delimiter=",", skiprows=1)
    for angle, t2, *echoes in rows:
        np.testing.assert_allclose(
            epg_kernel(TIMES, t2, angle)[:, 0], echoes, atol=1e-9
        )


def test_control_angles_match_the_reference_curves(shared):
    rows = np.loadtxt(shared / "control_angle_curves.csv", delimiter=",", skiprows=1)
    for control, angle, t2, *echoes in rows:
        ours = epg_kernel(TIMES, t2, angle, control_angle=control)[:, 0]
        np.testing.assert_allclose(ours, echoes, atol=1e-9)


@pytest.mark.parametrize(("b1", "control"), [(0.8, 180), (1.15, 180), (1.0, 150)])
def test_a_sampled_profile_matches_isochromats(b1, control):
    z = np.linspace(-1.5, 1.5, 13)
    excitation, refocusing = np.exp(-(z**4)), np.exp(-(((z - 0.1) / 1.2) ** 2))
    refocusing /= refocusing.max()
    expected = [
        sum(
            np.array(
                [*bloch_train(t2, 180 * b1 * r, tip=90 * b1 * e, later=control / 180)]
            )
            for e, r in zip(excitation, refocusing, strict=True)
        )
        for t2 in T2
    ]
    for profile in ([excitation, refocusing], np.c_[90 * excitation, 180 * refocusing]):
        ours = epg_kernel(
            TIMES, T2, 180 * b1, slice_profile=profile, control_angle=control
        )
        np.testing.assert_allclose(ours.T * excitation.sum(), expected, atol=1e-7)


def test_the_excitation_stays_90_degrees_at_another_nominal_angle():
    expected = [list(bloch_train(t2, 108, tip=81)) for t2 in T2]
    ours = epg_kernel(TIMES, T2, 108, nominal_angle=120)
    np.testing.assert_allclose(ours.T, expected, atol=1e-12)


def test_the_sinc_profile_is_near_whole_waveforms():
    truth = Scanner(1.3, 4).kernels(TIMES, np.array([165.0]))[0, :, 470]
    ours = epg_kernel(TIMES, FINE_T2[470], 165, slice_profile=(1.3, 4))[:, 0]
    flat = epg_kernel(TIMES, FINE_T2[470], 165)[:, 0]
    errors = [np.abs(x / x[1] - truth / truth[1]).max() for x in (ours, flat)]
    assert errors[0] < 0.005 and errors[1] > 0.1


def test_dropped_echoes_keep_their_place_in_the_train():
    whole = epg_kernel(TIMES, T2, 120)
    np.testing.assert_allclose(epg_kernel(TIMES[2:], T2, 120), whole[2:])


def test_t1_recovery_crosses_zero_at_t1_ln2():
    signal = t1_kernel([0, 500 * np.log(2), 1e5], [500])[:, 0]
    np.testing.assert_allclose(signal, [-1, 0, 1], atol=1e-12)


@pytest.mark.parametrize("digits", [0, 1, 2])
def test_rounded_times_are_evenly_spaced(digits):
    spacing, first = cpmg_timing(np.round(10.68 * np.arange(1, 33), digits))
    assert first == 1 and spacing == pytest.approx(10.68, abs=0.01)


@pytest.mark.parametrize("times", [TIMES + 3, np.r_[TIMES, 400], np.delete(TIMES, 9)])
def test_other_times_are_no_train(times):
    assert cpmg_timing(times) is None


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (TIMES / 1000, "seconds"),
        (TIMES[::-1], "must increase"),
        ([10, 20, np.nan, 40], "finite"),
        ([10, 20, 30], "4 to 100,000"),
        (np.arange(1, 100_002), "4 to 100,000"),
        ("fast", "numbers"),
    ],
)
def test_bad_times(times, cause):
    with pytest.raises(ValueError, match=cause):
        check_echo_times(times)
