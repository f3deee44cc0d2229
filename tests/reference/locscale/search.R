# The location-scale search by brute force: one ordinal::clm fit for every candidate.
# Run from this folder with `Rscript search.R`; it writes search.json, with its simulated data.
library(ordinal)

set.seed(6)
n <- 300
d <- data.frame(a = sample(1:5, n, TRUE), b = sample(0:1, n, TRUE), c = sample(1:4, n, TRUE),
                w = sample(1:3, n, TRUE))
latent <- 1.2 * (d$a > 2) - 0.9 * (d$a > 2 & d$c > 2) + exp(0.8 * d$b) * rlogis(n)
d$y <- findInterval(latent, c(-1, 0.3, 1.6)) + 1

refit <- function(columns, link) {
  frame <- data.frame(y = factor(d$y), w = d$w)
  frame$L <- columns$location
  frame$S <- columns$scale
  clm(if (is.null(frame$L)) y ~ 1 else y ~ L, scale = if (is.null(frame$S)) ~1 else ~S,
      data = frame, weights = w, link = link)$logLik
}

grow <- function(link, steps) {
  columns <- list()
  leaves <- list(location = rep(1, n), scale = rep(1, n))
  current <- refit(columns, link)
  path <- NULL
  for (step in seq_len(steps)) {
    best <- list(loglik = -Inf)
    for (component in names(leaves)) for (node in unique(leaves[[component]])) {
      inside <- leaves[[component]] == node
      for (variable in c("a", "b", "c")) for (cut in head(sort(unique(d[inside, variable])), -1)) {
        left <- inside & d[[variable]] <= cut
        wider <- columns
        wider[[component]] <- cbind(wider[[component]], as.numeric(left))
        loglik <- refit(wider, link)
        if (loglik > best$loglik) best <- mget(c("loglik", "component", "node", "variable", "cut",
                                                 "left", "inside", "wider"))
      }
    }
    path <- rbind(path, data.frame(component = best$component, node = best$node,
                                   variable = best$variable, threshold = best$cut,
                                   statistic = 2 * (best$loglik - current)))
    last <- max(leaves[[best$component]])
    leaves[[best$component]][best$inside] <- last + 2 - best$left[best$inside]
    columns <- best$wider
    current <- best$loglik
  }
  list(splits = path, llf = current)
}

links <- c("logit", "probit", "cloglog", "loglog")
fits <- sapply(links, grow, steps = 4, simplify = FALSE)
jsonlite::write_json(list(data = as.list(d), fits = fits), "search.json", digits = 10,
                     auto_unbox = TRUE)
