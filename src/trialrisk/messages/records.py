"""The wording of what cleaning does with whole records, and of its doubts about them."""

WARNINGS = {
    # Subjects
    "not-in-subjects": "Left out {count:#record} whose key is not in 'subjects' ({rows}).",
    "files-disagree": "{column}: the two files disagree in {rows}, and the value in 'subjects' was used.",
    "no-visit-to-recode": "recode: those with no record have no visit, so a recoded outcome does not bring "
    "them in.",
    # Fill
    "nothing-to-fill": "fill: '{column}' has no empty cell that another row of the same id could fill.",
    # Where
    "matched-after-recode": "{key}: took {value} for the value of '{column}' after 'recode', not before it.",
    "spellings-alike": "{key}: took {values} of '{column}' alike; 'categorical' keeps them apart.",
    "unknown-without-record": "where: '{column}' is not known for {people:#participant} with no record, who "
    "stay in the population. If it picks a subgroup, that is wrong: add the column to the file of "
    "'subjects'.",
    "failing-stay": "where: '{column}' is not a column of 'subjects', so the {people:#participant} whose "
    "records all fail it stay in the population, with no record. To leave them out, add the column "
    "to that file, or list it under 'fill' if everyone has a record.",
    "nearly-constant": "where: '{column}' changes within some people, so it picks records, and the "
    "{people:#participant} whose records all fail it stay in the population with a missing outcome. If it "
    "is meant to pick people, correct the data, or 'derive' a column with one value for each person.",
    "people-lost": "where: by '{column}', {people:#participant} would be left with no record by the "
    "condition on {columns:quoted}, so the flow and 'impute' do not count them. Set 'participant: {column}' "
    "to keep them in the population, with a missing outcome.",
    "emptied-by-where": "'{column}' is empty in every row that 'where' keeps. If it is written once for each "
    "person, as on an enrolment form, list it under 'fill'{remedy}.",
    "condition-on-other-rows": "'{column}' is empty in every row that meets the other conditions of 'where', "
    "so its own condition picks no people. If it is written once for each person, as on an enrolment form, "
    "list it under 'fill'{remedy}.",
    # Several records of one person
    "ids-merged": "records: {count:#id} of '{ids}' had records in several levels of '{column}', and each was "
    "taken for one person. If the numbering starts again in each level, set '{key}: [{column}, {ids}]'. If "
    "people move between them, a file of 'subjects' confirms that.",
    "blank-flag": "records: '{column}' is either an event or empty, and an empty cell is a missing outcome, "
    "so that of {people:#participant} is missing. If it means no event, set recode: {{{column}: {{'': "
    "'{codes}'}}}}.",
    "several-records": "By '{ids}', there are several records of {people:#participant}, as in {rows}, and "
    "each record counts as an outcome. {remedy}",
    "events-as-visits": "time: '{column}' seems to number each person's events, and not scheduled visits, so "
    "events are counted in place of people. For the risk of having any, remove 'time' and set 'records: "
    "any'{remedy}. If they are visits, list them as 'visits'.",
    "records-disagree": "{column}: it differs between the records that became one ({count:,} in all), and "
    "the value in the chosen record was used. If it was measured after randomisation, do not adjust for it.",
    "file-of-events": "records: everyone has the event. If the file lists events alone, give "
    "everyone who was randomised as 'subjects'.",
    "only-events-by-visit": "records: every record is an event, and a level of '{column}' with no record "
    "is missing. For the risk of any event at all, remove 'time' and 'period'. For the risk at each visit, "
    "list the 'visits' and set 'impute: non-event'.",
    # Rows that may be no records
    "one-imputed-copy": "{column}: these rows are one imputed copy, whose intervals are too narrow. "
    "{remedy}.",
    "worded-as-total": "{column}: {values} ({rows}) is analysed as a record. If it is a total, set where: "
    "{{{column}: {{not: [{listed}]}}}}.",
    "sum-of-the-others": "In each arm one row holds the sum of the others ({rows}). If those are totals, "
    "leave them out with 'where'.",
    # The schedule
    "rare-visit": "few attend {visits} ({rows}), so nearly everyone else would count as missing it. If it "
    "was "
    "not scheduled, set where: {{{column}: {{not: [{listed}]}}}}; if it was, list all the 'visits'.",
    "visit-left-out": "'where' leaves no row of {visits}, so everyone would count as missing there. Take it "
    "out of 'visits'.",
    "wide-visit-left-out": "'where' leaves no row of {visits}, which 'wide' lists, so everyone would count "
    "as missing there. Set visits: [{listed}].",
    "wedge-in-other-order": "{column}: as sorted, the periods make a crossover, but in the order {order} "
    "they "
    "make a stepped wedge. Give the true order as 'periods'.",
}  # fmt: skip
REMARKS = {
    "column-taken": "Took the column '{column}' for '{typed}'.",
    "subjects-kept": "subjects: kept {condition} and left out {count:#row}.",
    "outside-population": "Left out {count:#record} of people outside the population.",
    "no-record": "The outcome is missing for {people:#participant} of 'subjects' with no record.",
    "no-record-left": "where: the condition on {columns:quoted} picks records, so it leaves "
    "{people:#participant} in the population with no record.",
    "not-known-to-be-due": "Nothing gives the period of those with no record, or an arm that changes, so "
    "they count in the flow and no outcome is imputed for them.",
    "no-record-no-event": "records: counted no event for {people:#participant} with no record.",
    "records-combined": "records: combined the records of each {unit}, which leaves {count:#row} fewer; "
    "{rule}.",
    "nothing-to-combine": "records: there were no two records to make one.",
    "reshaped": "Reshaped {before:,} rows of {visits} visits to {after:,} rows, one a visit.",
    "cells-filled": "{column}: filled {count:#empty cell} from another row of the same id.",
    "rows-kept": "'where' kept {condition} and left out {count:#row}.",
    "courses-expanded": "Took each id for a course of visits, and made {count:#row} of its people.",
    "rows-set-aside": "Set aside {count:#row}: {reason}.",
}  # fmt: skip
