"""The spiked covariance model of sparse PCA."""
