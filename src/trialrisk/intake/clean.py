"""From a raw table to the typed analysis table, as a row of stages.

Each stage is a function from one value to the next:

    RawTable → Records → Trial → Table

A stage that finds a fault adds it to `problems` and goes on if it can, so that a user sees all at once.
"""

from trialrisk.errors import Problems
from trialrisk.intake.assemble.derive import derive
from trialrisk.intake.assemble.fill import fill
from trialrisk.intake.assemble.join import add_joins
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.subjects import add_subjects
from trialrisk.intake.assemble.where import select
from trialrisk.intake.assemble.wide import lengthen
from trialrisk.intake.checks.file_signs import check_file_signs
from trialrisk.intake.checks.first_visit import check_first_visit
from trialrisk.intake.checks.follow_up import check_follow_up
from trialrisk.intake.checks.imputed_copies import check_imputed_copies
from trialrisk.intake.checks.repeated_records import check_repeated_records, refuse_repeated_subjects
from trialrisk.intake.checks.totals import check_totals
from trialrisk.intake.checks.unstated_design import check_unstated_design
from trialrisk.intake.checks.visits import check_order_of_periods, check_rare_visits, check_visits_left_out
from trialrisk.intake.raw import RawTable
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import allocation_of
from trialrisk.intake.trial.as_table import as_table
from trialrisk.intake.trial.courses import expand_courses
from trialrisk.intake.trial.follow_up import count_to_horizon
from trialrisk.intake.trial.one_record import as_participants, combine_records
from trialrisk.intake.trial.ordering import sort_rows
from trialrisk.intake.trial.pre_treatment import set_aside_pre_treatment
from trialrisk.intake.trial.roles import (
    type_exposure,
    type_groups,
    type_outcome,
    type_sampling_weight,
    type_visits,
)
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.trial.uptake import type_received
from trialrisk.plan.model import Columns

_ASSEMBLY = (add_joins, add_subjects, lengthen, fill, derive, select)
_TYPING = (
    check_imputed_copies,
    expand_courses,
    type_visits,
    type_exposure,
    type_outcome,
    type_groups,
    type_sampling_weight,
    check_totals,
    combine_records,
    type_received,
    set_aside_pre_treatment,
    count_to_horizon,
    refuse_repeated_subjects,
    sort_rows,
    as_participants,
)
_CHECKS = (
    check_unstated_design,
    check_rare_visits,
    check_visits_left_out,
    check_order_of_periods,
    check_first_visit,
    check_repeated_records,
    check_file_signs,
    check_follow_up,
)


def clean(raw: RawTable, spec: Columns) -> Table:
    """The analysis table of this data under this plan. Raises `InputError` with every fault that it has."""
    problems = Problems()
    table = table_of(assemble(raw, spec, problems), problems)
    problems.raise_any()
    return table


def assemble(raw: RawTable, spec: Columns, problems: Problems) -> Records:
    """The records that the plan puts together from its files, and selects."""
    records = Records.of(raw, spec)
    for stage in _ASSEMBLY:
        records = stage(records, problems)
    return records


def table_of(records: Records, problems: Problems) -> Table:
    """The analysis table of these records. If there are problems, it serves only to check the covariates."""
    trial = Trial.of(records, problems)
    for stage in _TYPING:
        trial = stage(trial, problems)
    table, roles = as_table(trial), trial.roles
    if not problems and roles.exposure not in (roles.period, *roles.strata):
        with problems.collect():
            table = table.with_roles(allocation=allocation_of(table))
            for check in _CHECKS:
                table = check(table, trial)
    return table
