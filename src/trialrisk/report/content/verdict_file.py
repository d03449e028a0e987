"""verdict.json: each outcome's verdict, for programs. docs/reproducing.md lists its keys."""

from collections.abc import Sequence

from trialrisk import files
from trialrisk.files import Json
from trialrisk.records.reports import Collected, Page
from trialrisk.records.reproduction import Reproduction, Specification
from trialrisk.report.content.verdict_paragraph import NOT_TRIED, Sentences
from trialrisk.report.content.view import View


def _keys(one: Specification | None) -> Json | None:
    """A specification as the keys of a plan, with what it ignores and its slips."""
    if one is None:
        return None
    further = {"by": one.by or None, "group": one.group or None, "ignored": one.ignored, "slips": one.slips}
    return one.plan_keys() | further | {"variance": None if one.estimator.own_variance else one.variance}


def _entry(collected: Collected, found: Reproduction) -> Json:
    sentences = Sentences(View(collected, Page(kind="study")), found)
    judgement, judged, nearest = sentences.judgement, sentences.survival, None
    if (one := judgement.nearest) and not found.reported.other_measure:
        nearest = {
            "specification": _keys(one.specification),
            "estimate_from": _keys(one.estimate_from),
            "p_value_from": _keys(one.p_value_from),
            "valid": one.valid,
            "figures": {name: one.value(name) for name in judgement.figures},
            "differs_in": one.differing,
            "last_digit": {name: how for name in one.differing if (how := judgement.last_digit(one, name))},
        }
    conclusion = None
    if judged and judged.judged_on:
        conclusion = {
            "drawn": judged.conclusion,
            "outcome": judged.overall,
            "agreeing": judged.agreeing,
            "valid": len(judged.judged_on),
        }
    return {
        "outcome": collected.outcome or collected.description.roles.outcome,
        "term": found.term,
        "printed": found.reported.model_dump(exclude_none=True),
        "verdict": judgement.status,
        "by_primary_analysis": judgement.by_the_plan,
        "counts_agree": judgement.counts_agree,
        "few_digits": judgement.is_weak,
        "method": judgement.methods[0] if judgement.singles_out_a_method else None,
        "matching_methods": judgement.methods,
        "nearest": nearest,
        "conclusion": conclusion,
        "tried": len(found.tried),
        "matches": len(judgement.all_matches),
        "fits_left_out": found.left_out,
        "not_tried": NOT_TRIED,
        "text": sentences.for_authors(),
    }


def verdict_file(study: str, outcomes: Sequence[Collected]) -> str:
    """The text of a study's verdict.json, with an entry for each outcome that has printed figures."""
    entries = [_entry(one, one.reproduction) for one in outcomes if one.reproduction]
    return files.as_json({"study": study, "verdicts": entries})
