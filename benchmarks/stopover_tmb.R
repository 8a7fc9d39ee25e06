# Times one value and gradient of stopover_tmb.cpp. For each line of input, prints the seconds, value and gradient.
# Usage: Rscript stopover_tmb.R FOLDER, where FOLDER holds the model's data and takes its build.
library(TMB)
folder <- commandArgs(trailingOnly = TRUE)[1]
invisible(file.copy("stopover_tmb.cpp", folder))
setwd(folder)
compile("stopover_tmb.cpp", "-O2")
dyn.load(dynlib("stopover_tmb"))
table_of <- function(name) as.matrix(read.table(paste0(name, ".txt")))
beta <- c(table_of("beta"))
data <- list(within = table_of("within"), animals = table_of("animals"), freq = c(table_of("freq")))
model <- MakeADFun(data, list(beta = beta), DLL = "stopover_tmb", silent = TRUE)
requests <- file("stdin", "r")
while (length(readLines(requests, n = 1))) {
  seconds <- replicate(5, {
    moved <- beta + runif(length(beta), 0, 1e-6)
    start <- Sys.time()
    model$fn(moved)
    model$gr(moved)
    as.numeric(Sys.time() - start, units = "secs")
  })
  cat("\nresult", format(c(median(seconds), model$fn(beta), model$gr(beta)), digits = 15), "\n")
  flush(stdout())
}
