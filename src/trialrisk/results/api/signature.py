"""The signature and manual of `trialrisk.fit`, which show each key of the plan to help() and to editors."""

from __future__ import annotations  # so that help() prints the short names of the types

from collections.abc import Callable, Iterable
from typing import Any, Never, TypeAlias

import pandas as pd

from trialrisk.intake.raw import Array
from trialrisk.results.api.frames import fit_frame
from trialrisk.results.api.result import Result

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Iterable[Column]
Value: TypeAlias = str | float | bool
Values: TypeAlias = Value | Iterable[Value]
Terms: TypeAlias = str | Iterable[str]
Weight: TypeAlias = Terms | Array | pd.DataFrame | pd.Series | Callable[[Array, Array], Array]


def fit(
    frame: pd.DataFrame,
    *,
    # The outcome and the arms
    outcome: Column | None = None,
    exposure: Column | None = None,
    event: Values | dict[str, float] | None = None,
    non_event: Values | None = None,
    reference: Value | None = None,
    arms: Values | None = None,
    better: str | None = None,
    trials: Column | None = None,
    frequency: Column | None = None,
    sampling_weight: Column | None = None,
    received: Column | None = None,
    follow_up: Column | None = None,
    horizon: float | None = None,
    # The design
    cluster: Columns | None = None,
    participant: Columns | None = None,
    period: Column | None = None,
    periods: Values | None = None,
    strata: Columns | None = None,
    time: Column | None = None,
    visits: Values | None = None,
    pre_treatment: Values | None = None,
    # Cleaning
    join: list[dict[str, Any]] | None = None,
    derive: dict[str, str] | None = None,
    records: str | dict[str, Column] | None = None,
    where: dict[Any, Any] | None = None,
    fill: Columns | None = None,
    subjects: dict[str, Any] | None = None,
    wide: dict[Any, Any] | None = None,
    categorical: Columns | None = None,
    missing: Values | dict[Any, Any] | None = None,
    recode: dict[Any, Any] | None = None,
    decimal: str | None = None,
    # The analysis
    method: str | None = None,
    measure: str | None = None,
    adjust: Terms | None = None,
    correlation: str | None = None,
    variance: str | None = None,
    confidence: float | None = None,
    by: Column | None = None,
    baseline: str | None = None,
    weighting: str | None = None,
    replicates: int | None = None,
    margin: dict[str, float] | None = None,
    seed: int = 1,
    # Options of particular methods
    iterate: bool | None = None,
    update: str | None = None,
    degree: int | None = None,
    dropout: Terms | None = None,
    propensity: Terms | None = None,
    modifiers: Terms | None = None,
    weight: Weight | None = None,
    sampling: str | None = None,
    continuity: bool | None = None,
    limits: str | None = None,
    random: str | Iterable[str] | None = None,
    quadrature: int | None = None,
    # Missing values
    missing_covariates: str | None = None,
    impute: str | dict[Any, str] | None = None,
    auxiliary: Terms | None = None,
    imputations: int | None = None,
    shift: float | None = None,
    reference_shift: float | None = None,
    # Several outcomes
    outcomes: dict[str, Any] | None = None,
    multiplicity: str | None = None,
    # Keys that shape a report, and no result
    title: str | None = None,
    source: str | None = None,
    labels: dict[Any, Any] | None = None,
    estimand: dict[str, str] | None = None,
    # A misspelt key gets a suggestion in place of a TypeError. `Never` lets a type checker flag it too.
    **unknown: Never,
) -> Result:
    """Run one analysis of a binary outcome on a data frame; by default, estimate a risk ratio.

    The arguments are the keys of a plan (docs/plan.md). None means that a key is not given, and the
    default stated below then applies. `exposure` is required, and so is `outcome` or `outcomes`.

    Parameters
    ----------
    frame : pandas.DataFrame
        The data, usually with one row for each participant or visit. It is not changed.
    outcome : str
        The column of the outcome.
    exposure : str
        The column of the arm or exposure.
    event : value, list or dict
        What counts as the event, such as "died" or {"at_least": 3}. Not needed for 0/1, yes/no or true/false.
    non_event : value or list
        The values that are no event, such as ["SD", "PD"]. With it, a value in neither list is refused.
    reference : value
        The arm that the others are compared with. Without it, a numeric exposure is continuous.
    arms : list
        Every arm but the reference, in the order of their comparisons: ["100 mg", "50 mg"].
    better : {"higher", "lower"}
        Which risk of the event is the good one.
    trials : str
        The column of denominators, where `outcome` is a count of events.
    frequency : str
        The column that says how many people each row stands for.
    sampling_weight : str
        The column of survey or inverse-probability weights. They count no extra people.
    received : str
        For "complier": the column of the treatment that was taken, as the arms' own levels or as 0 and 1.
    follow_up : str
        The column of times to the event or to censoring. It needs `horizon`.
    horizon : float
        The time at which risks are wanted, in the units of `follow_up`.
    cluster : str or list
        The column or columns that identify the unit that was randomised.
    participant : str or list
        The column or columns that identify the person, where people are followed within clusters.
    period : str
        The column of calendar periods. Every model has a baseline for each.
    periods : list
        The periods in order, where their names do not give it: ["spring", "summer"].
    strata : str or list
        The columns of the strata, blocks or pairs of the randomisation. Several are crossed: ["site", "sex"].
    time : str
        The column of visits.
    visits : list
        The scheduled visits in order, where their names do not give it or nobody attended one:
        ["Discharge", "Week 6"].
    pre_treatment : value or list
        The visits or periods before randomisation, such as ["Baseline"]; [] says that there is none. They
        leave the outcome model, and give the term "pre_treatment_outcome".
    join : list of dict
        Frames that lend their columns: [{"data": villages, "key": {"village": "KEY"}}].
    derive : dict
        New columns, each from an SQL expression: {"ill": "died OR stroke = 1"}. See docs/derive.md.
    records : {"any", "all"} or dict
        How one person's several records become one. {"last": "date"} keeps the latest, and
        {"first": "date"} the earliest.
    where : dict
        The rows to keep, such as {"PARAMCD": "RESP", "SITE": {"not": 99}, "AGE": {"at_least": 40}}.
    fill : str or list
        Columns that are written once for each participant or cluster, and hold for all its rows.
    subjects : dict
        The population, with one row for each person: {"data": adsl, "key": "USUBJID"}, and any "where".
    wide : dict
        A column for each visit, to be stacked: {"response": {"Week 2": "y2", "Week 10": "y10"}}.
    categorical : str or list
        Numeric columns to treat as levels.
    missing : list or dict
        More codes for a missing value: ["unknown", 99], or by column {"age": [999]}.
    recode : dict
        Values to replace, as {column: {old: new}}. It comes before `where` and `missing`.
    decimal : {".", ","}
        The decimal mark of numbers that are held as text. By default it is guessed.
    method : str, default "modified-poisson"
        The estimator: "modified-poisson", "log-binomial", "logistic", "efficient", "efficient-bounded",
        "case-only", "breslow-lee", "one-step", "two-stage", "two-stage-bounded", "doubly-robust",
        "weighted-gee", "standardized", "attributable-risk", "cluster-level", "permutation",
        "mantel-haenszel", "score", "farrington-manning", "two-by-two", "exact", "linear", "mixed", "complier"
        or "kaplan-meier". See docs/choosing.md.
    measure : {"risk_ratio", "odds_ratio", "risk_difference", "attributable_risk"}
        The measure that comes first, of those that the method can give. With no `method`, it chooses
        "modified-poisson", "logistic", "standardized" or "attributable-risk".
    adjust : str or list
        The covariates: columns, or terms such as "log(age)", "age:sex" and "bs(age, df=3)".
    correlation : str, default "independence"
        The working correlation: "independence", "exchangeable", "ar1", "unstructured", "nested" or "decay".
    variance : str, default "small-sample"
        The variance rule: "small-sample", "robust", "mancl-derouen", "model", "published", "bootstrap",
        "stata" or "profile".
    confidence : float, default 0.95
        The level of the confidence limits.
    by : str
        A column of subgroups. It gives the effect within each, with a test of equality.
    baseline : {"common", "time"}, default "common"
        One baseline risk, or one for each visit.
    weighting : {"participant", "cluster"}, default "participant"
        Whether the effect is for the average participant or the average cluster.
    replicates : int, default 1000
        The number of bootstrap replicates.
    margin : dict
        The loss that a non-inferiority test must rule out: {"risk_difference": -0.1} or {"risk_ratio": 1.25}.
    seed : int, default 1
        The seed of the bootstrap, the imputations and the permutations.
    iterate : bool, default False
        For the efficient methods: whether to repeat the step to convergence.
    update : {"centred", "published"}, default "centred"
        For the methods that take one step from the case-only fit: "published" is the paper's own step.
    degree : int
        For the bounded methods: the degree of the series risk. By default N^(1/6), rounded.
    dropout : str or list
        For "weighted-gee": the terms of the model for being seen at a visit. By default the exposure,
        "previous_outcome" and the visit.
    propensity : str or list
        For "doubly-robust": the terms of the model for the exposure. By default those of `adjust`.
    modifiers : str or list
        For "doubly-robust": the terms that modify the exposure's effect.
    weight : list, array or function
        For "one-step": terms, or an array with a row for each row of the frame, that give one column for
        each coefficient; or a function (X, beta) that returns an array shaped like X.
    sampling : {"fixed", "population"}, default "fixed"
        For "attributable-risk": "population" estimates the exposure's prevalence too.
    continuity : bool, default False
        For "two-by-two" and "mantel-haenszel": whether the chi-square test has Yates's correction.
    limits : {"central", "fisher"}, default "central"
        For "exact": limits with equal tails, as R prints, or those that invert Fisher's own test.
    random : str or list, default "cluster"
        For "mixed": the units with a random intercept, of "cluster", "period" and "participant".
    quadrature : int
        For "mixed": the number of points, where 1 is Laplace's approximation. By default, all it needs.
    missing_covariates : {"drop", "indicator"}, default "drop"
        Whether a row that lacks a covariate is left out, or stays with a term that marks the gap.
    impute : {"none", "non-event", "event", "multiple", "reference"} or dict, default "none"
        How to fill in missing outcomes; "none" leaves them out. A dict gives each arm its own rule,
        "event" or "non-event". See docs/missing.md.
    auxiliary : str or list
        Further terms of the imputation model.
    imputations : int, default 100
        The number of imputations.
    shift : float, default 0
        Added to the imputed log odds outside the reference arm.
    reference_shift : float, default 0
        Added to the imputed log odds within the reference arm.
    outcomes : dict
        Several outcomes in the order of testing, each with its own keys: {"cure": {"outcome": "cured"}}.
    multiplicity : {"holm", "hochberg", "bonferroni", "sequential"}
        How to adjust P over the outcomes and arms. It fills the column `p_adjusted`.
    title : str
        A report's title. It has no effect here.
    source : str
        A report's credit for the data. It has no effect here.
    labels : dict
        A report's names for columns and levels. They have no effect here.
    estimand : dict
        A report's text for the attributes of ICH E9(R1). It has no effect here.

    Returns
    -------
    Result
        Its `table` has the estimates, `notes` has the cleaning log, and `summary()` gives both as text.
        An analysis that cannot be estimated is a result too, with its reason, so check `table.status`.

    Raises
    ------
    InputError
        If a key is unknown, missing or invalid, or the data does not agree with the keys.

    Examples
    --------
    A trial that randomised eight clinics, with the infections counted in each:

    >>> import pandas as pd
    >>> import trialrisk
    >>> frame = pd.DataFrame(
    ...     {
    ...         "clinic": [1, 2, 3, 4, 5, 6, 7, 8],
    ...         "arm": ["control"] * 4 + ["vaccine"] * 4,
    ...         "infected": [18, 25, 15, 22, 8, 13, 7, 12],
    ...         "patients": [50] * 8,
    ...     }
    ... )
    >>> result = trialrisk.fit(
    ...     frame,
    ...     outcome="infected",
    ...     trials="patients",
    ...     exposure="arm",
    ...     reference="control",
    ...     cluster="clinic",
    ... )
    >>> effect = result.table.set_index("term").loc["arm[vaccine]"]
    >>> print(f"{effect.measure} {effect.estimate:.2f} ({effect.conf_low:.2f} to {effect.conf_high:.2f})")
    risk_ratio 0.50 (0.32 to 0.79)
    """
    keys = dict(locals())  # nothing but the arguments, so long as this line comes first
    del keys["frame"], keys["seed"], keys["unknown"]
    return fit_frame(frame, seed, keys | unknown)
