"""The wording of what a mixed model says about its fit."""

_INSTEAD = "The methods standardized and logistic need no random effects."
_LAPLACE = (
    "Each {unit} has few outcomes and they differ much, so Laplace's approximation biases these estimates, "
    "and the intervals may miss the truth."
)

WARNINGS = {
    "mixed-diverged": f"The mixed model did not converge. {_INSTEAD}",
    "mixed-unbounded": "A standard deviation of the mixed model grows without end, since the model's terms "
    f"all but settle the outcomes within each cluster. {_INSTEAD}",
    "mixed-units-constant": "No {unit} has both an event and a non-event, so the variation between {unit}s "
    f"has no finite estimate. {_INSTEAD}",
    "mixed-same-units": "Each {other} is one {unit}, so their two variances cannot be told apart. Remove "
    "'{key}' from 'random'.",
    "mixed-unsettled": "The estimate still moved when the quadrature reached {count} points, so it is only "
    "approximate. That happens where the standard deviation is very large.",
    "laplace-biased": f"{_LAPLACE} Several random effects have no other approximation. For marginal effects, "
    "use standardized; or keep 'cluster' alone in 'random', whose default interval allows for the rest.",
    "laplace-chosen": f"{_LAPLACE} Remove 'quadrature', unless the aim is to repeat a paper's figure.",
    "mixed-profile-diverged": "The mixed model did not converge with a coefficient held fixed, so it has no "
    "profile limits. Use 'variance: small-sample'.",
}
REMARKS = {
    "mixed-zero-deviation": "The standard deviation between {unit}s is estimated as zero: they differ no "
    "more than chance would make them.",
}
