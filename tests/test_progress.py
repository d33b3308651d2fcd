"""The time left, and waits that show life and can be left."""

import io
import itertools
import queue
import threading

import pytest

import nbrandparam as rp
from nbrandparam import _progress
from nbrandparam._progress import Cancelled, Monitor, Pace
from nbrandparam.widgets.background.jobs import Mailbox, Worker


def test_the_time_left_follows_the_pace_of_the_present_stage():
    script = [
        (0, "Compiling", 0, "Compiling…"),
        (20, "Compiling", 0, "Compiling… 20 s so far"),
        (30, "Fitting", 0.1, "Fitting…"),
        (31, "Fitting", 0.15, "Fitting…"),
        (40, "Fitting", 0.2, "Fitting… about 1 min left"),
        (50, "Fitting", 0.6, "Fitting… about 15 s left"),
        (60, "Fitting", 0.0, "Fitting…"),
    ]
    pace = Pace(iter(now for now, *_ in script).__next__)
    assert [pace.words(label, done) for _, label, done, _ in script] == [s[-1] for s in script]


def test_a_step_that_cannot_be_stopped_can_be_left():
    monitor, released = Monitor(), threading.Event()
    assert monitor.wait_for(lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        monitor.wait_for(lambda: 1 / 0)
    with pytest.raises(Cancelled):
        monitor.wait_for(lambda: (monitor.cancel.set(), released.wait()))
    released.set()


def test_a_stage_is_shown_again_while_it_reports_nothing(monkeypatch):
    monkeypatch.setattr(_progress, "BEAT", 0.001)
    shown = queue.Queue()
    monkeypatch.setattr(_progress._Bar, "draw", lambda _, words, done: shown.put(words))

    def work(monitor):
        monitor.update("Compiling", 0)
        labels = (shown.get(timeout=60)[:9] for _ in itertools.count())
        return list(itertools.islice((label for label in labels if label != "Starting"), 3))

    with _progress.watch(True) as monitor:
        assert work(monitor) == ["Compiling"] * 3
    shown, found = queue.Queue(), []
    worker = Worker(Mailbox(), found.append, lambda label, done: shown.put(label))
    worker.start(work, found.extend)
    assert worker.mailbox.wait(60)
    assert found == ["Compiling"] * 3


def test_a_slow_read_shows_a_clock(monkeypatch):
    monkeypatch.setattr(_progress, "BEAT", 0.001)
    monkeypatch.setattr(Pace, "PATIENCE", 0.0)
    shown = queue.Queue()
    monkeypatch.setattr(_progress._Bar, "draw", lambda _, words, done: shown.put(words))

    class SlowFile(io.BytesIO):
        def read(self, *size):
            assert shown.get(timeout=60) == "Reading… 5 s so far"
            return super().read(*size)

    assert len(rp.Data.read(SlowFile(b"t,y\n0,1\n1,2\n"), "t", "y")) == 2
