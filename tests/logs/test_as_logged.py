from twin.logs.log import read_log


def test_a_measurement_keeps_rows_that_share_a_time_and_its_charge_counter(tmp_path):
    file = tmp_path / "pulse.csv"
    file.write_text("time_s,current_A,Ah\n0,0,0\n5,0,0\n5,36,0\n15,36,0.1\n")
    log = read_log(file, as_logged=True)
    assert log.values["current"].tolist() == [0, 0, 36, 36]
    assert [counter.tolist() for counter in log.counters] == [[0, 0, 0, 0.1]]
    assert read_log(file).values["current"].tolist() == [0, 36, 36]
