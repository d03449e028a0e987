# Fit each design in designs.csv with geepack, and write peers.csv.
designs <- read.csv("designs.csv")
families <- list("modified-poisson" = poisson(), "logistic" = binomial(), "log-binomial" = binomial("log"))
fit <- function(trial) {
  visits <- max(trial$visit) + 1
  pairs <- NULL
  if (trial$correlation[1] == "unstructured") {
    # geepack's own unstructured model misreads or crashes on gaps, so give it the pairs of visits outright.
    codes <- unlist(lapply(split(trial$visit, trial$id), function(seen) {
      if (length(seen) > 1) combn(seen, 2, function(pair) pair[1] * visits + pair[2])
    }))
    pairs <- outer(codes, sort(unique(codes)), "==") * 1
  }
  model <- suppressWarnings(geepack::geeglm(
    y ~ factor(arm) + x + site, families[[trial$method[1]]], trial, id = id, zcor = pairs,
    waves = if (is.null(pairs)) visit + 1 else ave(visit, id, FUN = seq_along),
    corstr = if (is.null(pairs)) trial$correlation[1] else "userdefined",
    control = geepack::geese.control(epsilon = 1e-11, maxit = 200)
  ))
  data.frame(design = trial$design[1], coefficient = coef(model)[2], std_error = sqrt(model$geese$vbeta[2, 2]),
             error = model$geese$error, highest_risk = max(fitted(model)))
}
peers <- lapply(split(designs, designs$design), function(trial) tryCatch(fit(trial), error = function(e) NULL))
write.csv(do.call(rbind, peers), "peers.csv", row.names = FALSE)
