"""A study's collected results under the names that a reader knows."""

import re
from collections.abc import Callable, Iterable

from trialrisk.messages import Message
from trialrisk.plan.design import PARALLEL, SPLIT
from trialrisk.plan.methods import CORRELATIONS, IMPUTATIONS
from trialrisk.plan.model import Analysis, Label, Margin
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.records.reports import Collected, Page
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Figure, Line, ReportTable

MEASURES = {
    "risk_ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
    "risk_difference": "Risk difference, percentage points",
    "attributable_risk": "Attributable risk, %",
    "risk": "Risk, %",
}


def forest(key: str, caption: str, lines: list[Line], measure: str, margin: Margin | None = None) -> Figure:
    """A forest plot whose axis names the measure, with a line at the margin if it is in the same measure."""
    is_ratio = measure.endswith("_ratio")
    content = {
        "lines": lines,
        "x_label": MEASURES[measure] + (" (log scale)" if is_ratio else ""),
        "ratio": is_ratio,
    }
    if margin and margin.measure == measure:
        content["margin"] = margin.value if is_ratio else 100 * margin.value
    return Figure(key, caption, "forest", content)


def sequence_names(sequences: int) -> list[str]:
    """Name the sequences of a trial over periods, as the picture of its design does."""
    return [f"Sequence {number}" for number in range(1, sequences + 1)]


def joined(items: Iterable[str]) -> str:
    """List the items in prose, as in "a, b and c"."""
    *most, last = list(items) or [""]
    return f"{', '.join(most)} and {last}" if most else last


def sentence_case(text: str) -> str:
    """Capitalise the first letter of a text, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


class View:
    """One outcome's collected results, with the means to word its columns, arms and analyses for a reader."""

    def __init__(self, collected: Collected, page: Page) -> None:
        self.page, self.collected = page, collected
        self.description, self.sensitivity = collected.description, collected.sensitivity
        of_subgroups = {name for names in self.description.subgroups.values() for name in names}
        self.fits = {name: fit for name, fit in collected.fits.items() if name not in of_subgroups}
        self._remarked: dict[str, ReportTable] = {}  # the table under which each remark stands
        self.roles, self.design = self.description.roles, self.description.design
        self.primary_name, self.primary = next(iter(self.fits.items()))
        self._labels = {name.casefold(): label for name, label in collected.checked.labels.items()}
        self.arms = [self.arm(level) for level in self.description.arms]
        self.arm_terms = [f"{self.roles.exposure}[{level}]" for level in self.description.arms]
        self.confidence = rounding.level(self.primary.settings.confidence)

    @property
    def ratio_margin(self) -> float | None:
        """The primary analysis's non-inferiority margin, if it has one on the risk ratio scale."""
        margin = self.primary.settings.margin
        return margin.risk_ratio if margin else None

    @property
    def several_comparisons(self) -> bool:
        """Whether more than one arm is compared with the reference."""
        return len(self.arms) > 2

    @property
    def deciding_name(self) -> str:
        """The analysis whose tests `multiplicity` adjusts: the first with a margin, or else the primary."""
        return next(iter(self.where(lambda fit: fit.settings.margin)), self.primary_name)

    @property
    def crude_may_mislead(self) -> str:
        """The design's features that can reverse a crude comparison of the arms, in words, or ""."""
        changes_arm = self.design.visits and self.design.allocation.layout not in ("", PARALLEL, SPLIT)
        present = {
            "strata": self.design.stratified,
            "periods": self.design.periods,
            "visits": changes_arm and self.primary.settings.baseline == "time",
        }
        return joined(name for name, applies in present.items() if applies)

    def outcome_title(self) -> str:
        """Give the plan's label for the outcome, or else the definition of the event."""
        return self.page.outcome_labels.get(self.collected.outcome) or self.outcome()

    def outcome_in_full(self) -> str:
        """Give the outcome's title, with the definition of the event in brackets where they differ."""
        title, definition = self.outcome_title(), self.outcome()
        return definition if title == definition else f"{title} ({definition})"

    def subject(self, fit: FitRecord, row: ResultRow) -> str:
        """Name what sets a row apart: its comparison, if there are over two arms, and any subgroup."""
        comparison = self.comparison(row.term) if self.several_comparisons else ""
        return ", ".join(filter(None, (comparison, self.group(fit, row))))

    def said(self, message: Message) -> str:
        """Word a message, with the reader's labels in place of model terms."""
        return message.text(lambda term: self.exposed(term) if term in self.arm_terms else self.term(term))

    def marks(self, table: ReportTable, messages: Iterable[Message]) -> str:
        """Add each message to the table as a footnote, and give the marks.

        A remark stands under the first table that it applies to, and a warning under each.
        """
        marks = ""
        for message in messages:
            text = self.said(message)
            if message.is_warning or self._remarked.setdefault(text, table) is table:
                marks += table.mark(text)
        return marks

    def source(self, names: Iterable[str]) -> str:
        """Say which analysis a table is from. One that has several names them in its rows."""
        first, *others = dict.fromkeys(names)
        if others:
            return ""
        return (
            "From the primary analysis."
            if first == self.primary_name
            else f"Method: {self.estimator(first)}."
        )

    def column(self, name: str | None) -> str:
        """Give a column's label from the plan, or else from the data, or else its name."""
        name = name or ""
        return self._labels.get(name.casefold(), Label()).label or self.description.labels.get(name) or name

    def level(self, column: str | None, level: str) -> str:
        """Give the plan's label for one level of a column, or else the level itself."""
        return self._labels.get((column or "").casefold(), Label()).levels.get(level, level)

    def in_order(self, column: str | None, levels: Iterable[str]) -> list[str]:
        """Sort levels as the plan's labels do if they list all, and otherwise put one such as "<65" first."""
        levels, listed = list(levels), list(self._labels.get((column or "").casefold(), Label()).levels)
        if set(levels) <= set(listed):
            return sorted(levels, key=listed.index)
        return sorted(levels, key=lambda level: not level.startswith(("<", "≤")))

    def reason(self, reason: str) -> str:
        """Word why rows were set aside, with the label of any column that is missing."""
        name = reason.removeprefix("missing ")
        return reason if name == reason else f"missing {self.column(name)}"

    def test(self, row: ResultRow) -> str:
        """Word a test's result: its statistic and P value, or that it is not estimable, and its messages."""
        partial = [message for message in row.messages if message.kind == "test-partial"]
        said = " ".join(map(self.said, (row.messages[0], *partial)))
        if not row.estimable:
            return f"not estimable. {said}"
        return f"statistic {rounding.ratio(row.estimate)}, P value {rounding.p_value(row.p_value)}. {said}"

    def covariates(self, fit: FitRecord) -> list[str]:
        """List the labels of all that an analysis is adjusted for, the design's own terms included."""
        if fit.settings.estimator.pools_strata:
            return []
        by_design = {
            "period": self.design.periods,
            "strata": self.design.stratified,
            "visit": fit.settings.baseline == "time",
        }
        return [
            *map(self.column, fit.settings.adjust),
            *(name for name, present in by_design.items() if present),
        ]

    def estimand(self, fit: FitRecord, measure: str = "") -> str:
        """Name what an analysis estimates by a measure, or by its first, as in "marginal risk ratio"."""
        return fit.settings.estimand_name(bool(self.covariates(fit)), self.design.cluster_unit, measure)

    def imputation(self, settings: Analysis) -> str:
        """Word what an analysis does with missing outcomes, with each arm under its label."""
        if isinstance(settings.impute, str):
            return settings.imputation.words
        levels = self.description.arm_of_code
        return joined(
            f"{IMPUTATIONS[rule].words} in {self.arm(levels.get(typed, typed))}"
            for typed, rule in settings.impute.items()
        )

    def group(self, fit: FitRecord, row: ResultRow) -> str:
        """Name a row's subgroup by its column and level, or give "" for a row with no subgroup."""
        return f"{self.column(fit.by)} {self.level(fit.by, row.group)}" if row.group else ""

    def arm(self, level: str) -> str:
        """Name the arm that has this level of the exposure."""
        exposure = self.roles.exposure
        name = self.level(exposure, level)
        # A bare code, or a yes, says nothing without its column.
        bare = re.fullmatch(r"[-0-9.]+|\w|yes|no|true|false", name, re.IGNORECASE)
        return f"{self.column(exposure)} = {name}" if bare else name

    def term(self, term: str) -> str:
        """Write a model term with the labels of its column and level. The intercept is "Baseline"."""
        if term == "(Intercept)":
            return "Baseline"
        parts = re.fullmatch(r"([^\[]+)\[(.*)\]", term)
        if not parts or "]:" in term or parts[1].endswith(")"):
            return self.column(term)
        return f"{self.column(parts[1])}: {self.level(parts[1], parts[2])}"

    def exposed(self, term: str) -> str:
        """Name the arm that an exposure term, such as `arm[1]`, stands for."""
        return self.arm(term.removeprefix(self.roles.exposure)[1:-1])

    def comparison(self, term: str) -> str:
        """Word an exposure term's contrast: an arm versus the reference, or each unit of the exposure."""
        if self.design.continuous:
            return f"each unit of {self.column(self.roles.exposure)}"
        if term == self.roles.exposure:
            return "all the arms"
        return f"{self.exposed(term)} versus {self.arms[0]}"

    def outcome(self) -> str:
        """Word the definition of the event, as in "Status = dead" or "Score ≥ 10", with any horizon."""
        if self.roles.follow_up:
            time = self.column(self.roles.follow_up)
            joint = " =" if time == self.roles.follow_up else ""  # a label such as "day" reads on
            return f"{self._event()}, by {time}{joint} {self.roles.horizon:g}"
        return self._event()

    def _event(self) -> str:
        name, event = self.roles.outcome, self.roles.event
        if self.roles.trials and not self.roles.frequency:
            return self.column(name)
        if event[:2] in ("≥ ", "≤ ", "> ", "< "):
            return f"{self.column(name)} {event}"
        if self.level(name, event) == event:  # a list of values
            event = " or ".join(self.level(name, value) for value in event.split(" or "))
        return f"{self.column(name)} = {self.level(name, event)}"

    def estimator(self, name: str) -> str:
        """Describe the named analysis by its method and settings, numbered if others read the same."""
        described = self._described(name)
        alike = [other for other in self.fits if self._described(other) == described]
        return f"{described}, no. {alike.index(name) + 1}" if name in alike and len(alike) > 1 else described

    def _described(self, name: str) -> str:
        """The method, with each setting in which the study's analyses differ."""
        settings, by, fits = (
            self.collected.fits[name].settings,
            self.collected.fits[name].by,
            self.fits.values(),
        )
        method, primary = settings.estimator, self.primary.settings
        mixed_variances = len({fit.settings.variance for fit in fits}) > 1
        covariates = ", ".join(map(self.column, settings.adjust))
        candidates = (
            (
                "correlation" in method.options and self.design.clustered,
                CORRELATIONS[settings.correlation].label,
            ),
            (mixed_variances and not settings.variance_rule.satterthwaite, settings.variance_rule.in_words),
            (
                settings.adjust != primary.adjust,
                f"adjusted for {covariates}" if covariates else "unadjusted",
            ),
            (settings.weighting == "cluster", f"average {self.design.cluster_unit}"),
            (
                settings.impute != primary.impute or settings.impute != "none",
                self.imputation(settings),
            ),
            (
                settings.shift or settings.reference_shift,
                f"shifts {settings.shift:g} and {settings.reference_shift:g}",
            ),
            (by, f"by {self.column(by)}"),
            (settings.main_measure != method.measure, settings.main_measure.replace("_", " ")),
            (settings.iterate, "iterated"),
            (settings.continuity, "continuity correction"),
            (settings.limits == "fisher", "limits by Fisher's test"),
            (len(settings.random) > 1, f"random {joined(settings.random)}"),
            (settings.quadrature == 1, "Laplace"),
            (
                settings.adjust and settings.missing_covariates != primary.missing_covariates,
                f"missing covariates {'left out' if settings.missing_covariates == 'drop' else 'marked'}",
            ),
            (settings.update == "published", "published update"),
            (settings.baseline == "time" and primary.baseline != "time", "baseline by visit"),
            (settings.sampling == "population", "population sampling"),
            (settings.modifiers, f"at {joined(settings.modifiers)} = 0"),
            (settings.confidence != primary.confidence, f"{rounding.level(settings.confidence)} CI"),
        )
        details = [text for applies, text in candidates if applies]
        return method.label + (f" ({'; '.join(details)})" if details else "")

    def where(self, holds: Callable[[FitRecord], object]) -> list[str]:
        """List the names of the analyses that meet a condition, in the plan's order."""
        return [name for name, fit in self.fits.items() if holds(fit)]
