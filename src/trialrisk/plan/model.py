"""The plan's keys and their types. workflow/plan.schema.json is generated from these."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import date
from math import isfinite, log
from typing import Annotated, Any, Literal, Self

from annotated_types import GroupedMetadata
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    FiniteFloat,
    Tag,
    WithJsonSchema,
    model_validator,
)

from trialrisk.errors import suggest
from trialrisk.plan import limits as most
from trialrisk.plan.fields import Strict, Text, Texts, as_list, as_text
from trialrisk.plan.methods import (
    CORRELATIONS,
    IMPUTATIONS,
    MEASURES_OF_EFFECT,
    METHODS,
    MULTIPLICITY,
    RANDOM_EFFECTS,
    VARIANCES,
    Correlation,
    Imputation,
    Method,
    VarianceRule,
)
from trialrisk.plan.reported import Reported
from trialrisk.plan.terms import rejoin

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
ROW_NUMBER = "(row number)"  # the id that `wide` gives to each row of a file that has none
_HAZARD = re.compile(r"hazard|^cox", re.IGNORECASE)
LOWER_BOUNDS, UPPER_BOUNDS = ("at_least", "above"), ("at_most", "below")


def _safe_name(name: str) -> str:
    # Names become file names and reach job scripts, so nothing else may pass.
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(f"{name!r} cannot be a name. Use up to 64 letters a-z, digits, '-' and '_'.")
    return name


class _OneOf(GroupedMetadata):
    """Annotates a text that is one of these choices."""

    def __init__(self, choices: Collection[str]) -> None:
        self.choices = choices

    def __iter__(self) -> Iterator[object]:
        yield from (AfterValidator(self._check), WithJsonSchema({"enum": list(self.choices)}))

    def _check(self, value: str) -> str:
        if value not in self.choices:
            if _HAZARD.search(value):
                raise ValueError(
                    "a hazard ratio is outside trialrisk. For the risks at a fixed time, with the log-rank "
                    "test, use 'method: kaplan-meier' with 'follow_up' and 'horizon'."
                )
            raise ValueError(f"'{value}' is not known. {suggest(value, self.choices)}")
        return value


Terms = Annotated[Texts, AfterValidator(rejoin)]
Name = Annotated[str, AfterValidator(_safe_name)]
Better = Annotated[str, _OneOf(("higher", "lower"))]


def _known_version(value: Any) -> int:
    if as_text(value) != "1":
        raise ValueError("this trialrisk reads version 1. Correct it, or upgrade trialrisk.")
    return 1


Version = Annotated[Literal[1], BeforeValidator(_known_version)]


class Margin(Strict):
    """The effect that a non-inferiority test must rule out."""

    risk_difference: float | None = Field(None, gt=-1, lt=1, description="As a share: -0.1 is 10 points.")
    risk_ratio: FiniteFloat | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _is_one_effect(self) -> Self:
        if (self.risk_difference is None) == (self.risk_ratio is None):
            raise ValueError("give one of risk_difference and risk_ratio.")
        if self.risk_difference == 0 or self.risk_ratio == 1:
            raise ValueError("that is no effect at all. Give the largest loss that would be acceptable.")
        return self

    @property
    def measure(self) -> str:
        """The measure that the margin is given in: 'risk_ratio' or 'risk_difference'."""
        return "risk_ratio" if self.risk_ratio else "risk_difference"

    @property
    def value(self) -> float:
        """The margin as the plan gives it, a ratio or a difference."""
        return getattr(self, self.measure)

    @property
    def on_working_scale(self) -> float:
        """The margin on the scale of the test: the log of a ratio, or the difference itself."""
        return log(self.value) if self.risk_ratio else self.value

    @property
    def implies_better(self) -> str:
        """The risk that must be the good one, higher or lower, if this margin is a loss."""
        return "higher" if self.on_working_scale < 0 else "lower"

    @property
    def mirrored(self) -> str:
        """The same loss on the other side of no effect, as a plan would give it."""
        value = 1 / self.value if self.risk_ratio else -self.value
        return f"{{{self.measure}: {value:.4g}}}"


def _shape(value: Any) -> str:
    """Which member of a union a value is meant for. Messages leave out a name in brackets."""
    if isinstance(value, dict | BaseModel):
        return "[keys]"
    return "[list]" if isinstance(value, list | tuple | set) else "[text]"


class ByArm(dict[str, str]):
    """The value of `impute` for each arm. It can be hashed, as every other part of an analysis can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


Impute = Annotated[
    Annotated[str, _OneOf(IMPUTATIONS), Tag("[text]")]
    | Annotated[
        dict[Text, Annotated[str, _OneOf(("none", "non-event", "event"))]],
        Field(min_length=1),
        AfterValidator(ByArm),
        Tag("[keys]"),
    ],
    Discriminator(lambda value: "[keys]" if isinstance(value, dict) else "[text]"),
]
RandomEffects = Annotated[
    tuple[Annotated[str, _OneOf(RANDOM_EFFECTS)], ...],
    BeforeValidator(as_list, json_schema_input_type=str | tuple[str, ...]),
    Field(min_length=1),
    AfterValidator(lambda listed: tuple(name for name in RANDOM_EFFECTS if name in listed)),
]


class Analysis(Strict):
    """How to estimate one effect."""

    method: Annotated[str, _OneOf(METHODS)] = "modified-poisson"
    measure: Annotated[str, _OneOf(MEASURES_OF_EFFECT)] | None = Field(
        None, description="The measure that comes first, of those that the method can give."
    )
    adjust: Terms = Field((), description="Columns, or terms such as log(age), age:sex, bs(age, df=3).")
    correlation: Annotated[str, _OneOf(CORRELATIONS)] = "independence"
    variance: Annotated[str, _OneOf(VARIANCES)] = "small-sample"
    confidence: float = Field(0.95, ge=0.5, lt=1)
    by: Text | None = Field(None, description="The effect within each level of this column.")
    baseline: Annotated[str, _OneOf(("common", "time"))] = "common"
    weighting: Annotated[str, _OneOf(("participant", "cluster"))] = "participant"
    iterate: bool = False
    update: Annotated[str, _OneOf(("centred", "published"))] = "centred"
    degree: int | None = Field(None, ge=1, le=20, description="Degree of the series risk.")
    dropout: Terms | None = Field(None, description="Terms of the model for being seen at a visit.")
    propensity: Terms | None = Field(None, description="Terms of the model for the exposure.")
    modifiers: Terms = Field((), description="Terms that modify the exposure's effect.")
    weight: Terms = Field((), description="Terms of the one-step weight, one column for each coefficient.")
    sampling: Annotated[str, _OneOf(("fixed", "population"))] = "fixed"
    replicates: int = Field(1000, ge=20, le=most.REPLICATES, description="Bootstrap replicates.")
    margin: Margin | None = None
    continuity: bool = Field(False, description="Yates's correction of the chi-square test.")
    limits: Annotated[str, _OneOf(("central", "fisher"))] = "central"
    random: RandomEffects = Field(("cluster",), description="The units that have a random intercept.")
    quadrature: int | None = Field(None, ge=1, le=100, description="Points of quadrature; 1 is Laplace.")
    missing_covariates: Annotated[str, _OneOf(("drop", "indicator"))] = "drop"
    impute: Impute = Field("none", description="One rule for every missing outcome, or a rule for each arm.")
    auxiliary: Terms = Field((), description="Further terms of the imputation model.")
    imputations: int = Field(100, ge=2, le=most.IMPUTATIONS)
    shift: float = Field(0, ge=-50, le=50, description="Added to imputed log odds outside the reference arm.")
    reference_shift: float = Field(0, ge=-50, le=50, description="The same within the reference arm.")

    @property
    def estimator(self) -> Method:
        """The row of the table of methods that `method` names."""
        return METHODS[self.method]

    @property
    def main_measure(self) -> str:
        """The measure that comes first: the plan's `measure`, or else the method's own."""
        return self.measure or self.estimator.measure

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures of effect that the analysis gives, in the order of its rows."""
        return tuple(dict.fromkeys((self.main_measure, self.estimator.measure, *self.estimator.also)))

    def estimand_name(self, has_covariates: bool = True, unit: str = "cluster", measure: str = "") -> str:
        """What the analysis estimates by a measure, or by its first, such as 'conditional risk ratio'."""
        method, measure = self.estimator, measure or self.main_measure
        words = measure.replace("_", " ")
        if method.estimand_note:
            return method.estimand_note.format(measure=words)
        if method.within_cluster:
            return f"{words} within a {unit}" if measure == method.measure else f"marginal {words}"
        return f"{'conditional' if has_covariates and not method.marginal else 'marginal'} {words}"

    @property
    def imputation(self) -> Imputation:
        """The row of the table of imputations that `impute` names, or one made for its rule by arm."""
        if isinstance(self.impute, str):
            return IMPUTATIONS[self.impute]
        rules = (f"{IMPUTATIONS[rule].words} in {arm}" for arm, rule in self.impute.items())
        return Imputation(" and ".join(rules))

    @property
    def filled_values(self) -> set[int]:
        """The outcomes, 0 or 1, that `impute` fills in for some arm."""
        rules = [self.impute] if isinstance(self.impute, str) else self.impute.values()
        return {value for rule in rules if (value := IMPUTATIONS[rule].value) is not None}

    @property
    def working_correlation(self) -> Correlation:
        """The row of the table of working correlations that `correlation` names."""
        return CORRELATIONS[self.correlation]

    @property
    def variance_rule(self) -> VarianceRule:
        """The row of the table of variance rules that `variance` names."""
        return VARIANCES[self.variance]

    @property
    def resamples(self) -> bool:
        """Whether the variance comes from a bootstrap."""
        return self.variance_rule.resamples or (
            self.variance_rule.methods_own and self.estimator.published_is_bootstrap
        )

    @property
    def pools(self) -> bool:
        """Whether missing outcomes are imputed many times, and the fits pooled by Rubin's rules."""
        return self.imputation.draws

    @property
    def seeded(self) -> bool:
        """Whether the analysis draws random numbers, so that its result depends on the seed."""
        return self.resamples or self.estimator.seeded or self.pools

    @property
    def adjusted(self) -> bool:
        """Whether the analysis asks for covariates, or for a baseline risk at each visit."""
        return bool(self.adjust) or self.baseline == "time"

    def stands_in_for(self, primary: "Analysis", measure: str) -> bool:
        """Whether this analysis gives a measure for the same people and comparison as `primary` does."""
        if measure not in self.measures or self == primary:
            return measure in self.measures
        own, other = self.estimator, primary.estimator
        is_alike = (own.among_compliers, own.follows_up) == (other.among_compliers, other.follows_up)
        return is_alike and not (self.unlike(primary) or self.by != primary.by or other.summarises_clusters)

    def unlike(self, other: "Analysis") -> list[str]:
        """The keys in which two analyses differ, of those that decide whom and what they compare."""
        keys = ("adjust", "baseline", "weighting", "impute", "shift", "reference_shift", "missing_covariates")
        return [key for key in keys if getattr(self, key) != getattr(other, key)]


def _check_sides(bounded: "Threshold | Range") -> None:
    sides = (LOWER_BOUNDS, UPPER_BOUNDS)
    if max(sum(getattr(bounded, key) is not None for key in side) for side in sides) != 1:
        raise ValueError("give one of at_least and above, one of at_most and below, or one of each.")


class Threshold(Strict):
    """The values of a score that count as the event."""

    at_least: FiniteFloat | None = None
    above: FiniteFloat | None = None
    at_most: FiniteFloat | None = None
    below: FiniteFloat | None = None

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        _check_sides(self)
        return self


Event = Annotated[
    Annotated[Text, Tag("[text]")]
    | Annotated[tuple[Text, ...], Field(min_length=1), Tag("[list]")]
    | Annotated[Threshold, Tag("[keys]")],
    Discriminator(_shape),
]


def _as_values(value: Any) -> Any:
    """The values of a filter as a list, in which None (`{DTYPE: }`) is an empty cell, as "" is."""
    values = [value] if value is None else as_list(value)
    return ["" if one is None else one for one in values] if isinstance(values, list | tuple) else values


class Except(Strict):
    """A filter that keeps every value but those listed under `not`."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)
    values: Annotated[Texts, BeforeValidator(_as_values)] = Field(alias="not")


def _as_bound(value: Any) -> float | str:
    """A bound as a number, or as a day in the form 2021-12-13."""
    text = str(value).removesuffix(" 00:00:00")
    with suppress(ValueError):
        if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text).isoformat()
        if isfinite(float(text)):
            return float(text)
    raise ValueError("give a number, such as 2.5, or a day with its year first, such as 2021-12-13.")


Bound = Annotated[float | str, BeforeValidator(_as_bound)]


class Range(Strict):
    """A filter that keeps the numbers, or the days, within bounds."""

    at_least: Bound | None = None
    above: Bound | None = None
    at_most: Bound | None = None
    below: Bound | None = None

    @model_validator(mode="before")
    @classmethod
    def _excepts_nothing(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "not" in keys:
            raise ValueError(
                "give either 'not' or a range. To keep a code out of a range, list it under 'missing'."
            )
        return keys

    @model_validator(mode="after")
    def _has_bounds_of_one_kind(self) -> Self:
        _check_sides(self)
        if len(set(map(type, self.bounds.values()))) > 1:
            raise ValueError("give two numbers or two days, not one of each.")
        return self

    @property
    def bounds(self) -> dict[str, Any]:
        """The bounds that were given, by their keys, with the lower one first."""
        return self.model_dump(exclude_none=True)

    @property
    def of_days(self) -> bool:
        """Whether the bounds are days, and not numbers."""
        return any(isinstance(bound, str) for bound in self.bounds.values())

    def in_words(self) -> str:
        """The range as it follows the name of a column, such as 'at least 40 and below 70'."""
        words = _WORDS_FOR_DAYS if self.of_days else {key: key.replace("_", " ") for key in self.bounds}
        return " and ".join(f"{words[key]} {as_text(bound)}" for key, bound in self.bounds.items())


_WORDS_FOR_DAYS = {"at_least": "on or after", "above": "after", "at_most": "on or before", "below": "before"}


def _kind_of_condition(value: Any) -> str:
    if isinstance(value, dict):
        return "[range]" if value.keys() & Range.model_fields.keys() else "[keys]"
    if isinstance(value, Range):
        return "[range]"
    return "[keys]" if isinstance(value, Except) else "[list]"


Filter = dict[
    Text,
    Annotated[
        Annotated[Texts, BeforeValidator(_as_values), Tag("[list]")]
        | Annotated[Except, Tag("[keys]")]
        | Annotated[Range, Tag("[range]")],
        Discriminator(_kind_of_condition),
    ],
]


class File(Strict):
    """A table in a file, and what settles each guess about it."""

    data: Text = Field(description="The data file, relative to the plan.")
    sheet: Text | None = Field(None, description="A workbook's sheet, an XPT member or an R object.")
    header: int | None = Field(None, ge=1, description="The row that holds the names of the columns.")
    encoding: Text | None = None
    delimiter: Text | None = None


Key = Annotated[
    Annotated[Texts, Field(min_length=1), Tag("[list]")]
    | Annotated[dict[Text, Text], Field(min_length=1), Tag("[keys]")],
    Discriminator(lambda value: "[keys]" if isinstance(value, dict) else "[list]"),
]


class Join(File):
    """A file that lends its columns to the rows that have the same key."""

    key: Key = Field(description="The columns that both files have, or {our column: that file's}.")

    @property
    def key_columns(self) -> dict[str, str]:
        """That file's name for each of our columns of the key."""
        return self.key if isinstance(self.key, dict) else {name: name for name in self.key}


Joins = Annotated[
    tuple[Join, ...],
    BeforeValidator(
        lambda value: [value] if isinstance(value, dict) else as_list(value),
        json_schema_input_type=Join | tuple[Join, ...],
    ),
]


class Subjects(Join):
    """A file with one row for each person. It defines the population, and lends its columns."""

    where: Filter = Field(default_factory=dict)


class OneRecord(Strict):
    """Which of a person's records holds: the first or the last, in the order of a column."""

    first: Text | None = None
    last: Text | None = None

    @model_validator(mode="after")
    def _is_one_end(self) -> Self:
        if (self.first is None) == (self.last is None):
            raise ValueError("give one of first and last, with the column that puts the records in order.")
        return self

    @property
    def column(self) -> str:
        """The column that puts the records in order."""
        return self.first or self.last or ""


RecordsRule = Annotated[
    Annotated[str, _OneOf(("any", "all")), Tag("[text]")] | Annotated[OneRecord, Tag("[keys]")],
    Discriminator(lambda value: "[keys]" if _shape(value) == "[keys]" else "[text]"),
]


class Columns(Strict):
    """What the columns of a table mean, and how to clean them."""

    outcome: Text
    exposure: Text
    event: Event | None = Field(None, description="A value, a list of values, or a threshold.")
    non_event: Texts = Field((), description="The values that are no event. Any other value is refused.")
    records: RecordsRule | None = Field(None, description="How one person's several records become one.")
    reference: Text | None = None
    arms: Texts = Field((), description="The arms in the order of their comparisons with the reference.")
    better: Better | None = Field(None, description="Which risk of the event is the good one.")
    trials: Text | None = None
    frequency: Text | None = Field(None, description="How many people each row stands for.")
    sampling_weight: Text | None = Field(None, description="The survey or inverse-probability weights.")
    received: Text | None = Field(None, description="The treatment that was taken: an arm, or 0 and 1.")
    follow_up: Text | None = Field(None, description="The time to the event or to censoring.")
    horizon: FiniteFloat | None = Field(None, gt=0, description="The time at which risks are wanted.")
    cluster: Texts = ()
    participant: Texts = Field((), description="The person, where people are followed within clusters.")
    period: Text | None = Field(None, description="The calendar period; every model has a baseline for each.")
    periods: Texts = Field((), description="The periods in order.")
    strata: Texts = Field((), description="The strata, blocks or pairs of the randomisation.")
    time: Text | None = None
    visits: Texts = Field((), description="The scheduled visits in order.")
    pre_treatment: Texts | None = Field(None, description="The visits or periods before randomisation.")
    derive: dict[Text, Text] = Field(default_factory=dict, description="New column: an SQL expression.")
    where: Filter = Field(default_factory=dict, description="Rows to keep.")
    fill: Texts = Field((), description="Columns written once for each participant or cluster.")
    join: Joins = Field((), description="Files that lend their columns, in order.")
    subjects: Subjects | None = None
    wide: dict[Text, dict[Text, Text]] = Field(
        default_factory=dict, description="New column: {visit or arm: the column that holds it}."
    )
    categorical: Texts = ()
    missing: dict[Text, Texts] | Texts = Field((), description="More codes for a missing value.")
    recode: dict[Text, dict[Text, Text]] = Field(default_factory=dict, description="Column: {old: new}.")
    decimal: Annotated[str, _OneOf((".", ","))] | None = None

    @model_validator(mode="after")
    def _gives_wide_rows_an_id(self) -> Self:
        """Complete `wide`, so that all who read the plan find one design. Neither key counts as set."""
        if not self.wide or self._rows_are_totals():
            return self
        if not (self.cluster or self.participant):
            ids = tuple(self.subjects.key) if self.subjects else (ROW_NUMBER,)
            object.__setattr__(self, "participant", ids)
        if self.frequency and not self.time:  # each row is a course through the arms, shared by many people
            object.__setattr__(self, "time", self.exposure)
        return self

    def stacks(self, name: str | None) -> bool:
        """Whether `wide` makes the column of this name, in any letter case."""
        return name is not None and name.casefold() in map(str.casefold, self.wide)

    def _rows_are_totals(self) -> bool:
        """Whether a row of `wide` counts other people in each of its columns."""
        return bool(self.trials) or self.stacks(self.frequency)


class DataFile(File, Columns):
    """A study's data: where it is, and what it means."""


class Label(Strict):
    """The names that a report shows for a column and for its levels."""

    label: Text | None = None
    levels: dict[Text, Text] = Field(default_factory=dict)


def _as_label(value: Any) -> Any:
    if not isinstance(value, dict):
        return {"label": value}
    return value if {"label", "levels"} & set(value) else {"levels": value}


class Outcome(Strict):
    """One of several outcomes. What it does not set is the study's, and its `where` adds to the study's."""

    outcome: Text | None = None
    event: Event | None = None
    non_event: Texts = ()
    records: RecordsRule | None = None
    trials: Text | None = None
    follow_up: Text | None = None
    horizon: FiniteFloat | None = Field(None, gt=0)
    where: Filter = Field(default_factory=dict)
    margin: Margin | None = None
    better: Better | None = None
    reported: Reported | None = None
    label: Text | None = None


class Outcomes(Strict):
    """A study's several outcomes, and how their tests are adjusted for multiplicity."""

    outcomes: dict[Name, Outcome] = Field(default_factory=dict, description="In the order of testing.")
    multiplicity: Annotated[str, _OneOf(MULTIPLICITY)] | None = None


class Estimand(Strict):
    """What the plan's other keys cannot say about the five attributes of ICH E9(R1)."""

    population: Text | None = None
    treatment: Text | None = None
    variable: Text | None = None
    intercurrent_events: Text | None = None
    summary: Text | None = None


def _outcome_or_outcomes(schema: dict[str, Any]) -> None:
    schema["required"].remove("outcome")
    schema["anyOf"] = [{"required": ["outcome"]}, {"required": ["outcomes"]}]


class Study(DataFile, Analysis, Outcomes):
    """One data set and its analyses. Analysis keys set here are the defaults of its analyses."""

    model_config = ConfigDict(json_schema_extra=_outcome_or_outcomes)
    describe: Texts = Field((), description="The columns of the table of baseline characteristics.")
    subgroups: Texts = Field((), description="The columns of the table of subgroups.")
    estimand: Estimand | None = None
    reported: Reported | None = None
    title: Text | None = None
    source: Text | None = Field(None, description="Credit for the data, printed in the report.")
    labels: dict[
        Text, Annotated[Label, BeforeValidator(_as_label), WithJsonSchema({"type": ["string", "object"]})]
    ] = Field(default_factory=dict)
    analyses: dict[Name, Analysis] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _needs_no_outcome(cls, keys: Any) -> Any:
        return {"outcome": ""} | keys if isinstance(keys, dict) and keys.get("outcomes") else keys

    def _rows_are_totals(self) -> bool:
        return super()._rows_are_totals() or any(one.trials for one in self.outcomes.values())

    def data_file(self) -> DataFile:
        """The study's keys on reading and cleaning its data, without those of analysis and display."""
        return DataFile.model_construct(**{key: getattr(self, key) for key in DataFile.model_fields})


class Plan(Strict):
    """A trialrisk plan."""

    version: Version = 1
    title: Text = "Trial reanalysis"
    seed: int = Field(1, ge=0)
    double_programming: bool = Field(True, description="Compute each result twice, and fail if they differ.")
    published: bool = Field(False, description="Also render 'Published results, recomputed'.")
    templates: Text | None = Field(None, description="A folder of templates that override ours.")
    studies: dict[Name, Study] = Field(min_length=1)
