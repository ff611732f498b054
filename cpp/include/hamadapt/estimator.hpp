// The weights a of the disturbance d = W a, and their Kalman estimate. The columns of W are, in order:
// a constant world force (3), a constant body torque (3), each actuator's share of g f (A), and the
// learned features (L).
#pragma once

#include <algorithm>

#include "hamadapt/gains.hpp"

namespace hamadapt::detail {

template <typename S, int A, int L>
struct Estimate {
  static constexpr int kSize = 6 + A + L;

  alignas(32) Matrix<S, kSize, kSize> covariance;
  alignas(32) Vector<S, kSize> weights;
  // The parts of W that vary, and the momentum residual, all through the same low-pass filter.
  Matrix<S, L, 6> features;  // transposed
  Vector<S, A> output;
  Matrix3<S> rotation;
  Vector6<S> residual;
  S unity;  // 1, through that filter

  void restart_filter() {
    features.setZero();
    output.setZero();
    rotation.setZero();
    residual.setZero();
    unity = 0;
  }

  [[nodiscard]] auto force() const { return weights.template head<3>(); }
  [[nodiscard]] auto torque() const { return weights.template segment<3>(3); }
  [[nodiscard]] auto faults() const { return weights.template segment<A>(6); }
  [[nodiscard]] auto learned() const { return weights.template tail<L>(); }
};

template <typename S, int A, int L>
class Estimator {
 public:
  static constexpr int kSize = 6 + A + L;
  using Weights = Vector<S, kSize>;
  using Gain = Matrix<S, kSize, 6>;

  /// The residual's noise is taken as one unit of authority per root hertz. A weight whose column has
  /// unit size then settles at a bandwidth equal to the root of its process noise.
  void configure(const Config<S, A>& config, const Network<float, L>* network) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const Gains<S>& gains = config.gains;
    const Vector6<S> scale = wrench_scale(vehicle);
    const bool built_in = config.law == Law::kObserver || config.law == Law::kComposite;
    noise_ = scale.cwiseAbs2();
    prior_.setZero();
    bound_.setZero();
    drift_.setZero();
    ceiling_.setZero();
    const auto set = [&](int index, S squared_unit, S bandwidth, S bound) {
      drift_[index] = squared_unit * bandwidth * bandwidth;
      ceiling_[index] = squared_unit * bandwidth * std::max(kFirstGain, bandwidth * kMemory);
      bound_[index] = bound;
    };
    for (int i = 0; i < 6 && built_in; ++i) {
      set(i, noise_[i], i < 3 ? gains.force_adaptation : gains.torque_adaptation, (i < 3 ? 2 : 1) * scale[i]);
    }
    for (int j = 0; j < vehicle.actuators && built_in; ++j) {
      S size = 0;
      for (int i = 0; i < 6; ++i) {
        const S entry = vehicle.input_matrix[i][j] * (vehicle.command_max[j] - vehicle.command_min[j]) / 2;
        size += vehicle.free_axes[i] ? entry * entry / noise_[i] : S(0);
      }
      set(6 + j, size > 0 ? 1 / size : S(0), gains.actuator_adaptation, kMostFault);
    }
    if (network != nullptr) {
      const float* variance = network->prior_variance;
      const auto widest = static_cast<S>(*std::max_element(variance, variance + network->features));
      for (int k = 0; k < network->features; ++k) {
        prior_[6 + A + k] = static_cast<S>(network->prior_mean[k]);
        set(6 + A + k, std::max(static_cast<S>(variance[k]) / widest, S(0.02)), gains.feature_adaptation, 2);
      }
    }
  }

  void reset(Estimate<S, A, L>& estimate, const Weights& weights) const {
    estimate.weights = weights;
    estimate.covariance = ceiling_.asDiagonal();
    estimate.restart_filter();
  }

  [[nodiscard]] const Weights& prior() const { return prior_; }

  /// One Kalman step on the filtered residual plus `nudge`. It leaves the change of the weights in
  /// `change`, and uses `gain` as working memory. False if the covariance has lost its meaning.
  bool update(Estimate<S, A, L>& estimate, const Matrix<S, 6, A>& input, const Vector6<S>& free,
              const Vector6<S>& nudge, S dt, Gain& gain, Weights& change) const {
    auto& covariance = estimate.covariance;
    // Noise stops at a ceiling, so that weights which the flight does not excite stay bounded.
    for (int k = 0; k < kSize; ++k) {
      covariance(k, k) = std::max(covariance(k, k), std::min(covariance(k, k) + drift_[k] * dt, ceiling_[k]));
    }
    const S per_dt = 1 / dt;
    change.setZero();
    for (int i = 0; i < 6; ++i) {
      if (free[i] == 0) {
        gain.col(i).setZero();
        continue;
      }
      // Row i of W is h. The updates of the earlier rows reach P h through their gains, so that P
      // itself is rewritten only once.
      Weights row = Weights::Zero();
      Weights spread;
      if (i < 3) {
        row.template head<3>() = estimate.rotation.col(i);
        spread.noalias() = covariance.template leftCols<3>().lazyProduct(estimate.rotation.col(i));
      } else {
        row[i] = estimate.unity;
        spread = covariance.col(i) * estimate.unity;
      }
      row.template segment<A>(6) = input.row(i).transpose().cwiseProduct(estimate.output);
      row.template tail<L>() = estimate.features.col(i);
      for (int k = 6; k < kSize; ++k) {
        spread += covariance.col(k) * row[k];
      }
      for (int j = 0; j < i; ++j) {
        spread -= gain.col(j) * gain.col(j).dot(row);
      }
      const S variance = spread.dot(row) + noise_[i] * per_dt;
      if (!(variance > noise_[i] * per_dt / 2)) {
        return false;
      }
      const S per_deviation = 1 / std::sqrt(variance);
      gain.col(i) = spread * per_deviation;
      change += gain.col(i) *
                ((estimate.residual[i] + nudge[i] - row.dot(estimate.weights + change)) * per_deviation);
    }
    for (int k = 0; k < kSize; ++k) {  // Exactly symmetric, as both halves sum the same products.
      covariance.col(k) -= gain.lazyProduct(gain.row(k).transpose());
    }
    return true;
  }

  /// Adds `change`, within a box around the prior. Returns kOk, kWeightsLimited or kNumerical.
  Status apply(Estimate<S, A, L>& estimate, const Weights& change) const {
    if (!(change.squaredNorm() < S(1e30))) {
      return kNumerical;
    }
    const Weights wanted = estimate.weights + change;
    estimate.weights = wanted.cwiseMax(prior_ - bound_).cwiseMin(prior_ + bound_);
    return (wanted - estimate.weights).squaredNorm() > 0 ? kWeightsLimited : kOk;
  }

 private:
  static constexpr S kMostFault = S(0.6);  // an actuator gives 40% to 160% of its command
  static constexpr S kFirstGain = 4;       // the ceiling, and the first variance, over the settled one
  static constexpr S kMemory = 1;          // s of drift that the ceiling holds, at least

  Weights prior_;
  Weights bound_;
  Weights drift_;
  Weights ceiling_;
  Vector6<S> noise_;
};

}  // namespace hamadapt::detail
