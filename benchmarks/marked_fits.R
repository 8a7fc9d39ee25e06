# Times CJS fits, with standard errors, in the R package marked. Prints the seconds, then each log-likelihood.
# Usage: Rscript marked_fits.R FILE MODEL "SURVIVAL;CAPTURE" ...
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)
animals <- read.csv(arguments[1], colClasses = c(ch = "character"))
if ("sex" %in% names(animals)) animals$sex <- factor(animals$sex)
multistate <- arguments[2] == "multistate"

fit_all <- function(...) {
  processed <- if (multistate) {
    process.data(animals, model = "hmmMSCJS", strata.labels = c("1", "2", "3"))
  } else {
    process.data(animals, model = "CJS")
  }
  design <- make.design.data(processed)
  sapply(strsplit(arguments[-(1:2)], ";"), function(texts) {
    given <- lapply(texts, function(text) list(formula = as.formula(text)))
    parameters <- if (multistate) {
      list(S = given[[1]], p = given[[2]], Psi = list(formula = ~ -1 + stratum:tostratum))
    } else {
      list(Phi = given[[1]], p = given[[2]])
    }
    -crm(processed, design, model.parameters = parameters, ...)$results$neg2lnl / 2
  })
}

seconds <- system.time(capture.output(found <- suppressMessages(fit_all(hessian = TRUE))))[["elapsed"]]

# marked's default search can stop short. Given FILE.start (two survival coefficients, then capture's), it goes on from
# there, untimed, so that the two optima can be compared.
if (file.exists(paste0(arguments[1], ".start"))) {
  start <- scan(paste0(arguments[1], ".start"), quiet = TRUE)
  invisible(capture.output(best <- suppressMessages(fit_all(initial = list(Phi = start[1:2], p = start[-(1:2)])))))
  found <- c(best, found)
}
cat("\n", format(c(seconds, found), digits = 12), "\n")
