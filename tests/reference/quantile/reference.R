# Writes reference.json: simulated rows, and what quantreg::rq and stats::cancor make of them.
# Run in this folder: Rscript reference.R
suppressMessages(library(quantreg))
library(splines)
set.seed(8)
n <- 251
d <- data.frame(a = round(rnorm(n), 3), b = round(runif(n, 20, 80), 1), c = rbinom(n, 1, 0.3),
                e = round(rexp(n), 3))
d$y <- round(d$a + 0.03 * d$b + (0.5 + d$c + 0.5 * d$e) * rt(n, 4), 5)
d$tied <- pmin(pmax(round(d$y), 0), 4)
d$w <- round(rlnorm(n, 0, 0.8), 3)
d$count <- sample(1:4, n, replace = TRUE)

regressions <- list()
for (response in c("y", "tied")) for (weighted in c(FALSE, TRUE)) for (tau in c(0.02, 0.25, 0.5, 0.9)) {
  case_weights <- if (weighted) d$w else rep(1, n)
  fit <- suppressWarnings(rq(d[[response]] ~ a + b + c + e, tau, d, weights = case_weights, method = "br"))
  r <- d[[response]] - cbind(1, as.matrix(d[1:4])) %*% coef(fit)
  regressions[[length(regressions) + 1]] <- list(
    response = response, weighted = weighted, tau = tau, coef = unname(coef(fit)),
    objective = sum(case_weights * r * (tau - (r < 0))))
}

canonical <- list()
for (weighted in c(FALSE, TRUE)) for (spline in list(c(4, 3), c(1, 2), c(2, 4))) {
  rows <- if (weighted) d[rep(seq_len(n), d$count), ] else d
  inner <- quantile(rows$y, seq_len(spline[1]) / (spline[1] + 1), type = 1)
  fit <- cancor(as.matrix(rows[1:4]), bs(rows$y, knots = inner, degree = spline[2] - 1))
  canonical[[length(canonical) + 1]] <- list(
    weighted = weighted, knots = spline[1], order = spline[2], n = nrow(rows), cor = fit$cor,
    xcoef = unname(fit$xcoef[, seq_along(fit$cor)]))
}

jsonlite::write_json(
  list(versions = paste(R.version.string, "quantreg", packageVersion("quantreg")),
       data = as.list(d), rq = regressions, cancor = canonical),
  "reference.json", auto_unbox = TRUE, digits = NA)
