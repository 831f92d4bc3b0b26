"""The words in which people head a column, and say whether a unit has failed."""

import re
from collections.abc import Iterable

_ROLES = {
    "time": "time times t lifetime lifetimes life failure_time failure_times time_to_failure ttf "
    "duration survival_time futime",
    "status": "status event events failed failure fail state delta observed dead died death "
    "is_failure event_observed fustat f_s f_or_s",
    "censored": "censored is_censored right_censored suspended suspension is_suspended",
    # Data sets use these in both senses, so a 0 or a 1 under them settles nothing.
    "censoring": "cens censor censoring censoring_indicator",
    "count": "count counts freq frequency quantity qty weight weights number_in_state",
    "entry": "entry entry_time entry_age truncation left_truncation",
    "left": "left lower left_time lower_bound",
    "right": "right upper right_time upper_bound",
    "index": "index id no nr row rownames unit unnamed_0 serial obs rank",
}
_BY_NAME = {name: role for role, names in _ROLES.items() for name in names.split()}
TIME_WORDS = re.compile(r"time|life|hours|days|months|years|minutes|cycles|miles|km|(^|_)age($|_)")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FAILED = _words("f failed failure fail event dead died death broken observed exact uncensored")
RUNNING = _words(
    "s c suspended suspension censored running alive survived survivor working ok "
    "right_censored still_running operating"
)
YES = frozenset(("1", "true", "t", "yes", "y", "wahr", "vrai"))
NO = frozenset(("0", "false", "no", "n", "falsch", "faux"))


def plain_name(heading: object) -> str:
    """A heading without its unit, case or punctuation: "Time (h)" is time."""
    words = re.sub(r"[(\[].*?[)\]]", "", str(heading).lower())
    return re.sub(r"[\W_]+", "_", words).strip("_")


def role_of(heading: str) -> str | None:
    return _BY_NAME.get(plain_name(heading))


def status_word(cell: object) -> str:
    return re.sub(r"[.,]0*$", "", str(cell).strip().lower()).replace(" ", "_").replace("-", "_")


def is_status_column(cells: Iterable[object]) -> bool:
    """Whether every cell could be a status. The coding 1/2 counts, so that it gets asked about."""
    words = set(map(status_word, set(cells))) - {""}
    return bool(words) and (words <= FAILED | RUNNING | YES | NO or words == {"1", "2"})
