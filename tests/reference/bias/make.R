# brglm2's mean bias-reduced fits. From the repository's root:
#   Rscript tests/reference/bias/make.R
suppressMessages({library(brglm2); library(jsonlite)})
wine <- ordinal::wine  # no cold wine is rated 5, and no warm one 1
brief <- function(fit) list(params = as.vector(t(coef(fit))), bse = unname(sqrt(diag(vcov(fit)))))
with_control <- function(f, ...) brief(f(..., type = "AS_mean", epsilon = 1e-11, maxit = 2000))
out <- list()
wine$nominal <- factor(wine$rating, ordered = FALSE)
out$multinomial <- with_control(brmultinom, nominal ~ temp + contact, data = wine, ref = 5)
out$adjacent <- with_control(bracl, rating ~ temp + contact, data = wine, parallel = TRUE)
out$adjacent_complete <- with_control(bracl, rating ~ temp + contact, data = wine)
housing <- MASS::housing
out$housing <- brief(brmultinom(Sat ~ Infl + Type + Cont, data = housing, weights = Freq,
                                type = "AS_mean", epsilon = 1e-11))
for (link in c("logit", "probit", "cloglog", "cauchit")) {
  out[[link]] <- with_control(glm, rating != "5" ~ temp + contact, data = wine,
                              family = binomial(link), method = "brglmFit")
}
write_json(out, "tests/reference/bias/answers.json", digits = 10)
