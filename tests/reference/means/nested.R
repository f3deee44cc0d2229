# emmeans' answers for nested factors. Run in this folder: Rscript nested.R
# It also writes nested.csv, which is simulated.
suppressMessages({library(ordinal); library(emmeans)})
set.seed(25)
n <- 600
classes <- data.frame(a = rep(c("a1", "a2", "a3"), c(2, 3, 4)), b = paste0("b", 1:9),
                      k = paste0("k", c(1:2, 1:3, 1:4)), effect = rnorm(9, sd = 0.6))
d <- classes[sample(9, n, TRUE, c(3, 1, 2, 1, 3, 1, 2, 1, 2)), ]
d$s <- paste0(d$b, sample(c("u", "v"), n, TRUE))
d$s[d$b == "b4"] <- "b4u"
d$c <- sample(c("c1", "c2"), n, TRUE, 2:1)
d$x <- round(rnorm(n), 2)
d$y <- findInterval(d$effect + 0.5 * d$x + 0.5 * (d$c == "c2") + rlogis(n), c(-1, 0.2, 1.4)) + 1
d$effect <- NULL
write.csv(d, "nested.csv", row.names = FALSE, quote = FALSE)
d <- transform(d, y = ordered(y), a = factor(a), b = factor(b), k = factor(k), s = factor(s), c = factor(c))

table <- function(grid) {
  s <- as.data.frame(summary(grid, infer = TRUE))
  list(estimate = s[[match("SE", names(s)) - 1]], se = s$SE, pvalue = s$p.value)
}
means <- function(fit, ...) suppressMessages(emmeans(fit, ...))
answers_of <- function(formula, inner) {
  fit <- clm(formula, data = d, control = list(gradTol = 1e-10))
  within <- means(fit, inner, by = "a")
  joint <- as.data.frame(joint_tests(fit))
  list(outer = table(means(fit, ~ a)), outer_pairs = table(pairs(means(fit, ~ a))),
       other = table(means(fit, ~ c)), within = table(within), within_pairs = table(pairs(within)),
       mean = table(means(fit, ~ a, mode = "mean.class")),
       joint = list(term = joint[[1]], df = joint$df1, pvalue = joint$p.value))
}
answers <- list(
  "a/b" = answers_of(y ~ a / b + c + x, "b"),
  "a + b" = answers_of(y ~ a + b + c + x, "b"),
  "a + a:k" = answers_of(y ~ a + a:k + c + x, "k"),
  "a + b + s" = answers_of(y ~ a + b + s + c + x, "b")
)
# Without c, since in a nested model emmeans takes a crossed factor's proportions within each mean.
alone <- clm(y ~ a / b + x, data = d, control = list(gradTol = 1e-10))
answers$proportional <- table(means(alone, ~ a, weights = "proportional"))
jsonlite::write_json(answers, "nested.json", digits = 9, na = "null")
