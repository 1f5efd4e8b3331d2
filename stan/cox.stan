// Cox's partial likelihood under the spike and slab, with delta summed out. As in gaussian.stan, a normal matched to the
// full model's posterior stands in for the spike.
functions {
  vector log_joint(vector theta, real v, data matrix x, data row_vector events, data matrix at_risk,
                   data row_vector shares, data matrix offsets, data matrix delta, data vector log_omega,
                   data vector centre, data vector spread) {
    matrix[rows(x), rows(delta)] eta = x * diag_post_multiply(delta, theta)' + offsets;
    row_vector[rows(delta)] log_likelihood = events * eta - shares * log(at_risk * exp(eta));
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
  row_vector[n] events;             // times the weights
  int<lower=1> steps;               // one for each event, tied or not
  matrix[steps, n] at_risk;         // each row's weight at each step, by Efron's rule
  row_vector[steps] shares;         // each step's weight
}
transformed data {
  matrix[n, M] offsets = rep_matrix(known_offset, M);
}
parameters {
  vector[p] z;
  vector[learn_slab] log_slab;
}
transformed parameters {
  vector[p] theta = centre + spread .* z;
  real slab_variance = typical_slab * exp(sum(log_slab));
}
model {
  if (learn_slab) {
    target += inv_gamma_lpdf(slab_variance | slab_shape, slab_scale) + log(slab_variance);
  }
  target += log_sum_exp(log_joint(theta, slab_variance, x, events, at_risk, shares, offsets, delta, log_omega, centre,
                                  spread));
}
generated quantities {
  vector[p] inclusion;
  vector[p] included;
  vector[p] coefficient;
  {
    vector[M] probability = softmax(log_joint(theta, slab_variance, x, events, at_risk, shares, offsets, delta,
                                              log_omega, centre, spread));
    inclusion = delta' * probability;
    int drawn = categorical_rng(probability);
    for (j in 1:p) {
      included[j] = delta[drawn, j];
    }
    coefficient = included .* theta;
  }
}
