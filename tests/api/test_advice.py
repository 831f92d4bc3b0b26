"""A remedy names a flag on the command line, and the keyword of the same name in Python."""

import pytest

import lifebayes
from lifebayes.api.advice import reword_for_caller


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("Add --method exact.", "Add method='exact'."),
        ("--level must lie below 1", "level= must lie below 1"),
        ("Give --resamples 199.", "Give resamples=199."),
        ("Give --column all --by group.", "Give column='all' by='group'."),
        (
            "Give --column 1, or --count-column 'No. of'",
            "Give column='1', or count_column='No. of'",
        ),
        ("Write --fix sigma=1.5.", "Write fix='sigma=1.5'."),
        ("Give --left-column --right-column", "Give left_column= right_column="),
        ("Add --map 'A=skip' --map 'B=bias'.", "Add map=['A=skip', 'B=bias']."),
        ("Try --loss absolute, or --prior jeffreys", "Try loss='absolute', or prior='jeffreys'"),
        ("--prior theta: unknown prior", "prior theta: unknown prior"),
        ("the cell '--none' is no time", "the cell '--none' is no time"),
    ],
)
def test_flags_become_keywords(written, expected):
    assert reword_for_caller(written) == expected


def test_one_warning_in_both_interfaces(cli, tmp_path):
    (tmp_path / "a.csv").write_text("time\n1\n2\n4\n")
    errors = cli("fit", "a.csv", "--dist", "exponential", "--loss", "absolute")[2]
    (warning,) = lifebayes.fit("a.csv", "exponential", loss="absolute").warnings
    assert "Add --method exact." in errors and warning.endswith("Add method='exact'.")


def test_an_error_names_the_keyword():
    with pytest.raises(lifebayes.InputError, match=r"as in sampling='type1\(100\)'"):
        lifebayes.fit([1, 2, 3], on_test=5)


def test_the_names_of_a_config_are_accepted_too():
    result = lifebayes.fit([1, 2, 3], distribution="weibull", methods="mle", known={"shape": 1})
    assert result.fits[0]["scale"].estimate == pytest.approx(2)  # The mean, for an exponential.
    with pytest.raises(lifebayes.InputError, match="two names for one option"):
        lifebayes.fit([1, 2, 3], "weibull", distribution="gamma")
