# R's answers for survey designs. Run in this folder: Rscript make.R
# The csv files hold the columns of the survey package's api and nhanes data that the tests use.
suppressMessages({library(survey); library(jsonlite); library(VGAM)})
data(api); data(nhanes); set.seed(1)
options(warn = -1, survey.replicates.mse = TRUE)
keep <- function(d, name) {
  write.csv(d, gzfile(paste0(name, ".csv.gz")), row.names = FALSE, na = "")
  read.csv(paste0(name, ".csv.gz"))
}
schools <- function(d, name, design) {
  d$band <- cut(d$api00, c(0, 575, 675, 750, 1000), labels = FALSE)
  d <- keep(d[c("band", "ell", "mobility", "stype", "avg.ed", "pw", design)], name)
  d$band <- factor(d$band); d
}
strat <- schools(apistrat, "apistrat", c("fpc", "dnum"))
clus1 <- schools(apiclus1, "apiclus1", c("fpc", "dnum"))
clus2 <- schools(apiclus2, "apiclus2", c("fpc1", "fpc2", "dnum", "snum"))
nhanes$age <- as.integer(nhanes$agecat); nhanes$agecat <- NULL
nh <- keep(nhanes, "nhanes"); nh$age <- factor(nh$age)

answers <- list()
tight <- list(reltol = 1e-16, maxit = 10000)
record <- function(name, coef, var, df) {
  answers[[name]] <<- list(coef = unname(coef), se = unname(sqrt(diag(as.matrix(var)))), df = df)
}
# Cutpoints come first. svyolr's Hessian is numerical, so its steps are made small.
olr <- function(name, formula, design, ...) {
  control <- tight
  if (!inherits(design, "svyrep.design")) {
    control$ndeps <- rep(1e-5, length(coef(svyolr(formula, design))))
  }
  fit <- suppressWarnings(svyolr(formula, design, control = control, ...))
  k <- length(fit$coefficients); order <- c(k + seq_along(fit$zeta), seq_len(k))
  used <- design[complete.cases(model.frame(design)[all.vars(formula)]), ]
  record(name, c(fit$zeta, fit$coefficients), fit$var[order, order], degf(used))
  invisible(fit)
}
api <- band ~ I(ell / 10) + I(mobility / 10)
people <- age ~ factor(race) + RIAGENDR + HI_CHOL

dstrat <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = strat)
dclus1 <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = clus1)
dclus2 <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = clus2)
dnh <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nh)
olr("strat", api, dstrat)
olr("strat_probit", api, dstrat, method = "probit")
olr("strat_domain", api, subset(dstrat, mobility > 12))
olr("clus1", api, dclus1)
olr("clus1_domain", api, subset(dclus1, stype != "E"))
olr("clus1_missing", band ~ I(ell / 10) + avg.ed, dclus1)
olr("clus2", api, dclus2)
olr("clus2_domain", api, subset(dclus2, stype == "E"))
olr("nhanes", people, dnh)
fit <- svyolr(people, dnh, control = c(tight, list(ndeps = rep(1e-5, 8))))
test <- regTermTest(fit, ~factor(race), df = degf(dnh))
answers$race_test <- list(F = drop(test$Ftest), df = test$df, ddf = test$ddf)
olr("nhanes_domain", age ~ RIAGENDR + HI_CHOL, subset(dnh, race == 3))

alone <- nh[!(nh$SDMVSTRA %in% c(75, 80) & nh$SDMVPSU == 2), ]
for (rule in c("adjust", "average", "certainty")) {
  options(survey.lonely.psu = rule)
  olr(paste0("lonely_", rule), people,
      svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = alone))
}
options(survey.lonely.psu = "fail")

# Replicate weights. The factors are kept for each cluster, and the tests multiply them out.
factors <- list()
replicated <- function(name, formula, design, cluster, domain = NULL) {
  f <- as.matrix(weights(design, "analysis")) / weights(design, "sampling")
  factors[[name]] <<- list(cluster = unique(cluster), factors = unname(f[!duplicated(cluster), ]),
                           scale = design$scale * design$rscales)
  olr(paste0(name, "_loose"), formula, design)
  # svyolr does not hand control= on to its replicates, which stop early unless optim is told.
  suppressMessages(trace("optim", quote(control <- list(reltol = 1e-16, maxit = 10000)),
                         where = asNamespace("MASS"), print = FALSE))
  olr(name, formula, design)
  if (!is.null(domain)) olr(paste0(name, "_domain"), age ~ RIAGENDR + HI_CHOL, design[domain, ])
  suppressMessages(untrace("optim", where = asNamespace("MASS")))
}
plain <- svydesign(~dnum, weights = ~pw, data = clus1)
replicated("jk1", api, as.svrepdesign(plain, type = "JK1"), clus1$dnum)
replicated("bootstrap", api, as.svrepdesign(plain, "subbootstrap", replicates = 50, mse = FALSE),
           clus1$dnum)
psu <- nh$SDMVSTRA * 10 + nh$SDMVPSU
# polr finds no starting values under weights this large, and their unit does not matter.
nh$WTMEC2YR <- nh$WTMEC2YR / mean(nh$WTMEC2YR)
dnh <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nh)
replicated("jkn", people, as.svrepdesign(dnh, type = "JKn"), psu, nh$race == 3)
paired <- svydesign(~I(pmin(SDMVPSU, 2)), strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
                    data = nh)
replicated("brr", people, as.svrepdesign(paired, type = "BRR"), psu)
replicated("fay", people, as.svrepdesign(paired, type = "Fay", fay.rho = 0.3), psu, nh$race == 3)
h <- 2 * hadamard(19) - 1
own <- match(clus1$dnum, unique(clus1$dnum))
sdr <- 1 + (h[own + 1, ] - h[own %% 15 + 2, ]) / 2^1.5
replicated("sdr", api, svrepdesign(data = clus1, weights = ~pw, repweights = sdr * clus1$pw,
                                   type = "successive-difference", mse = TRUE), clus1$dnum)
stratum <- match(nh$SDMVSTRA, unique(nh$SDMVSTRA))
jk2 <- 1 + outer(stratum, 1:15, "==") * ifelse(nh$SDMVPSU == 1, 1, -1)
replicated("jk2", people, suppressWarnings(
  svrepdesign(data = nh, weights = ~WTMEC2YR, repweights = jk2 * nh$WTMEC2YR, type = "JK2")), psu)

# Other families: two levels by svyglm, and others fitted again with each replicate's weights.
binary <- function(name, formula, design) {
  fit <- svyglm(formula, design, family = quasibinomial(), control = glm.control(1e-14, 100))
  record(name, coef(fit), vcov(fit), degf(fit$survey.design))
}
binary("binary", HI_CHOL ~ factor(race) + RIAGENDR, subset(dnh, age != 1))
binary("node", I(age == 2) ~ RIAGENDR + HI_CHOL, subset(dnh, age %in% 2:3))
jk <- as.svrepdesign(plain, type = "JK1")
again <- function(name, estimate) {
  found <- withReplicates(jk, function(w, d) estimate(cbind(d, w = w / 30)[w > 0, ]))
  record(name, coef(found), vcov(found), degf(jk))
}
exact <- vglm.control(epsilon = 1e-12, maxit = 200)
again("adjacent", function(d) coef(vglm(ordered(band) ~ I(ell / 10) + I(mobility / 10),
  acat(reverse = TRUE, parallel = TRUE), d, weights = w, control = exact)))
again("multinomial", function(d) coef(vglm(band ~ I(ell / 10), multinomial, d, weights = w,
  control = exact)))
again("stereotype", function(d) {
  x <- cbind(d$ell, d$mobility) / 10
  loss <- function(p) {
    eta <- cbind(outer(drop(x %*% p[4:5]), c(1, p[6:7])) + rep(p[1:3], each = nrow(d)), 0)
    -sum(d$w * (eta[cbind(seq_len(nrow(d)), as.integer(d$band))] - log(rowSums(exp(eta)))))
  }
  optim(c(0, 0, 0, 1, 0, 0.7, 0.4), loss, method = "BFGS",
        control = c(tight, list(ndeps = rep(1e-5, 7))))$par
})
write_json(list(answers = answers, replicates = factors), "answers.json", digits = 12,
           auto_unbox = TRUE)
