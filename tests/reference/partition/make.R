# R's answers for the partitioned models. From the repository's root:
#   Rscript tests/reference/partition/make.R
suppressMessages({library(ordinal); library(survival); library(nnet); library(jsonlite)})
out <- list()
tight <- clm.control(gradTol = 1e-10, maxIter = 200)
brief <- function(fit) list(llf = as.numeric(logLik(fit)), params = unname(coef(fit)),
                            bse = unname(sqrt(diag(vcov(fit)))))

# The paper's back pain tree, node by node. clm's slopes have the opposite sign to ours.
pain <- gnm::backPain
k <- as.integer(pain$pain)
pain$root <- ordered(c(1, 2, 2, 2, 3, 3)[k])
pain$middle <- ordered(c(NA, 1, 1, 2, NA, NA)[k])
out$root_probit <- brief(clm(root ~ x1 + x2 + x3, data = pain, link = "probit", control = tight))
out$middle_logit <- brief(clm(middle ~ x2, data = pain, control = tight))

# {1, 2, 3} and {4, 5, 6} with shared slopes: one clm with thresholds for each half.
pain$half <- factor(k > 3)
pain$inner <- ordered((k - 1) %% 3)
out$shared <- brief(clm(inner ~ x1 + x2, nominal = ~half, data = pain, control = tight))

# Anderson's multinomial hypotheses, by Lemma 1: a multinomial logit on the groups.
grouped <- function(group) {
  g <- factor(group[k])
  fit <- multinom(g ~ x1 + x2 + x3, data = pain, trace = FALSE, reltol = 1e-14, maxit = 2000)
  as.numeric(logLik(fit)) + sum(log(table(k)[k] / table(g)[g]))
}
out$anderson_single_cuts <- sapply(1:5, function(r) grouped(1:6 > r))

# Travel mode: conditional logit, and the two steps of the nested model as two more of them.
data("TravelMode", package = "AER")
d <- transform(TravelMode, y = choice == "yes", air = +(mode == "air"), train = +(mode == "train"),
               bus = +(mode == "bus"), nest = ifelse(mode == "air", "fly", "ground"))
out$conditional <- brief(clogit(y ~ air + train + bus + gcost + wait + strata(individual), d))
out$chooser <- brief(clogit(y ~ air + train + bus + gcost + wait + I(air * income) +
                              I(train * income) + I(bus * income) + strata(individual), d))
fewer <- d[d$y | seq_len(nrow(d)) %% 7 != 0, ]
out$fewer <- brief(clogit(y ~ air + train + bus + gcost + wait + strata(individual), fewer))
first <- clogit(y ~ train + bus + gcost + wait + strata(individual), d[d$air == 0, ])
d$e <- exp(as.matrix(d[c("train", "bus", "gcost", "wait")]) %*% coef(first))[, 1]
top <- aggregate(cbind(e, y) ~ individual + nest, d, sum)
top <- transform(top, fly = +(nest == "fly"), iv = log(e))
out$first_step <- brief(first)
out$second_step <- brief(clogit(y ~ fly + I(fly * iv) + I((1 - fly) * iv) + strata(individual), top))

write_json(out, "tests/reference/partition/answers.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
