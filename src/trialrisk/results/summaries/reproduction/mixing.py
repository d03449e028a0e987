"""An estimate, its limits and its P value from different usual methods, as papers often print them."""

from collections.abc import Sequence

from trialrisk.plan.reported import OF_THE_ESTIMATE
from trialrisk.records.reproduction import STRATA, Specification, Tried
from trialrisk.results.summaries.reproduction.comparing import Comparer


def _same_data(first: Specification, second: Specification) -> bool:
    """Whether two specifications compare the same people for the same estimand, whatever their strata."""
    return (
        (first.impute, first.by, first.group) == (second.impute, second.by, second.group)
        and set(first.ignored) - {STRATA} == set(second.ignored) - {STRATA}
        and first.estimator.among_compliers == second.estimator.among_compliers
    )


def _mixed(base: Tried, usual: Sequence[Tried], comparer: Comparer) -> Tried:
    """The limits of `base`, with the estimate and the P values of the first methods that give them."""
    found, one, result = comparer.found, base.specification, base.model_copy()
    alike = [other for other in usual if _same_data(one, other.specification)]

    def borrow(source: Tried, *fields: str) -> None:
        for field in fields:
            setattr(result, field, getattr(source, field))
        result.valid &= source.valid
        result.doubts = tuple(dict.fromkeys(result.doubts + source.doubts))

    has_limits = comparer.figures.keys() & set(OF_THE_ESTIMATE)
    if found.measure in base.differing and has_limits:
        for other in alike:
            same_terms = (other.specification.adjust, other.specification.ignored) == (
                one.adjust,
                one.ignored,
            )
            if same_terms and found.measure not in other.differing:
                borrow(other, "estimate")
                result.estimate_from = other.specification
                break
    tests = {"p_value", "margin_p_value"}.intersection(base.differing)
    covariates = (one.adjust, (), found.primary.adjust)
    lenders = [
        other
        for other in alike
        if other.specification.adjust in covariates and not tests.intersection(other.differing)
    ]
    if tests and lenders:
        # The same model under another variance comes first, as R's Wald P beside its profile limits.
        lender = min(
            lenders,
            key=lambda other: (
                other.specification._replace(variance=one.variance, unit_scale=one.unit_scale) != one
            ),
        )
        borrow(lender, *tests, *(["test"] if "p_value" in tests else []))
        result.p_value_from = lender.specification
        result.p_value_methods = len({other.specification.method for other in lenders})
    return comparer.scored(result)


def mixtures(tried: Sequence[Tried], comparer: Comparer) -> list[Tried]:
    """For each usual method, the likeliest way in which it gives the printed figures with another's help.

    `tried` has the likeliest first. There are none if one usual, valid method gives every figure. Where no
    mixture gives them all, those that miss only by a last digit are kept.
    """
    found = comparer.found
    usual = [
        one
        for one in tried
        if (one.specification.is_usual or one.specification == found.primary)
        and not (one.specification.slips or one.specification.sensitivity)
    ]
    has_two_tests = {"p_value", "margin_p_value"} <= comparer.figures.keys()
    if not (comparer.has_estimate or has_two_tests) or any(one.reproduces and one.valid for one in usual):
        return []

    def is_close(one: Tried, figures: Sequence[str]) -> bool:
        return all(comparer.figures[name].is_one_off(one.value(name)) for name in figures)

    mixed = []
    for base in usual if not comparer.beyond_reach else ():
        of_limits = [name for name in base.differing if name in OF_THE_ESTIMATE]
        if base.counts_agree and is_close(base, of_limits):
            one = _mixed(base, usual, comparer)
            if len(one.parts) > 1 and is_close(one, one.differing):
                mixed.append(one)
    kept = [one for one in mixed if one.reproduces] or mixed
    first: dict[str, Tried] = {}
    for one in sorted(kept, key=lambda one: (len(one.differing), one.departures(found.primary))):
        first.setdefault(one.specification.method, one)
    return list(first.values())
