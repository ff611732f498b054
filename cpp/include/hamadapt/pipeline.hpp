// One control step, from the checks to the command. A Pipeline is constant; all that changes is in a
// Memory, so that many vehicles can share one.
#pragma once

#include <cstring>

#include "hamadapt/actuators.hpp"
#include "hamadapt/adaptation.hpp"
#include "hamadapt/allocation.hpp"
#include "hamadapt/validation.hpp"

namespace hamadapt::detail {

/// Everything that one vehicle carries from step to step. It holds no pointer.
template <typename S, int A, int L, int History>
struct Memory {
  AdaptationMemory<S, A, L> adaptation;
  S anchor_weights[Estimate<S, A, L>::kPadded];
  GroundDetector<S> ground;
  // From the last good step:
  V6<S> feedback;
  V6<S> trim;  // the wrench that a fallback command gives
  S thrust_rate;
  S yaw;
  Angle<S> heading;
  S outage;  // s of invalid input
  Status status;
  bool adapting;
  bool started;
  Actuators<S, A, History> actuators;
};

template <typename S, int A, int L, int History, typename Body>
class Pipeline {
 public:
  using Memory = detail::Memory<S, A, L, History>;
  using Workspace = detail::Workspace<S, A, L>;

  template <typename... BodyArguments>
  Pipeline(const Config<S, A>& config, const Network<float, L>* network, const BodyArguments&... body)
      : body_(body...), error_(config_error(config, network, History)) {
    if (error_ == nullptr) {
      error_ =
          configure(config, config.law == Law::kComposite || config.law == Law::kPaper ? network : nullptr);
    }
  }

  [[nodiscard]] const char* error() const { return error_; }
  [[nodiscard]] S period() const { return period_; }

  /// Forgets everything but `adapting`.
  void reset(Memory& m) const {
    const bool adapting = m.adapting;
    std::memset(&m, 0, sizeof m);  // Assigning {} would build a copy on the stack.
    m.adapting = adapting;
    m.heading.cos = 1;
    m.adaptation.sample.motion.place = Place<S>::origin();
    m.status = error_ == nullptr ? kOk : kInvalidConfig;
    adaptation_.restart(m.adaptation, nullptr);
  }

  /// Leaves the command in m.actuators.command.
  Status step(Memory& m, Workspace& w, const State<S>& state, const Reference<S>& reference, S dt) const {
    if (error_ != nullptr) {
      return kInvalidConfig;
    }
    Status status = check_input(state, reference);
    const bool valid = status == kOk;
    if (!within(dt, period_ * S(1e-3), S(1e3))) {
      status |= kInvalidPeriod;
      dt = period_;
      m.adaptation.has_sample = false;
    }
    m.actuators.advance(dt, lag_, multirotor_, depth_);
    const Outputs output = m.actuators.mean(delay_ + dt, delay_, depth_);
    for (int j = 0; j < A; ++j) {
      m.adaptation.impulse[j] += output[j] * dt;
    }
    m.adaptation.elapsed += dt;
    if (valid) {
      status |= control(m, w, state, reference, output, dt);
    }
    if ((status & kNumerical) != 0) {
      reset(m);
    }
    if (!valid || (status & kNumerical) != 0) {
      status |= fall_back(m, dt);
    }
    m.status = status;
    return status;
  }

  /// g u for the last command.
  [[nodiscard]] V6<S> wrench(const Memory& m) const {
    return body_.at(m.adaptation.sample.motion.place).wrench(m.actuators.command);
  }

 private:
  using Matrices = BodyMatrices<S, A>;
  using Outputs = PerActuator<S, A>;

  static constexpr S kGroundedShare = S(0.05);  // of the attitude feedback
  static constexpr S kLongOutage = S(0.5);      // s, after which a multirotor sinks

  const char* configure(const Config<S, A>& config, const Network<float, L>* network) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    if (!body_.configure(vehicle)) {
      return "vehicle: the mass matrix is not positive definite, or the actuators cannot drive each axis";
    }
    const Matrices& matrices = body_.at(Place<S>::origin());
    limits_.count = vehicle.actuators;
    S max_thrust = S(1e18);
    for (int j = 0; j < vehicle.actuators; ++j) {
      limits_.low[j] = vehicle.command_min[j];
      limits_.high[j] = vehicle.command_max[j];
      const S share = matrices.inverse_input[2][j];
      max_thrust = smaller(max_thrust, share > 0 ? limits_.high[j] / share : S(0));
    }
    multirotor_ = vehicle.multirotor;
    if (multirotor_ && !(vehicle.potential_position[2] > 0 && max_thrust > vehicle.potential_position[2])) {
      return "vehicle: a multirotor needs gravity along -z, and rotors that all lift and can carry it";
    }
    law_ = config.law;
    period_ = config.period;
    delay_ = config.delay;
    lag_ = vehicle.lag;
    depth_ = smaller(2 + static_cast<int>(4 * delay_ / period_), History);  // enough for short periods too
    const S response = smaller(lag_, config.gains.response_time);
    const auto reached = [this](S time_constant) {
      const S x = period_ / larger(time_constant, period_ * S(1e-3));
      return x * mean_decay(x);
    };
    overdrive_ = reached(response) / reached(lag_) - 1;
    control_law_.configure(config, response + period_ / 2, max_thrust);
    adaptation_.configure(config, network, matrices);
    return nullptr;
  }

  /// `output` is the actuators' mean output over the period that ends at the state's own time.
  Status control(Memory& m, Workspace& w, const State<S>& state, const Reference<S>& reference,
                 Outputs output, S dt) const {
    Motion<S>& motion = w.now.motion;
    w.now.attitude = quaternion(state.quaternion_xyzw);
    motion.place = {v3(state.position), rotation_of(w.now.attitude)};
    motion.velocity_world = v3(state.velocity_world);
    motion.twist =
        V6<S>{into(motion.place.rotation, motion.velocity_world), v3(state.rate_body)} * adaptation_.free();
    const Matrices& matrices = body_.at(motion.place);
    const V6<S> momentum = matrices.mass * motion.twist;
    const V6<S> pose_wrench = body_.pose_wrench(motion.place, motion.twist);
    w.now.momentum = {motion.place.rotation * momentum.linear, momentum.angular};
    w.now.drift = {pose_wrench.linear, pose_wrench.angular + coriolis(momentum, motion.twist).angular};
    if (!m.started) {  // The actuators are taken to carry the vehicle already.
      allocate(m, matrices, pose_wrench * S(-1), output);
      m.actuators.settle(output, period_);
    }

    const bool adapt = m.adapting && !m.ground.grounded;
    Status status = adaptation_.evaluate_features(w, reference, output, m.thrust_rate);
    status |= adaptation_.observe(m.adaptation, w, matrices, adapt);
    status |= adaptation_.learn(m.adaptation, w, matrices, m.feedback);
    const V6<S> external = adaptation_.estimate(m.adaptation, w, matrices, output);
    const Filtered<S, A, L>& filtered = m.adaptation.filtered;
    motion.place.position = motion.place.position + filtered.position_offset;
    motion.velocity_world = motion.velocity_world + filtered.velocity_offset;
    if (delay_ > 0) {
      predict(m, w, matrices, external);
    }
    status |= command(m, w, matrices, reference);
    if (!multirotor_) {
      m.trim = pose_wrench * S(-1);
    }
    if (law_ == Law::kPaper && adapt && (status & (kSaturated | kLimited | kOutlier)) == 0) {
      status |= adaptation_.learn_as_in_paper(m.adaptation, w, smaller(dt, 2 * period_));
    }
    if (multirotor_ && law_ != Law::kNone) {
      status |= watch_ground(m, w, state, reference, status, dt);
    }
    m.started = true;
    m.outage = 0;
    return status;
  }

  /// The wrench that actuators with the estimated faults give at these outputs.
  HAMADAPT_INLINE static V6<S> delivered(const Memory& m, const Matrices& matrices, Outputs output) {
    for (int j = 0; j < A; ++j) {
      output[j] *= 1 + m.adaptation.estimate.weights[6 + j];
    }
    return matrices.wrench(output);
  }

  /// Carries the motion and the disturbance from the state's time to now.
  void predict(const Memory& m, Workspace& w, const Matrices& matrices, const V6<S>& external) const {
    Motion<S>& motion = w.now.motion;
    const V6<S> applied = external + delivered(m, matrices, m.actuators.mean(delay_, 0, depth_));
    const V6<S> change = twist_rate(body_, motion.place, motion.twist, applied) * delay_;
    const V3<S> rate = motion.twist.angular;
    const V3<S> gained = motion.place.rotation * (change.linear + cross(rate, motion.twist.linear) * delay_);
    V3<S> turned = (rate + change.angular * S(0.5)) * delay_;
    limit_norm(turned, S(1));
    motion.place = {motion.place.position + (motion.velocity_world + gained * S(0.5)) * delay_,
                    rotation_of(turn(w.now.attitude, turned))};
    motion.velocity_world = motion.velocity_world + gained;
    motion.twist =
        V6<S>{into(motion.place.rotation, motion.velocity_world), rate + change.angular} * adaptation_.free();
    Disturbance<S>& d = w.disturbance;
    d.force_world = d.force_world + d.force_rate_world * delay_;
    d.torque = d.torque + d.torque_rate * delay_;
  }

  Status command(Memory& m, Workspace& w, const Matrices& matrices, const Reference<S>& reference) const {
    if (reference.yaw != m.yaw) {
      m.yaw = reference.yaw;
      m.heading = cos_sin(reference.yaw);
    }
    Demand<S>& demand = w.demand;
    if (multirotor_) {
      m.thrust_rate =
          control_law_.multirotor(matrices.mass, w.now.motion, reference, m.heading, w.disturbance, demand);
      const S hover = larger(control_law_.weight() - w.disturbance.force_world.z(), S(0));
      m.trim = {{0, 0, smaller(demand.wrench.linear.z(), hover)}, -w.disturbance.torque};
      if (m.ground.grounded) {  // Do not lean against the ground, nor take off leaning.
        demand.wrench.angular = demand.wrench.angular + demand.feedback.angular * (1 - kGroundedShare);
      }
    } else {
      control_law_.rigid_body(body_, matrices.mass, adaptation_.free(), w.now.motion, reference, m.heading,
                              w.disturbance, demand);
    }
    m.feedback = demand.feedback;
    if (overdrive_ > 0) {  // so that lagging actuators reach the demand in the response time
      demand.wrench =
          demand.wrench + (demand.wrench - delivered(m, matrices, m.actuators.output)) * overdrive_;
    }
    return allocate(m, matrices, demand.wrench, m.actuators.command) | (demand.limited ? kLimited : kOk);
  }

  Status allocate(const Memory& m, const Matrices& matrices, const V6<S>& wrench, Outputs& command) const {
    return detail::allocate(matrices.inverse_input, multirotor_, limits_, m.adaptation.estimate.weights + 6,
                            wrench, command);
  }

  Status watch_ground(Memory& m, const Workspace& w, const State<S>& state, const Reference<S>& reference,
                      Status status, S dt) const {
    using Event = typename GroundDetector<S>::Event;
    if ((status & kOutlier) == 0) {
      const bool at_limit = (status & (kSaturated | kLimited | kWeightsLimited)) != 0;
      const Event event = m.ground.update(
          state, v3(reference.position), {w.demand.position_error, w.demand.attitude_error},
          m.adaptation.disturbance, m.feedback, adaptation_.per_scale(), at_limit, !m.started, dt);
      if (event == Event::kAnchored) {
        std::memcpy(m.anchor_weights, m.adaptation.estimate.weights, sizeof m.anchor_weights);
      } else if (event == Event::kGrounded) {
        adaptation_.restart(m.adaptation, m.anchor_weights);
      }
    }
    return m.ground.grounded ? kGrounded : kOk;
  }

  /// Without feedback, balance the last known load; before any good sample, stay idle.
  Status fall_back(Memory& m, S dt) const {
    m.outage += dt;
    if (!m.started) {
      for (int j = 0; j < A; ++j) {
        m.actuators.command[j] = clamp(S(0), limits_.low[j], limits_.high[j]);
      }
      return kOk;
    }
    const S share = multirotor_ && m.outage > kLongOutage ? S(0.9) : S(1);
    return allocate(m, body_.at(m.adaptation.sample.motion.place), m.trim * share, m.actuators.command);
  }

  Body body_;
  const char* error_;
  ControlLaw<S> control_law_{};
  Adaptation<S, A, L> adaptation_{};
  Limits<S, A> limits_{};
  S period_ = 1;
  S delay_ = 0;
  S lag_ = 0;
  S overdrive_ = 0;
  int depth_ = 2;
  Law law_ = Law::kNone;
  bool multirotor_ = false;
};

}  // namespace hamadapt::detail
