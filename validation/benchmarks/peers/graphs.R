# Arguments: matrix file, rows, columns. Edges are positions in the p x p matrix, counted from 0.
suppressMessages({library(huge); library(BDgraph)})
given <- commandArgs(trailingOnly = TRUE)
shape <- as.numeric(given[2:3])
Z <- scale(matrix(readBin(given[1], "double", prod(shape)), shape[1]))
set.seed(1)
measured <- function(find) {
  seconds <- system.time(capture.output(adjacency <- as.matrix(find())))[["elapsed"]]
  sprintf('{"seconds":%f,"edges":[%s]}', seconds, paste(which(adjacency + t(adjacency) != 0) - 1L, collapse = ","))
}
by_huge <- measured(function() huge.select(huge(Z, verbose = FALSE), verbose = FALSE)$refit)
by_mpl <- measured(function() BDgraph::select(bdgraph.mpl(Z, cores = 1), cut = 0.5))
cat(sprintf('\n{"huge":%s,"bdgraph.mpl":%s}\n', by_huge, by_mpl))
