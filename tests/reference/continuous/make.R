# Writes simulated.csv and orm.json. Run it in this folder: Rscript make.R
suppressMessages(library(rms))
set.seed(3)
n <- 150
d <- data.frame(x = round(rnorm(n), 3), g = sample(c("a", "b", "c"), n, TRUE), id = rep(1:30, 5))
d$o <- round(runif(n), 2)
d$y <- round(exp(0.4 * (d$x + (d$g == "c") + rnorm(30)[d$id] + rlogis(n))), 6)
d$tied <- pmax(round(d$y - 0.7, 1), 0)
write.csv(d, "simulated.csv", row.names = FALSE)
x <- rbind(c(-1, 0, 0), c(0.5, 0, 1))
colnames(x) <- c("x", "g=b", "g=c")

# rms models P(Y >= y), so its two Gumbel links are ours the other way round.
families <- c(logit = "logistic", probit = "probit", cloglog = "loglog", loglog = "cloglog",
              cauchit = "cauchit")
answers <- list(rms = format(packageVersion("rms")))
for (response in c("y", "tied")) for (link in names(families)) {
  fit <- eval(bquote(orm(.(as.name(response)) ~ x + g, d, family = .(families[[link]]),
                         x = TRUE, y = TRUE, eps = 1e-12, maxit = 200)))
  cuts <- seq_len(num.intercepts(fit))
  se <- sqrt(diag(vcov(fit, intercepts = "all")))
  found <- list(slopes = coef(fit)[-cuts], se = se[-cuts], llf = as.numeric(logLik(fit)))
  if (link %in% c("logit", "cloglog")) {
    mean <- Mean(fit)(X = x, conf.int = 0.95)
    value <- sort(unique(d[[response]]))[12]
    above <- ExProb(fit)(X = x, y = value, conf.int = 0.95)
    found <- c(found, list(
      cuts = -coef(fit)[cuts], cuts_se = se[cuts], mean = as.numeric(mean),
      mean_se = (attr(mean, "limits")$upper - as.numeric(mean)) / qnorm(0.975), value = value,
      above = as.numeric(above), above_lower = as.numeric(attr(above, "limits")$lower),
      above_upper = as.numeric(attr(above, "limits")$upper)))
  }
  answers[[paste(response, link)]] <- lapply(found, unname)
}
jsonlite::write_json(answers, "orm.json", auto_unbox = TRUE, digits = I(10))
