"""Logistic regression with normal random intercepts. docs/methods/mixed.md describes the method.

The model is logit P(y = 1 | u) = Xβ + Σ σ_k·u_k, where each u_k is standard normal and belongs to a cluster,
a period of a cluster or a participant. The parameters θ are β and then the standard deviations σ.

    levels       which units have an effect, and whether the data can tell their variances
    likelihood   what each approximation of the likelihood gives
    quadrature   adaptive Gauss-Hermite quadrature, for one effect
    effects      the linear algebra of several effects, and their conditional modes
    laplace      Laplace's approximation, for several effects
    newton       the search for a maximum
    fitting      the maximum, with its number of points and its standard deviations of zero
    profile      the likelihood ratio test of one coefficient
    working      the linear model on which the engine's leverage correction works
    averages     marginal risks
    adequacy     whether Laplace's approximation is good enough
    targets      what is reported, and its variance
"""

from trialrisk.estimators.methods.mixed.targets import mixed

__all__ = ["mixed"]
