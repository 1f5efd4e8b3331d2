// Spike-and-slab logistic, Poisson or Student regression with delta summed out. As in gaussian.stan, a normal matched
// to the full model's posterior stands in for the spike.
functions {
  vector log_joint(vector theta, real intercept, real v, real scale, real df, int family, data matrix x,
                   data row_vector weights, data row_vector totals, data matrix offsets, data matrix delta,
                   data vector log_omega, data vector centre, data vector spread) {
    matrix[rows(x), rows(delta)] eta = x * diag_post_multiply(delta, theta)' + offsets + intercept;
    row_vector[rows(delta)] log_likelihood = totals * eta;
    vector[rows(theta)] slab = -0.5 * (log(v) + square(theta) / v);
    vector[rows(theta)] stand_in = -log(spread) - 0.5 * square((theta - centre) ./ spread);
    if (family == 1) {
      log_likelihood -= weights * log1p_exp(eta);
    } else if (family == 2) {
      log_likelihood -= weights * exp(eta);
    } else {  // the offsets have y taken off, so eta is minus the residual
      log_likelihood = sum(weights) * student_t_lpdf(0 | df, 0, scale)
                       - 0.5 * (df + 1) * (weights * log1p(square(eta) / (df * square(scale))));
    }
    return log_omega + log_likelihood' + delta * (slab - stand_in) + sum(stand_in);
  }
}
data {
  int<lower=1, upper=3> family;     // binomial, Poisson or Student
  int<lower=1> n;
  int<lower=1> p;
  int<lower=1> M;                   // models that the prior allows
  matrix[M, p] delta;               // one in each row
  vector[M] log_omega;
  matrix[n, p] x;
  vector[n] y;                      // the share of successes, counts or numbers
  row_vector[n] weights;            // times the trials
  vector[n] known_offset;
  int<lower=0, upper=1> has_intercept;
  int<lower=0, upper=1> learn_slab;
  real<lower=0> typical_slab;       // the value itself when it is not learned
  real<lower=0> slab_shape;
  real<lower=0> slab_scale;
  vector[p] centre;                 // of the matched density
  vector<lower=0>[p] spread;
  real intercept_centre;
  real<lower=0> intercept_spread;
  real<lower=0> typical_scale;      // of Student errors
}
transformed data {
  row_vector[n] totals = weights .* y';
  int is_student = family == 3;
  matrix[n, M] offsets = rep_matrix(known_offset - is_student * y, M);
}
parameters {
  vector[p] z;
  vector[has_intercept] z_intercept;  // flat
  vector[learn_slab] log_slab;
  vector[is_student] log_scale;       // flat
  vector[is_student] log_excess;
}
transformed parameters {
  vector[p] theta = centre + spread .* z;
  real intercept = intercept_centre + intercept_spread * sum(z_intercept);
  real slab_variance = typical_slab * exp(sum(log_slab));
  real scale = typical_scale * exp(sum(log_scale));
  real degrees_of_freedom = 1 + 4 * exp(sum(log_excess));
}
model {
  if (learn_slab) {
    target += inv_gamma_lpdf(slab_variance | slab_shape, slab_scale) + log(slab_variance);
  }
  if (is_student) {
    target += gamma_lpdf(degrees_of_freedom | 2, 0.1) + sum(log_excess);
  }
  target += log_sum_exp(log_joint(theta, intercept, slab_variance, scale, degrees_of_freedom, family, x, weights, totals,
                                  offsets, delta, log_omega, centre, spread));
}
generated quantities {
  vector[p] inclusion;
  vector[p] included;
  vector[p] coefficient;
  {
    vector[M] probability = softmax(log_joint(theta, intercept, slab_variance, scale, degrees_of_freedom, family, x,
                                              weights, totals, offsets, delta, log_omega, centre, spread));
    inclusion = delta' * probability;
    int drawn = categorical_rng(probability);
    for (j in 1:p) {
      included[j] = delta[drawn, j];
    }
    coefficient = included .* theta;
  }
}
