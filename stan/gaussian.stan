// Spike-and-slab linear regression with delta summed out.
//
// Where delta[j] = 0 the likelihood ignores theta[j], so any density for it leaves the law of (delta, delta .* theta)
// alone. This program uses a normal matched to the full model's posterior, which makes the sum nearly unimodal.
functions {
  vector log_joint(vector theta, real noise, real v, data matrix delta, data matrix pairs, data vector size,
                   data vector log_weight, data vector xty, data real yty, data real dof, int zellner,
                   data vector centre, data vector spread) {
    vector[rows(delta)] fitted_squares = pairs * to_vector(theta * theta');
    vector[rows(delta)] log_likelihood
      = -0.5 * (dof * log(noise) + (yty - 2 * (delta * (theta .* xty)) + fitted_squares) / noise);
    vector[rows(delta)] slab_squares;
    vector[rows(theta)] stand_in = -log(spread) - 0.5 * square((theta - centre) ./ spread);
    if (zellner) {
      slab_squares = fitted_squares;
    } else {
      slab_squares = delta * square(theta);
    }
    return log_weight + log_likelihood - 0.5 * (size * log(noise * v) + slab_squares / (noise * v))
           + sum(stand_in) - delta * stand_in;
  }
}
data {
  int<lower=1> p;
  int<lower=1> M;                   // models that the prior allows
  matrix[M, p] delta;               // one in each row
  vector[M] log_weight;             // log omega(delta), plus half the log determinant of X'X under the g slab
  matrix[p, p] xtx;
  vector[p] xty;
  real yty;
  real dof;                         // observations, less one for an intercept that is integrated out
  int<lower=0, upper=1> zellner;
  int<lower=0, upper=1> learn_noise;
  int<lower=0, upper=1> learn_slab;
  real<lower=0> typical_noise;      // the value itself when it is not learned
  real<lower=0> typical_slab;       // likewise
  real<lower=0> slab_shape;
  real<lower=0> slab_scale;
  vector[p] centre;                 // of the matched density
  vector<lower=0>[p] spread;
}
transformed data {
  vector[M] size = delta * rep_vector(1, p);
  matrix[M, p * p] pairs;           // row m holds X'X restricted to model m
  for (m in 1:M) {
    pairs[m] = to_row_vector((delta[m]' * delta[m]) .* xtx);
  }
}
parameters {
  vector[p] z;
  vector[learn_noise] log_noise;    // flat, which is p(noise) = 1 / noise
  vector[learn_slab] log_slab;
}
transformed parameters {
  vector[p] theta = centre + spread .* z;
  real noise_variance = typical_noise * exp(sum(log_noise));
  real slab_variance = typical_slab * exp(sum(log_slab));
}
model {
  if (learn_slab) {
    target += inv_gamma_lpdf(slab_variance | slab_shape, slab_scale) + log(slab_variance);
  }
  target += log_sum_exp(log_joint(theta, noise_variance, slab_variance, delta, pairs, size, log_weight, xty, yty, dof,
                                  zellner, centre, spread));
}
generated quantities {
  vector[p] inclusion;
  vector[p] included;
  vector[p] coefficient;
  {
    vector[M] probability = softmax(log_joint(theta, noise_variance, slab_variance, delta, pairs, size, log_weight, xty,
                                              yty, dof, zellner, centre, spread));
    inclusion = delta' * probability;
    int drawn = categorical_rng(probability);
    for (j in 1:p) {
      included[j] = delta[drawn, j];
    }
    coefficient = included .* theta;
  }
}
