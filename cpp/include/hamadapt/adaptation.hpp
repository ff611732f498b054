// From the vehicle's motion to an estimate of the disturbance: the features, the momentum residual, and
// the laws that move the weights.
#pragma once

#include "hamadapt/control_law.hpp"
#include "hamadapt/estimator.hpp"
#include "hamadapt/features.hpp"
#include "hamadapt/guards.hpp"

namespace hamadapt::detail {

/// The momentum residual and the parts of W that vary, all through the same low-pass filter.
template <typename S, int A, int L>
struct Filtered {
  V6<S> features[NetworkPass<float, L>::kColumns];
  M3<S> rotation;
  V6<S> residual;
  V3<S> position_offset;  // from the measured state to the smoothed one
  V3<S> velocity_offset;
  V3<S> force_trend;  // how fast adaptation moves the world force
  PerActuator<S, A> output;
  S unity;  // 1, through that filter
};

/// A state with its momentum, and with the wrench that it feels without actuators or disturbance. The
/// linear momentum is in the world frame, which keeps the gyro's noise out of the force residual.
template <typename S>
struct Sample {
  Motion<S> motion;
  Quaternion<S> attitude;
  V6<S> momentum;
  V6<S> drift;
};

template <typename S, int A, int L>
struct AdaptationMemory {
  Estimate<S, A, L> estimate;
  Filtered<S, A, L> filtered;
  Sample<S> sample;            // the last one accepted
  PerActuator<S, A> impulse;   // of the actuators since then
  S elapsed;                   // since then
  V6<S> disturbance;           // W a
  JumpDetector<S> signals[4];  // position, attitude, velocity, rate
  int jumps;                   // in a row
  bool has_sample;
  bool torque_turn;
};

/// Working memory that does not outlive a step, and is too large for a firmware's stack.
template <typename S, int A, int L>
struct Workspace {
  NetworkPass<float, L> pass;
  union {  // in turn
    NetworkUnits<float> units;
    KalmanWorkspace<S, A, L> kalman;
  };
  Sample<S> now;
  Disturbance<S> disturbance;
  Demand<S> demand;
  S span;         // s that the new sample added to the filters, or 0
  S per_impulse;  // its share in them, over `span`
};

template <typename S, int A, int L>
class Adaptation {
 public:
  using Memory = AdaptationMemory<S, A, L>;
  using Workspace = detail::Workspace<S, A, L>;
  using Matrices = BodyMatrices<S, A>;

  void configure(const Config<S, A>& config, const Network<float, L>* network, const Matrices& matrices) {
    const Gains<S>& gains = config.gains;
    estimator_.configure(config, network);
    network_ = network;
    features_ = network != nullptr ? network->features : 0;
    live_ = network != nullptr ? live_outputs(*network) : 0;
    law_ = config.law;
    bandwidth_ = gains.filter_bandwidth;
    smoothing_time_ = gains.smoothing_time;
    tracking_share_ = gains.tracking_share;
    rate_feedforward_ = gains.rate_feedforward;
    c_pose_ = {v3(gains.position) * gains.c_position, v3(gains.attitude) * gains.c_attitude};
    c_velocity_ = gains.c_velocity;
    c_rate_ = gains.c_rate;
    longest_gap_ = larger(S(0.1), 4 * config.period);
    per_actuator_ = 1 / static_cast<S>(config.vehicle.actuators);
    multirotor_ = config.vehicle.multirotor;
    free_ = free_mask(config.vehicle);
    S scale[6];
    wrench_scale(config.vehicle, scale);
    force_scale_ = scale[0];
    for (int i = 0; i < 6; ++i) {
      slack_[i / 3] = larger(matrices.inverse_mass.entries[i][i] * scale[i] / 2, slack_[i / 3]);
      scale[i] = 1 / scale[i];
    }
    per_scale_ = v6(scale) * free_;
    both_blocks_ = squared(free_.linear) > 0 && squared(free_.angular) > 0;
  }

  [[nodiscard]] const V6<S>& free() const { return free_; }
  [[nodiscard]] const V6<S>& per_scale() const { return per_scale_; }

  /// Starts again from `weights` or, if that is null, from the prior.
  void restart(Memory& m, const S* weights) const {
    estimator_.reset(m.estimate, weights);
    m.filtered = {};
  }

  /// W at the measured state, and its rate as the vehicle accelerates along the reference.
  Status evaluate_features(Workspace& w, const Reference<S>& reference, const PerActuator<S, A>& output,
                           S thrust_rate) const {
    if (L == 0 || features_ == 0) {
      return kOk;
    }
    const Motion<S>& motion = w.now.motion;
    const M3<S> rows = transposed(motion.place.rotation);
    const V3<S> rate = motion.twist.angular;
    float* const signal = w.units.value;
    float* const change = w.units.rate;
    const auto put = [&](int first, V3<S> value, V3<S> value_rate) HAMADAPT_ALWAYS {
      value.narrow(signal + first);
      value_rate.narrow(change + first);
    };
    put(0, motion.twist.linear, rows * v3(reference.acceleration) - cross(rate, motion.twist.linear));
    put(3, rate, multirotor_ ? V3<S>{} : v3(reference.angular_acceleration_body));
    put(6, rows.x, cross(rows.x, rate));
    put(9, rows.y, cross(rows.y, rate));
    put(12, rows.z, cross(rows.z, rate));
    S total = 0;
    for (const S each : output.values) {
      total += each;
    }
    signal[15] = static_cast<float>(total * per_actuator_);
    change[15] = static_cast<float>(thrust_rate * per_actuator_);
    signal[16] = static_cast<float>(motion.place.position.z());
    change[16] = static_cast<float>(motion.velocity_world.z());
    return evaluate(*network_, live_, w.units, w.pass) ? kOutOfRange : kOk;
  }

  /// Compares the momentum with what the last sample and the commands since should have given, and with
  /// `adapt` filters the difference. A sample that jumps is passed over like a missing one.
  Status observe(Memory& m, Workspace& w, const Matrices& matrices, bool adapt) const {
    Status status = kOk;
    w.span = 0;
    if (!adapt) {
      m.filtered = {};
    }
    if (m.has_sample && m.elapsed < longest_gap_) {
      const Sample<S>& last = m.sample;
      const V6<S> gained = w.now.momentum - last.momentum;
      const V3<S> in_body =
          into(w.now.motion.place.rotation, gained.linear) + into(last.motion.place.rotation, gained.linear);
      const V6<S> unexplained = V6<S>{in_body * S(0.5), gained.angular} -
                                (w.now.drift + last.drift) * (m.elapsed / 2) - matrices.wrench(m.impulse);
      const V6<S> surprise = matrices.inverse_mass * (unexplained - m.disturbance * m.elapsed);
      const V3<S> shift = w.now.motion.place.position - last.motion.place.position -
                          (w.now.motion.velocity_world + last.motion.velocity_world) * (m.elapsed / 2);
      if (is_jump(m, w.now, shift, surprise)) {
        if (++m.jumps <= kMostJumps) {
          return kOutlier;
        }
        status = kOutlier;
      } else if (adapt && (law_ == Law::kComposite || law_ == Law::kObserver)) {
        smooth(m, shift, w.now.motion.place.rotation * surprise.linear);
        filter(m, w, unexplained);
      }
    }
    m.sample.motion = w.now.motion;  // in parts, as one large copy is slow to start
    m.sample.attitude = w.now.attitude;
    m.sample.momentum = w.now.momentum;
    m.sample.drift = w.now.drift;
    m.impulse = {};
    m.elapsed = 0;
    m.jumps = 0;
    m.has_sample = true;
    return status;
  }

  /// The composite and observer laws. The filtered signals change slowly, so the force rows and the
  /// torque rows take turns, which halves the work.
  Status learn(Memory& m, Workspace& w, const Matrices& matrices, const V6<S>& feedback) const {
    Filtered<S, A, L>& filtered = m.filtered;
    if (w.span == 0 || filtered.unity < S(0.5)) {
      return kOk;  // Until the filter has settled, it holds little but the first samples' noise.
    }
    m.torque_turn = both_blocks_ ? !m.torque_turn : squared(free_.angular) > 0;
    const S time = both_blocks_ ? 2 * w.span : w.span;
    // The tracking error counts only while it is small: a large one says little about the disturbance.
    const S share = tracking_share_ / (1 + 400 * squared(feedback * per_scale_));
    measure(filtered, matrices, filtered.residual + feedback * share, m.torque_turn, w.kalman.measurement);
    if (!estimator_.update(m.estimate, w.kalman, time, w.span)) {
      return kNumerical;
    }
    if (m.torque_turn || !both_blocks_) {
      estimator_.diffuse(m.estimate, time);
    }
    V3<S> moved{};
    for (int k = 0; k < L && k < features_; ++k) {
      moved = moved + column(w.pass.output, k).linear * w.kalman.change[kLearned + k];
    }
    moved = v3(w.kalman.change) + w.now.motion.place.rotation * moved;
    filtered.force_trend = filtered.force_trend * (1 - w.span * w.per_impulse) + moved * w.per_impulse;
    limit_norm(filtered.force_trend, force_scale_);
    return estimator_.apply(m.estimate, w.kalman.change) ? kWeightsLimited : kOk;
  }

  /// da/dt = W' (c_p e_p + c_v e_v, c_R e_R + c_omega e_omega), where e_p and e_R hold their gains.
  Status learn_as_in_paper(Memory& m, Workspace& w, S dt) const {
    const Demand<S>& demand = w.demand;
    const V3<S> force = c_pose_.linear * demand.position_error + demand.velocity_error * c_velocity_;
    const V3<S> torque = c_pose_.angular * demand.attitude_error + demand.rate_error * c_rate_;
    const V6<S> error = V6<S>{into(w.now.motion.place.rotation, force), torque} * free_;
    for (S& each : w.kalman.change) {
      each = 0;
    }
    for (int k = 0; k < features_; ++k) {
      const V6<S> product = column(w.pass.output, k) * error;
      w.kalman.change[kLearned + k] = sum(product.linear + product.angular) * dt;
    }
    return estimator_.apply(m.estimate, w.kalman.change) ? kWeightsLimited : kOk;
  }

  /// Fills w.disturbance, and returns it as a body wrench. m.disturbance gets the actuators' faults too.
  V6<S> estimate(Memory& m, Workspace& w, const Matrices& matrices, PerActuator<S, A> output) const {
    const S* const weights = m.estimate.weights;
    const M3<S>& r = w.now.motion.place.rotation;
    V6<S> learned{};
    V6<S> change{};
    for (int k = 0; k < L && k < features_; ++k) {
      learned = learned + column(w.pass.output, k) * weights[kLearned + k];
      change = change + column(w.pass.output_rate, k) * weights[kLearned + k];
    }
    change.linear = change.linear + cross(w.now.motion.twist.angular, learned.linear);
    if (law_ != Law::kComposite) {
      change = {};
    }
    w.disturbance = {v3(weights) + r * learned.linear,
                     r * change.linear + m.filtered.force_trend * rate_feedforward_,
                     v3(weights + 3) + learned.angular, change.angular};
    const V6<S> external{into(r, v3(weights)) + learned.linear, w.disturbance.torque};
    for (int j = 0; j < A; ++j) {
      output[j] *= weights[6 + j];
    }
    m.disturbance = (external + matrices.wrench(output)) * free_;
    return external;
  }

 private:
  static constexpr int kLearned = Estimate<S, A, L>::kLearned;
  static constexpr int kMostJumps = 3;  // more in a row are the new truth

  /// Column `k` of the network's output, or of its rate.
  HAMADAPT_INLINE static V6<S> column(const float* matrix, int k) {
    return {V3<S>::widened(matrix + Network<float, L>::output(0, k)),
            V3<S>::widened(matrix + Network<float, L>::output(3, k))};
  }

  /// `shift` and `surprise` are the parts of the change in position and twist that nothing explains.
  bool is_jump(Memory& m, const Sample<S>& now, V3<S> shift, const V6<S>& surprise) const {
    const Motion<S>& before = m.sample.motion;
    const S dt = m.elapsed;

    const V3<S> turned = (now.motion.twist.angular + before.twist.angular) * (dt / 2);
    const bool position = m.signals[0].is_jump(squared(shift), S(0.05));
    const bool attitude =
        m.signals[1].is_jump(squared_angle(now.attitude, turn(m.sample.attitude, turned)), S(0.1));
    const bool velocity = m.signals[2].is_jump(squared(surprise.linear), S(0.1) + slack_[0] * dt);
    const bool rate = m.signals[3].is_jump(squared(surprise.angular), S(0.3) + slack_[1] * dt);
    return position || attitude || velocity || rate;
  }

  /// A complementary filter: what the model predicted passes at once, and the rest, which is mostly
  /// noise, within the smoothing time. So the commands are quiet, and the loop gets no lag.
  HAMADAPT_INLINE void smooth(Memory& m, V3<S> shift, V3<S> velocity_surprise) const {
    Filtered<S, A, L>& f = m.filtered;
    const S keep = smoothing_time_ / (smoothing_time_ + m.elapsed);
    const V3<S> velocity = (f.velocity_offset - velocity_surprise) * keep;
    f.position_offset = (f.position_offset - shift + (f.velocity_offset + velocity) * (m.elapsed / 2)) * keep;
    f.velocity_offset = velocity;
  }

  HAMADAPT_INLINE void filter(Memory& m, Workspace& w, const V6<S>& unexplained) const {
    Filtered<S, A, L>& f = m.filtered;
    const S per_impulse = bandwidth_ * mean_decay(bandwidth_ * m.elapsed);
    w.span = m.elapsed;
    w.per_impulse = per_impulse;
    const S blend = per_impulse * m.elapsed;
    const S keep = 1 - blend;
    const M3<S>& r = w.now.motion.place.rotation;
    f.residual = f.residual * keep + unexplained * per_impulse;
    f.rotation = {f.rotation.x * keep + r.x * blend, f.rotation.y * keep + r.y * blend,
                  f.rotation.z * keep + r.z * blend};
    f.unity = f.unity * keep + blend;
    for (int j = 0; j < A; ++j) {
      f.output[j] = f.output[j] * keep + m.impulse[j] * per_impulse;
    }
    for (int k = 0; k < L && k < features_; ++k) {
      f.features[k] = f.features[k] * keep + column(w.pass.output, k) * blend;
    }
  }

  HAMADAPT_INLINE void measure(const Filtered<S, A, L>& f, const Matrices& matrices, const V6<S>& residual,
                               bool torque, Measurement<S, A, L>& h) const {
    const V3<S> free = torque ? free_.angular : free_.linear;
    const M3<S> constant =
        torque ? M3<S>{{f.unity, 0, 0}, {0, f.unity, 0}, {0, 0, f.unity}} : transposed(f.rotation);
    h.first_axis = torque ? 3 : 0;
    h.count = kLearned + features_;
    const auto rows = [&](const V6<S>& wrench)
                          HAMADAPT_ALWAYS { return (torque ? wrench.angular : wrench.linear) * free; };
    h.residual = rows(residual);
    h.columns[h.first_axis] = constant.x * free;
    h.columns[h.first_axis + 1] = constant.y * free;
    h.columns[h.first_axis + 2] = constant.z * free;
    for (int j = 0; j < A; ++j) {
      h.columns[6 + j] = rows(matrices.input[j]) * f.output[j];
    }
    for (int k = 0; k < L && k < features_; ++k) {
      h.columns[kLearned + k] = rows(f.features[k]);
    }
  }

  Estimator<S, A, L> estimator_;
  const Network<float, L>* network_;
  V6<S> free_;
  V6<S> per_scale_;
  V6<S> c_pose_;
  S c_velocity_;
  S c_rate_;
  S slack_[2];  // half of what the actuators can accelerate the body by: linear, angular
  S force_scale_;
  S bandwidth_;
  S smoothing_time_;
  S tracking_share_;
  S rate_feedforward_;
  S longest_gap_;
  S per_actuator_;
  int features_;
  int live_;
  Law law_;
  bool multirotor_;
  bool both_blocks_;
};

}  // namespace hamadapt::detail
