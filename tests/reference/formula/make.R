# R's answers for tests/formula/test_habits.py. Run it in this folder: Rscript make.R
library(splines)
library(ordinal)
set.seed(1)
d <- data.frame(x = round(rexp(80) * 10, 2), t = sample(1:6, 80, TRUE), m = runif(80) < 0.5)
d$y <- findInterval(d$x / 10 + d$m + rlogis(80), c(0.5, 2)) + 1
new <- c(-5, 3, 17, 90)
bases <- list(
  "poly(x, 3)" = poly(d$x, 3),
  "poly(x, 2, raw=TRUE)" = poly(d$x, 2, raw = TRUE),
  "ns(x, 1)" = ns(d$x, 1),
  "ns(x, df=4)" = ns(d$x, df = 4),
  "ns(x, knots=c(4, 12))" = ns(d$x, knots = c(4, 12))
)
at_new <- function(name) {
  if (grepl("raw", name)) cbind(new, new^2) else unclass(predict(bases[[name]], new))[, , drop = FALSE]
}
sides <- c(
  "poly(x, 2) + m", "ns(x, df=3)", "x + offset(log(t))", "m + offset(x/10 - t/5)",
  "I(t == 3 & m)", "I(t < 2 | t > 4 & !m)", "I(!t == 3)", "I(2^t)", "I(-x^2/100 + t)",
  "I(m & x + 1 > 5)", "factor(t * m)", "factor(t, c(3, 1, 2, 4, 5, 6))"
)
fit <- function(side) {
  model <- clm(as.formula(paste("ordered(y) ~", side)), data = d)
  list(llf = as.numeric(logLik(model)), params = unname(coef(model)))
}
answers <- list(
  data = as.list(d), new = new,
  bases = sapply(names(bases), at_new, simplify = FALSE), fits = sapply(sides, fit, simplify = FALSE)
)
jsonlite::write_json(answers, "answers.json", auto_unbox = TRUE, digits = 12)
