"""Which column plays which role. A role is guessed only where one candidate stands alone."""

from dataclasses import dataclass

from trialrisk.intake.draft.arms import find_exposure
from trialrisk.intake.draft.columns import Choice, Seen
from trialrisk.intake.draft.design import Followed, Layout, find_layout, find_people
from trialrisk.intake.draft.outcomes import find_counts, find_frequency, find_outcome

_FEW_COLUMNS = 12  # in a file with no more, a column such as 'dose' or 'diet' is hardly a side issue
_MOST_COLUMNS = 200  # in a wider file, a column is not the outcome for want of a rival


@dataclass
class Guess:
    """The column of each role, or its candidates."""

    outcome: Choice
    exposure: Choice
    trials: Choice
    frequency: Seen | None
    layout: Layout

    @property
    def taken(self) -> list[Seen]:
        """The columns that have a role."""
        layout = self.layout
        choices = (self.outcome, self.exposure, self.trials, layout.cluster, layout.period, layout.strata)
        columns = (*(one.column for one in (*choices, layout.people.time)), self.frequency, *layout.person)
        return [column for column in columns if column]


def guess_roles(columns: list[Seen], width: int, outcome: Seen | None, exposure: Seen | None) -> Guess:
    """The roles of these columns of a file that has `width` in all, given any that the user has named."""
    arms = Choice(exposure, is_given=True)
    if not exposure:
        arms = find_exposure([one for one in columns if one is not outcome], width <= _FEW_COLUMNS)
    arm = arms.column
    rest = [column for column in columns if column is not arm]
    if arm:  # the arm's code beside its name is no outcome, and no cluster
        rest = [one for one in rest if one is outcome or not (one.like("arm") and one.is_same_as(arm))]

    counts = find_counts(rest, outcome)
    frequency = None if counts else find_frequency(columns)
    is_counted = bool(counts or frequency)
    rest = [column for column in rest if column is not frequency]
    people = Followed() if is_counted else find_people([one for one in rest if one is not outcome], arm)
    if counts:
        events, trials = counts
    elif outcome:
        events, trials = Choice(outcome, is_given=True), Choice()
    else:
        design = (*people.key, people.time.column, *people.kinds)
        events = find_outcome([one for one in rest if one not in design], width <= _MOST_COLUMNS)
        trials = Choice()

    rest = [column for column in rest if column not in (events.column, trials.column)]
    arms.candidates = [column for column in arms.candidates if column in rest]
    return Guess(events, arms, trials, frequency, find_layout(rest, arm, people, is_counted))
