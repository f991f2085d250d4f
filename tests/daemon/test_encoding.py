from datetime import UTC, datetime

import numpy as np

from daemon.mqtt.encoding import utc_text


def test_a_time_is_written_as_python_writes_it():
    for unix_s in [0.0, 59.9999996, 1767225599.9994, *np.random.default_rng(0).uniform(0, 4e9, 2000).tolist()]:
        expected = datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")
        assert utc_text(unix_s) == expected.replace("+00:00", "Z")
