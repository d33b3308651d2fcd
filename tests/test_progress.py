"""The time left, on a clock that the test moves."""

from nbrandparam._progress import Pace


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
