"""The key `reported`: the figures that a paper printed."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from trialrisk.plan.fields import Strict, Text
from trialrisk.plan.methods import MEASURES_OF_EFFECT
from trialrisk.plan.printed import Printed

# A paper may print these, and no method here computes them.
OTHER_MEASURES = ("hazard_ratio", "rate_ratio", "mean_difference")
OF_THE_ESTIMATE = ("conf_low", "conf_high", "std_error")
# These depend on who was analysed, and hardly on the method.
COUNTS = ("n", "events", "reference_events", "risk", "reference_risk")


def _printed(text: str) -> str:
    Printed.of(text)
    return text


Figure = Annotated[Text, AfterValidator(_printed)]


class Reported(Strict):
    """The figures that a paper or a sponsor printed for one comparison."""

    risk_ratio: Figure | None = None
    odds_ratio: Figure | None = None
    risk_difference: Figure | None = None
    attributable_risk: Figure | None = None
    hazard_ratio: Figure | None = Field(None, description="It is accepted, and cannot be judged.")
    rate_ratio: Figure | None = Field(None, description="It is accepted, and cannot be judged.")
    mean_difference: Figure | None = Field(None, description="It is accepted, and cannot be judged.")
    risk: Figure | None = Field(None, description="In the arm that is compared.")
    reference_risk: Figure | None = None
    conf_low: Figure | None = None
    conf_high: Figure | None = None
    std_error: Figure | None = Field(None, description="Of the estimate, or of the log of a ratio.")
    p_value: Figure | None = None
    margin_p_value: Figure | None = Field(None, description="The one-sided P against the plan's margin.")
    events: int | None = Field(None, ge=0, description="In the arm that is compared.")
    reference_events: int | None = Field(None, ge=0)
    n: int | None = Field(None, ge=1)
    confidence: float = Field(0.95, ge=0.5, lt=1)
    term: Text | None = Field(None, description="The arm, where there are more than two.")
    group: Text | None = Field(None, description="The visit, or the level of `by`, that they are for.")
    source: Text | None = None

    @model_validator(mode="after")
    def _is_of_one_measure(self) -> Self:
        figures = self.figures()
        if not figures:
            raise ValueError("give at least one printed figure, such as risk_ratio or p_value.")
        if sum(name in figures for name in (*MEASURES_OF_EFFECT, *OTHER_MEASURES)) > 1:
            raise ValueError("give one measure, which the limits and P then belong to.")
        shares = ["p_value", "margin_p_value", "risk", "reference_risk"]
        shares += ["risk_difference", *OF_THE_ESTIMATE] if self.risk_difference else ["attributable_risk"]
        for name in figures.keys() & shares:
            if figures[name].value > 1 or (figures[name].value < -1 and self.risk_difference):
                raise ValueError(f"{name} is a share. Write a percentage with its sign, as in 9.2%.")
        for name in figures.keys() & {"std_error", "p_value", "margin_p_value"}:
            if figures[name].value < 0:
                raise ValueError(f"{name} cannot be negative.")
        return self

    def figures(self) -> dict[str, Printed]:
        """Each figure that was given, by its key, with the precision that it was printed to."""
        typed = self.model_dump(exclude={"confidence", "term", "group", "source"}, exclude_none=True)
        return {name: Printed.of(str(text)) for name, text in typed.items()}

    @property
    def measure(self) -> str | None:
        """The measure of effect that was printed, or None if there is none that a method gives."""
        return next((name for name in MEASURES_OF_EFFECT if getattr(self, name)), None)

    @property
    def other_measure(self) -> str | None:
        """The measure that was printed, if no method gives it."""
        return next((name for name in OTHER_MEASURES if getattr(self, name)), None)

    @property
    def beyond_reach(self) -> list[str]:
        """The figures that no method gives: such a measure, with its limits and its standard error."""
        if not self.other_measure:
            return []
        return [self.other_measure, *(name for name in OF_THE_ESTIMATE if getattr(self, name))]

    def measured(self) -> dict[str, Printed]:
        """The figures that a method can give and that were rounded, which whole counts were not."""
        whole = ("n", "events", "reference_events", *self.beyond_reach)
        return {name: figure for name, figure in self.figures().items() if name not in whole}
