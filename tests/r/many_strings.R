# A simulated trial whose unused columns are character vectors, saved without compression.
set.seed(1)
rows <- 1000
trial <- as.data.frame(replicate(40, sample(c("Y", "N", "U"), rows, TRUE)))
names(trial) <- paste0("v", 1:40)
trial$arm <- rbinom(rows, 1, 0.5)
trial$y <- rbinom(rows, 1, 0.3)
save(trial, file = "strings.rda", compress = FALSE)
