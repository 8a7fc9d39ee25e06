// The multi-period stopover likelihood for TMB: a forward pass on [age, state] blocks over each period's
// distinct histories, then one over the periods. Two states; retention is linear in age on the logit scale.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(within);   // [distinct histories of a period, K]; row t is period t's zero history
  DATA_IMATRIX(animals);  // [distinct histories, T]: rows of `within`; the first animal is never seen
  DATA_VECTOR(freq);
  PARAMETER_VECTOR(beta);
  const int K = within.cols(), T = animals.cols();

  int at = 0;
  vector<Type> recruitment(T), arrival(K), retention(K), capture(2), initial(2), leave_state(2);
  recruitment(0) = arrival(0) = 1;
  for (int t = 1; t < T; t++) recruitment(t) = exp(beta(at) + (t > 1 ? beta(at + t - 1) : Type(0)));
  recruitment /= recruitment.sum();
  at += T - 1;
  Type survival = invlogit(beta(at++));
  for (int k = 1; k < K; k++) arrival(k) = exp(beta(at) + beta(at + 1) * Type(k + 1));
  arrival /= arrival.sum();
  for (int a = 0; a < K; a++) retention(a) = invlogit(beta(at + 2) + beta(at + 3) * Type(a));
  capture << invlogit(beta(at + 4)), invlogit(beta(at + 4) + beta(at + 5));
  initial << invlogit(-beta(at + 6)), invlogit(beta(at + 6));
  leave_state << invlogit(beta(at + 7) + beta(at + 8)), invlogit(beta(at + 7));
  Type unseen = exp(beta(at + 9));
  vector<Type> miss = Type(1) - capture, keep_state = Type(1) - leave_state, depart = Type(1) - retention;

  vector<Type> period(within.rows());
  matrix<Type> present(K, 2);
  for (int h = 0; h < within.rows(); h++) {
    present.setZero();
    Type gone = 0;
    bool caught = false;
    for (int k = 0; k < K; k++) {
      for (int a = k - 1; a >= 0; a--) {
        gone += depart(a) * (present(a, 0) + present(a, 1));
        for (int g = 0; g < 2; g++)
          present(a + 1, g) = retention(a) * (present(a, g) * keep_state(g) + present(a, 1 - g) * leave_state(1 - g));
      }
      int code = within(h, k);
      for (int g = 0; g < 2; g++) {
        present(0, g) = caught ? Type(0) : arrival(k) * initial(g);
        for (int a = 0; a <= k; a++) present(a, g) *= code == 0 ? miss(g) : code == g + 1 ? capture(g) : Type(0);
      }
      if (code > 0) gone = 0, caught = true;
    }
    period(h) = gone + present.sum();
  }

  Type seen = freq.sum(), total = lgamma(seen + unseen + 1) - lgamma(unseen + 1);
  for (int i = 0; i < animals.rows(); i++) {
    Type alive = 0, gone = 0;
    bool caught = false;
    for (int t = 0; t < T; t++) {
      gone += alive * (1 - survival);
      alive = (alive * survival + (caught ? Type(0) : recruitment(t))) * period(animals(i, t));
      if (animals(i, t) >= T) gone = 0, caught = true;
    }
    total += (i == 0 ? unseen : freq(i)) * log(alive + gone);
  }
  return total;
}
