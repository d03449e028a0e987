# Table 3 of Cefalu and Tchetgen Tchetgen 2013. The data is not public and is not shipped.
# Supply one row for each resident, and change the file and column names to yours.
title: Young Citizens
studies:
  young-citizens:
    data: young-citizens.csv
    outcome: aids_worse  # 1: agrees or strongly agrees that the AIDS problem is getting worse
    exposure: treatment
    reference: 0
    cluster: community
    adjust: [urban, religion, ethnic_group, wealth]  # list each indicator of wealth
    categorical: [religion, ethnic_group]
    variance: robust  # as in the paper; with 30 clusters, small-sample is the better rule
    analyses:
      efficient: {method: efficient, correlation: exchangeable}
      efficient-bounded: {method: efficient-bounded, correlation: exchangeable}
      poisson: {method: modified-poisson, correlation: exchangeable}
      independent: {method: two-stage}
      logistic: {method: logistic, correlation: exchangeable}
