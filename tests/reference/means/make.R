# emmeans' answers for tests/means. Run in this folder: Rscript make.R
# It also writes simulated.csv.
suppressMessages({library(ordinal); library(emmeans)})
set.seed(19)
n <- 480
d <- data.frame(id = rep(1:60, each = 8), a = sample(paste0("a", 1:4), n, TRUE, 4:1),
                b = sample(c("b1", "b2"), n, TRUE, c(2, 1)), c = sample(paste0("c", 1:3), n, TRUE, 1:3),
                x = round(rnorm(n, 3), 2), flag = rbinom(n, 1, 0.3), w = sample(1:3, n, TRUE),
                o = round(runif(n), 2))
latent <- with(d, 0.25 * as.integer(factor(a)) * (1 + (b == "b2")) + 0.4 * x + 0.5 * (c == "c2") +
  0.4 * flag + rnorm(60, sd = 0.8)[id] + rlogis(n) * ifelse(c == "c3", 1.3, 1))
d$y <- findInterval(latent, c(0.8, 2.2, 3.6)) + 1
write.csv(d, "simulated.csv", row.names = FALSE, quote = FALSE)
d <- transform(d, y = ordered(y), id = factor(id), a = factor(a), b = factor(b), c = factor(c))
tight <- list(gradTol = 1e-10)

table <- function(grid, ...) {
  s <- as.data.frame(summary(grid, infer = TRUE, ...))
  at <- match("SE", names(s))
  list(estimate = s[[at - 1]], se = s$SE, lower = s$asymp.LCL, upper = s$asymp.UCL,
       pvalue = s$p.value)
}
joint <- function(fit, ...) {
  s <- as.data.frame(joint_tests(fit, ...))
  s <- s[s[[1]] != "(confounded)", ]
  list(term = s[[1]], df = s$df1, pvalue = s$p.value)
}
means <- function(fit, ...) suppressMessages(emmeans(fit, ...))
common <- function(fit, compared = fit) {
  latent <- means(fit, ~ a | b)
  list(latent = table(latent), pairwise = table(pairs(means(compared, ~ a | b))),
       prob = table(means(fit, ~ y | a, mode = "prob")),
       cumprob = table(means(fit, ~ cut | a, mode = "cum.prob")),
       mean = table(means(fit, ~ a | b, mode = "mean.class")),
       mean_pairs = table(pairs(means(fit, ~ a, mode = "mean.class"))),
       at = table(means(fit, ~ a | x, at = list(x = c(2, 4.5)))))
}

plain <- clm(y ~ a * b + b * x + c + flag, data = d, control = tight)
# Rows are repeated, since emmeans takes a covariate's mean without the weights.
weighted <- clm(y ~ a * b + b * c + x, data = d[rep(1:n, d$w), ], link = "probit", control = tight)
scaled <- clm(y ~ a * b + x + c, scale = ~ c + x, data = d, control = tight)
nominal <- clm(y ~ a * b + x, nominal = ~ c, data = d, control = tight)
mixed <- clmm(y ~ a * b + x + c + (1 | id), data = d, nAGQ = 10)
gap <- clm(y ~ a * b + x, data = subset(d, a != "a2" | b != "b2"), control = tight)
# emmeans gives means in the unit of the scale at the grid's centre, but contrasts and tests in that
# at the scale's origin. With this coding the two are the same.
centred <- clm(y ~ a * b + x + c, scale = ~ c + x, data = transform(d, x = x - mean(x)),
               contrasts = list(c = "contr.sum"), control = tight)
by_b <- means(plain, ~ a | b)
own <- list(first = c(1, -1 / 3, -1 / 3, -1 / 3), halves = c(0.5, 0.5, -0.5, -0.5))
answers <- list(
  plain = c(common(plain), list(
    joint = joint(plain),
    proportional = table(means(plain, ~ a, weights = "proportional")),
    holm = table(pairs(by_b, adjust = "holm")), bonferroni = table(pairs(by_b, adjust = "bonferroni")),
    control = table(contrast(by_b, "trt.vs.ctrl", ref = 2, adjust = "mvt")),
    consecutive = table(contrast(by_b, "consec")), polynomial = table(contrast(by_b, "poly")),
    own = table(contrast(by_b, own)),
    interaction = table(contrast(means(plain, ~ b * a), interaction = c("pairwise", "poly"))),
    contrasts_jointly = test(pairs(by_b), joint = TRUE)$p.value)),
  weighted = c(common(weighted), list(
    joint = joint(weighted), proportional = table(means(weighted, ~ a, weights = "proportional")))),
  scaled = c(common(scaled, centred), list(joint = joint(centred), joint_scale = joint(scaled, mode = "scale"))),
  nominal = c(common(nominal), list(
    joint = joint(nominal), by_cut = table(means(nominal, ~ cut | c, mode = "linear.predictor")))),
  mixed = c(common(mixed), list(joint = joint(mixed))),
  gap = list(latent = table(means(gap, ~ a)), pairwise = table(pairs(means(gap, ~ a), adjust = "none")),
             joint = joint(gap))
)
jsonlite::write_json(answers, "answers.json", digits = 9, na = "null")
