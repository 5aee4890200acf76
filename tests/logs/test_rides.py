"""A known ride through a noisy GPS: 7 m/s round corners, a stop, a pause, and a 5 % hill."""

import struct

import numpy as np
import pytest

from twin.errors import InputError
from twin.profile.source import load_profile
from twin.profile.vehicle import ride
from twin.scenario.reader import ProfileSettings, Vehicle

TIME_S = np.arange(901.0)
SPEED_M_S = np.interp(TIME_S, [0, 20, 40, 300, 315, 400, 420, 870, 885], [0, 0, 7, 7, 0, 0, 7, 7, 0])
DISTANCE_M = np.r_[0, np.cumsum((SPEED_M_S[1:] + SPEED_M_S[:-1]) / 2)]
HEIGHT_M = 100 + 0.05 * np.clip(DISTANCE_M - 3000, 0, 1500)
HEADING = np.interp(TIME_S, [150, 154, 220, 224], [0, np.pi / 2, np.pi / 2, 0])
BIKE = Vehicle.model_validate("e-bike")
TRUE = ride(BIKE, (TIME_S * 1e9).astype(np.int64), SPEED_M_S, 0.05 * (abs(DISTANCE_M - 3750) < 750))


def fixes(seed, noise_m):
    random = np.random.default_rng(seed)
    moves = np.diff(DISTANCE_M, prepend=0)
    north, east = (
        np.cumsum(moves * part(HEADING)) + random.normal(0, noise_m, 901) for part in (np.cos, np.sin)
    )
    north[100] += 60  # a reflection
    height_m = HEIGHT_M + random.normal(0, noise_m, 901)
    return 52 + north / 111_195, 179.99 + east / (111_195 * np.cos(np.radians(52))), height_m


def gpx(latitude, longitude, height_m, rows=range(901)):
    points = "".join(
        f'<trkpt lat="{latitude[n]:.7f}" lon="{(longitude[n] + 180) % 360 - 180:.7f}">'
        f"<ele>{height_m[n]:.1f}</ele><time>{np.datetime64('2024-05-01T10:00:00') + n}Z</time></trkpt>\n"
        for n in rows
    )
    return f'<?xml version="1.0"?>\n<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>'.encode()


def fit(speed_m_s, height_m):
    """Records of time, height and speed."""
    body = struct.pack("<BBBHB9B", 0x40, 0, 0, 20, 3, 253, 4, 0x86, 2, 2, 0x84, 6, 2, 0x84)
    for n in range(901):
        body += struct.pack("<BIHH", 0, 10**9 + n, round(5 * (height_m[n] + 500)), round(1000 * speed_m_s[n]))
    data = struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body
    return data + struct.pack("<H", pytest.importorskip("fitdecode").utils.compute_crc(data))


@pytest.fixture
def drive(tmp_path):
    pytest.importorskip("gpxpy")

    def drive(content):
        (tmp_path / "ride").write_bytes(content)
        return load_profile(ProfileSettings(profile="ride", vehicle="e-bike"), tmp_path)

    return drive


def check(profile):
    assert profile.distance_m[-1] == pytest.approx(DISTANCE_M[-1], rel=0.02)
    assert profile.values.sum() == pytest.approx(TRUE.power_W.sum(), rel=0.05)
    assert profile.values.max() == pytest.approx(TRUE.power_W.max(), rel=0.15)
    # On the flat, through both corners and the reflection; and at the stop.
    assert profile.values[70:270].max() < TRUE.power_W[100] + 0.15 * TRUE.power_W.max()
    assert profile.values[340:375].max() < 10
    assert profile.warnings == ()


@pytest.mark.parametrize("noise_m", [0, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_gps_noise_makes_no_false_peak(drive, seed, noise_m):
    check(drive(gpx(*fixes(seed, noise_m))))


def test_a_device_that_pauses_at_a_stop(drive):
    check(drive(gpx(*fixes(0, 1), rows=[*range(318), *range(398, 901)])))


def test_a_fit_file_gives_its_own_speed(drive):
    noisy_m_s = SPEED_M_S + np.random.default_rng(0).normal(0, 0.2, 901) * (SPEED_M_S > 1)
    profile = drive(fit(noisy_m_s, fixes(0, 0.5)[2]))
    check(profile)
    assert "speed from its speed" in profile.note


def test_what_a_ride_lacks_is_said(drive):
    with pytest.raises(InputError, match="planned route"):
        drive(b'<gpx><trk><trkseg><trkpt lat="1" lon="1"/><trkpt lat="1" lon="2"/></trkseg></trk></gpx>')
    latitude, longitude, height_m = fixes(0, 1)
    coarse, flat = drive(
        gpx(latitude, longitude, 0 * height_m, range(0, 901, 10)).replace(b"<ele>0.0</ele>", b"")
    ).warnings
    assert (coarse.code, coarse.values) == ("ride_sparse", {"spacing_s": 10})
    assert flat.code == "ride_without_heights"


@pytest.mark.parametrize(("lost", "points"), [(1, 901), (2, 901), (3, 900), (2 + 9 * 501 - 4, 400)])
def test_a_fit_file_that_is_cut_short_is_read_as_far_as_it_goes(drive, lost, points):
    """A record has 9 bytes, and the checksum 2."""
    profile = drive(fit(SPEED_M_S, HEIGHT_M)[:-lost])
    assert profile.distance_m[-1] == pytest.approx(DISTANCE_M[points - 1], rel=0.01)
    (warning,) = profile.warnings
    assert (warning.code, warning.values) == ("ride_cut_short", {"points": points})


def test_a_fit_file_with_no_ride_left_or_a_wrong_byte_is_refused(drive):
    whole = fit(SPEED_M_S, HEIGHT_M)
    for content in (whole[:30], whole[:-3] + b"\x55" + whole[-2:]):
        with pytest.raises(InputError, match="not a FIT file that can be read"):
            drive(content)
