# Writes answers.json. Run from this folder: Rscript make.R
# geepack's ordgee is right for binary answers only.
suppressMessages({library(geepack); library(VGAM); library(jsonlite)})
data(ohio)

geepack <- sapply(c("exchangeable", "unstructured"), simplify = FALSE, function(structure) {
  fit <- ordgee(ordered(resp) ~ age + smoke, id = id, data = ohio, corstr = structure,
                control = geese.control(epsilon = 1e-10, maxit = 100))
  list(beta = unname(fit$beta), se = sqrt(diag(fit$vbeta)), alpha = unname(fit$alpha))
})

# The first two ages, with one effect of smoking: the likelihood that GEE2 maximises for two items.
wide <- data.frame(a = ohio$resp[ohio$age == -2], b = ohio$resp[ohio$age == -1],
                   smoke = ohio$smoke[ohio$age == -2], age = 1)
constraints <- list("(Intercept)" = cbind(c(1, 1, 0), c(0, 0, 1)),
                    age = cbind(c(-2, -1, 0)), smoke = cbind(c(1, 1, 0)))
fit <- vglm(cbind(a, b) ~ age + smoke, binom2.or(zero = NULL), wide, constraints = constraints,
            epsilon = 1e-13, maxit = 100)
order <- c(1, 3, 4, 2)
dale <- list(estimates = unname(coef(fit))[order], se = unname(sqrt(diag(vcov(fit))))[order])

write_json(list(geepack = geepack, binom2.or = dale), "answers.json", digits = 10, pretty = TRUE)
