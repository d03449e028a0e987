# Time one peer on one file: Rscript mixed.R FILE PEER FORMULA.
# It prints the least CPU seconds of its fits, then the arm's coefficient and standard error.
words <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(words[1])
formula <- as.formula(words[3])
fit <- switch(words[2], glmer = lme4::glmer, glmmTMB = glmmTMB::glmmTMB)

seconds <- Inf
for (attempt in 1:3) {
  used <- system.time(fitted <- suppressMessages(fit(formula, trial, family = binomial)))
  seconds <- min(seconds, used[["user.self"]] + used[["sys.self"]])
}
table <- coef(summary(fitted))
if (is.list(table)) table <- table$cond
cat(seconds, table["arm", 1:2], "\n")
