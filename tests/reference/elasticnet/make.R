# glmnet's paths on simulated data, which are stored with them. From the repository's root:
#   Rscript tests/reference/elasticnet/make.R
suppressMessages({library(glmnet); library(jsonlite)})
set.seed(1)
simulate <- function(n, p) {
  x <- round((matrix(rnorm(n * p), n) + rnorm(n) / 2) %*% diag(rep_len(c(1, 10, 3), p)), 1)
  latent <- x[, 1] - x[, 2] / 10 + rlogis(n)
  list(x = x, y = as.integer(latent > 0), y3 = findInterval(latent, c(-1, 1)),
       w = sample(3, n, TRUE), fold = rep_len(1:4, n))
}
tight <- function(f, ...) f(..., thresh = 1e-22, maxit = 1e8)
out <- list(long = simulate(100, 6), wide = simulate(30, 45))
for (name in names(out)) {
  d <- out[[name]]
  for (alpha in c(1, 0.4, 0)) {
    fit <- tight(glmnet, d$x, d$y, "binomial", weights = d$w, alpha = alpha, nlambda = 6)
    fit <- tight(glmnet, d$x, d$y, "binomial", weights = d$w, alpha = alpha, lambda = fit$lambda)
    out[[name]][[paste(alpha)]] <- list(penalties = fit$lambda, params = t(as.matrix(coef(fit))))
  }
}
d <- out$long
fit <- tight(glmnet, d$x, d$y3, "multinomial", alpha = 0.7, lambda = 0.03)
out$multinomial <- predict(fit, d$x, type = "response")[1:10, , 1]
spread <- sqrt(diag(cov.wt(d$x, d$w, method = "ML")$cov))  # of all rows, and not of each fold
cv <- tight(cv.glmnet, scale(d$x, scale = spread), d$y, family = "binomial", weights = d$w,
            foldid = d$fold, standardize = FALSE,            lambda = 0.2 * 0.7^(0:11))
out$cv <- cv[c("lambda", "cvm", "cvsd", "lambda.min", "lambda.1se")]
write_json(out, "tests/reference/elasticnet/answers.json", digits = I(11), auto_unbox = TRUE)
