# nlme's REML fit of a matrix whose columns are y, cluster, time and then the variables.
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:3])
values <- matrix(readBin(arguments[1], "double", prod(shape)), shape[1])
d <- data.frame(y = values[, 1], g = factor(values[, 2]), t = values[, 3], x = I(values[, -(1:3)]))
fit <- switch(arguments[4],
  clusters = nlme::lme(y ~ x, d, random = ~ 1 | g),
  time = nlme::gls(y ~ x, d, correlation = nlme::corAR1(0.5, form = ~t)),
  both = nlme::lme(y ~ x, d, random = ~ 1 | g, correlation = nlme::corAR1(0.5, form = ~ t | g))
)
table <- summary(fit)$tTable[-1, ]
rho <- if (arguments[4] == "clusters") 0 else coef(fit$modelStruct$corStruct, unconstrained = FALSE)
level <- if (arguments[4] == "time") 0 else as.numeric(nlme::getVarCov(fit))
cat(sprintf(
  '{"coef": [%s], "se": [%s], "variance": %.10g, "autocorrelation": %.10g, "cluster_variance": %.10g}\n',
  toString(table[, 1]), toString(table[, 2]), fit$sigma^2, rho, level
))
