"""ArduCopter's parameters, modes, attitude loop and EKF, over MAVLink and through MAVROS."""

import numpy as np
import pytest
from support.bench import ARDUPILOT, heard_since

pytestmark = pytest.mark.parametrize("pair", ARDUPILOT)
TARGET, EKF = 83, 193


def test_it_is_refused_until_its_parameters_suit(bench, pair):
    rig = bench(pair, engage=False, prepare=lambda f: f.parameters.pop("GUID_OPTIONS"))
    firmware = rig.firmware
    firmware.armed = firmware.hand_over()
    for values, advice in [
        ({}, "GUID_OPTIONS has not been read back"),
        ({"GUID_OPTIONS": 1}, "GUID_OPTIONS to 9"),
        ({"GUID_OPTIONS": 9, "ATC_RATE_FF_ENAB": 0}, "ATC_RATE_FF_ENAB to 1"),
        ({"ATC_RATE_FF_ENAB": 1, "ATC_ACCEL_P_MAX": 20000.0}, "ATC_ACCEL_P_MAX to at least 50000"),
    ]:
        firmware.parameters |= values
        rig.run(2)
        assert not firmware.received and not any(rig.engaged) and advice in rig.status
    firmware.parameters["ATC_ACCEL_P_MAX"] = 50000.0
    rig.until(lambda: rig.engaged[-1], 2)


def test_it_gets_nothing_unless_armed_and_guided(bench, pair):
    rig = bench(pair, engage=False)
    firmware = rig.firmware
    for firmware.armed, firmware.mode in [(False, "offboard"), (True, "follow")]:
        rig.run(3)
        assert not firmware.received and rig.status.startswith("ready")
    firmware.hand_over()
    rig.until(lambda: firmware.received, 0.2)
    firmware.mode = "follow"
    rig.step()
    start = firmware.time
    rig.run(1)
    assert not heard_since(rig, start)


def renamed(firmware):
    for axis in "RPY":
        del firmware.parameters[f"ATC_ACCEL_{axis}_MAX"]
    firmware.parameters |= {"ATC_ANG_RLL_P": 12.0, "ATC_ANG_YAW_P": 3.0}
    firmware.parameters |= {"ATC_ACC_R_MAX": 500.0, "ATC_ACC_P_MAX": 0.0, "ATC_ACC_Y_MAX": 90.0}


@pytest.mark.parametrize("prepare", [lambda firmware: None, renamed], ids=["default", "tuned"])
def test_its_target_does_not_wind_up_on_the_ground(bench, pair, prepare):
    """The vehicle cannot turn, yet its rate loop is asked for our rates and no more."""
    rig = bench(pair, prepare=prepare)
    rig.script.rates = (0.6, -0.4, 0.7)
    rig.run(5)
    assert rig.firmware.demanded[1] == pytest.approx([0.6, 0.4, -0.7], abs=0.01)
    assert np.abs(rig.firmware.target_rates).max() < 0.01


def test_it_is_refused_without_its_attitude_target(bench, pair):
    rig = bench(pair)
    del rig.link.periods[TARGET]
    rig.link.stuck.add(TARGET)
    rig.until(lambda: not rig.engaged[-1], 0.4)
    assert "ATTITUDE_TARGET" in rig.status and "4.2" in rig.status


def test_high_variances_stop_the_stream(bench, pair):
    rig = bench(pair, prepare=lambda firmware: setattr(firmware, "no_gps", True))
    rig.firmware.variances = (0.1, 0.1, 2.0)
    rig.run(1.5)
    assert rig.engaged[-1]
    rig.firmware.variances = (0.9, 0.9, 0.1)
    rig.until(lambda: not rig.engaged[-1], 1.0)
    assert "no valid position" in rig.status


def test_guided_nogps_needs_the_ekfs_report(bench, pair):
    rig = bench(pair)
    del rig.link.periods[EKF]
    rig.link.stuck.add(EKF)
    rig.run(3)
    assert rig.engaged[-1]
    rig.firmware.no_gps = True
    rig.until(lambda: not rig.engaged[-1], 1.2)
    assert "EKF_STATUS_REPORT" in rig.status
