import pytest
from pytest import approx

from twin import InputError
from twin.calibration.impedance import read_impedance

TEXT = "freq_Hz,re_mohm,voltage_V,chamber_degC\n5000,20.5,3.7,25\n1000,21.5,3.7,25\n1,29.5,3.7,25\n"


@pytest.mark.parametrize(
    "content",
    [TEXT.encode(), (TEXT + ",,,\n").encode("utf-16"), TEXT.replace(",", ";").replace(".", ",").encode()],
)
def test_the_band_is_read_in_ohms_as_a_spreadsheet_saves_it(tmp_path, content):
    (tmp_path / "eis.csv").write_bytes(content)
    spectrum = read_impedance(tmp_path / "eis.csv")
    assert spectrum.frequency_Hz.tolist() == [1000, 1]
    assert spectrum.real_ohm == approx([0.0215, 0.0295])


def test_a_spectrum_that_says_nothing_of_the_first_milliseconds_is_refused(tmp_path):
    (tmp_path / "eis.csv").write_text(TEXT.replace("1000,", "10,"))
    with pytest.raises(InputError, match="reaches 1 kHz"):
        read_impedance(tmp_path / "eis.csv")
