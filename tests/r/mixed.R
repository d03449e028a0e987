# For each design, glmer with the effects and the points in its columns `random` and `points`.
trials <- read.csv("designs.csv")
effects <- c(cluster = "id", period = "id:step", participant = "person")
control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9),
                              check.conv.singular = "ignore")
one <- function(trial) {
  groups <- effects[strsplit(trial$random[1], " ")[[1]]]
  fixed <- paste("cbind(y, n - y) ~ arm + x", if (max(trial$step) > 0) "+ factor(step)")
  formula <- as.formula(paste(fixed, paste0("+ (1 | ", groups, ")", collapse = " ")))
  fit <- lme4::glmer(formula, trial, binomial, control, nAGQ = trial$points[1])
  # lme4's constant depends on nAGQ, so its likelihood is measured from that of no random effects.
  plain <- glm(as.formula(fixed), binomial, trial)
  deviance <- update(fit, devFunOnly = TRUE)
  theta <- lme4::getME(fit, "theta")
  gain <- (deviance(c(0 * theta, coef(plain))) - deviance(c(theta, lme4::fixef(fit)))) / 2
  height <- gain + sum(trial$y * log(fitted(plain)) + (trial$n - trial$y) * log(1 - fitted(plain)))
  deviations <- theta[paste0(groups, ".(Intercept)")]
  c(height, coef(summary(fit))["arm", 1:2], c(deviations, 0, 0)[1:3])
}
write.table(t(sapply(split(trials, trials$design), one)), "values.txt", row.names = FALSE, col.names = FALSE)
