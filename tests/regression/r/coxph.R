# Writes cohort.csv and coxph.csv. Run it from this folder: Rscript coxph.R
library(survival)
set.seed(1)
n <- 200
d <- data.frame(a = round(rnorm(n), 3), b = rbinom(n, 1, 0.4), stratum = sample(0:2, n, TRUE))
d$time <- ceiling(4 * rexp(n, 0.4 * exp(0.5 * d$a - 0.6 * d$b))) / 4
d$entry <- floor(4 * d$time * runif(n)) / 4 * rbinom(n, 1, 0.5)
d$status <- rbinom(n, 1, 0.75)
d$w <- round(runif(n, 0.3, 3), 2)
write.csv(d, "cohort.csv", row.names = FALSE)

both <- c(FALSE, TRUE)
cases <- expand.grid(efron = both, weighted = both, stratified = both, late = both)
fit <- function(efron, weighted, stratified, late) {
  left <- if (late) "Surv(entry, time, status)" else "Surv(time, status)"
  formula <- as.formula(paste(left, "~ a + b", if (stratified) "+ strata(stratum)"))
  d$case_weight <- if (weighted) d$w else 1
  model <- coxph(formula, d, weights = case_weight, cluster = seq_len(n), model = TRUE,
                 ties = if (efron) "efron" else "breslow", eps = 1e-11, toler.chol = 1e-13)
  c(coef = coef(model), se = setNames(sqrt(diag(vcov(model))), c("a", "b")))
}
write.csv(cbind(cases, t(do.call(mapply, c(fit, cases)))), "coxph.csv", row.names = FALSE)
