"""From a simulation's name or scenario to its study."""

from trialrisk.files import Json
from trialrisk.plan.scenario import Scenario
from trialrisk.simulation import papers, trials
from trialrisk.simulation.study import Study


def study_named(name: str, scenario: Json | None) -> Study:
    if scenario is not None:
        return trials.planned(Scenario(**scenario))
    return trials.coverage if name == "coverage" else getattr(papers, name)
