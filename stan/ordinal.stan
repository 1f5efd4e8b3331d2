// The cumulative logit under the spike and slab, with delta summed out. As in gaussian.stan, a normal matched to the
// full model's posterior stands in for the spike.
functions {
  vector log_joint(vector theta, vector cuts, real v, data matrix x, data row_vector weights, data matrix upper_cut,
                   data matrix lower_cut, data vector is_last, data matrix offsets, data matrix delta,
                   data vector log_omega, data vector centre, data vector spread) {
    matrix[rows(x), rows(delta)] eta = x * diag_post_multiply(delta, theta)' + offsets;
    // The outer categories' missing cutpoints lie so far out that their terms are 0 and 1.
    vector[rows(x)] above = upper_cut * cuts + 100 * is_last;
    vector[rows(x)] below = lower_cut * cuts - 100 * upper_cut[:, 1];
    row_vector[rows(delta)] log_likelihood
      = weights * log(inv_logit(rep_matrix(above, rows(delta)) - eta) - inv_logit(rep_matrix(below, rows(delta)) - eta));
    vector[rows(theta)] slab = -0.5 * (log(v) + square(theta) / v);
    vector[rows(theta)] stand_in = -log(spread) - 0.5 * square((theta - centre) ./ spread);
    return log_omega + log_likelihood' + delta * (slab - stand_in) + sum(stand_in);
  }
}
data {
  int<lower=1> n;
  int<lower=1> p;
  int<lower=1> M;                   // models that the prior allows
  matrix[M, p] delta;               // one in each row
  vector[M] log_omega;
  matrix[n, p] x;
  vector[n] known_offset;
  int<lower=0, upper=1> learn_slab;
  real<lower=0> typical_slab;       // the value itself when it is not learned
  real<lower=0> slab_shape;
  real<lower=0> slab_scale;
  vector[p] centre;                 // of the matched density
  vector<lower=0>[p] spread;
  row_vector[n] weights;
  int<lower=2> K;                   // categories
  matrix[n, K - 1] upper_cut;       // marks the cutpoint above each row's category, if there is one
  matrix[n, K - 1] lower_cut;       // and the one below
  vector[n] is_last;
  matrix[K - 1, K - 1] placing;     // from a leading 0 and the gaps to cutpoints of weighted mean 0
  vector<lower=0>[K - 2] typical_gap;
  real<lower=0> gap_rate;
  real intercept_centre;
  real<lower=0> intercept_spread;
}
transformed data {
  matrix[n, M] offsets = rep_matrix(known_offset, M);
}
parameters {
  vector[p] z;
  real z_intercept;                 // flat
  vector[learn_slab] log_slab;
  vector[K - 2] log_gap;
}
transformed parameters {
  vector[p] theta = centre + spread .* z;
  real intercept = intercept_centre + intercept_spread * z_intercept;
  real slab_variance = typical_slab * exp(sum(log_slab));
  vector[K - 2] gap = typical_gap .* exp(log_gap);
  vector[K - 1] cuts = placing * append_row(0, gap) - intercept;
}
model {
  if (learn_slab) {
    target += inv_gamma_lpdf(slab_variance | slab_shape, slab_scale) + log(slab_variance);
  }
  target += sum(log_gap) - gap_rate * sum(gap);
  target += log_sum_exp(log_joint(theta, cuts, slab_variance, x, weights, upper_cut, lower_cut, is_last, offsets, delta,
                                  log_omega, centre, spread));
}
generated quantities {
  vector[p] inclusion;
  vector[p] included;
  vector[p] coefficient;
  {
    vector[M] probability = softmax(log_joint(theta, cuts, slab_variance, x, weights, upper_cut, lower_cut, is_last,
                                              offsets, delta, log_omega, centre, spread));
    inclusion = delta' * probability;
    int drawn = categorical_rng(probability);
    for (j in 1:p) {
      included[j] = delta[drawn, j];
    }
    coefficient = included .* theta;
  }
}
