# Writes reference.json. Run from the top of the checkout: Rscript tests/reference/checks/make.R
suppressMessages({library(ordinal); library(MASS); library(car); library(Hmisc)})
tight <- clm.control(gradTol = 1e-10)
out <- list()

# Variance inflation. polr's Hessian is numerical, so it holds about five digits.
out$vif <- lapply(c("Sat ~ Infl + Type + Cont", "Sat ~ Infl * Cont + Type"), function(formula) {
  fit <- polr(as.formula(formula), housing, weights = Freq, Hess = TRUE,
              control = list(reltol = 1e-14))
  table <- car::vif(fit)
  list(formula = formula, term = rownames(table), vif = table[, 1], se_factor = table[, 3])
})

# Somers' D, and the standard deviation of Hmisc's rank correlation.
fit <- clm(rating ~ temp + contact, data = wine, control = tight)
index <- drop(model.matrix(~ temp + contact, wine)[, -1] %*% fit$beta)
rank <- rcorr.cens(index, as.numeric(wine$rating))
out$somers <- list(d = rank[["Dxy"]], se = rank[["S.D."]], concordance = rank[["C Index"]])

# Models with no covariates.
loglik <- function(fit) as.numeric(logLik(fit))
out$null <- list(
  flexible = loglik(clm(rating ~ 1, data = wine)),
  equidistant = loglik(clm(rating ~ 1, data = wine, threshold = "equidistant", control = tight)),
  offset = loglik(clm(rating ~ offset(response / 20), data = wine, control = tight)),
  mixed = loglik(clmm(rating ~ 1 + (1 | judge), data = wine, nAGQ = 15))
)

# Adding terms.
table <- add1(clm(Sat ~ Infl + Cont, data = housing, weights = Freq, control = tight),
              ~ . + Type + Infl:Cont, test = "Chisq")[-1, ]
out$add1 <- list(term = rownames(table), statistic = table$LRT, df = table$Df, aic = table$AIC)

# Power.
p <- c(0.1, 0.2, 0.4, 0.2, 0.1)
out$power <- lapply(list(c(1.5, 100, 100), c(0.5, 30, 60), c(3, 20, 10)), function(x) {
  list(odds_ratio = x[1], n = x[2] + x[3], allocation = x[3] / x[2],
       power = popower(p, x[1], n1 = x[2], n2 = x[3], alpha = 0.02)$power)
})
out$size <- posamsize(p, 1.5, fraction = 1 / 3, power = 0.9)$n
control <- c(0.5, 0.3, 0.15, 0.05)
out$control <- popower((control + pomodm(p = control, odds.ratio = 2)) / 2, 2, 150)$power

jsonlite::write_json(out, "tests/reference/checks/reference.json", auto_unbox = TRUE, digits = 12,
                     pretty = TRUE)
