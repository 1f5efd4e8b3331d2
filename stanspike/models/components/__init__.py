"""The parts of ``sparse_pca``."""
