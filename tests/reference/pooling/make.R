# The answers of mice, mitml and mitools for tests/pooling. Run in this folder: Rscript make.R
# It also writes imputed.csv: 120 simulated rows with gaps, completed five times by mice.
suppressMessages({library(mice); library(mitools); library(ordinal); library(survey)})
set.seed(18)
n <- 120
d <- data.frame(x = round(rnorm(n), 2), g = factor(sample(c("a", "b", "c"), n, TRUE)),
                psu = rep(1:24, each = 5), stratum = rep(1:4, each = 30), w = sample(1:4, n, TRUE))
d$y <- ordered(findInterval(with(d, x + 0.8 * (g == "c") + rlogis(n)), c(-1, 0.3, 1.5)) + 1)
d$x[sample(n, 35)] <- NA
d$g[sample(n, 25)] <- NA
d$y[sample(n, 12)] <- NA
imputed <- mice(d, m = 5, printFlag = FALSE)
write.csv(complete(imputed, "long")[-2], "imputed.csv", row.names = FALSE, quote = FALSE)
sets <- complete(imputed, "all")
fit_all <- function(formula) lapply(sets, function(one) {
  do.call(clm, list(formula, data = one, control = list(gradTol = 1e-10)))
})
fits <- fit_all(y ~ g + x)
by_mice <- pool(as.mira(fits))
shown <- summary(by_mice, conf.int = TRUE)
combined <- function(...) {
  one <- MIcombine(...)
  list(params = one$coefficients, cov = one$variance, df = one$df, missing = one$missinfo)
}
# D1 for the terms g, and x and g together.
d1 <- function(at, df) {
  estimates <- sapply(fits, coef)[at, ]
  variances <- vapply(fits, function(f) vcov(f)[at, at], diag(length(at)))
  test <- mitml::testConstraints(qhat = estimates, uhat = variances, constraints = rownames(estimates),
                                 method = "D1", df.com = df)$test
  list(statistic = test[1], df = test[3], pvalue = test[4])
}
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = imputationList(unname(unclass(sets))))
surveyed <- with(design, svyolr(y ~ g + x))
answers <- list(
  mice = list(params = shown$estimate, bse = shown$std.error, df = shown$df, pvalues = shown$p.value,
              lower = shown$`2.5 %`, missing = by_mice$pooled$fmi, dfcom = by_mice$pooled$dfcom[1]),
  mitools = combined(fits),
  d1 = list(g = d1(4:5, 114), all = d1(4:6, 114), large = d1(4:6, NULL)),
  survey = combined(lapply(surveyed, coef, intercept = TRUE), lapply(surveyed, vcov), df.complete = 20)
)
jsonlite::write_json(answers, "answers.json", digits = 10, auto_unbox = TRUE)
