# The estimates and standard errors of coxph (columns: time, event, X) or polr (category, unused, X).
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:3])
values <- matrix(readBin(arguments[1], "double", prod(shape)), shape[1])
x <- values[, -(1:2)]
if (arguments[4] == "cox") {
  fit <- survival::coxph(survival::Surv(values[, 1], values[, 2]) ~ x, ties = "efron")
  estimates <- coef(fit)
} else {
  fit <- MASS::polr(factor(values[, 1]) ~ x, Hess = TRUE)
  estimates <- c(coef(fit), fit$zeta)
}
cat(sprintf('{"estimates": [%s], "errors": [%s]}\n', toString(estimates), toString(sqrt(diag(vcov(fit))))))
