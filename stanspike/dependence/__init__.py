"""Rows whose noise is dependent: covariances that can whiten, and how their parameters are learned."""
