# yaml-language-server: $schema=../workflow/plan.schema.json
# Real trials, with every method at least once. README.md beside this file credits the data.
title: Real trials, reanalysed
seed: 1
published: true

studies:
  awards:
    title: "Achievement Awards: a cluster-randomised trial in schools"
    source: "Data: Angrist and Lavy 2009, 2001 cohort, from the R package clubSandwich 0.5.8 (GPL-3)."
    data: data/awards.csv
    outcome: Bagrut_status
    exposure: treated
    reference: 0
    cluster: school_id
    strata: pair
    adjust: [sex, immigrant]
    describe: [sex, immigrant, siblings, lagscore, school_type]
    subgroups: [sex, immigrant]
    labels:
      Bagrut_status: {label: Matriculation, levels: {1: passed}}
      treated: {label: Arm, levels: {0: Control, 1: Awards}}
      sex: Sex
      siblings: Siblings
      lagscore: Earlier score
      school_type: Type of school
      pair: Pair
      immigrant: {label: Immigrant, levels: {0: No, 1: Yes}}
    analyses:
      primary: {method: modified-poisson}
      average-school: {method: modified-poisson, weighting: cluster}
      exchangeable: {method: modified-poisson, correlation: exchangeable}
      efficient: {method: efficient-bounded, correlation: exchangeable}
      logistic: {method: logistic, correlation: exchangeable}
      standardized: {method: standardized}
      mixed: {method: mixed}
      as-in-stata: {method: linear, variance: stata}
      attributable-by-sex: {method: attributable-risk, by: sex, adjust: []}

  respiratory:
    title: "Respiratory illness: a two-centre trial with four visits"
    source: "Data: the R package geepack 1.3.9 (GPL ≥ 3)."
    data: data/respiratory.csv
    outcome: outcome
    exposure: treat
    reference: P
    cluster: [center, id]  # ids repeat between centres
    time: visit
    adjust: [baseline, age]
    describe: [age, sex, baseline, center]
    labels:
      outcome: {label: Respiratory status, levels: {1: good}}
      treat: {label: Treatment, levels: {A: Active, P: Placebo}}
      baseline: {label: Good status at baseline, levels: {0: No, 1: Yes}}
      age: Age
      visit: Visit
    analyses:
      primary: {method: efficient-bounded, correlation: exchangeable}
      poisson: {method: modified-poisson, correlation: exchangeable}
      as-in-sas: {method: modified-poisson, variance: robust}
      log-binomial: {method: log-binomial, correlation: ar1}
      efficient: {method: efficient, correlation: exchangeable}  # not estimable here; the report says why
      by-visit: {method: modified-poisson, by: visit}

  toenail:
    title: "Toenail infection: seven visits, with dropout and gaps"
    source: "Data: De Backer et al. 1998, from the R package HSAUR3 1.0.13 (GPL-2)."
    data: data/toenail.csv
    outcome: outcome
    event: moderate or severe
    exposure: treatment
    reference: itraconazole
    cluster: patientID
    time: visit
    pre_treatment: [1]  # at time 0, before the first dose
    baseline: time
    labels:
      outcome: Infection
      treatment: {label: Treatment, levels: {itraconazole: Itraconazole, terbinafine: Terbinafine}}
      visit: Visit
    analyses:
      primary: {method: modified-poisson}
      adjusted: {method: modified-poisson, adjust: [pre_treatment_outcome]}
      weighted:
        method: weighted-gee
        dropout: [treatment, previous_outcome, pre_treatment_outcome, C(visit)]
      iterated: {method: efficient-bounded, correlation: ar1, iterate: true}
      by-visit: {method: modified-poisson, by: visit}

  indomethacin:
    title: "Indomethacin against pancreatitis after ERCP"
    source: "Data: Elmunzer et al. 2012, from the R package medicaldata."
    data: data/indomethacin.csv
    outcome: outcome
    event: 1_yes
    exposure: rx
    reference: 0_placebo
    adjust: [risk, age]
    describe: [age, gender, risk, sod]
    subgroups: [gender, sod]
    reported: {risk: "9.2%", reference_risk: "16.9%", p_value: "0.005", n: 602, source: Elmunzer et al. 2012}
    labels:
      outcome: {label: Pancreatitis, levels: {1_yes: "yes"}}
      rx: {label: Treatment, levels: {0_placebo: Placebo, 1_indomethacin: Indomethacin}}
      risk: Risk score
      sod: {label: Sphincter of Oddi dysfunction, levels: {0_no: "No", 1_yes: "Yes"}}
      age: Age
      gender: {label: Gender, levels: {1_female: Female, 2_male: Male}}
    analyses:
      primary: {method: modified-poisson}
      efficient: {method: efficient}
      case-only: {method: case-only}
      breslow-lee: {method: breslow-lee}
      one-step: {method: one-step, weight: [rx, sqrt(risk), log(age)]}
      two-stage: {method: two-stage}
      two-stage-bounded: {method: two-stage-bounded}
      doubly-robust: {method: doubly-robust}
      standardized: {method: standardized}
      two-by-two: {method: two-by-two}
      fisher: {method: exact}
      as-in-r: {method: logistic, variance: profile}

  litters:
    title: "Weil's rat litters: deaths during lactation"
    source: "Data: Weil's litters as printed in Shoukri et al. 2017, Table 4 (CC BY 4.0)."
    data: data/litters.csv
    outcome: dead
    trials: pups
    exposure: diet
    reference: control
    cluster: litter
    reported: {attributable_risk: "0.394", conf_low: "0.33", conf_high: "0.45", source: Shoukri et al. 2017}
    labels:
      dead: Death
      diet: {label: Diet, levels: {control: Control, treated: Treated}}
    analyses:
      primary: {method: attributable-risk}
      published: {method: attributable-risk, variance: published}
      poisson: {method: modified-poisson}
      bootstrap: {method: modified-poisson, variance: bootstrap}
      by-litter: {method: cluster-level}

  cdisc-pilot:
    title: "CDISC's pilot study: xanomeline in Alzheimer's disease"
    source: "Data: CDISC's pilot study, from cdisc-org/DataExchange-DatasetJson (MIT)."
    data: data/adcibc.json
    subjects: {data: data/adsl.json, key: USUBJID, where: {ITTFL: Y}}
    where: {AVISIT: Week 24, ANL01FL: Y, DTYPE: ""}  # observed records, not those carried forward
    outcome: AVAL
    event: {at_most: 4}  # no change, or better
    exposure: TRT01P
    reference: Placebo
    labels:
      AVAL: CIBIC+ at week 24
    analyses:
      primary: {method: modified-poisson, impute: non-event}  # everyone randomised
      score: {method: score, impute: non-event}
      observed: {method: modified-poisson}

  reprove:
    title: "REPROVE: ceftazidime-avibactam against meropenem in pneumonia"
    source: "Data: Torres et al. 2018, as counts by region in the R package ratesci."
    data: data/reprove.csv
    outcome: cured
    trials: patients
    exposure: arm
    reference: meropenem
    strata: region
    better: higher
    margin: {risk_difference: -0.125}
    labels:
      cured: Clinical cure
    analyses:
      primary: {method: score}
      farrington-manning: {method: farrington-manning}
      mantel-haenszel: {method: mantel-haenszel}
      odds: {method: mantel-haenszel, measure: odds_ratio}

  actg175:
    title: "ACTG 175: didanosine added to zidovudine in HIV infection"
    source: "Data: Hammer et al. 1996, from the R package speff2trial 1.0.5 (GPL-2). The rises in CD4 are derived."
    data: data/actg175.csv
    where: {arm: [ZDV, ZDV+ddI]}
    exposure: arm
    reference: ZDV
    strata: stratum
    outcomes:  # in the order of testing
      progressed: {outcome: progressed, label: Progression}
      rise_20: {outcome: rise_20, label: CD4 above baseline at week 20}
      rise_96: {outcome: rise_96, label: CD4 above baseline at week 96}
    multiplicity: sequential
    describe: [age, karnofsky, cd4_0, stratum]
    labels: {age: Age, karnofsky: Karnofsky score, cd4_0: CD4 at baseline, stratum: Stratum}
    analyses:
      primary: {impute: multiple, auxiliary: [cd4_0, cd4_20, off_treatment]}
      failures: {method: mantel-haenszel, impute: non-event}

  colon:
    title: "Levamisole and fluorouracil after surgery for colon cancer"
    source: "Data: Moertel et al. 1990, from the R package survival 3.5.3 (LGPL ≥ 2)."
    data: data/colon.csv
    outcome: status
    exposure: rx
    reference: Obs
    follow_up: time
    horizon: 2190  # six years
    describe: [age, node4]
    subgroups: [node4]
    better: lower
    labels:
      status: {label: Status, levels: {1: dead}}
      time: day
      age: Age
      node4: {label: More than four nodes, levels: {0: "No", 1: "Yes"}}
      rx: {label: Treatment, levels: {Obs: Observation, Lev: Levamisole, Lev+5FU: Levamisole and fluorouracil}}
    analyses:
      primary: {method: kaplan-meier}

  vitamin-a:
    title: "Vitamin A for children in Sumatra: the effect of taking it"
    source: "Data: the counts of Sommer and Zeger 1991. Villages were randomised, but the counts do not name them, so the intervals are too narrow."
    data: data/vitamin_a.csv
    outcome: died
    trials: children
    exposure: assigned
    reference: control
    received: took_it
    better: lower
    labels:
      died: Death
      assigned: {label: Arm, levels: {control: Control}}
    analyses:
      primary: {method: linear}
      compliers: {method: complier}

  contact-tracing:
    title: "Automated contact tracing: a stepped wedge of ZIP codes"
    source: "Data: reglab/cict-stepped-wedge-replication (MIT)."
    data: data/cict.csv
    outcome: race_ethnicity
    trials: cases
    exposure: condition
    reference: manual
    cluster: zip
    period: week
    strata: svi
    labels:
      race_ethnicity: Race and ethnicity recorded
      condition: {label: Tracing, levels: {manual: Manual, automated: Automated}}
      week: Week
      svi: Social vulnerability
    analyses:
      primary: {method: modified-poisson}
      nested: {method: modified-poisson, correlation: nested}
      decay: {method: modified-poisson, correlation: decay}
      permutation: {method: permutation}
