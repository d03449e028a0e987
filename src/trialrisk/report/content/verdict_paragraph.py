"""The verdict in sentences: the opening of a report, and a paragraph to send to a paper's authors."""

from math import isnan

from trialrisk.errors import counted
from trialrisk.plan.methods import METHODS
from trialrisk.plan.reported import COUNTS
from trialrisk.records.reproduction import WRONG_VARIANCE, Reproduction, Tried
from trialrisk.report.content import verdict_words as words
from trialrisk.report.content.opening import margin_in_words
from trialrisk.report.content.verdict_conclusion import (
    DEPENDS,
    NOT_SHOWN,
    SHOWN,
    Survival,
    is_for_clusters,
    level_of,
    no_effect,
    p_contradicts_limits,
    survival,
)
from trialrisk.report.content.verdict_judgement import NOT_JUDGED, REPRODUCED, Judgement, faults
from trialrisk.report.content.view import View, joined, sentence_case
from trialrisk.report.model import rounding

# The kinds of analysis that lie outside the search, unless the plan itself has them.
NOT_TRIED = (
    "other populations or definitions of the outcome",
    "covariates beyond the plan's",
    "other imputation models or weights",
    "models for rates or times to an event",
    "Bayesian, penalised or conditional regressions",
    "mid-P, Newcombe or resampled limits",
    "risk ratios converted from odds ratios",
    "one-sided tests or corrections for interim looks",
)
_DOUBTS = {
    "normal-limits": "a normal approximation may overstate the precision of a trial of this size",
    "events-concentrated": "the limits may be too narrow, since few clusters hold the events",
    "strata-confound": "strata are pooled that confound the comparison",
    WRONG_VARIANCE: "the variance holds only if the working model does",
}
_LAST_DIGIT = {
    "cut": ", which would match if its last digit were cut and not rounded",
    "one off": ", one off in its last digit",
}
_METHODS_NAMED = 3
_FAR_FROM_THE_PLAN = 2  # changes, as in a covariate dropped, or a slip with another change


class Sentences:
    """The sentences of one outcome's verdict. One that does not apply is empty."""

    def __init__(self, view: View, found: Reproduction) -> None:
        self.view, self.found, self.judgement = view, found, Judgement(found)
        self.survival = survival(self.judgement)

    def finding(self) -> str:
        """Say whether the printed figures are reproduced, to follow "Verdict:"."""
        judgement, other = self.judgement, self.found.reported.other_measure
        if other:
            return f"the printed {words.figure_name(other)} cannot be judged, since trialrisk computes none."
        if judgement.status == NOT_JUDGED:
            return "the printed figures cannot be judged, since no specification gives such an estimate here."
        if judgement.only_last_digits:
            return "the printed figures are not reproduced exactly, but differ only in a last digit."
        if judgement.status != REPRODUCED:
            return "the printed figures are not reproduced."
        if judgement.by_the_plan:
            overall = (
                ", without its subgroups" if self.view.primary.settings.by and not self.found.groups else ""
            )
            return f"the printed figures are reproduced by the plan's own analysis{overall}."
        return "the printed figures are reproduced under another specification than the plan's primary one."

    def _gaps(self, one: Tried, figures: list[str]) -> str:
        """Set our value of each figure beside the printed one."""

        def gap(figure: str) -> str:
            name, printed = words.figure_name(figure), getattr(self.found.reported, figure)
            if isnan(one.value(figure)):
                return f"no {name} (printed {printed})"
            close = _LAST_DIGIT.get(self.judgement.last_digit(one, figure), "")
            return f"{name} {words.shown(self.found, one, figure)} (printed {printed}{close})"

        return joined(map(gap, figures))

    def counts(self) -> str:
        """Say whether the number analysed, the events and the risks agree, and what follows from that."""
        judgement, one = self.judgement, self.judgement.for_counts
        if one is None or not judgement.counts:
            is_open = one is not None and judgement.status not in (REPRODUCED, NOT_JUDGED)
            return (
                "No counts were given, so another population cannot be told from another method."
                if is_open
                else ""
            )
        kinds = {"n": "the number analysed", "events": "the events", "risk": "the risks"}
        agreeing = [name for name in judgement.counts if name not in one.differing]
        if one.counts_agree:
            named = list(dict.fromkeys(kinds[name.removeprefix("reference_")] for name in agreeing))
            said = (
                f"{sentence_case(joined(named))} {'agrees' if agreeing == ['n'] else 'agree'} with the data"
            )
            own = self.found.own
            if own and not own.counts_agree and (changes := self._changes([one]) + self._faults([one])):
                said += f", though not under the plan's choices (they need: {'; '.join(changes)})"
            if judgement.status in (REPRODUCED, NOT_JUDGED):
                return f"{said}."
            return f"{said}, which points to the method more than to the population."
        differing = [name for name in judgement.counts if name in one.differing]
        said = f"The counts differ: the data give {self._gaps(one, differing)}."
        if all(judgement.last_digit(one, name) for name in differing):
            return said
        return f"{said} That points to another population or outcome, more than to another method."

    def _changes(self, results: list[Tried]) -> list[str]:
        """List the covariates, missing outcomes and group that all these have, unlike the plan."""
        own = words.data_choices(self.view, self.found.primary)
        first, *others = (words.data_choices(self.view, one.specification) for one in results)
        return [choice for choice in first if choice not in own and all(choice in other for other in others)]

    def _faults(self, results: list[Tried]) -> list[str]:
        """List the faults that all these results have."""
        return [text for key, text in words.FAULTS.items() if all(key in faults(one) for one in results)]

    def _methods(self) -> str:
        """Name the methods that match, with the most usual first."""
        labels = [METHODS[name].label for name in self.judgement.methods]
        if len(labels) > _METHODS_NAMED + 1:
            labels[_METHODS_NAMED:] = [f"{len(labels) - _METHODS_NAMED} more"]
        return joined(labels)

    def _match(self) -> list[str]:
        """Say what gives the figures, and how much that shows."""
        judgement, view = self.judgement, self.view
        best, count, said = judgement.matches[0], len(judgement.methods), []
        if len(best.parts) > 1:
            said.append(
                f"The figures come from more than one calculation: {words.which_gives_which(view, best)}."
            )
            printed = self.found.reported.measured().get("p_value")
            if best.p_value_from and printed and printed.is_one_off(best.own_p_value):
                said.append("The first of these also gives the P value, but for one in its last digit.")
            if count > 1:
                said.append("Other methods give the same limits, so none is singled out.")
        elif judgement.is_of_a_part:
            said.append(f"The figures are those of another result here: {words.in_words(view, best)}.")
        elif count > 1:
            said.append(
                f"The figures are given by {count} methods (the most usual first: {self._methods()}), "
                "so they do not show which the paper used."
            )
            if changes := self._changes(judgement.matches):
                said.append(f"Every match has: {'; '.join(changes)}.")
            plan, *matched = map(
                is_for_clusters, (self.found.primary, *(one.specification for one in judgement.matches))
            )
            if all(matched) and not plan:
                said.append("Every match gives each cluster the same weight, which the plan does not.")
        elif not judgement.by_the_plan:
            ways = len(judgement.matches)
            most_usual = f", in {ways} variants. The most usual is" if ways > 1 else ""
            said.append(
                f"Of the methods tried, one gives the figures{most_usual}: {words.in_words(view, best)}."
            )
        flaws = self._flaws()
        said.insert(0 if all(map(faults, judgement.matches)) else len(said), flaws)
        return [*said, self._chance()]

    def _chance(self) -> str:
        """Say where a match could well be chance: on few digits, with a borrowed P, or far from the plan."""
        judgement, best = self.judgement, self.judgement.matches[0]
        if not judgement.digits or (judgement.by_the_plan and len(judgement.methods) > 1):
            return ""
        if judgement.is_weak:
            digits = counted(sum(judgement.digits), "significant digit")
            return f"With only {digits} to compare, a match may be chance, and is no proof of what was done."
        if best.specification.changes(self.found.primary) >= _FAR_FROM_THE_PLAN:
            return "So far from the plan, a match may be chance, and is no proof of what was done."
        return "The P value is a single figure, and may agree by chance." if best.p_value_from else ""

    def _flaws(self) -> str:
        """Say what is wrong with the matches, if something is wrong with them all."""
        matches = self.judgement.matches
        if shared := self._faults(matches):
            return f"The figures match only when {joined(shared)}."
        if all(map(faults, matches)):
            ways = dict.fromkeys(joined(words.FAULTS[key] for key in faults(one)) for one in matches)
            return f"The figures match only when {', or when '.join(list(ways)[:_METHODS_NAMED])}."
        doubts = [_DOUBTS[kind] for kind in matches[0].doubts if kind in _DOUBTS]
        return (
            f"In the likeliest match, {doubts[0]}."
            if doubts and not any(one.valid for one in matches)
            else ""
        )

    def _miss(self) -> list[str]:
        """Say which specification comes nearest, and by how much it misses."""
        one = self.judgement.nearest
        assert one
        named = "the plan's own analysis" if one is self.found.own else words.in_words(self.view, one)
        said = set(COUNTS) if not self.judgement.counts_agree else set()
        if differing := [name for name in one.differing if name not in said]:
            gaps = f"The nearest specification ({named}) gives {self._gaps(one, differing)}."
            rounded = "That may come of rounding, or of a method outside the search."
            return [gaps, rounded if self.judgement.only_last_digits else self._another_arm(one)]
        if self.judgement.digits:
            return [f"The other figures are given by one specification ({named})."]
        return []

    def _another_arm(self, nearest: Tried) -> str:
        """Say where the printed estimate is ours for another arm, and is not the nearest result's."""
        measure = self.found.measure
        if measure not in nearest.differing or not (printed := self.judgement.figures.get(measure)):
            return ""
        fits = filter(None, (*self.view.fits.values(), self.found.in_printed_measure))
        for row in (row for fit in fits for row in fit.of_measure(measure)):
            if row.term != self.found.term and not (row.group or printed.distance(row.estimate)):
                comparison = self.view.comparison(row.term)
                return f"The printed estimate is ours for {comparison}, so it may be for that arm."
        return ""

    def _beside_another_measure(self) -> list[str]:
        """Say whether a test over all follow-up gives the P value beside a measure that no method gives."""
        tests = [one for one in self.found.tried if one.specification.estimator.follows_up and one.test]
        agreeing = [one for one in tests if "p_value" not in one.differing]
        return [f"Its P value agrees with {words.test_name(one)}." for one in agreeing[:1]]

    def explanation(self) -> list[str]:
        """Say what gives the figures, or what comes nearest."""
        if self.judgement.status == NOT_JUDGED:
            return [
                *self._beside_another_measure(),
                "The lack of a verdict is a limit of this reanalysis, and no fault of the paper.",
            ]
        return self._match() if self.judgement.matches else self._miss()

    def not_tried(self) -> str:
        """List what lies outside the search, where that could explain a miss."""
        if self.judgement.status in (REPRODUCED, NOT_JUDGED):
            return ""
        return f"That need not be an error in the paper. The search leaves out: {'; '.join(NOT_TRIED)}."

    def _claim(self, judged: Survival) -> str:
        margin = self.found.margin
        if margin and judged.conclusion in (SHOWN, NOT_SHOWN):
            return f"{judged.conclusion} at a margin of {margin_in_words(margin)}"
        return judged.conclusion

    def conclusion(self, in_full: bool) -> str:
        """Say whether the paper's conclusion survives, and in full also on what that is judged."""
        judged, matches, said = self.survival, self.judgement.matches, []
        if judged is None:
            return ""
        if p_contradicts_limits(self.found, matches[0] if matches else None):
            said.append("The printed P value is significant, though the printed limits include no effect.")
        start = "The"
        if self.judgement.counts_agree is False:
            start = "In these data, which may not be the paper's, the"
        elif judged.overall != judged.outcome and judged.as_printed:
            said.append(self._judged(judged.as_printed, "Taken as it stands, the", in_full=False))
            start = "If the paper meant its comparison the other way round, the"
        elif judged.is_turned:
            start = "Read the other way round, as the match has it, the"
        return " ".join(
            filter(None, [*said, self._judged(judged, start, in_full), self._by_missing_outcomes(judged)])
        )

    def _judged(self, judged: Survival, start: str, in_full: bool) -> str:
        whose = "printed conclusion" if judged.is_printed else "conclusion of the match"
        claim, level = self._claim(judged), level_of(self.found)
        if in_full:
            claim += f" for {self.view.comparison(self.found.term)}"
        if in_full or self.found.reported.confidence != self.view.primary.settings.confidence:
            is_one_sided = judged.conclusion in (SHOWN, NOT_SHOWN)
            claim += (
                f", at the one-sided level {level / 2:g}" if is_one_sided else f", at the level {level:g}"
            )
        subject, count = f"{start} {whose} ({claim})", len(judged.judged_on)
        if not count:
            return f"{subject} cannot be judged, since no valid analysis of that estimand could be made."
        noun = "analysis" if count == 1 else "analyses"
        share = f"{judged.agreeing} of {count} valid {noun} of the same estimand"
        verb = "agrees" if judged.agreeing == 1 else "agree"
        return f"{subject} {judged.outcome}: {share} {verb}{self._span(judged) if in_full else ''}."

    def _by_missing_outcomes(self, judged: Survival) -> str:
        """Say where a conclusion holds under the match's rule for missing outcomes, and not the plan's."""
        plan = self.found.primary
        if judged.outcome != DEPENDS or any(
            one.specification.impute == plan.impute for one in judged.in_agreement
        ):
            return ""
        if not any(one.specification.impute == plan.impute for one in judged.judged_on):
            return ""
        theirs, ours = (
            words.missing_outcomes(self.view, one) for one in (judged.in_agreement[0].specification, plan)
        )
        return f"It holds only with {theirs}, and in no analysis with {ours}."

    def _span(self, judged: Survival) -> str:
        """Give the range of the estimates that a conclusion is judged on."""
        measure = self.found.measure
        estimates = [one.estimate for one in judged.judged_on if not one.other_measure]
        if not estimates:
            return ""
        ends = min(estimates), max(estimates)
        null = no_effect(measure)
        further = rounding.further_decimals(measure, null, max(ends, key=lambda end: abs(end - null)))
        low, high = (rounding.natural(measure, end, further) for end in ends)
        unit = {"risk_difference": " percentage points", "attributable_risk": "%"}.get(measure, "")
        name = words.figure_name(measure)
        return (
            f", with the {name} at {low}{unit}"
            if low == high
            else f", with {name}s from {low} to {high}{unit}"
        )

    def opening(self) -> str:
        """Write the verdict with which a report opens."""
        said = [
            f"Verdict: {self.finding()}",
            self.counts(),
            *self.explanation(),
            self.conclusion(in_full=False),
        ]
        return " ".join(filter(None, said))

    def for_authors(self) -> str:
        """Write the verdict as a paragraph that stands alone."""
        reported, view = self.found.reported, self.view
        figures = ", ".join(
            f"{words.figure_name(name)} {getattr(reported, name)}" for name in reported.figures()
        )
        source = f" in {reported.source.rstrip('.')}" if reported.source else ""
        group = (
            f", at {view.column(self.found.primary.by)} {view.level(*self.found.groups[0])}"
            if self.found.groups
            else ""
        )
        said = [
            f"We reanalysed the event “{view.outcome_title()}” for {view.comparison(self.found.term)}"
            f"{group}, and compared {counted(len(self.found.tried), 'specification')} with what was "
            f"printed{source} ({figures}).",
            sentence_case(self.finding()),
            self.counts(),
            *self.explanation(),
            self.not_tried(),
            self.conclusion(in_full=True),
        ]
        return " ".join(filter(None, said))
