# Writes reference.json. Run from the top of the checkout: Rscript tests/reference/glm/make.R
suppressMessages({library(ordinal); library(VGAM); library(MASS); library(nnet)})
options(warn = -1)

wine <- ordinal::wine
backpain <- gnm::backPain
for (x in c("x1", "x2", "x3")) backpain[[x]] <- as.numeric(backpain[[x]])
wine$w <- 1; backpain$w <- 1; housing$w <- housing$Freq
sets <- list(
  wine = list(data = wine, formula = "rating ~ temp + contact", z = c("temp", "contact")),
  housing = list(data = housing, formula = "Sat ~ Infl + Type + Cont", z = c("Cont", "Infl")),
  backpain = list(data = backpain, formula = "pain ~ x1 + x2 + x3", z = c("x3", "x2"))
)
links <- c("logit", "probit", "cloglog", "loglog")
tight <- clm.control(gradTol = 1e-10, maxIter = 500)
out <- list()
add <- function(kind, ...) out[[kind]][[length(out[[kind]]) + 1]] <<- list(...)
numbers <- function(x) I(unname(as.numeric(x)))

fit_clm <- function(set, options) {
  parts <- intersect(names(options), c("scale", "nominal"))
  options[parts] <- lapply(options[parts], as.formula)
  names(options)[names(options) == "thresholds"] <- "threshold"
  do.call(clm, c(list(as.formula(set$formula), data = set$data, weights = quote(w), control = tight),
                 options))
}

for (name in names(sets)) {
  set <- sets[[name]]; d <- set$data; f <- as.formula(set$formula)
  y <- d[[all.vars(f)[1]]]; cuts <- nlevels(y) - 1
  extras <- list(list(), list(scale = paste("~", set$z[1])), list(nominal = paste("~", set$z[2])),
                 list(scale = paste("~", set$z[1]), nominal = paste("~", set$z[2])))

  for (link in links) for (thresholds in c("flexible", "symmetric", "equidistant"))
    for (extra in extras) {
      if (cuts < 3 && thresholds != "flexible") next
      options <- c(list(link = link, thresholds = thresholds), extra)
      fit <- fit_clm(set, options)
      # ordinal puts the nominal coefficients before the slopes.
      first <- seq_len(ncol(fit$tJac)); beta <- fit$beta[!is.na(fit$beta)]
      order <- c(names(fit$alpha)[first], names(beta), names(fit$alpha)[-first])
      estimates <- coef(fit, na.rm = TRUE); at <- match(order, names(estimates))
      at <- c(at, setdiff(seq_along(estimates), at))
      add("clm", data = name, formula = set$formula, options = options, llf = fit$logLik,
          params = numbers(estimates[at]),
          bse = numbers(tryCatch(sqrt(diag(fit$vcov))[at], error = function(e) NA)))
    }

  for (link in links) {
    method <- sub("logit", "logistic", link)
    start <- coef(fit_clm(set, list(link = link))); start <- round(c(start[-(1:cuts)], start[1:cuts]), 1)
    fit <- polr(f, d, weights = w, method = method, Hess = TRUE, start = start,
                control = list(reltol = 1e-15, maxit = 1000))
    slopes <- seq_along(coef(fit)); se <- sqrt(diag(vcov(fit)))
    add("polr", data = name, formula = set$formula, options = list(link = link),
        llf = as.numeric(logLik(fit)), params = numbers(c(fit$zeta, coef(fit))),
        bse = numbers(c(se[-slopes], se[slopes])))
  }

  # nnet's reference is the first level, and its coefficients run level by level.
  fit <- multinom(f, d, weights = w, reltol = 1e-16, abstol = 0, maxit = 5000, trace = FALSE, Hess = TRUE)
  add("nnet", data = name, formula = set$formula, llf = as.numeric(logLik(fit)),
      options = list(ratio = "reference", reference = type.convert(levels(y)[1], as.is = TRUE)),
      params = numbers(coef(fit)), bse = numbers(summary(fit)$standard.errors))

  # VGAM reports the expected information. Its loglog is another function, so that link is
  # cloglog on the complementary event, with the signs turned.
  control <- vglm.control(epsilon = 1e-13, maxit = 200, criterion = "coefficients")
  vgam <- function(family, sign, ...) {
    fit <- tryCatch(vglm(f, family, d, weights = w, control = control), error = function(e) NULL)
    if (is.null(fit)) return(cat("no fit:", name, unlist(list(...)), "\n"))
    prob <- fitted(fit)
    add("vgam", data = name, formula = set$formula, options = list(...),
        llf = sum(d$w * log(prob[cbind(seq_along(y), as.integer(y))])),
        params = numbers(sign * coef(fit)),
        bse = numbers(tryCatch(sqrt(diag(vcov(fit))), error = function(e) NA)))
  }
  for (design in c("proportional", "complete")) {
    parallel <- design == "proportional"
    for (link in c(links, "cauchit")) {
      turned <- link == "loglog"; own <- paste0(if (turned) "cloglog" else link, "link")
      vgam(do.call(cumulative, list(link = own, parallel = parallel, reverse = turned)),
           1 - 2 * turned, ratio = "cumulative", link = link, design = design)
      vgam(do.call(if (turned) cratio else sratio, list(link = own, parallel = parallel)),
           1 - 2 * turned, ratio = "sequential", link = link, design = design)
    }
    vgam(acat(parallel = parallel, reverse = TRUE), 1, ratio = "adjacent", design = design)
    vgam(multinomial(parallel = if (parallel) FALSE ~ 1 else FALSE), 1,
         ratio = "reference", design = design)
  }

  set.seed(1)
  fit <- rrvglm(f, multinomial, d, weights = w, Rank = 1, epsilon = 1e-13, maxit = 2000)
  prob <- fitted(fit); parts <- Coef(fit)
  add("rrvglm", data = name, formula = set$formula,
      llf = sum(d$w * log(prob[cbind(seq_along(y), as.integer(y))])),
      params = numbers(c(parts@B1, parts@C, parts@A[-1])),
      bse = numbers(tryCatch(sqrt(diag(vcov(fit))), error = function(e) NA)))

  for (formula in c(set$formula, sub(" + ", " * ", set$formula, fixed = TRUE))) {
    # nominal_test's own refits fail where the call has a control argument.
    fit <- do.call(clm, list(as.formula(formula), data = d, weights = quote(w)))
    for (test in c("drop1", "nominal_test", "scale_test")) {
      table <- if (test == "drop1") drop1(fit, test = "Chisq") else get(test)(fit)
      table <- table[-1, ]
      add("tests", data = name, formula = formula, test = test, terms = I(rownames(table)),
          df = numbers(table$Df), statistic = numbers(table$LRT), aic = numbers(table$AIC),
          pvalue = numbers(table[["Pr(>Chi)"]]))
    }
  }
  fit <- fit_clm(set, list())
  limits <- confint(profile(fit, nsteps = 40, max.steps = 200))
  add("profile", data = name, formula = set$formula, lower = numbers(limits[, 1]),
      upper = numbers(limits[, 2]))
}

wine$shift <- as.integer(wine$judge) / 5
fit <- clm(rating ~ temp + offset(shift), scale = ~contact, data = wine, control = tight)
out$offset <- list(llf = fit$logLik, params = numbers(coef(fit)), bse = numbers(sqrt(diag(vcov(fit)))))

# rms models P(Y >= j), which turns the cutpoints' signs, and has no G / (G - 1).
fit <- rms::lrm(rating ~ temp + contact, wine, x = TRUE, y = TRUE, eps = 1e-12)
out$sandwich <- list(robust = numbers(sqrt(diag(rms::robcov(fit)$var))),
                     cluster = numbers(sqrt(diag(rms::robcov(fit, wine$judge)$var))))

used <- c("ordinal", "VGAM", "MASS", "nnet", "rms")
out$versions <- lapply(setNames(used, used), function(p) as.character(packageVersion(p)))
jsonlite::write_json(out, "tests/reference/glm/reference.json", auto_unbox = TRUE, digits = I(11),
                     na = "null")
