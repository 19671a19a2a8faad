# The R results in "Coming from R". From the repository's root: Rscript vignettes/r/results.R
suppressPackageStartupMessages({library(survival); library(timereg); library(AER)})
set.seed(1)  # timereg breaks ties at random
hrs <- read.csv("ivhazards/datasets/hrs.csv.gz")  # synthetic

linear <- ivreg(time ~ diabetes + age + sex + pc1 | risk_score + age + sex + pc1, data = hrs)
strength <- summary(linear, diagnostics = TRUE)$diagnostics["Weak instruments", "statistic"]

hrs$m <- fitted(lm(diabetes ~ risk_score + age + sex + pc1, hrs))
varying <- aalen(Surv(time, status) ~ m + age + sex + pc1, hrs, max.time = 4, n.sim = 0)
constant <- aalen(Surv(time, status) ~ const(m) + const(age) + const(sex) + const(pc1), hrs,
                  max.time = 4, n.sim = 0)
last <- nrow(varying$cum)

hrs$d <- residuals(glm(diabetes ~ risk_score + age + sex + pc1, binomial, hrs), "response")
cox <- coxph(Surv(time, status) ~ diabetes + d + age + sex + pc1, hrs, robust = TRUE)

results <- data.frame(
  fit = c("First-stage F", "2SPS: B(4)", "2SPS: constant effect", "2SRI: log hazard ratio"),
  estimate = signif(c(strength, varying$cum[last, "m"], constant$gamma[1], coef(cox)[1]), 9),
  se = signif(sqrt(c(NA, varying$robvar.cum[last, "m"], constant$robvar.gamma[1], vcov(cox)[1])), 9)
)
write.csv(results, "vignettes/r/results.csv", row.names = FALSE)
