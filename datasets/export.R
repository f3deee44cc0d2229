# Writes each data set as R holds it. From the repository's root: Rscript datasets/export.R
# On Debian the packages are r-cran-{psych,geepack,gnm,ordinal,mass,aer}.
sources <- list(
  bfi = c("psych", "bfi"),
  respdis = c("geepack", "respdis"),
  koch = c("geepack", "koch"),
  ohio = c("geepack", "ohio"),
  backpain = c("gnm", "backPain"),
  wine = c("ordinal", "wine"),
  housing = c("MASS", "housing"),
  travel_mode = c("AER", "TravelMode")
)
for (file in names(sources)) {
  package <- sources[[file]][1]
  name <- sources[[file]][2]
  found <- new.env()
  data(list = name, package = package, envir = found)
  write.csv(found[[name]], file.path("datasets", paste0(file, ".csv")),
            row.names = FALSE, quote = FALSE, na = "")
  about <- packageDescription(package)
  cat(file, nrow(found[[name]]), "rows;", package, about$Version, about$License, "\n")
}
