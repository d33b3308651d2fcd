"""`nbrandparam analyse` says how it reads a file, and its questions can be answered by options."""

import shlex

import pytest

from nbrandparam.cli import main


def run(capsys, path, *options):
    status = main(["analyse", str(path), *options])
    printed = capsys.readouterr()
    return status, printed.out + printed.err


@pytest.mark.parametrize(
    "name",
    ["calipers.tsv", "observables.tsv", "two_compartments_dosed.csv", "reads_side_by_side.csv"],
)
def test_every_option_that_a_question_offers_settles_it(shared, capsys, name):
    path = shared(f"inputs/sheets/{name}")
    status, question = run(capsys, path)
    assert status == 1 and "?" in question
    for line in question.splitlines()[1:]:
        status, text = run(capsys, path, "--dry-run", *shlex.split(line[line.index(": --") + 1 :]))
        assert (status, "\nRead as" in text) == (0, True), line


@pytest.mark.parametrize(
    ("name", "options", "status", "words"),
    [
        ("three_groups.csv", "--where Group=a --where Group=b", 0, "8 individuals"),
        ("ear_tags.csv", "--subject Tag", 0, "8 individuals, 4 times each"),
        ("mice_by_day_two_labels.csv", "--groups arm", 0, "2 values of arm"),
        ("mice_by_day_two_labels.csv", "--groups", 0, "Not used: the column 'arm'"),
        ("mice_by_day_two_labels.csv", "--groups Nonsense", 1, "'Nonsense', which is not in"),
        ("kinds_by_obsid.csv", "--kind product", 0, "whose OBSID is 'drug'"),
        ("three_groups.csv", "--kind 2", 1, "needs a column DVID"),
        ("batch_equals_group.csv", "--levels Batch", 0, "Batch: 'Batch'"),
        ("two_sheets.xlsx", "--table Treated", 0, "Not used: the sheets or tables 'Control'"),
    ],
)
def test_options_apply_or_are_refused(shared, capsys, name, options, status, words):
    found, text = run(capsys, shared(f"inputs/sheets/{name}"), "--dry-run", *options.split())
    assert (found, words in text) == (status, True), text


def test_a_dose_that_the_data_lack_stops_it_before_any_fit(shared, capsys):
    status, text = run(capsys, shared("outside/classics/Indometh.csv"), "--model", "bolus")
    assert status == 1 and "--input Dose=1" in text
