"""The key `reported`: the figures that a paper printed."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from trialrisk.plan.fields import Strict, Text
from trialrisk.plan.methods import MEASURES_OF_EFFECT
from trialrisk.plan.printed import Printed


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
    risk: Figure | None = Field(None, description="In the arm that is compared.")
    reference_risk: Figure | None = None
    conf_low: Figure | None = None
    conf_high: Figure | None = None
    p_value: Figure | None = None
    n: int | None = Field(None, ge=1)
    confidence: float = Field(0.95, ge=0.5, lt=1)
    term: Text | None = Field(None, description="The arm, where there are more than two.")
    source: Text | None = None

    @model_validator(mode="after")
    def _is_of_one_measure(self) -> Self:
        figures = self.figures()
        if not figures:
            raise ValueError("give at least one printed figure, such as risk_ratio or p_value.")
        if sum(name in figures for name in MEASURES_OF_EFFECT) > 1:
            raise ValueError("give one measure, which the limits and P then belong to.")
        shares = ["p_value", "risk", "reference_risk"]
        shares += (
            ["risk_difference", "conf_low", "conf_high"] if self.risk_difference else ["attributable_risk"]
        )
        for name in figures.keys() & shares:
            if figures[name].value > 1 or (figures[name].value < -1 and self.risk_difference):
                raise ValueError(f"{name} is a share. Write a percentage with its sign, as in 9.2%.")
        return self

    def figures(self) -> dict[str, Printed]:
        """Each figure that was given, by its key, with the precision that it was printed to."""
        typed = self.model_dump(exclude={"confidence", "term", "source"}, exclude_none=True)
        return {name: Printed.of(str(text)) for name, text in typed.items()}

    @property
    def measure(self) -> str | None:
        """The measure of effect that was printed, or None if there is none."""
        return next((name for name in MEASURES_OF_EFFECT if getattr(self, name)), None)
