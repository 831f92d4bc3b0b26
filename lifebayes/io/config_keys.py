"""The keys of a study's config, as pydantic models.

The models check the type of each value and supply the defaults. What a value means, such as the
name of a method, is checked when the design is built. configs/study.schema.json is generated from
these models, so that an editor can complete and check a config.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from lifebayes.call_syntax import canonical, split_choices
from lifebayes.io.yaml_files import POINTED_THOUSANDS
from lifebayes.options import BOUND_SIDES, MAX_RESAMPLES, MIN_RESAMPLES
from lifebayes.simulation.design import DEFAULT_RESAMPLES

# A config also accepts the names that `lifebayes fit` uses for the same things.
KEY_ALIASES = {"dist": "distribution", "fix": "known", "method": "methods", "range": "ranges"}
# In a row of `designs`, these headings of papers' tables stand for the key `sampling`.
SCHEME_ALIASES = ("scheme", "R")


def _as_list(value: Any) -> Any:
    """Accept a single item, or items separated by commas, where a list is expected."""
    if isinstance(value, list):
        return value
    if isinstance(value, str):
        return split_choices(value)
    return [] if value is None else [value]


def _schemes(value: Any) -> Any:
    """Read a list of schemes. A bare list of removals, such as [5, 0*9], is a progressive one."""
    items = _as_list(value.strip("()") if str(value).startswith("(") else value)
    if items and all(str(item)[:1].isdigit() for item in items):
        return [f"progressive({', '.join(map(str, items))})"] if len(items) > 1 else items
    return items


def _boolean_or_list(value: Any) -> Any:
    """Store `true` as the list ["true"], and `false` as the empty list."""
    if isinstance(value, bool):
        return ["true"] if value else []
    return _as_list(value)


def _no_boolean(value: Any) -> Any:
    """Turn true and false into text, so that they are refused and not read as 1 and 0."""
    return str(value) if isinstance(value, bool) else value


def _whole_number(value: Any) -> Any:
    """Refuse a text such as 1.000, which means one in English and a thousand in German."""
    if isinstance(value, str) and POINTED_THOUSANDS.fullmatch(value.strip()):
        raise ValueError(
            f"{value} has a decimal point or a thousands separator. Write the whole number "
            f"without it, as in {value.replace('.', '')}"
        )
    return _no_boolean(value)


def _as_text(value: Any) -> Any:
    """Accept a number where text is expected."""
    return str(value) if isinstance(value, int | float) else value


def _optional_text(value: Any) -> Any:
    """Read `false`, or no value, as the absence of a text."""
    if value is True:
        raise ValueError("true is not a text. Write the words that should appear")
    return "" if value is False or value is None else _as_text(value)


def _any_of(*schemas: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(schemas)})


_TEXT, _NUMBER, _MAPPING = ({"type": kind} for kind in ("string", "number", "object"))
_GRID = _MAPPING | {"additionalProperties": {"type": ["number", "array"]}}
_WORD = BeforeValidator(lambda value: canonical(value) if isinstance(value, str) else value)
_AS_TEXT = BeforeValidator(_as_text)
_OPTIONAL_TEXT = BeforeValidator(
    _optional_text, json_schema_input_type=str | float | Literal[False] | None
)
_ALL_OR_SOME = BeforeValidator(_boolean_or_list, json_schema_input_type=list[str] | str | bool)
_TWO_VALUES = r"^[^{}]*\{\}[^{}]*\{\}[^{}]*$"
_BRACKETS = "a second value in brackets: mcse, or a measure"
_FORM = 'a cell with {} for each of its two values, such as "{} ± {}"'

Real = Annotated[float, BeforeValidator(_no_boolean)]
Whole = Annotated[int, BeforeValidator(_whole_number)]
Size = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_whole_number)]
Digits = Annotated[int, Field(ge=0, le=15), BeforeValidator(_no_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_no_boolean)]
Names = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
Sizes = Annotated[
    list[Size | list[Size]],
    BeforeValidator(_as_list, json_schema_input_type=list[Size | list[Size]] | Size),
]
Unchecked = Annotated[
    Any, _any_of(_TEXT, _NUMBER, _MAPPING, {"type": "array"})
]  # parsed in regression/
Text = Annotated[str, _AS_TEXT]
LabelLevels = Annotated[
    list[Text],
    BeforeValidator(
        lambda value: value if isinstance(value, list) else [value],
        json_schema_input_type=list[str | float] | str | float,
    ),
]
FamilySpec = Annotated[Any, _any_of(_TEXT, _MAPPING | {"required": ["parameters"]})]


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    """Declare a key, which is required unless it has a default.

    Editors display the description. It also completes the sentence "Give ..." in an error message.
    """
    return Field(default, description=description, **limits)


class StrictModel(BaseModel):
    """A mapping that refuses unknown keys. Its validator is built on first use, for speed."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


class BlockLayout(StrictModel):
    """One block of columns in a table. A key that it omits is inherited from the table."""

    heading: LabelLevels = key("a heading over the block, or a list of them", [])
    columns: Names | None = key("what runs across the block, such as [method, loss]", None)
    measures: Names | None = key("the measures to show, such as [bias, mse]", None)
    brackets: Annotated[str | None, _WORD] = key(_BRACKETS, None)
    form: str | None = key(_FORM, None, pattern=_TWO_VALUES)
    digits: Digits | None = key("decimal places, 0 to 15", None)
    where: dict[str, Any] = key("the part of the results to show, such as {method: mle}", {})


class Layout(StrictModel):
    """The layout of one table of results."""

    name: Annotated[str | None, _OPTIONAL_TEXT] = key(
        "the name of the table's files, such as table1", None
    )
    title: Annotated[str | None, _OPTIONAL_TEXT] = key("a caption", None)
    optional: bool = key("true to leave the table out where the study lacks what it names", False)
    note: Annotated[str, _OPTIONAL_TEXT] = key("a line below the table", "")
    empty: Annotated[str, _OPTIONAL_TEXT] = key(
        "what stands in a cell that has no result, such as -", ""
    )
    rows: Names = key("what runs down the table, such as [n, target]", [])
    columns: Names = key("what runs across the table, such as [method, measure]", [])
    measures: Names = key("the measures to show, such as [bias, mse]", [])
    brackets: Annotated[str | None, _WORD] = key(_BRACKETS, None)
    form: str | None = key(_FORM, None, pattern=_TWO_VALUES)
    digits: Digits | None = key("decimal places, 0 to 15", None)
    where: dict[str, Any] = key("the part of the results to show, such as {target: rho}", {})
    blocks: list[BlockLayout] = key(
        "a list of blocks side by side, each with its heading and where", []
    )
    style: Annotated[Literal["plain", "journal"], _WORD] = key(
        "plain, or journal for symbols, grouped headings and labels written once", "plain"
    )
    labels: dict[Text, LabelLevels] = key(
        "your words for dimensions and values, such as {n: Sample size, tk: T-K}", {}
    )
    stubs: list[LabelLevels] = key("a heading for each column of labels", [])
    join: Names = key("dimensions that share one label, such as scenario", [])
    sections: Annotated[int, Field(ge=0, json_schema_extra={"type": ["integer", "boolean"]})] = key(
        "true, or how many of the rows' first labels become headings between them", 0
    )
    best: Annotated[list[str], _ALL_OR_SOME] = key(
        "true, or the measures whose best value is bold, such as [mse]", []
    )
    among: Names = key("the dimensions over which the best value is chosen, such as [loss]", [])
    ranks: bool | Literal["marks", "partial"] = key(
        "true for a table of ranks, marks for ranks beside the values, "
        "or partial for partial and overall ranks",
        False,
    )
    ties: bool = key("false to rank by value alone, whatever the Monte Carlo error", True)


class Until(StrictModel):
    """A rule that stops a study once a measure has a small enough Monte Carlo error."""

    measure: Annotated[str, _WORD] = key("the measure to monitor, such as mse", "mse")
    mcse: Positive | None = key("the Monte Carlo standard error to reach", None)
    relative_mcse: Positive | None = key(
        "the error to reach as a fraction of the value, such as 0.01", None
    )


class DesignRow(StrictModel):
    """One pair of sample size and sampling scheme, as a row of a paper's table of designs."""

    n: Size | list[Size] | None = key("the number of units, or a list with one per group", None)
    m: Size | None = key("the number of failures, which alone means type2(m)", None)
    sampling: Annotated[
        list[str], BeforeValidator(_schemes, json_schema_input_type=list[str | int] | str)
    ] = key("a scheme or several, such as type2(20), or the removals, such as [5, 0*9]", [])

    @model_validator(mode="before")
    @classmethod
    def _as_papers_write_it(cls, row: Any) -> Any:
        """Accept a row as the list [n, m, scheme], [n, m] or [n, scheme], and `SCHEME_ALIASES`."""
        if isinstance(row, list) and len(row) == 2:
            return {"n": row[0], "m" if isinstance(row[1], int) else "sampling": row[1]}
        if isinstance(row, list) and len(row) == 3:
            return dict(zip(("n", "m", "sampling"), row, strict=True))
        if not isinstance(row, dict):
            return row
        if len(row.keys() & {"sampling", *SCHEME_ALIASES}) > 1:
            raise ValueError("sampling, scheme and R are names for the same key. Keep one of them")
        return {"sampling" if name in SCHEME_ALIASES else name: item for name, item in row.items()}


class Study(StrictModel):
    """A Monte Carlo study for `lifebayes simulate`."""

    title: Annotated[str, _OPTIONAL_TEXT] = key("a caption for the tables", "")
    distribution: FamilySpec = key(
        "a name, nested generators, a YAML file, or such a file's mapping"
    )
    parameters: Annotated[Any, _any_of(_GRID, {"type": "array", "items": _GRID})] = key(
        "the true values: lists make a grid, a list of mappings gives scenarios one by one", {}
    )
    known: Names = key("the parameters that are not estimated, such as [sigma]", [])
    ranges: Annotated[dict[str, Any], _any_of(_MAPPING)] = key(
        "limits that bound the search and truncate the priors, such as {shape: [0.1, 20]}", {}
    )
    fit: FamilySpec = key("the family that is fitted, if it is not the true one", None)
    sampling: Names = key("a scheme or several, such as type2(0.8)", ["complete"], min_length=1)
    sample_sizes: Sizes = key("whole numbers from 1 up, such as [20, 50]", [])
    designs: Annotated[
        list[DesignRow],
        BeforeValidator(_as_list, json_schema_input_type=list[DesignRow] | DesignRow),
    ] = key("pairs of size and scheme, such as [{n: 30, sampling: type2(20)}]", [])
    model: Unchecked = key("a formula or several, such as scale ~ arrhenius(temp)", None)
    by: Text | None = key("the name of the column of groups, such as group", None)
    modes: Text | None = key("the name of the column of failure modes, such as mode", None)
    share: Names = key("the parameters that groups or modes have in common, such as [shape]", [])
    conditions: Unchecked = key("the test conditions, such as {temp: [150, 175, 200]}", None)
    at: Unchecked = key(
        "the use condition at which to estimate, such as {temp: 40}, or a list", None
    )
    change_time: Unchecked = key(
        "the time at which the stress is raised in a partially accelerated test", None
    )
    step: Unchecked = key("the steps of a step-stress test, such as [{0: {temp: 85}}, ...]", None)
    replicates: Size = key("a whole number from 1 up, such as 1000", 1000)
    # `options.InferenceOptions` checks the limits of seed, level, bound and resamples, as it does
    # for a fit. They are repeated here only for the JSON Schema.
    seed: Whole = key("a whole number from 0 up", 0, json_schema_extra={"minimum": 0})
    methods: Names = key("a list of methods, such as [mle, exact]", ["mle"], min_length=1)
    priors: Annotated[Any, _any_of(_MAPPING, {"enum": ["flat", "jeffreys"]})] = key(
        "a prior for each parameter, or named sets of them", {}
    )
    losses: Names = key("a list of losses, such as [self, linex(1)]", ["self"], min_length=1)
    targets: Names = key("parameters, reliability(t), hazard(t), quantile(p) or mean", [])
    intervals: Names = key("a list of intervals, such as [wald, credible]", [])
    measures: Names = key(
        "measures to add to the usual ones, such as median, d_abs or duration", []
    )
    level: Real = key(
        "the level of the intervals, between 0 and 1, such as 0.95",
        0.95,
        json_schema_extra={"exclusiveMinimum": 0, "exclusiveMaximum": 1},
    )
    bound: Annotated[str | None, _WORD] = key(
        "lower or upper, for one-sided bounds",
        None,
        json_schema_extra={"enum": [*BOUND_SIDES, None]},
    )
    resamples: Whole = key(
        f"the bootstrap resamples for each replicate, {MIN_RESAMPLES} to {MAX_RESAMPLES:,}",
        DEFAULT_RESAMPLES,
        json_schema_extra={
            "anyOf": [{"const": 0}, {"minimum": MIN_RESAMPLES, "maximum": MAX_RESAMPLES}]
        },
    )
    start: Annotated[Literal["data", "truth"], _WORD] = key(
        "data for a global search, or truth for a local one from the true values", "data"
    )
    random_stream: Annotated[Literal["numpy", "r", "r_per_method"], _WORD] = key(
        "numpy, r, or r_per_method", "numpy"
    )
    until: Until | None = key(
        "when to stop early, such as {measure: mse, relative_mcse: 0.01}", None
    )
    keep_replicates: bool = key("true to write every estimate to replicates.csv", False)
    tables: Annotated[
        list[Layout], BeforeValidator(_as_list, json_schema_input_type=list[Layout] | Layout)
    ] = key("a list of layouts, each with rows, columns and measures", [])
    plots: bool = key("true to draw bias, MSE and coverage against n", False)
    distribution_files: dict[str, dict[str, Any]] = key(
        "the contents of distribution files by name, as run.json records them", {}
    )


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a config, in which a key or its alias may be given, not both."""
    schema = Study.model_json_schema()
    schema["allOf"] = []
    for alias, name in KEY_ALIASES.items():
        schema["properties"][alias] = {
            "$ref": f"#/properties/{name}",
            "description": f"another name for {name}",
        }
        if name in schema["required"]:
            schema["required"].remove(name)
            schema["allOf"].append({"oneOf": [{"required": [name]}, {"required": [alias]}]})
        else:
            schema["allOf"].append({"not": {"required": [name, alias]}})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
