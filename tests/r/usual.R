# The usual analyses of each simulated trial in trials.csv, as one long table.
suppressMessages({library(survey); library(survival); library(sandwich)})
found <- NULL
for (d in split(read.csv("trials.csv"), ~trial)) {
  keep <- function(name, ...) found <<- rbind(found, data.frame(trial = d$trial[1], name = name, value = c(...)))
  cells <- table(d$arm, d$y)
  by_site <- table(d$arm, d$y, d$site)
  suppressWarnings(keep("pearson", chisq.test(cells, correct = FALSE)$p.value))
  suppressWarnings(keep("yates", chisq.test(cells)$p.value))
  with(fisher.test(cells), keep("fisher", p.value, estimate, conf.int))
  with(mantelhaen.test(by_site, exact = TRUE), keep("exact in strata", p.value, estimate, conf.int))
  with(mantelhaen.test(by_site), keep("mantel-haenszel", p.value, estimate, conf.int))

  line <- lm(y ~ arm + x, d)
  keep("linear, model", coef(summary(line))["arm", c(1, 2, 4)])
  keep("linear, stata", sqrt(vcovHC(line, "HC1")["arm", "arm"]))
  keep("linear, small-sample", sqrt(vcovHC(line, "HC2")["arm", "arm"]))
  keep("linear, stata, clusters", sqrt(vcovCL(line, d$id, type = "HC1")["arm", "arm"]))
  keep("profile", exp(suppressMessages(confint(glm(y ~ arm + x, binomial, d), "arm"))))

  design <- svydesign(~id, weights = ~w, data = d)
  tight <- glm.control(1e-12)
  keep("weighted poisson", coef(summary(svyglm(y ~ arm + x, design, family = quasipoisson, control = tight)))["arm", 1:2])
  keep("weighted logistic", coef(summary(svyglm(y ~ arm + x, design, family = quasibinomial, control = tight)))["arm", 1:2])

  at_horizon <- function(fit) with(summary(fit, times = 6), c(1 - surv, std.err))
  keep("greenwood", at_horizon(survfit(Surv(days, y) ~ arm, d)))
  keep("clustered curves", at_horizon(survfit(Surv(days, y) ~ arm, d, weights = w, cluster = id, robust = TRUE)))
  keep("log-rank", survdiff(Surv(days, y) ~ arm, d)$chisq)
  keep("log-rank in strata", survdiff(Surv(days, y) ~ arm + strata(site), d)$chisq)
  keep("robust log-rank", coxph(Surv(days, y) ~ arm, d, weights = w, cluster = id, ties = "breslow")$rscore)
}
write.csv(found, "found.csv", row.names = FALSE)
