"""The wording of what an analysis says about its data, its fit and its variance."""

_DEFAULT_RULE = "Use 'variance: small-sample'."
_MAY_BE_OFF = "so the interval's coverage may be off by a few points"

WARNINGS = {
    "text": "{text}",  # as an earlier release stored it
    # The data
    "no-rows": "No row has complete data.",
    "no-events": "There are no events.",
    "only-events": "Every row has the event.",
    "one-cluster": "There is only one cluster, so no variance can be estimated.",
    "arm-empty": "No row of {arm:term} has complete data.",
    "arm-no-events": "There are no events in {arm:term}, so the comparison has no finite estimate. "
    "For independent participants, the method score gives limits. For clusters, permutation gives a valid P.",
    "arm-one-cluster": "{arm:term} has only one cluster, so its variation cannot be estimated.",
    "set-aside": "Set aside: {reasons}.",
    "constant-spline": "{factor} cannot be formed: '{column}' is constant.",
    # The design
    "period-unstated": "The {unit}s change arm as '{column}' rises, and the plan has no 'period', so a trend "
    "in time is taken for an effect. If that column is the period, set 'period: {column}'.",
    "coarser-unit": "The arm is the same throughout each of the {count} levels of '{column}'. If those were "
    "randomised, the interval is too narrow: set 'cluster: {column}', which makes them the unit of "
    "inference.",
    "coarser-people": "The arm is the same throughout each of the {count} levels of '{column}'. If those "
    "were randomised, the interval is too narrow: set 'cluster: {column}' and 'participant: [{ids}]', which "
    "makes them the unit of inference.",
    "strata-unused": "{unused} of the {strata} strata ({rows:#observation}) have {outcomes}, and add nothing "
    "to the comparison.",
    "bounds-held": "The estimated correlations ({estimates}) break their bounds, so they were held at "
    "{held}. That can happen by chance, and the sandwich variance stays valid.",
    "twice-in-period": "A participant has several outcomes in one period, which 'nested' cannot describe. "
    "Use 'exchangeable' or 'independence'.",
    "arm-changes": "Some clusters hold several arms, so none can be summarised under one. Use "
        "modified-poisson.",
    "arms-mixed": "Some clusters hold several arms at one time, so no sequence was allocated to a whole "
    "cluster. Use modified-poisson.",
    "strata-cross": "Some clusters lie in several strata, so these are not the strata of their "
    "randomisation. Move the column to 'adjust'.",
    "half-added": "There is no event in {clusters:#cluster}, so 0.5 was added to the events of all.",
    "none-expected": "Left out {clusters:#cluster} in which no event is expected, since their level of a "
    "covariate has none.",
    "strata-shared": "The allocation ratio differs between the {between}, and the levels of {by:term} share "
    "their effects. If those effects differ by level, each level's result is confounded. Add '{term}' to "
    "'adjust'.",
    "no-df": "The strata and the covariates of clusters leave no degrees of freedom.",
    "empty-by-design": "Each sequence has its own empty periods, as in a staircase or with periods of "
    "transition left out. The test would not hold its level. Use modified-poisson.",
    "many-empty": "Many clusters have empty periods. If the allocation decided which, the test does not hold "
    "its level.",
    "switch-unseen": "In {clusters:#cluster}, the period before the first under the new condition has no "
    "rows. Time is counted from the first that has.",
    "steps-unstated": "Each level of '{column}' has one arm in each level of '{period}'. If those {count} "
    "groups were randomised, the interval is too narrow and may be biased: set 'cluster: {column}', which "
    "makes them the unit of inference, and 'period: {period}'. Name any people who are followed as "
    "'participant'.",
    "one-allocation": "The design allows one allocation alone, so there is nothing to permute.",
    "test-of-times": "Wald {law} test that the effect is the same at every time since crossover.",
    # What is identified
    "separation": "The model's terms predict the outcome perfectly (complete separation).",
    "exposure-constant": "The exposure term {term:term} is constant.",
    "exposure-collinear": "The exposure term {term:term} is collinear with {others:terms}.",
    "collinear": "Constant or collinear with earlier terms, so set aside.",
    "collinear-terms": "Set aside as constant or collinear: {terms:terms}.",
    "tangled": "It cannot be told apart from an effect that is not estimable.",
    "level-at-limit": "A level with {outcomes} ({rows:#observation}) is predicted at its limit, which adds "
    "no uncertainty.",
    "level-infinite": "No finite estimate: a level it compares has {outcomes}.",
    "baseline-infinite": "No finite estimate: the baseline level has no events or only events.",
    "level-uninformative": "A level with {outcomes} ({rows:#observation}) carries no information on the "
    "other terms; not estimable: {terms:terms}.",
    "cell-uninformative": "A level with {outcomes} ({rows:#observation}) carries no information on the other "
    "terms.",
    "no-limit": "The data does not determine every row's risk under each level: an arm and a covariate level "
    "both have no events or only events. Merge that level with another, or leave the covariate out.",
    # Fitting
    "singular": "The fit did not converge: its equations became singular.",
    "diverged": "The fit did not converge. Try fewer covariates.",
    "scoring-diverged": "The fit did not converge. Try fewer covariates or 'correlation: independence'.",
    "correlation-held": "The estimated working correlation ({estimate:.3g}) is out of its valid range "
    "({low:.3g} to 1), so it was held at {held:.3g}.",
    "matrix-held": "The estimated working correlation matrix is out of range (not positive definite), so its "
    "correlations were held at {share:.3g} of their estimates.",
    "risk-above-one": "The fitted risk is above 1 for {rows:#observation} (largest {largest:.2f}).",
    "boundary": "The maximum lies on the boundary (a fitted risk of 1), so no Wald interval is valid.",
    "boundary-diverged": "The log-binomial fit did not converge inside the boundary, with every fitted risk "
    "below 1. Use modified-poisson or efficient-bounded.",
    "plug-in-invalid": "The plug-in risk reaches {highest:.2f}; at 1 or more its weights are invalid. Use "
    "{method}.",
    "plug-in-high": "The plug-in risk reaches {highest:.3f}, so a few rows may dominate. Prefer {method}.",
    "series-lowered": "The series risk reached 1 at degree {asked}, so degree {used} was used.",
    "series-high": "The series risk reaches {highest:.4f}, so a few rows may dominate.",
    "series-invalid": "The series risk reaches 1, so its weights are infinite. Use modified-poisson, "
    "or lower any 'degree' above 1.",
    "iteration-diverged": "The iterated efficient fit did not converge. Remove 'iterate' for the one-step "
        "fit.",
    "cases-one-sided": "The case-only equation has no solution: the cases lie to one side of the covariates' "
    "mean.",
    "weight-collinear": "The weight does not identify the coefficients: its columns are collinear.",
    "weight-mismatch": "A term was set aside, so 'weight' no longer has one column for each coefficient.",
    "wild-step": "The case-only fit is too far off for one step to mend it. Use fewer terms, or "
    "modified-poisson.",
    "origin-matters": "The published update depends on each covariate's zero and reference level, and here "
    "that matters. Use 'update: centred'.",
    "propensity-extreme": "The propensity is 0 or 1 for {rows:#observation}, which add nothing.",
    "no-overlap": "The propensity terms predict the exposure perfectly: the arms do not overlap.",
    "modifiers-diverged": "The doubly robust equation did not converge. Try fewer modifiers.",
    "certain-risk": "Every predicted risk is {risk}, so there is no interval.",
    # Dropout
    "never-seen": "The dropout model finds a group that {habit}, so nobody seen can stand for it. Give "
    "'dropout' fewer terms.",
    "dropout-misfit": "How dropout depends on the last outcome differs between the arms or subgroups, which "
    "the dropout model does not allow for, so the estimate may be biased. Set dropout: [{terms}].",
    "visits-unbalanced": "The arms were seen at different visits, and the risk changes over the visits, so a "
    "part of the estimate is that trend. Set 'baseline: time'.",
    "heavy-weight": "The largest weight is {largest:.0f}, so a few visits may dominate.",
    "unknown-when-missed": "'{column}' changes over time and is not known at missed visits, where "
    "weighted-gee needs it. Leave it out of 'dropout', and use 'correlation: independence' if it is in "
    "'adjust'.",
    "arrival-terms": "The model for coming to the first visit leaves out {columns:quoted}: not known at "
    "baseline for most of those who missed it.",
    "arrival-people": "Left out of the weights: {people:#participant} who missed the first visit and lack "
    "{columns:quoted}.",
    # Stratified tables
    "strata-one-arm": "For {arm:term}, {unused} of the {strata} strata ({people:#participant}) hold one arm "
    "alone, and have no weight.",
    "strata-no-events": "For {arm:term}, {unused} of the {strata} strata have no events, and add nothing to "
        "the ratio.",
    "no-shared-stratum": "No stratum holds both {arm:term} and the reference.",
    "no-wald-ratio": "There are no events in {arm:term} in the strata that hold both arms, so the ratio has "
    "no standard error. The method score gives limits.",
    "test-of-association": "Cochran-Mantel-Haenszel chi-square(1) test, with no continuity correction.",
    "better-unstated": "The plan has no 'better', so the margin of {margin:g} was taken to mean that a "
    "{implied} risk of the event is better. If that is so, set 'better: {implied}'. If not, the test is the "
    "wrong way round: set 'better: {other}' and 'margin: {mirrored}'.",
    "no-test-of-margin": "The effect has no standard error, so it cannot be tested against the margin.",
    "arm-unseen": "No outcome of {arm:term} is known, so the comparison would rest on filled-in values "
    "alone.",
    "arm-unseen-at": "No outcome of {arm:term} is known at '{when}', so the comparison there would rest on "
    "filled-in values alone. If that arm was not due then, set where: {{{column}: {{not: [{when}]}}}}.",
    "arm-mostly-filled": "Of the {due:,} outcomes of {arm:term}{when}, only {known:,} are known, so the "
    "comparison there rests mostly on filled-in values. If that arm was not due then, leave it out with "
    "'where'.",
    "gaps-left-out": "weighted-gee leaves out the visits after a missed one, and is biased if those say "
    "something about the missed outcome. modified-poisson with 'impute: multiple' uses them.",
    "deaths-imputed": "'{column}' shows that some outcomes are missing because the participant died. This "
    "analysis estimates the effect had they lived, which the data cannot check. To count death as a bad "
    "outcome, give those visits that outcome in the data. For the risk among the living, use "
    "modified-poisson with 'impute: none'.",
    "deaths-filled": "'{column}' shows that some outcomes are missing because the participant died, and "
    "'impute' gives them the good outcome. Give them the bad outcome in the data.",
    # Multiplicity
    "margin-elsewhere": "The primary analysis does not test the margin of {outcome}, so 'multiplicity' takes "
    "that test from the analysis '{analysis}'. List the analysis that is to decide it first.",
    "margin-unlike": "The margin of {outcome} is tested by the analysis '{analysis}', which differs from the "
    "primary analysis in {keys:quoted}. For a test that is like the primary analysis, list one with the "
    "method "
    "standardized before it.",
    "arms-unordered": "'multiplicity: sequential' tests the arms in the order {arms:quoted}, which comes "
    "from the data and not from the plan. Give the order of the protocol as 'arms'.",
    "groups-unordered": "'multiplicity: sequential' tests the levels of {by:term} in the order "
    "{groups:quoted}, which comes from the data and not from the plan. For another order, make each level "
    "one of the 'outcomes', with its own 'where'.",
    # Variance
    "arm-certain": "{arm:term} has {outcomes}{within}, so it adds nothing to the standard error. The "
    "interval may be too narrow and P too small. If the participants are independent, use the method "
    "score.",
    "clusters-certain": "{arm:term} has {outcomes}{within}, so it adds nothing to the standard error. The "
    "interval may be too narrow and P too small. The method permutation gives a valid P; score gives limits, "
    "but only for one outcome of each independent participant.",
    "small-strata": "With {people:.0f} participants in each of {strata:,} strata this method is biased, "
    + _MAY_BE_OFF + " or more. Use modified-poisson, which is valid with small strata.",
    "many-terms": "With {people:.0f} participants for each of {terms:,} coefficients beside the effect, as "
    "in small strata, this method is biased, " + _MAY_BE_OFF + " or more. Use modified-poisson, or "
    "fewer terms.",
    "full-leverage": "Leverage is 1 for {clusters:#cluster}. Such a cluster alone determines a coefficient. "
    "A pseudo-inverse was used, and the standard error of such a coefficient is too small.",
    "no-residual-df": "Mancl-DeRouen needs more clusters than coefficients. Use 'small-sample'.",
    "replicates-failed": "{failed} of {replicates} bootstrap replicates had no estimate. " + _DEFAULT_RULE,
    "replicates-left-out": "{failed} of {replicates} bootstrap replicates had no estimate and were left out.",
    "published-split": "Where clusters hold both arms the published variance treats a correlation of units "
    "as one of totals, so its interval is usually too wide.",
    "published-shared": "The published formula has no covariance for arms that share a reference group, so "
    "none is given. To compare the arms, use 'variance: small-sample'.",
    "published-test": "Where clusters hold several subgroups the published test does not keep its level, and "
    "mostly rejects far too seldom. " + _DEFAULT_RULE,
    "clusters-ignored": "Under independence the 'model' variance ignores the clusters, so its interval is "
    "not valid. " + _DEFAULT_RULE,
    "outcome-constant": "The outcome is constant within every cluster, so each cluster is worth one "
    "observation.",
    "one-cluster-dominates": "One cluster holds most of the {outcomes} in {arm:term}, " + _MAY_BE_OFF + ".",
    "events-concentrated": "Few clusters hold the {outcomes} in {arm:term}, so the '{rule}' interval is "
    "usually "
    "too narrow. " + _DEFAULT_RULE,
    "sparse": "With {events:#event} for {terms} coefficients this method is biased away from no effect, "
    + _MAY_BE_OFF + ". Use fewer terms, or modified-poisson.",
    "normal-limits": "With {count:,.0f} {unit}s for {terms} coefficients, the '{rule}' variance is "
    "unreliable and its interval is usually too narrow. " + _DEFAULT_RULE,
    "no-variation": "Its standard error is zero or undefined: the outcomes or the clusters do not vary.",
    # Sensitivity
    "correlation-matters": "The estimate depends on the working correlation: {independence} under "
    "independence and {exchangeable} under exchangeable correlation.",
    "size-informative": "{size} may be informative, so that the estimands differ: {estimates}. The working "
    "correlation can then change what is estimated, not only its precision.",
    "effect-varies": "The effect seems to change with time since crossover ({p_value}), which a constant "
    "effect can misstate. Its average over those times is {average}.",
    "programmed-once": "The plan turned double programming off, so no number here was checked by a second "
    "program.",
    # Rows and tests
    "not-finite": "The estimate is not finite.",
    "limit-cut": "A limit was cut at ±1.",
    "baseline-above-one": "With every other term at zero the model's risk is above 1, so it is not shown.",
    "too-extreme": "The ratio or a limit is too extreme to show; the coefficient stands. Rescale the term.",
    "table-empty": "An arm has no events, or no outcome varies, so there is no valid estimate.",
    "test-of-arms": "Wald {law} test that all levels have the same risk.",
    "test-of-groups": "Wald {law} test that the effect is the same at every level of {by:term}.",
    "test-partial": "It leaves out {count} that cannot be estimated, and says nothing about that part.",
    "test-few-effects": "Too few of the effects are estimable to compare them.",
    "test-few-clusters": "There are too few clusters to test so many differences at once.",
    "test-no-covariance": "The differences have no valid covariance, so they cannot be tested.",
}  # fmt: skip
REMARKS = {
    "permutation-exact": "Exact, over all {allocations:,} allocations; the smallest P that the design allows "
    "with these outcomes is {least:.2g}.",
    "permutation-drawn": "From {draws:,} allocations drawn at random, of over a million; the smallest P that "
    "they allow is {least:.2g}.",
    "test-of-margin": "One-sided {law} test that the {measure} is {side} the margin of {margin:g}.",
    "means-fitted": "The covariates differ much between clusters, so {count:#cluster mean} of them joined "
    "the second stage.",
    "margin-unadjusted": "This test is not adjusted for multiplicity; that of the analysis '{analysis}' is.",
    "remark": "{text}",  # as an earlier release stored it
}
