// The weights a of the disturbance d = W a, and their Kalman estimate. The columns of W are, in order:
// a constant world force (3), a constant body torque (3), each actuator's share of g f (A), and the
// learned features (L).
#pragma once

#include <cstring>

#include "hamadapt/body.hpp"
#include "hamadapt/math/lanes.hpp"

namespace hamadapt::detail {

template <typename S, int A, int L>
struct Estimate {
  static constexpr int kSize = 6 + A + L;
  static constexpr int kLearned = 6 + A;  // the first learned weight
  /// Three chunks of sums fit the registers.
  static constexpr int kChunk = 4 * Register<S>::kSize < 16 ? 4 * Register<S>::kSize : 16;
  static constexpr int kPadded = (kSize + Register<S>::kSize - 1) / Register<S>::kSize * Register<S>::kSize;

  alignas(Register<S>::kAlignment) S covariance[kSize][kPadded];
  S weights[kPadded];
};

/// Three rows of W, all force or all torque, with their residual. The columns of the other block's three
/// constants are zero, and are neither written nor read.
template <typename S, int A, int L>
struct Measurement {
  V3<S> columns[6 + A + L];
  V3<S> residual;
  int first_axis;  // 0 or 3
  int count;       // of the weights in use

  /// Calls `visit(k)` for each column that can be other than zero.
  template <typename Visit>
  HAMADAPT_INLINE void for_each(const Visit& visit) const {
    if constexpr (Register<S>::kSize == 1) {  // one copy of `visit` in flash
      for (int k = first_axis; k < count; k = k == 2 ? 6 : k + 1) {
        visit(k);
      }
    } else {
      for (int k = 0; k < 3; ++k) {
        visit(first_axis + k);
      }
      for (int k = 6; k < count; ++k) {
        visit(k);
      }
    }
  }
};

template <typename S, int A, int L>
struct KalmanWorkspace {
  alignas(Register<S>::kAlignment) S gain[3][Estimate<S, A, L>::kPadded];
  S change[Estimate<S, A, L>::kPadded];  // of the weights, by the last update
  Measurement<S, A, L> measurement;
};

template <typename S, int A, int L>
class Kalman {
 public:
  using Estimate = detail::Estimate<S, A, L>;
  static constexpr int kSize = Estimate::kSize;
  static constexpr int kPadded = Estimate::kPadded;

  /// The residual's noise is taken to have a variance of one authority squared, over a second. A weight whose
  /// column has unit size then settles at a bandwidth equal to the root of its process noise.
  HAMADAPT_SETUP void configure(const Config<S, A>& config, const Network<float, L>* network,
                                const V6<S>& used) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const Gains<S>& gains = config.gains;
    S scale[6];
    wrench_scale(vehicle, scale);
    pace_ = smaller(gains.filter_bandwidth / kSlowFilter, S(1));
    S uses[6];
    store(used, uses);
    const bool built_in = config.law == Law::kObserver || config.law == Law::kComposite;
    for (int i = 0; i < 6; ++i) {
      noise_[i] = scale[i] * scale[i];
      if (built_in && uses[i] > 0) {
        const S turning = i == 5 && gains.yaw_adaptation > 0 ? gains.yaw_adaptation : gains.torque_adaptation;
        set(i, noise_[i], i < 3 ? gains.force_adaptation : turning, 0,
            (i < 3 ? kMostForce : kMostTorque) * scale[i]);
      }
    }
    first_variance_[5] *= gains.yaw_adaptation > 0 ? kYawDoubt : S(1);
    for (int j = 0; j < vehicle.actuators && built_in; ++j) {
      S size = 0;
      for (int i = 0; i < 6; ++i) {
        const S entry = vehicle.input_matrix[i][j] * (vehicle.command_max[j] - vehicle.command_min[j]) / 2;
        size += vehicle.free_axes[i] ? entry * entry / noise_[i] : S(0);
      }
      set(6 + j, size > 0 ? 1 / size : S(0), gains.actuator_adaptation, 0, kMostFault);
      low_[6 + j] = is_redundant(vehicle) ? kDead : low_[6 + j];
    }
    handed_on_ = tilts(vehicle)
                     ? noise_[2] * square(gains.actuator_adaptation) / static_cast<S>(vehicle.actuators)
                     : S(0);
    const int features = L > 0 && network != nullptr ? network->features : 0;
    float widest = 0;
    for (int k = 0; k < features; ++k) {
      widest = larger(network->prior_variance[k], widest);
    }
    for (int k = 0; k < features; ++k) {
      set(6 + A + k, static_cast<S>(larger(network->prior_variance[k] / widest, kLeastShare)),
          gains.feature_adaptation, static_cast<S>(network->prior_mean[k]), kMostLearned);
    }
  }

  /// Starts again from `weights` or, if that is null, from the prior.
  void reset(Estimate& estimate, const S* weights) const {
    for (int j = 0; j < kPadded; ++j) {
      estimate.weights[j] = weights != nullptr ? weights[j] : prior_[j];
    }
    std::memset(estimate.covariance, 0, sizeof estimate.covariance);
    for (int k = 0; k < kSize; ++k) {
      estimate.covariance[k][k] = first_variance_[k];
    }
  }

  /// Adds `time` of process noise. The learned weights get the share `excited` of theirs, and the share
  /// `restart` of their first variance. A weight at its bound gets none, so that others take its place: for a
  /// rotor, the vertical force.
  void diffuse(Estimate& estimate, S time, S excited, S restart) const {
    for (int k = 0; k < Estimate::kLearned; ++k) {
      if (estimate.weights[k] > low_[k] && estimate.weights[k] < high_[k]) {
        estimate.covariance[k][k] += drift_[k] * time;
      } else if (k >= 6 && drift_[k] > 0) {  // A spare place for an actuator has no drift.
        estimate.covariance[2][2] += handed_on_ * time;
      }
    }
    for (int k = Estimate::kLearned; k < kSize; ++k) {
      estimate.covariance[k][k] += drift_[k] * (time * excited) + first_variance_[k] * restart;
    }
  }

  /// One Kalman update by w.measurement, which stands for `time` seconds, `dt` after the last. It leaves the
  /// change of the weights in w.change. False if the covariance has lost its meaning.
  bool update(Estimate& estimate, KalmanWorkspace<S, A, L>& w, S time, S dt) const {
    const Measurement<S, A, L>& h = w.measurement;
    spread(estimate, w);
    // The innovation, and its covariance s = H P H' + R.
    const V3<S> noise = v3(noise_ + h.first_axis) * (1 / time);
    V3<S> innovation = h.residual;
    M3<S> s{};
    h.for_each([&](int k) HAMADAPT_ALWAYS {
      const V3<S> column = h.columns[k];
      innovation = innovation - column * estimate.weights[k];
      s = {s.x + column * w.gain[0][k], s.y + column * w.gain[1][k], s.z + column * w.gain[2][k]};
    });
    // Its L D L' factors, by which the three rows become independent.
    const S d0 = s.x.x() + noise.x();
    const S per_d0 = 1 / d0;
    const S l10 = s.x.y() * per_d0;
    const S l20 = s.x.z() * per_d0;
    const S d1 = s.y.y() + noise.y() - l10 * s.x.y();
    const S per_d1 = 1 / d1;
    const S l21 = (s.y.z() - l20 * s.x.y()) * per_d1;
    const S d2 = s.z.z() + noise.z() - l20 * s.x.z() - l21 * l21 * d1;
    const S per_d2 = 1 / d2;
    if (!(d0 > noise.x() / 2 && d1 > noise.y() / 2 && d2 > noise.z() / 2)) {
      return false;
    }
    const S news0 = innovation.x();
    const S news1 = innovation.y() - l10 * news0;
    const S news2 = innovation.z() - l20 * news0 - l21 * news1;
    const S pull[3] = {news0 * per_d0, news1 * per_d1, news2 * per_d2};
    const S keep = 1 - kFading * pace_ * smaller(dt, S(1));
    const S unit[3] = {std::sqrt(keep * per_d0), std::sqrt(keep * per_d1), std::sqrt(keep * per_d2)};
    for (int j = 0; j < kPadded; ++j) {
      const S first = w.gain[0][j];
      const S second = w.gain[1][j] - l10 * first;
      const S third = w.gain[2][j] - l20 * first - l21 * second;
      w.change[j] = first * pull[0] + second * pull[1] + third * pull[2];
      w.gain[0][j] = first * unit[0];
      w.gain[1][j] = second * unit[1];
      w.gain[2][j] = third * unit[2];
    }
    shrink(estimate, w, keep);
    return news0 * pull[0] + news1 * pull[1] + news2 * pull[2] < kOverflow;
  }

  /// Adds `change`, within a box around the prior. True if a weight met its bound.
  bool apply(Estimate& estimate, const S (&change)[kPadded]) const {
    int limited = 0;
    for (int j = 0; j < kPadded; ++j) {
      const S wanted = estimate.weights[j] + change[j];
      const S inside = clamp(wanted, low_[j], high_[j]);
      estimate.weights[j] = inside;
      limited |= static_cast<int>(inside != wanted);
    }
    return limited != 0;
  }

 private:
  // Bounds, in authorities, which are half of the actuators' range. They hold all that can be balanced.
  static constexpr S kMostForce = 2;
  static constexpr S kMostTorque = 1;
  static constexpr S kMostLearned = 2;  // about the prior; a learned column is one authority in size
  // Of the widest prior variance, so that a weight which never varied in training can still move.
  static constexpr float kLeastShare = 0.02F;
  static constexpr S kOverflow = S(1e30);  // of the normalised innovation: near a float's limit
  static constexpr S kMostFault = S(0.6);  // an actuator gives 40% to 160% of its command
  // With others to take its place, it may give next to nothing. Its command is divided by that.
  static constexpr S kDead = S(-0.999);
  static constexpr S kYawDoubt =
      3;  // A yaw torque at the start is more often a twisted arm than two weak rotors.
  static constexpr S kFirstGain = 6;  // 1/s: the least bandwidth at the start, when nothing is known
  // The covariance fades at this rate, in 1/s, so that weights which the flight does not excite stay
  // bounded. A ceiling would not do: columns that look alike reach it together, and then stop adapting.
  static constexpr S kFading = S(0.2);
  static constexpr S kSlowFilter =
      1;  // rad/s. With a slower residual filter, as a ship's, those two slow with it.

  static constexpr bool kScalar = Register<S>::kSize == 1;
  static constexpr int kScalarChunk = 7;  // three sums of it, and their operands, fill 32 registers

  void set(int index, S squared_unit, S bandwidth, S prior, S bound) {
    drift_[index] = squared_unit * bandwidth * bandwidth;
    first_variance_[index] = squared_unit * bandwidth * larger(kFirstGain * pace_, bandwidth);
    prior_[index] = prior;
    low_[index] = prior - bound;
    high_[index] = prior + bound;
  }

  /// Calls `visit(start, zeros)` for each chunk of a row, with lanes of that chunk's width.
  template <int Chunk = Estimate::kChunk, typename Visit>
  HAMADAPT_INLINE static void for_each_chunk(const Visit& visit) {
    constexpr int kWhole = kPadded / Chunk * Chunk;
    for (int start = 0; start < kWhole; start += Chunk) {
      visit(start, Lanes<S, Chunk>::zero());
    }
    if constexpr (kWhole < kPadded) {
      visit(kWhole, Lanes<S, kPadded - kWhole>::zero());
    }
  }

  /// gain = (P H')'.
  static void spread(const Estimate& estimate, KalmanWorkspace<S, A, L>& w) {
    const Measurement<S, A, L>& h = w.measurement;
    for_each_chunk<kScalar ? kScalarChunk : Estimate::kChunk>([&](int start, auto x) HAMADAPT_ALWAYS {
      using Chunk = decltype(x);
      Chunk y = x;
      Chunk z = x;
      h.for_each([&](int k) HAMADAPT_ALWAYS {
        const Chunk row = Chunk::load(&estimate.covariance[k][start]);
        x.add(row, h.columns[k].x());
        y.add(row, h.columns[k].y());
        z.add(row, h.columns[k].z());
      });
      x.store(w.gain[0] + start);
      y.store(w.gain[1] + start);
      z.store(w.gain[2] + start);
    });
  }

  /// P = keep P - gain' gain. It stays exactly symmetric, as both halves sum the same products.
  static void shrink(Estimate& estimate, const KalmanWorkspace<S, A, L>& w, S keep) {
    const int rows = smaller(w.measurement.count, kSize);
    for_each_chunk([&](int start, auto x) HAMADAPT_ALWAYS {
      using Chunk = decltype(x);
      Chunk y = x;
      Chunk z = x;
      x.add(Chunk::load(w.gain[0] + start), -1);
      y.add(Chunk::load(w.gain[1] + start), -1);
      z.add(Chunk::load(w.gain[2] + start), -1);
      // Without vectors it is quicker to compute one half, and mirror it.
      for (int k = kScalar ? start : 0; k < rows; ++k) {
        Chunk row = Chunk::load(&estimate.covariance[k][start]);
        row.scale(keep);
        row.add(x, w.gain[0][k]);
        row.add(y, w.gain[1][k]);
        row.add(z, w.gain[2][k]);
        row.store(&estimate.covariance[k][start]);
        if constexpr (kScalar) {
          if (k >= start + Chunk::kCount) {
            HAMADAPT_UNROLL for (int j = start; j < start + Chunk::kCount; ++j) {
              estimate.covariance[j][k] = estimate.covariance[k][j];
            }
          }
        }
      }
    });
  }

  S prior_[kPadded];
  S low_[kPadded];
  S high_[kPadded];
  S drift_[kSize];
  S first_variance_[kSize];
  S noise_[6];
  S pace_;
  S handed_on_;
};

}  // namespace hamadapt::detail
