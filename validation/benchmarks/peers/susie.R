# Arguments: matrix file, rows, columns, and how many of the leading columns are responses. Variables count from 0.
suppressMessages(library(susieR))
given <- commandArgs(trailingOnly = TRUE)
shape <- as.numeric(given[2:4])
source <- file(given[1], "rb")
Y <- matrix(readBin(source, "double", shape[1] * shape[3]), shape[1])
X <- readBin(source, "double", shape[1] * (shape[2] - shape[3]))
dim(X) <- c(shape[1], shape[2] - shape[3])
close(source)
listed <- function(items) paste0("[", paste(items, collapse = ","), "]")
seconds <- c()
sets <- c()
for (k in seq_len(shape[3])) {
  seconds[k] <- system.time(fit <- suppressMessages(susie(X, Y[, k], L = 10)))[["elapsed"]]
  sets[k] <- listed(vapply(fit$sets$cs, function(set) listed(set - 1L), ""))
}
cat(sprintf('\n{"seconds":%s,"sets":%s,"pip":%s}\n', listed(seconds), listed(sets), listed(round(fit$pip, 5))))
