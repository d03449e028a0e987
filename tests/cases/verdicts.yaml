verdict-margin-with-clusters:
  about: Simulated. Non-inferiority holds only with the clusters ignored.
  study:
    data: data/v-margin.csv
    outcome: ill
    exposure: arm
    reference: Control
    trials: people
    cluster: clinic
    better: higher
    margin: {risk_difference: -0.1}
    reported: {risk_difference: '-0.030', conf_low: '-0.075', conf_high: '0.015'}
    analyses:
      a: {method: standardized}
  report: [only when clustering is ignored, non-inferiority at a margin of, does not survive]
