# R's answers for tests/mixed. Run in this folder: Rscript make.R
# It also writes simulated.csv, and soup.csv: three columns of the soup data of the ordinal
# package (Christensen, Cleaver and Brockhoff, 2011).
suppressMessages({library(ordinal); library(lme4)})
set.seed(17)
d <- expand.grid(item = 1:8, id = 1:40)
n <- nrow(d)
d$school <- (d$id - 1) %/% 4 + 1
d$pupil <- (d$id - 1) %% 4 + 1
d$t <- round((d$item - 4.5) / 3 + rnorm(n, sd = 0.3), 2)
d$x <- round(rnorm(n), 2)
d$g <- sample(c("a", "b"), n, TRUE)
d$w <- sample(1:3, n, TRUE)
d$o <- round(runif(n), 2)
own <- rnorm(40)
latent <- with(d, 0.8 * x + 0.5 * t + 0.6 * (g == "b") + 1.1 * own[id] + rnorm(10)[school] +
  (0.4 * own + rnorm(40, sd = 0.9))[id] * t + rnorm(8, sd = 0.7)[item] + rlogis(n))
d$y <- findInterval(latent, c(-2, -0.5, 0.8, 2.4)) + 1
d$high <- as.integer(d$y > 3)
write.csv(d, "simulated.csv", row.names = FALSE, quote = FALSE)
write.csv(soup[c("RESP", "PROD", "SURENESS")], "soup.csv", row.names = FALSE, quote = FALSE)
d <- transform(d, y = ordered(y), id = factor(id), item = factor(item), g = factor(g),
               school = factor(school), pupil = factor(pupil))

one <- function(formula, data = d, ...) {
  fit <- do.call(clmm, list(as.formula(formula), data = data, ...))
  k <- seq_along(coef(fit))
  effects <- ordinal::ranef(fit, condVar = TRUE)[[1]]
  list(llf = fit$logLik, params = coef(fit), bse = sqrt(diag(vcov(fit)))[k],
       cov = unname(lapply(ordinal::VarCorr(fit), c)), gradient = max(abs(fit$gradient)),
       effects = head(effects[[1]], 5), variances = head(attr(effects, "condVar")[[1]], 5))
}
two <- function(...) {
  fit <- do.call(clmm2, list(..., random = quote(id), data = quote(d), Hess = TRUE))
  k <- seq_len(length(coef(fit)) - 1)
  list(llf = fit$logLik, params = coef(fit)[k], bse = sqrt(diag(vcov(fit)))[k],
       cov = list(unname(fit$stDev)^2))
}
binary <- function(formula, link = "logit", ...) {
  control <- glmerControl("bobyqa", tolPwrss = 1e-12)
  fit <- glmer(as.formula(formula), d, binomial(link), control = control, ...)
  list(llf = c(logLik(fit)), params = fixef(fit), bse = sqrt(diag(as.matrix(vcov(fit)))),
       cov = unname(lapply(lme4::VarCorr(fit), c)))
}
calls <- alist(
  wine = one("rating ~ temp + contact + (1 | judge)", wine),
  wine_10 = one("rating ~ temp + contact + (1 | judge)", wine, nAGQ = 10),
  probit = one("y ~ g + x + (1 | id)", link = "probit", nAGQ = 7),
  cloglog = one("y ~ g + x + (1 | id)", link = "cloglog"),
  loglog = one("y ~ g + x + (1 | id)", link = "loglog"),
  equidistant = one("y ~ g + x + (1 | id)", threshold = "equidistant"),
  symmetric = one("y ~ g + x + (1 | id)", threshold = "symmetric"),
  offset = one("y ~ x + offset(o) + (1 | id)"),
  weights = one("y ~ g + x + (1 | id)", weights = d$w),
  slope = one("y ~ x + t + (1 + t | id)"),
  uncorrelated = one("y ~ x + t + (1 | id) + (0 + t | id)"),
  nested = one("y ~ x + (1 | school/pupil)"),
  crossed = one("y ~ x + (1 | id) + (1 | item)"),
  everything = one("y ~ x + t + (1 + t | id) + (1 | school) + (1 | item)"),
  three_tiers = one("y ~ x + t + (1 | school/pupil/g) + (1 | item)", link = "probit",
                    threshold = "equidistant"),
  three_effects = one("y ~ g + x + t + (1 + t + g | id)"),
  scale_15 = two(y ~ x + t, scale = ~ g, nAGQ = 15),
  nominal = two(y ~ x + t, nominal = ~ g),
  scale_nominal = two(y ~ t, scale = ~ x, nominal = ~ g, link = "probit", nAGQ = 10),
  binary = binary("high ~ g + x + (1 | id)"),
  binary_15 = binary("high ~ g + x + (1 | id)", nAGQ = 15),
  binary_probit = binary("high ~ g + x + (1 | id)", "probit", nAGQ = 25),
  binary_slope = binary("high ~ x + t + (1 + t | id)"),
  binary_crossed = binary("high ~ x + (1 | id) + (1 | item)"),
  soup_nested = one("SURENESS ~ PROD + (1 | RESP) + (1 | RESP:PROD)", soup, link = "probit"),
  soup_slope = one("SURENESS ~ PROD + (1 + PROD | RESP)", soup)
)
answers <- lapply(calls, function(call) tryCatch(eval(call), error = conditionMessage))
fit <- clmm2(rating ~ temp + contact, random = judge, data = wine, Hess = TRUE, nAGQ = 10)
answers$wine_profile <- c(confint(profile(fit, range = c(0.3, 2.6), nSteps = 60, trace = 0)))
jsonlite::write_json(answers, "answers.json", auto_unbox = TRUE, digits = 9)
