"""The wording of what the methods that published trials use, and the keys that go with them, have to say."""

_BLANK_TIMES = (
    "If an empty cell means that someone was followed to the end, give them the horizon: set derive: "
    "{{followed: 'COALESCE({column}, {horizon:g})'}} and 'follow_up: followed'."
)

WARNINGS = {
    # Tables and regressions
    "baseline-out-of-range": "The fitted baseline risk lies outside 0 to 1, so it is not shown.",
    "no-wald-odds": "A cell of the table is empty, so the odds ratio has no Wald limits. The method exact "
    "gives limits.",
    "small-expected": "An expected count is {least:.2g}. Below 5 the chi-square test may mislead, and the "
    "method exact holds.",
    "score-in-small-strata": "With {people:.0f} participants in each stratum, these limits are too narrow. "
    "Use the method score, which holds in small strata.",
    "strata-confound": "This method pools any strata or periods, but the arms are spread unequally over "
    "them, so a part of the estimate is their difference in risk. Use {remedy}.",
    "profile-diverged": "The profile likelihood could not be maximised. Use 'variance: small-sample'.",
    # Compliers
    "no-uptake": "By 'received', the treatment of {arm:term} is taken no more often in that arm than in the "
    "reference arm. That column must say which treatment was taken, and not whether each person kept to "
    "their own. If it is 1 for the treatment of the reference arm, name the other arm as 'reference'.",
    "weak-instrument": "Assignment to {arm:term} hardly changes the treatment that is taken (first-stage F = "
    "{strength:.2g}), so the estimate and its limits are unreliable. Check that 'received' says which "
    "treatment was taken, and not whether each person kept to their own.",
    "mostly-taken": "By 'received', most of the reference arm took the treatment. If that column says "
    "whether each person kept to their own arm, this estimate is wrong: make one that says which treatment "
    "was taken, with 'derive'.",
    "treatments-crossed": "In {rows:#observation}, someone in one treated arm took the treatment of another. "
    "The estimates then also assume that each treatment has the same effect in everyone.",
    # Follow-up
    "nobody-at-risk": "Nobody in {arm:term} was followed as far as the horizon, so the risk then is not "
    "known. Set an earlier 'horizon', in the units of 'follow_up'.",
    "few-at-risk": "In {arm:term}, the risk at the horizon rests on {people:#participant} still followed, "
    "so its interval may be too narrow. An earlier 'horizon' is safer.",
    "horizon-unreached": "Nobody in '{column}' was followed as far as the horizon of {horizon:g}. Give "
    "'horizon' in the units of that column.",
    "censored-missing": "The outcomes of {people:#participant} who were censored before the horizon count as "
    "missing, while earlier events count in full, so each risk is biased. The method kaplan-meier uses the "
    "time for which they were followed.",
    "times-missing": "'{column}' is empty for {count:,} with the event and {people:,} without it, who were "
    "set aside. That biases the risks unless the times were lost by chance. " + _BLANK_TIMES,
    "intervals-as-people": "The rows of each '{ids}' look like stretches of one person's follow-up, since "
    "any event is in the last. They were counted as separate people, so the risks are too low. Set "
    "'participant: {ids}' and 'records: {{last: {column}}}', and keep 'cluster' only for larger groups.",
    "no-events-by-horizon": "There are no events in {arm:term} up to the horizon, so the ratio has no finite "
    "estimate. The log-rank test still holds.",
    "certain-by-horizon": "{arm:term} has {outcomes}{within}, so it adds nothing to the standard error. The "
    "interval may be too narrow and P too small. The log-rank test of kaplan-meier still holds.",
    "subgroup-changes": "subgroups: '{column}' changes within participants, so one can be in several of its "
    "levels. Treatment may have changed it, and then randomisation does not protect these comparisons. Use a "
    "column that was fixed before treatment.",
    # Weights, and missing values
    "weights-cancel": "'{column}' is the same throughout each cluster, so 'weighting: cluster' cancels it. "
    "That is right if people were sampled within the clusters. If whole clusters were sampled, remove "
    "'weighting', and divide each weight by the size of its cluster with 'derive'.",
    "arms-not-imputed": "'impute' has no rule for {arms:quoted}, so the missing outcomes there were left "
    "out. If that is meant, give 'none' as the rule.",
    "needs-covariates": "'missing_covariates' has no effect, since no analysis has covariates in 'adjust'.",
    "missing-by-arm": "'{column}' is missing more often in one arm, so it may have been recorded after "
    "randomisation. Marking its missing values can then bias the estimate. If so, take it out of 'adjust'.",
}
REMARKS = {
    "test-of-pearson": "Pearson's chi-square({df}) test, with no continuity correction.",
    "test-of-yates": "Pearson's chi-square(1) test, with Yates's continuity correction.",
    "test-with-continuity": "Cochran-Mantel-Haenszel chi-square(1) test, with a continuity correction.",
    "test-of-log-rank": "Log-rank chi-square(1) test over all follow-up.",
    "test-of-log-rank-in-strata": "Log-rank chi-square(1) test over all follow-up, within the strata.",
    "test-of-robust-log-rank": "Log-rank chi-square(1) test over all follow-up, with a sandwich variance.",
    "strata-pooled": "The estimates of this method take no account of any strata or periods.",
    "received-as-codes": "In '{column}', {values} was read as taking the treatment, and any other value as "
    "taking that of the reference arm.",
    "counted-to-horizon": "Events were counted up to {horizon:g} in '{column}'. Of the others, {count:,} had "
    "the event later and {people:,} were censored before then.",
    "covariates-marked": "Kept {rows:#observation} in which {columns:quoted} is missing, with a term or a "
    "level that marks it. That is valid for a value from before randomisation.",
    "no-covariate-missing": "No covariate is missing, so 'missing_covariates' has no effect.",
}
