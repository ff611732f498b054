// The estimate stage: from an impulse that was observed and one that was applied, to the disturbance.
#pragma once

#include "hamadapt/estimate/accelerometer.hpp"
#include "hamadapt/estimate/excitation.hpp"
#include "hamadapt/estimate/residual.hpp"

namespace hamadapt::detail {

/// The errors of tracking, without their gains.
template <typename S>
struct TrackingError {
  V3<S> position;  // world
  V3<S> velocity;  // world
  V3<S> attitude;
  V3<S> rate;
};

/// What a step teaches the estimator.
template <typename S, int A>
struct Lesson {
  const V6<S>& impulse;  // that the body received over `span` seconds
  const Applied<S, A>& applied;
  S span;
  const V6<S>& feedback;
  V3<S> acceleration;  // of the reference, in the world
  V6<S> nominal;  // the wrench that the reference alone asks for. A multirotor's force is in the world frame.
  bool touching;  // The torque of a foot is gone when it lifts, so none is learned near the ground.
  GivenUp<S> given_up;
};

/// The actuators' efficiencies minus 1.
template <typename S, int A, int L>
HAMADAPT_INLINE const S* faults(const Estimate<S, A, L>& estimate) {
  return estimate.weights + 6;
}

template <typename S, int A, int L>
class Estimator {
 public:
  struct Filters {
    FilteredRows<S, A, L> force;
    FilteredRows<S, A, L> torque;
    M3<S> rotation;
    V3<S> force_trend;  // how fast adaptation moves the world force
  };

  struct Memory {
    Estimate<S, A, L> estimate;
    Filters filters;
    typename LearnedColumns<S, A, L>::Memory columns;
    typename Accelerometer<S>::Memory accelerometer;
    Excitation<S> excitation;
    V6<S> wrench;  // W a, the actuators' faults included
    S age;         // s of learning since the last start, up to the warm-up
    bool torque_turn;
  };

  union Workspace {  // in turn
    NetworkUnits<float> units;
    KalmanWorkspace<S, A, L> kalman;
  };

  /// `used` is 1 on the axes whose disturbance is estimated.
  HAMADAPT_SETUP void configure(const Config<S, A>& config, const Network<float, L>* network,
                                const V6<S>& used) {
    const Gains<S>& gains = config.gains;
    kalman_.configure(config, network, used);
    accelerometer_.configure(config);
    tilts_ = tilts(config.vehicle);
    per_mass_ = 1 / config.vehicle.mass_matrix[0][0];
    warm_up_ = gains.warm_up;
    leads_ = config.law == Law::kComposite;
    bandwidth_ = gains.filter_bandwidth;
    torque_bandwidth_ = gains.torque_bandwidth > 0 ? gains.torque_bandwidth : bandwidth_;
    tracking_share_ = gains.tracking_share;
    rate_feedforward_ = gains.rate_feedforward;
    c_pose_ = {v3(gains.position) * gains.c_position, v3(gains.attitude) * gains.c_attitude};
    c_velocity_ = gains.c_velocity;
    c_rate_ = gains.c_rate;
    used_ = used;
    S scale[6];
    wrench_scale(config.vehicle, scale);
    force_authority_ = scale[0];
    per_authority_ = V6<S>{reciprocal(v3(scale)), reciprocal(v3(scale + 3))} * used;
    both_blocks_ = squared(used.linear) > 0 && squared(used.angular) > 0;
    columns_.configure(network, config.vehicle.actuators,
                       leads_ && both_blocks_ ? gains.feature_period : S(0));
  }

  /// Starts again from `weights` or, if that is null, from the prior.
  HAMADAPT_APART void restart(Memory& memory, const S* weights) const {
    kalman_.reset(memory.estimate, weights);
    memory.age = 0;
    pause(memory);
  }

  /// For a time in which the commands say nothing of the motion.
  static void pause(Memory& memory) { std::memset(&memory.filters, 0, sizeof memory.filters); }

  /// First in a step: W at the measured motion.
  HAMADAPT_INLINE Status evaluate(Memory& memory, Workspace& work, const S* signals, S dt,
                                  const Motion<S>& motion, const PerActuator<S, A>& output,
                                  const Outlook<S>& outlook, bool busy) const {
    return columns_.evaluate(memory.columns, signals, dt, motion, output, outlook, busy, work.units);
  }

  /// The composite and observer laws. The filtered rows change slowly, so force and torque take turns, which
  /// halves the work.
  HAMADAPT_STAGE Status learn(Memory& memory, Workspace& work, const M3<S>& rotation,
                              const BodyMatrices<S, A>& matrices, const Lesson<S, A>& lesson) const {
    const S span = lesson.span;
    const Applied<S, A>& applied = lesson.applied;
    const V6<S>& feedback = lesson.feedback;
    Filters& filters = memory.filters;
    const int count = columns_.count();
    const V6<S> residual = lesson.impulse - applied.wrench * span;
    const Blend<S> blend = Blend<S>::over(span, bandwidth_);
    filters.force.add(blend, residual.linear, applied.output, memory.columns.pass, count, 0);
    if (lesson.touching) {
      std::memset(&filters.torque, 0, sizeof filters.torque);
    } else {
      filters.torque.add(Blend<S>::over(span, torque_bandwidth_), residual.angular, applied.output,
                         memory.columns.pass, columns_.torques(), 3);
    }
    const M3<S>& before = filters.rotation;
    filters.rotation = {before.x * blend.keep + rotation.x * blend.take,
                        before.y * blend.keep + rotation.y * blend.take,
                        before.z * blend.keep + rotation.z * blend.take};
    const bool warm = memory.age >= warm_up_;
    memory.age += warm ? S(0) : span;
    if (count > 0) {
      memory.excitation.add(lesson.acceleration, static_cast<S>(memory.columns.signals.change),
                            feedback.linear * per_mass_, span);
    }
    filters.force_trend = filters.force_trend * blend.keep;
    const bool in_turns = columns_.takes_turns(span);
    if (larger(filters.force.unity, filters.torque.unity) < kSettled ||
        (in_turns && memory.columns.age == 0)) {
      return kOk;
    }
    memory.torque_turn = both_blocks_ ? !memory.torque_turn : squared(used_.angular) > 0;
    if ((memory.torque_turn ? filters.torque : filters.force).unity < kSettled) {
      return kOk;
    }
    const S share = tracking_share_ / (1 + squared(feedback * per_authority_) * (1 / square(kSmallFeedback)));
    const bool torque = memory.torque_turn;
    const FilteredRows<S, A, L>& rows = torque ? filters.torque : filters.force;
    const S one = rows.unity;
    const V3<S> kept = V3<S>{1, 1, 1} - lesson.given_up.position;
    const S tilting = 1 - kYielding * lesson.given_up.tilt;
    const V3<S> used = torque ? used_.angular * V3<S>{tilting, tilting, 1} : used_.linear * kept;
    const M3<S> constant =
        torque ? M3<S>{{one, 0, 0}, {0, one, 0}, {0, 0, one}} : transposed(filters.rotation);
    rows.measure(constant, matrices.input, (torque ? feedback.angular : feedback.linear) * share, used, count,
                 torque ? 3 : 0, work.kalman.measurement);
    if (warm) {
      instrument(matrices, lesson.nominal, constant, one, used, faults(memory.estimate),
                 work.kalman.measurement);
    }
    const S time = span * (in_turns ? S(LearnedColumns<S, A, L>::kRound) : both_blocks_ ? S(2) : S(1));
    if (!kalman_.update(memory.estimate, work.kalman, time, both_blocks_ ? time / 2 : time)) {
      return kNumerical;
    }
    if (torque || !both_blocks_ || lesson.touching) {  // once in a round
      const bool gated = warm && tilts_ && count > 0;
      kalman_.diffuse(memory.estimate, time, gated ? square(memory.excitation.share()) : S(1),
                      gated ? memory.excitation.restart(time) : S(0));
    }
    V3<S> moved{};
    for (int k = 0; k < count; ++k) {
      moved = moved + column<S, L>(memory.columns.pass.output, k).linear * work.kalman.change[kLearned + k];
    }
    moved = v3(work.kalman.change) + rotation * moved;
    filters.force_trend = filters.force_trend + moved * blend.per_second;
    limit_norm(filters.force_trend, force_authority_);
    return kalman_.apply(memory.estimate, work.kalman.change) ? kWeightsLimited : kOk;
  }

  /// da/dt = W' (c_p e_p + c_v e_v, c_R e_R + c_omega e_omega), where e_p and e_R hold their gains.
  HAMADAPT_APART Status learn_as_in_paper(Memory& memory, Workspace& work, const M3<S>& rotation,
                                          const TrackingError<S>& error, S dt) const {
    const V3<S> force = c_pose_.linear * error.position + error.velocity * c_velocity_;
    const V3<S> torque = c_pose_.angular * error.attitude + error.rate * c_rate_;
    const V6<S> pull = V6<S>{into(rotation, force), torque} * used_;
    for (S& each : work.kalman.change) {
      each = 0;
    }
    for (int k = 0; k < columns_.count(); ++k) {
      const V6<S> product = column<S, L>(memory.columns.pass.output, k) * pull;
      work.kalman.change[kLearned + k] = sum(product.linear + product.angular) * dt;
    }
    return kalman_.apply(memory.estimate, work.kalman.change) ? kWeightsLimited : kOk;
  }

  /// Fills `disturbance`, and returns it as a body wrench. memory.wrench gets the actuators' faults too.
  HAMADAPT_STAGE V6<S> estimate(Memory& memory, const Motion<S>& motion, const V6<S> (&input)[A],
                                PerActuator<S, A> output, Disturbance<S>& disturbance) const {
    const S* const weights = memory.estimate.weights;
    const M3<S>& r = motion.place.rotation;
    V6<S> learned{};
    V6<S> change{};
    for (int k = 0; k < columns_.count(); ++k) {
      learned = learned + column<S, L>(memory.columns.pass.output, k) * weights[kLearned + k];
      change = change + column<S, L>(memory.columns.pass.output_rate, k) * weights[kLearned + k];
    }
    learned = learned + change * memory.columns.age;
    change.linear = change.linear + cross(motion.twist.angular, learned.linear);
    if (!leads_) {
      change = {};
    }
    disturbance = {v3(weights) + r * learned.linear,
                   r * change.linear + memory.filters.force_trend * rate_feedforward_,
                   v3(weights + 3) + learned.angular, change.angular};
    disturbance.torque = disturbance.torque * used_.angular;
    const V6<S> external{into(r, v3(weights)) + learned.linear, disturbance.torque};
    for (int j = 0; j < A; ++j) {
      output[j] *= weights[6 + j];
    }
    memory.wrench = (external + combine(input, output.values, A)) * used_;
    return external;
  }

  /// Adds what the accelerometer feels beyond that estimate, to `external` and to `disturbance`. `applied` is
  /// the wrench of healthy actuators.
  template <typename Body>
  HAMADAPT_INLINE Status feel(Memory& memory, const Body& body, const Motion<S>& motion, const V6<S>& applied,
                              const S* specific_force, V3<S> innovation, bool trusted, S dt, V6<S>& external,
                              Disturbance<S>& disturbance) const {
    if (!accelerometer_.has_work(memory.accelerometer, specific_force)) {
      return kOk;
    }
    const Status status = accelerometer_.update(memory.accelerometer, body, motion, applied + memory.wrench,
                                                specific_force, innovation, trusted, dt);
    const V3<S> force =
        (body.at(motion.place).mass * V6<S>{memory.accelerometer.unexplained * used_.linear, {}}).linear;
    external.linear = external.linear + force;
    memory.wrench.linear = memory.wrench.linear + force;
    disturbance.force_world = disturbance.force_world + motion.place.rotation * force;
    return status;
  }

 private:
  static constexpr int kLearned = Estimate<S, A, L>::kLearned;
  // Of the filter's step response. Until then it holds little but the first samples' noise.
  static constexpr S kSettled = S(0.5);
  // Of the authority. A tracking error whose feedback is larger says little about the disturbance.
  static constexpr S kSmallFeedback = S(0.05);
  // Of what the rate loop has given up. The torque's estimate acts as that loop's integrator.
  static constexpr S kYielding = S(1.2);

  /// Puts the outputs that the reference alone asks for in the place of the true ones, as instrumental
  /// variables. The innovation stays that of the true ones. `one` is the filter's step response so far.
  HAMADAPT_INLINE void instrument(const BodyMatrices<S, A>& matrices, V6<S> nominal, const M3<S>& constant,
                                  S one, V3<S> used, const S* weak, Measurement<S, A, L>& rows) const {
    const bool torque = rows.first_axis > 0;
    V3<S> aside{};  // what a multirotor gets by tilting
    if (tilts_) {
      const V3<S> thrust{0, 0, std::sqrt(squared(nominal.linear))};
      aside = torque ? V3<S>{} : constant * nominal.linear - thrust * one;
      nominal = {thrust, {}};
    }
    const PerActuator<S, A> output = matrices.output(nominal);
    for (int j = 0; j < A; ++j) {
      const V3<S> direction = torque ? matrices.input[j].angular : matrices.input[j].linear;
      const V3<S> column = (direction * (output[j] * one) + aside * matrices.inverse_input[2][j]) * used;
      rows.residual = rows.residual + (column - rows.columns[6 + j]) * weak[j];
      rows.columns[6 + j] = column;
    }
  }

  Kalman<S, A, L> kalman_;
  LearnedColumns<S, A, L> columns_;
  Accelerometer<S> accelerometer_;
  V6<S> used_;
  V6<S> per_authority_;
  V6<S> c_pose_;
  S per_mass_;
  S warm_up_;
  S c_velocity_;
  S c_rate_;
  S force_authority_;
  S bandwidth_;
  S torque_bandwidth_;
  S tracking_share_;
  S rate_feedforward_;
  bool leads_;  // whether the learned columns' rate is fed forward
  bool both_blocks_;
  bool tilts_;
};

}  // namespace hamadapt::detail
