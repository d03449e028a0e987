# A planned trial, for: trialrisk simulate villages.yaml
title: Villages randomised to two arms
design: parallel
clusters: [20, 30, 44, 60, 80]  # in both arms together
cluster_size: 40
size_cv: 0.5
icc: [0.02, 0.05]
risk: 0.3  # in the control arm
risk_ratio: 0.7
dropout: 0.1
methods: [modified-poisson]
power: 0.8
