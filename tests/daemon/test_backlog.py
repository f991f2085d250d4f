"""The backlog's file: at its limit, on a full disk, damaged, and in each format."""

import json
import random
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.storage.backlog import MOST_IN_MEMORY, Backlog
from daemon.storage.packing import MOST_STATES, packed, unpacked
from tests.support.disks import disk_full_at, drained, store

FORMATS = Path(__file__).parents[1] / "formats"
STATES = [
    b'{"seq": %d, "noise": "%s"}' % (seq, random.Random(seq).randbytes(100).hex().encode()) for seq in range(3000)
]


def store_in_format_1(folder, states):
    """As the first release did."""
    shutil.copy(FORMATS / "v1/backlog.sqlite", folder)
    with closing(sqlite3.connect(folder / "backlog.sqlite")) as database, database:
        database.execute("DELETE FROM states")
        database.executemany("INSERT INTO states (payload) VALUES (?)", [(zlib.compress(each),) for each in states])


def drained_with_flushes(backlog):
    """Damage that shows while draining is mended by the next flush."""
    payloads = []
    for _ in range(3):
        payloads += drained(backlog)
        backlog.flush()
    return payloads


@given(st.lists(st.lists(st.text(max_size=5) | st.floats(), max_size=6), min_size=1, max_size=MOST_STATES))
def test_states_of_any_shape_are_unpacked_byte_for_byte(values):
    states = [json.dumps(each, ensure_ascii=False).encode() for each in values]
    assert unpacked(packed(states)) == states


def test_it_keeps_its_order_across_a_restart_and_forgets_only_what_was_delivered(tmp_path):
    backlog = Backlog(tmp_path, 10**7)
    backlog.flush()
    assert not list(tmp_path.iterdir())
    for payload in STATES[:100]:
        backlog.add(payload)
    backlog.flush()
    for key, _ in backlog.take(50)[:40]:
        backlog.delivered(key)
    backlog.rewind()
    assert backlog.take(1)[0][1] == STATES[40]
    backlog.close()
    backlog = Backlog(tmp_path, 10**7)
    backlog.add(STATES[100])
    assert (len(backlog), drained(backlog), len(backlog)) == (61, STATES[40:101], 0)
    backlog.flush()
    assert not list(tmp_path.iterdir())


def test_report_14_at_its_limit_the_oldest_go_and_are_counted(tmp_path):
    backlog = Backlog(tmp_path, 100_000)
    for seq, payload in enumerate(STATES):
        backlog.add(payload)
        if seq % 16 == 15:
            backlog.flush()
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 110_000
        if seq == 20:
            backlog.delivered(backlog.take(2)[0][0])
    assert backlog.dropped > 2000
    assert drained(backlog) == STATES[1 + backlog.dropped :]


def test_with_a_full_disk_it_holds_what_memory_allows_and_recovers(tmp_path):
    backlog = Backlog(tmp_path, 10**7)
    with disk_full_at(0):
        for payload in STATES:
            backlog.add(payload)
        backlog.flush()
        assert ("cannot use" in backlog.trouble, backlog.dropped) == (True, len(STATES) - MOST_IN_MEMORY)
    backlog.flush()
    assert (backlog.trouble, drained(backlog)) == (None, STATES[-MOST_IN_MEMORY:])


def test_it_drains_from_a_full_disk_and_so_frees_it(tmp_path):
    store(tmp_path, STATES[:100])
    with disk_full_at(0):
        assert drained_with_flushes(Backlog(tmp_path, 10**7)) == STATES[:100]
    assert not list(tmp_path.iterdir())


def test_a_file_of_something_else_is_set_aside(tmp_path):
    (tmp_path / "backlog.sqlite").write_bytes(b"not a database" * 100)
    backlog = Backlog(tmp_path, 10**7)
    assert "backlog.sqlite.damaged-1" in backlog.trouble
    backlog.add(STATES[0])
    backlog.close()
    assert (tmp_path / "backlog.sqlite.damaged-1").read_bytes() == b"not a database" * 100
    assert drained(Backlog(tmp_path, 10**7)) == STATES[:1]


@pytest.mark.parametrize(("write", "page_bytes", "most_lost"), [(store_in_format_1, 4096, 30), (store, 512, 64)])
@pytest.mark.parametrize("damage", ["bit", "page", "header", "root", "end"])
def test_what_damage_spares_is_delivered_and_the_rest_is_counted(tmp_path, write, page_bytes, most_lost, damage):
    states, path, rng = STATES[:400], tmp_path / "backlog.sqlite", random.Random(0)
    write(tmp_path, states)
    sound, lost = path.read_bytes(), []
    for _ in range(1 if damage in ("header", "root") else 8):
        content, at = bytearray(sound), rng.randrange(len(sound) // 2, len(sound))
        if damage == "bit":
            content[at] ^= 1 << rng.randrange(8)
        elif damage == "end":
            del content[at:]
        else:
            start = {"header": 0, "root": 2, "page": at // page_bytes}[damage] * page_bytes
            content[start : start + page_bytes] = rng.randbytes(page_bytes)
        path.write_bytes(content)
        with closing(Backlog(tmp_path, 10**7)) as backlog:
            backlog.add(STATES[400])
            delivered = drained_with_flushes(backlog)
            assert set(delivered) <= set(STATES[:401])
            assert (len(delivered) + backlog.dropped, len(backlog)) == (401, 0)
            assert "damaged" in backlog.trouble if backlog.dropped else STATES[400] in delivered
        lost.append(backlog.dropped)
    assert max(lost) == 0 if damage in ("header", "root") else 0 < max(lost) <= (300 if damage == "end" else most_lost)


def test_a_backlog_of_format_1_takes_new_states_and_drains_in_order(tmp_path):
    store_in_format_1(tmp_path, STATES[:100])
    store(tmp_path, STATES[100:200])
    backlog = Backlog(tmp_path, 10**7)
    assert (len(backlog), drained(backlog), backlog.trouble) == (200, STATES[:200], None)


def test_a_backlog_of_format_2_opens_whole(tmp_path):
    """This file is never made again."""
    shutil.copy(FORMATS / "v2/backlog.sqlite", tmp_path)
    assert [json.loads(payload)["seq"] for payload in drained(Backlog(tmp_path, 10**7))] == list(range(5))
