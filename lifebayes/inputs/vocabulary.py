"""The words in which people head a column, and say whether a unit has failed."""

import re
from collections.abc import Iterable

_ROLES = {
    "time": "time times t lifetime lifetimes life failure_time failure_times time_to_failure ttf "
    "duration survival_time futime stop tstop",
    "status": "status event events failed failure fail state delta observed dead died death "
    "is_failure event_observed fustat f_s f_or_s state_f_or_s ausfall ausgefallen",
    "censored": "censored is_censored right_censored suspended suspension is_suspended "
    "runout run_out",
    # Data sets use these in both senses, so a 0 or a 1 under them settles nothing.
    "censoring": "cens censor censoring censoring_indicator",
    "count": "count counts freq frequency quantity qty weight weights number_in_state "
    "no_of_units number_of_units anzahl",
    "entry": "entry entry_time entry_age age_at_entry tstart truncation left_truncation",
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
    "right_censored still_running operating pass passed runout run_out intact"
)
TOTALS = _words("total sum mean average summe gesamt")
YES = frozenset(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui"))
NO = frozenset(("0", "false", "no", "n", "falsch", "faux", "nein", "non"))


def plain_name(heading: object) -> str:
    """A heading without its unit, case or punctuation: "Time (h)" is time."""
    words = re.sub(r"[(\[].*?[)\]]", "", str(heading).lower())
    return re.sub(r"[\W_]+", "_", words).strip("_")


def role_of(heading: str) -> str | None:
    name = plain_name(heading)
    if name.startswith(("freq", "weight")) and re.search(r"[(\[]", heading):
        return None  # with a unit, as in "Weight (g)", it is a measurement
    return _BY_NAME.get(name)


def legend_in(heading: str) -> dict[str, bool]:
    """Which codes mean a failure, by a heading such as "status (0=failed, 1=censored)"."""
    pairs = re.findall(r"(\d)\s*[=:]\s*([a-z]+)", heading.lower())
    return {code: word in FAILED for code, word in pairs if word in FAILED | RUNNING}


def status_word(cell: object) -> str:
    return re.sub(r"[.,]0*$", "", str(cell).strip().lower()).replace(" ", "_").replace("-", "_")


def is_status_column(cells: Iterable[object]) -> bool:
    """Whether every cell could be a status. The coding 1/2 counts, so that it gets asked about."""
    words = set(map(status_word, set(cells))) - {""}
    return bool(words) and (words <= FAILED | RUNNING | YES | NO or words == {"1", "2"})
