"""The literature's names, and the suggestions for unknown ones."""

import pytest

from lifebayes import names
from lifebayes.distributions.catalogue import CATALOGUE
from lifebayes.distributions.generators import GENERATORS
from lifebayes.distributions.targets import PROPERTIES, target
from lifebayes.errors import InputError
from lifebayes.io.families import load_family


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Fréchet", "inverse_weibull"),
        ("Exponentiated Weibull", "exponentiated(weibull)"),
        ("power_lindley", "power(lindley)"),
        ("Transmuted Weibull distribution", "transmuted(weibull)"),
        ("Marshall\u2013Olkin extended Burr XII", "marshall_olkin(burr12)"),
        ("alpha power inverse Weibull", "alpha_power(inverse_weibull)"),
        ("inverse power Lindley", "inverse(power(lindley))"),
        ("exponentiated exponential", "generalized_exponential"),
        ("beta exponential", "beta_g(exponential)"),
        ("Kumaraswamy", "kumaraswamy"),
        ("Kumaraswamy Weibull", "kumaraswamy(weibull)"),
        ("kumaraswamy(kumaraswamy)", "kumaraswamy(kumaraswamy)"),
        ("transmuted(Power Lindley)", "transmuted(power(lindley))"),
        ("Burr III", "inverse(burr12)"),
        ("transmuted Dagum", "transmuted(inverse(burr12))"),
        ("Generalised gamma", "generalized_gamma"),
        ("the exponentiated Weibull model", "exponentiated(weibull)"),
        ("alpha power exponential", "alpha_power(exponential)"),
        ("two-parameter exponential", "shifted(exponential)"),
        ("generalized inverted exponential", "inverse(generalized_exponential)"),
    ],
)
def test_a_distribution_is_found_by_its_name_in_the_literature(text, expected):
    assert load_family(text)[0].name == expected


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("method", "maximum likelihood estimation", "mle"),
        ("method", "WLSEs", "wlse"),
        ("method", "method of L-moments", "lmom"),
        ("method", "Tierney-Kadane approximation", "tk"),
        ("method", "estimator", None),
        ("loss", "general entropy loss function", "general_entropy"),
        ("interval", "asymptotic confidence intervals", "wald_plain"),
        ("interval", "HPD credible interval", "hpd"),
    ],
)
def test_words_for_the_kind_of_thing_may_accompany_its_name(kind, text, expected):
    assert names.standard_name(kind, text, names.SYNONYMS[kind]) == expected


def test_values_may_follow_a_name():
    assert load_family("power_lindley(1, power=2)")[1] == {"theta": 1, "power": 2}
    assert load_family("kumaraswamy(2, 3)")[1] == {"a": 2, "b": 3}


@pytest.mark.parametrize("text", ["unit Lindley", "exponentiated Frechet", "inverted Kumaraswamy"])
def test_a_name_that_the_literature_uses_otherwise_is_refused(text):
    with pytest.raises(InputError, match="ambiguous"):
        load_family(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("B10", "quantile(0.1)"),
        ("b0.1 life", "quantile(0.001)"),
        ("R(2)", "reliability(2)"),
        ("hrf(2)", "hazard(2)"),
        ("MTTF", "mean"),
    ],
)
def test_a_target_is_found_by_its_name_in_the_literature(text, expected):
    assert target(load_family("weibull")[0], text).name == expected


def test_a_parameter_takes_precedence_over_a_synonym():
    family = load_family({"parameters": {"h": "positive", "b10": "positive"}, "sf": "e^(-h x^b10)"})
    assert [target(family[0], text).name for text in ("b10", "h(2)")] == ["b10", "h(2)"]


def test_each_synonym_has_one_meaning_that_exists():
    for kind, table in names.SYNONYMS.items():
        keys = [names.name_key(n) for name in table for n in (name, *names.synonyms(kind, name))]
        assert len(keys) == len(set(keys)), kind
    known = {
        "distribution": [load_family(name)[0].name for name in names.SYNONYMS["distribution"]],
        "generator": GENERATORS,
        "target": PROPERTIES,
    }
    for kind, standard_names in known.items():
        assert set(names.SYNONYMS[kind]) <= set(standard_names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("wiebull", "weibull"),
        ("frechett", "inverse_weibull"),
        ("gompert", "gompertz"),
        ("birnbaum", "birnbaum_saunders"),
        ("burr", "burr12"),
        ("mel", "mle"),
        ("gelf", "general_entropy"),
        *(
            (word, None)
            for word in ("belf", "Burr XI", "burr3", "gamma3", "ltade", "dagum", "xlindley", "")
        ),
    ],
)
def test_a_name_is_suggested_only_if_it_probably_means_the_same(text, expected):
    known = [*CATALOGUE, "mle", "rtade", "self", "general_entropy"]
    assert names.probable_name(text, known) == expected
