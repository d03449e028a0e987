# Writes one simulated trial in each statistical format, with that format's awkward features.
library(haven)
trial <- read.csv("trial.csv")
unknown <- c(3, 11, 20)

labelled_trial <- function(y) {
  data.frame(
    id = trial$id,
    y = y,
    arm = labelled(trial$arm, c(Placebo = 0, Active = 1), label = "Randomised arm"),
    site = labelled(match(trial$site, c("a", "b", "c")), c(North = 1, Other = 2, Other = 3)),
    x = structure(trial$x, label = "Dose in \u00b5g")
  )
}
special <- replace(as.numeric(trial$y), unknown, tagged_na("m"))
coded <- labelled_spss(replace(trial$y + 1, unknown, c(9, 97, 98)), c(No = 1, Yes = 2, Unknown = 9),
                       na_values = 9, na_range = c(97, 99))

write_dta(labelled_trial(special), "trial.dta")
write_sav(labelled_trial(coded), "trial.sav")
write_sav(labelled_trial(coded), "trial.zsav", compress = "zsav")
saveRDS(labelled_trial(coded), "labelled.rds")

sas <- zap_labels(labelled_trial(replace(as.numeric(trial$y), unknown, tagged_na("M"))))
write_xpt(sas, "five.xpt", version = 5)
write_xpt(sas, "eight.xpt", version = 8)
suppressWarnings(write_sas(sas, "trial.sas7bdat"))

plain <- replace(trial, "y", list(replace(trial$y, unknown, NA)))
notes <- data.frame(about = "Simulated")
helper <- function(x) x + 1
model <- lm(y ~ arm, plain)
awkward <- plain
awkward$nested <- as.list(plain$x)
awkward$matrix <- cbind(plain$x, plain$x)
save(notes, helper, model, plain, file = "workspace.RData")
save(awkward, file = "awkward.rda", compress = "xz", version = 2)
save(awkward, plain, file = "two.rda", compress = "bzip2")

saveRDS(data.frame(
  id = sprintf("%03d", trial$id),
  y = replace(trial$y == 1, unknown, NA),
  arm = factor(trial$arm, 1:0, c("Active", "Placebo")),
  site = trial$site,
  x = trial$x,
  seen = as.Date("2020-01-01") + trial$visit
), "factors.rds")

# A workspace as an analyst leaves it. The frame comes last, so every other object must be stepped over.
fitted <- glm(y ~ arm + x, poisson, plain)
compiled <- compiler::cmpfun(function(n, ...) { for (i in seq_len(n)) n <- switch("a", a = n + 1i); n })
store <- new.env()
store$self <- store
delayedAssign("later", stop("never evaluated"), assign.env = store)
Counter <- setRefClass("Counter", fields = list(n = "numeric"))
others <- list(Counter$new(n = 1), sum, `if`, as.raw(0:9), 1i, expression(a + b), asNamespace("stats"),
               as.environment("package:stats"), new("externalptr"), y ~ x, NULL, quote(f(, 1)))
many <- paste0("object", 1:1500)
for (name in many) assign(name, 1)
everything <- c("fitted", "compiled", "store", "others", many, "plain")
suppressWarnings({
  save(list = everything, file = "session.RData")
  save(list = everything, file = "session2.RData", version = 2)
  save(list = c("fitted", "compiled", "plain"), file = "text.RData", ascii = TRUE)
})
save(fitted, file = "model.RData")

# R keeps some vectors in a compact form. The CSV has them as R itself spells them.
compact <- data.frame(
  sequence = 3:8,
  sorted = sort(c(2.5, 1, 7, 3, 9, 4)),
  whole = as.character(c(1L, 100000L, 123456L, NA, -5L, 0L)),
  real = as.character(c(0.1 + 0.2, 1e5, 1e-4, 1 / 3, 123456.7, NA)),
  words = c("caf\u00e9", iconv("na\u00efve", "UTF-8", "latin1"), "", NA, "a \"b\"?\\", "NA"),
  truth = c(TRUE, FALSE, NA, TRUE, TRUE, FALSE)
)
saveRDS(compact, "compact.rds")
saveRDS(compact, "compact_text.rds", ascii = TRUE)
writeBin(serialize(compact, NULL, xdr = FALSE), "compact_native.rds")
write.csv(transform(compact, truth = c("False", "True")[truth + 1]), "compact.csv", na = "", row.names = FALSE)
