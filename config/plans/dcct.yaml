# Section 3.2 of Tchetgen Tchetgen 2013: 172 patients of the Diabetes Control and Complications Trial.
# The data is not shipped. Supply one row for each patient, and change the file and column names to yours.
title: DCCT, microalbuminuria at six years
studies:
  dcct:
    data: dcct.csv
    outcome: microalbuminuria
    exposure: therapy
    reference: standard
    adjust: [hba1c, duration, systolic_bp, female]
    variance: published
    analyses:
      two-stage-bounded: {method: two-stage-bounded}
      two-stage: {method: two-stage}  # not estimable if a plug-in risk reaches 1
      case-only: {method: case-only}
      poisson: {method: modified-poisson}
      log-binomial: {method: log-binomial, variance: model}
