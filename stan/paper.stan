// The quasi-posterior of Atchadé and Bhattacharyya (2019, equation 1) for linear regression, as written, with delta
// summed out. The narrow spike makes it slow to sample; gaussian.stan has the same law for (delta, delta .* theta).
functions {
  vector log_joint(vector theta, data matrix delta, data vector log_omega, data matrix xtx, data vector xty,
                   data real noise_variance, data real rho0, data real rho1) {
    matrix[rows(delta), cols(delta)] sparsified = diag_post_multiply(delta, theta);
    vector[rows(delta)] log_likelihood
      = (sparsified * xty - 0.5 * rows_dot_product(sparsified * xtx, sparsified)) / noise_variance;
    vector[rows(theta)] slab = 0.5 * (log(rho1) - rho1 * square(theta));
    vector[rows(theta)] spike = 0.5 * (log(rho0) - rho0 * square(theta));
    return log_likelihood + log_omega + delta * slab + (1 - delta) * spike;
  }
}
data {
  int<lower=1> p;
  int<lower=1> M;               // models that the prior allows
  matrix[M, p] delta;           // one in each row
  vector[M] log_omega;
  matrix[p, p] xtx;
  vector[p] xty;
  real<lower=0> noise_variance;
  real<lower=0> rho0;           // precision of the spike
  real<lower=0> rho1;           // precision of the slab
}
parameters {
  vector[p] theta;
}
model {
  target += log_sum_exp(log_joint(theta, delta, log_omega, xtx, xty, noise_variance, rho0, rho1));
}
generated quantities {
  vector[p] inclusion;
  vector[p] included;
  vector[p] coefficient;
  {
    vector[M] probability = softmax(log_joint(theta, delta, log_omega, xtx, xty, noise_variance, rho0, rho1));
    inclusion = delta' * probability;
    int drawn = categorical_rng(probability);
    for (j in 1:p) {
      included[j] = delta[drawn, j];
    }
    coefficient = included .* theta;
  }
}
