# Arguments: matrix file, rows, columns and n. The matrix is a run of blocks [z, R]. Variables count from 0.
suppressMessages(library(susieR))
given <- commandArgs(trailingOnly = TRUE)
shape <- as.numeric(given[2:4])
source <- file(given[1], "rb")
listed <- function(items) paste0("[", paste(items, collapse = ","), "]")
seconds <- c()
sets <- c()
for (k in seq_len(shape[2] / (shape[1] + 1))) {
  z <- readBin(source, "double", shape[1])
  R <- matrix(readBin(source, "double", shape[1]^2), shape[1])
  run <- function() suppressWarnings(suppressMessages(susie_rss(z, R, n = shape[3], L = 10)))
  seconds[k] <- system.time(fit <- tryCatch(run(), error = function(e) NULL))[["elapsed"]]
  sets[k] <- listed(vapply(fit$sets$cs, function(set) listed(set - 1L), ""))
}
cat(sprintf('\n{"seconds":%s,"sets":%s}\n', listed(seconds), listed(sets)))
