"""Check a plan against its data before any fit, and gather every problem."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from trialrisk.errors import Problems
from trialrisk.files import Reading
from trialrisk.intake.checks.plan_values import personal_values
from trialrisk.intake.checks.unused_joins import unused_joins
from trialrisk.intake.checks.unused_keys import resolve_labels, unused_data_keys
from trialrisk.intake.clean import assemble, table_of
from trialrisk.intake.formats import read_study
from trialrisk.intake.table import Table
from trialrisk.intake.trial.stand_ins import with_stand_ins
from trialrisk.messages import Message, NotEstimable, distinct, say
from trialrisk.plan.analyses import analyses_for, column_conflicts, conflicts, subgroups_of, unused_keys
from trialrisk.plan.model import Label, Study
from trialrisk.plan.outcomes import population_in_words
from trialrisk.plan.terms import Factor
from trialrisk.records.cleaning import Checked, InputFile
from trialrisk.results.inference.multiplicity import deciding, order_unstated
from trialrisk.results.inference.rows import direction_unstated
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.matrices.selection import parse_terms
from trialrisk.results.summaries.baseline import changes_within_people, describable
from trialrisk.results.summaries.reproduction import check_reported

_MEGABYTES_A_NUMBER = 8e-6
_SPARE_COLUMNS = 10  # arrays as long as the table that a fit needs beside its model matrix


def check_study(
    study: Study,
    paths: Mapping[str, Path],
    of_outcomes: list[str],
    multiplicity: str | None,
    reading: Reading,
) -> tuple[Checked, Table]:
    """What the check found, and the cleaned table. Raises `InputError` with every problem.

    `of_outcomes` are the columns that the study's other outcomes use.
    """
    problems = Problems()
    with problems.collect():
        raw = read_study(paths, study, reading.content)
        records = assemble(raw, study, problems)
        table = table_of(records, problems)
        sound = not problems and not column_conflicts(study)
        for name in study.labels:
            with problems.collect("labels: "):
                table.parser().column(name)
        if study.reported and sound:
            with problems.collect():
                check_reported(
                    with_stand_ins(table), study.reported, list(analyses_for(study, table.design).values())
                )
        width, factors, described, doubts = 1, [], [], list[Message]()
        for name in study.describe:
            with problems.collect("describe: "):
                described.append(describable(table, table.parser().column(name)))
        of_subgroups = {name for names in subgroups_of(study).values() for name in names}
        for name, analysis in analyses_for(study, table.design).items():
            if name in of_subgroups and problems:  # which would only be repeated
                continue
            with problems.collect("subgroups: " if name in of_subgroups else ""), suppress(NotEstimable):
                factors += parse_terms(table, analysis).named()
                if sound and not conflicts(table.design, analysis):
                    sample = Sample(table, analysis)
                    doubts += sample.doubts()
                    if sample.imputed is not None and not (of_outcomes or sample.count_imputed()):
                        doubts.append(say("nothing-to-impute"))
                    width = max(width, len(sample.model().X))
    problems.raise_any()
    analysed = table.role_columns() + [factor.column for factor in factors] + described
    analysed += filter(None, map(records.names.find, of_outcomes))
    labels, about_labels = resolve_labels(records, study.labels, analysed)
    about_plan = [*unused_keys(study), *unused_data_keys(records, analysed), *about_labels]
    about_plan += unused_joins(raw, records, analysed)
    public = with_stand_ins(table)
    about_plan += _about_comparisons(study, table) + _about_tests(study, public, multiplicity)
    about_plan += _about_subgroups(study, table)
    notes = [*table.log(factors, described), *about_plan, *distinct(doubts)]
    personal, stand_ins = (
        personal_values(records, raw.subjects, study.labels, analysed),
        _stand_ins(public, factors, described),
    )
    withheld = {*personal, *(level for levels in stand_ins.values() for level in levels.values())}
    findings = Checked(
        files=[InputFile(path.name, reading.checksums[path]) for path in paths.values()],
        rows=len(table),
        megabytes=_MEGABYTES_A_NUMBER * len(table) * (width + _SPARE_COLUMNS),
        file_megabytes=_MEGABYTES_A_NUMBER * table.read * len(table.names),
        notes=notes,
        design=table.design,
        idle=about_plan,
        labels={name: _without(label, withheld) for name, label in labels.items()},
        population=population_in_words(study, personal),
        withholds=bool(withheld) or any(note.public().text() != note.text() for note in notes),
        stand_ins=stand_ins,
        personal=personal,
    )
    return findings, table


def _stand_ins(public: Table, factors: list[Factor], described: list[str]) -> dict[str, dict[str, str]]:
    """For each column whose levels are reported, the level that each stand-in stands for."""
    roles = public.roles
    names = [roles.reference and roles.exposure, roles.time, roles.period, *roles.strata]
    names += [factor.column for factor in factors if public.has_levels(factor)]
    columns = [column for column in map(public.at_baseline, described) if column.categorical]
    columns += [public[name] for name in filter(None, names)]
    return {column.name: levels for column in columns if (levels := column.withheld())}


def _without(label: Label, withheld: set[str]) -> Label:
    levels = {level: text for level, text in label.levels.items() if level not in withheld}
    return Label(label=label.label, levels=levels)


def _about_comparisons(study: Study, table: Table) -> list[Message]:
    """Warnings about keys that need several comparisons, where there is one."""
    arms, primary = table.arms(), next(iter(analyses_for(study, table.design).values()))
    if arms and len(arms[1]) > 2:
        return []
    found = []
    if study.multiplicity and not primary.by:
        found.append(say("one-comparison"))
    if study.arms and arms:
        found.append(say("one-arm"))
    return found


def _about_subgroups(study: Study, table: Table) -> list[Message]:
    """A warning of each subgroup that a participant can move into or out of."""
    names = (name for name in map(table.parser().column, study.subgroups) if name not in table.role_columns())
    return [say("subgroup-changes", column=name) for name in names if changes_within_people(table, name)]


def _about_tests(study: Study, table: Table, multiplicity: str | None) -> list[Message]:
    """What the plan leaves open about the direction of its margins and the order of its tests."""
    analyses = analyses_for(study, table.design)
    found = [message for one in analyses.values() for message in direction_unstated(one, table.design)]
    primary, decider, outcome = next(iter(analyses)), deciding(analyses), f"'{table.roles.outcome}'"
    if keys := analyses[decider].unlike(analyses[primary]):
        found.append(say("margin-unlike", outcome=outcome, analysis=decider, keys=keys))
    if multiplicity:
        if decider != primary:
            found.append(say("margin-elsewhere", outcome=outcome, analysis=decider))
        found += order_unstated(Sample(table, analyses[decider]), multiplicity)
    return distinct(found)
