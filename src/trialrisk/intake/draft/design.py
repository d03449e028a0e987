"""Which columns hold the design: the people and their visits, the clusters, the periods and the strata."""

from dataclasses import dataclass, field
from itertools import product

from trialrisk.intake.draft.columns import Choice, Seen, combined, distinct

_MOST_TIMES, _MOST_STRATA, _MOST_KINDS = 60, 12, 60  # levels of visits, of unnamed strata, of kinds of record
_SEEN_AGAIN = 0.1  # of the rows repeat an id, where people have several by design
_FEWEST_CLUSTERS = 4
_MOSTLY_FILLED = 0.9  # everyone who was randomised has a stratum
_FEWEST_UNNAMED_CLUSTERS, _ROWS_PER_CLUSTER = 6, 5  # of a column that is not named as clusters
_BEYOND_CHANCE = 8  # rows that share the arm of an earlier row of their group


@dataclass
class Followed:
    """The people of a file. `key` is empty unless somebody has several rows."""

    key: list[Seen] = field(default_factory=list)
    time: Choice = field(default_factory=Choice)
    has_spare_records: bool = False  # beyond one for each person, or for each visit
    kinds: list[Seen] = field(default_factory=list)  # the columns that may tell those records apart


@dataclass
class Layout:
    """The design, as far as the file shows it."""

    people: Followed
    cluster: Choice = field(default_factory=Choice)  # groups of people
    period: Choice = field(default_factory=Choice)
    strata: Choice = field(default_factory=Choice)

    @property
    def person(self) -> list[Seen]:
        """The columns of a person's id, where people are followed over visits."""
        return self.people.key if self.people.time.column else []

    @property
    def unit(self) -> Seen | None:
        """What was randomised, where it has several rows: the cluster, or else the person."""
        return self.cluster.column or (combined(self.person) if self.person else None)


def _is_unit(column: Seen) -> bool:
    return column.is_just("unit", "unit_filler")


def _times(columns: list[Seen]) -> list[Seen]:
    """The columns that are named as visits or periods. A schedule has fewer values than the actual days."""
    times = [one for one in columns if one.is_just("occasion") and len(one.levels) <= _MOST_TIMES]
    return sorted(times, key=lambda one: (not one.name.upper().startswith("AVISIT"), len(one.levels)))


def _is_seen_again(person: Seen) -> bool:
    return person.repeats >= _SEEN_AGAIN * person.sizes.sum()


def _person_key(person: Seen, places: list[Seen], times: list[Seen]) -> list[Seen]:
    """The id alone or, where its numbers start again in each centre or arm, with that column."""
    if any(not combined([time, person]).repeats for time in times):
        return [person]
    for place, time in product(places, [[], *([time] for time in times)]):
        if place.varies_within(person) and not combined([place, *time, person]).repeats:
            return [place, person]
    return [person]


def find_people(columns: list[Seen], arm: Seen | None) -> Followed:
    """Whose the rows are, and what tells one person's rows apart."""
    ids = [one for one in columns if one.is_just("individual") and len(one.levels) > 2]
    if not ids:
        return Followed()
    # An id with a value for each row may number the records, so one that is plainly a person's goes first.
    repeated = [one for one in ids if _is_seen_again(one) and not one.is_just("id")]
    person, times = max(repeated or ids, key=lambda one: len(one.levels)), _times(columns)
    if not person.repeats:
        return Followed()
    places = [one for one in columns if _is_unit(one) or one.is_just("area")]
    places.sort(key=lambda one: len(one.levels))
    key = _person_key(person, places, times)
    if arm and len(key) == 1 and times and all(combined([time, person]).repeats for time in times):
        with_arm = _person_key(person, [arm], times)
        key = with_arm if combined(with_arm).repeats else key
    whose = combined(key)
    if not whose.repeats:
        return Followed()
    varying = [one for one in columns if one not in key and one.varies_within(whose)]
    times = [time for time in times if time in varying] if _is_seen_again(whose) else []
    kinds = [one for one in varying if one.is_just("record_kind") and len(one.levels) <= _MOST_KINDS]
    whole = [time for time in times if not combined([*kinds[:1], time, whose]).repeats]
    scheduled = [time for time in times if time.name.upper().startswith("AVISIT")]
    if visit := (scheduled or whole)[:1]:
        return Followed(key, Choice(visit[0]), bool(combined([*visit, whose]).repeats), kinds)
    telling = [
        one for one in varying if len(one.levels) <= _MOST_TIMES and not combined([one, whose]).repeats
    ]
    by_shape = [one for one in telling if one not in kinds] if _is_seen_again(whose) else []
    return Followed(key, Choice(None, list(dict.fromkeys((*times, *by_shape)))), True, kinds)


def _keeps_arm(arm: Seen, group: Seen, is_counted: bool) -> bool:
    """Whether each group has one arm, in more rows than chance would give."""
    return not arm.varies_within(group) and (is_counted or group.repeats >= _BEYOND_CHANCE)


def _coarsest(groups: list[Seen]) -> list[Seen]:
    """Of groups that keep to one arm, those that may have been randomised: of nested ones, the largest."""
    stated = [group for group in groups if group.like("said_cluster")]
    return stated or [group for group in groups if not any(_holds(one, group) for one in groups)]


def _find_cluster(columns: list[Seen], arm: Seen | None, people: Followed, is_counted: bool) -> Choice:
    groups = [one for one in columns if len(one.levels) >= _FEWEST_CLUSTERS and one not in people.key[-1:]]
    groups = [one for one in groups if is_counted or one.repeats]
    if people.key:  # a group holds several people
        whose = combined(people.key)
        groups = [one for one in groups if len(one.levels) < len(whose.levels)]
    named = [group for group in groups if _is_unit(group)]
    times = _times(columns)
    if not arm:
        followed = [one for one in named if is_counted and any(time.varies_within(one) for time in times)]
        return Choice.among(followed, named)
    whole = [group for group in named if _keeps_arm(arm, group, is_counted)]
    stepped = [
        group
        for group, time in product(named, times)
        if time.varies_within(group) and _keeps_arm(arm, combined([time, group]), is_counted)
    ]
    unnamed = [
        one
        for one in groups
        if _FEWEST_UNNAMED_CLUSTERS <= len(one.levels) <= len(one.codes) / _ROWS_PER_CLUSTER
        and _keeps_arm(arm, one, is_counted)
    ]
    # A cluster's covariate keeps to one arm too, but has no more values than the clusters have.
    unnamed.sort(key=lambda one: -len(one.levels))
    choice = Choice.among(_coarsest(whole or stepped), [*whole, *unnamed, *named])
    if choice.column and any(_holds(one, choice.column) for one in unnamed if one.like("id")):
        return Choice(None, list(dict.fromkeys((*unnamed, choice.column))))
    return choice


def _holds(outer: Seen, inner: Seen) -> bool:
    return len(outer.levels) < len(inner.levels) and not outer.varies_within(inner)


def _find_period(columns: list[Seen], arm: Seen | None, layout: Layout) -> Choice:
    unit = layout.unit
    if unit is None:
        return Choice()
    times = [time for time in _times(columns) if time.varies_within(unit)]
    if arm and arm.varies_within(unit):  # a stepped wedge or a crossover
        fitting = [time for time in times if not arm.varies_within(combined([time, unit]))]
        return Choice.among([one for one in fitting if one.is_just("design_period")] or fitting, times)
    if layout.person:
        return Choice()
    if not arm:  # the period itself may be what is compared
        return Choice(None, times)
    # A month or a year may only say when each person came.
    return Choice.among([time for time in times if time.is_just("design_period")], times)


def _find_strata(columns: list[Seen], arm: Seen | None, layout: Layout) -> Choice:
    unit = layout.unit
    possible = [
        one
        for one in columns
        if one is not layout.cluster.column
        and (one.filled >= _MOSTLY_FILLED or one.like("strata"))
        and (not arm or arm.varies_within(one))
        and not (unit and one.varies_within(unit))
    ]
    named = [one for one in possible if one.is_just("stratum", "allocation")]
    hinted = [one for one in possible if one.described_as("strata") and one.repeats]
    places = [one for one in possible if _is_unit(one) or one.is_just("area")]
    of_clusters = [one for one in possible if layout.cluster.column and len(one.levels) <= _MOST_STRATA]
    is_sure = arm and len(distinct([*named, *hinted])) == 1
    return Choice.among(named if is_sure else [], [*named, *hinted, *places, *of_clusters])


def find_layout(columns: list[Seen], arm: Seen | None, people: Followed, is_counted: bool) -> Layout:
    """The clusters, periods and strata among these columns. With `is_counted`, a row holds many people."""
    layout = Layout(people, _find_cluster(columns, arm, people, is_counted))
    layout.period = _find_period(columns, arm, layout)
    layout.strata = _find_strata(columns, arm, layout)
    return layout
