# Arguments: matrix file (the response first), rows, columns, prior model size, iterations and seed.
suppressMessages(library(BMS))
given <- commandArgs(trailingOnly = TRUE)
values <- as.numeric(given[2:6])
table <- as.data.frame(matrix(readBin(given[1], "double", values[1] * values[2]), values[1]))
set.seed(values[5])
seconds <- system.time(fit <- bms(
  table, burn = values[4] / 10, iter = values[4], nmodel = 0, mcmc = "bd", g = "UIP", mprior = "fixed",
  mprior.size = values[3], start.value = 0, user.int = FALSE
))[["elapsed"]]
cat(sprintf('\n{"seconds":%f,"pip":[%s]}\n', seconds, paste(coef(fit, order.by.pip = FALSE)[, "PIP"], collapse = ",")))
