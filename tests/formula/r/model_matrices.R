# Writes data.csv, and R's model.matrix for each line of formulas.txt to expected.txt.
# Run it from this folder: Rscript model_matrices.R
library(splines)
set.seed(1)
n <- 48
data <- data.frame(
  time = round(rexp(n), 3), status = rbinom(n, 1, 0.7),
  x = round(rnorm(n), 3), z = round(rnorm(n), 3),
  age = sample(42:79, n, TRUE), bmi = round(rnorm(n, 26, 4), 1), k = sample(0:3, n, TRUE),
  sex = rep(c("male", "female"), n / 2), stage = rep(c("II", "I", "III"), each = n / 3),
  arm = sample(c("control", "Treated", "sham"), n, TRUE), smoker = runif(n) < 0.4,
  ph.ecog = sample(0:2, n, TRUE), age.size = round(runif(n), 2),
  "body mass" = round(rnorm(n, 75, 9)),
  tied = sample(rep(1:9, c(2, 2, 3, 3, 24, 4, 4, 3, 3))),
  floored = sample(c(rep(0, 20), 1:28)),
  chol = replace(round(rnorm(n, 5), 1), c(3, 17, 40), NA),
  group = replace(sample(c("a", "b", "c"), n, TRUE), c(5, 17), NA),
  dose = replace(round(runif(n, 0, 4), 2), c(2, 3, 5, 9, 17, 21, 22, 30, 41, 47), NA),
  ill = replace(runif(n) < 0.5, c(1, 2, 5, 12, 17, 30, 33, 40), NA),
  check.names = FALSE
)
write.csv(data, "data.csv", row.names = FALSE)

# Text sorts without regard to case in the locales that people work in, but not in the C locale.
icuSetCollate(locale = "en_US")
stopifnot(identical(sort(c("Treated", "control")), c("control", "Treated")))

# Each case is a line with the formula, a line with the rows kept, and a line for each column.
cases <- vapply(readLines("formulas.txt"), function(formula) {
  design <- suppressWarnings(model.matrix(as.formula(paste("~", formula)), data))
  columns <- apply(signif(design[, -1, drop = FALSE], 13), 2, paste, collapse = " ")
  paste(c(formula, paste(rownames(design), collapse = " "), columns), collapse = "\n")
}, "")
writeLines(paste(cases, collapse = "\n\n"), "expected.txt")
