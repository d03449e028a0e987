"""From a simulation's name or scenario to its study."""

from trialrisk.files import Json
from trialrisk.plan.scenario import Scenario
from trialrisk.simulation import papers, trials
from trialrisk.simulation.coverage import coverage
from trialrisk.simulation.study import SimulationStudy


def study_named(name: str, scenario: Json | None) -> SimulationStudy:
    """The study of a user's scenario if one is given, and otherwise the built-in study of this name."""
    if scenario is not None:
        return trials.planned(Scenario(**scenario))
    return coverage if name == "coverage" else getattr(papers, name)
