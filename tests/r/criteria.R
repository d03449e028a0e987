# QIC and CIC from geepack, and the small-sample joint test from clubSandwich.
trial <- read.csv("trial.csv")
control <- geepack::geese.control(epsilon = 1e-12, maxit = 200)
poisson_fit <- geepack::geeglm(y ~ factor(arm) + x, poisson, trial, id = id, corstr = "exchangeable", control = control)
logistic_fit <- geepack::geeglm(y ~ factor(arm) + x, binomial, trial, id = id, corstr = "exchangeable", control = control)
# At the solution, the whitened working model is a linear regression.
plain <- glm(y ~ factor(arm) + x, poisson, trial, control = list(epsilon = 1e-14))
Z <- model.matrix(plain) * sqrt(fitted(plain))
linear <- lm(Z %*% coef(plain) + residuals(plain, "pearson") ~ 0 + Z)
joint <- clubSandwich::Wald_test(linear, clubSandwich::constrain_zero(2:3), "CR2", test = "HTZ", cluster = trial$id)
values <- c(geepack::QIC(poisson_fit)[c("QIC", "CIC")], geepack::QIC(logistic_fit)[c("QIC", "CIC")], joint$Fstat, joint$p_val)
writeLines(sprintf("%.15g", values), "values.txt")
