// One control step, from the checks to the command. A Pipeline is constant; all that changes is in a
// Memory, so that many vehicles can share one.
#pragma once

#include "hamadapt/actuators.hpp"
#include "hamadapt/allocation.hpp"
#include "hamadapt/control_law.hpp"
#include "hamadapt/estimator.hpp"
#include "hamadapt/features.hpp"
#include "hamadapt/guards.hpp"
#include "hamadapt/validation.hpp"

namespace hamadapt::detail {

/// Everything that one vehicle carries from step to step. It holds no pointer.
template <typename S, int A, int L, int History>
struct Memory {
  Estimate<S, A, L> estimate;
  // The last sample that the estimator accepted, and what has happened since.
  State<S> sample;
  Vector6<S> momentum;
  Vector6<S> drift;
  Vector<S, A> impulse;
  S elapsed;
  int jumps;  // in a row
  JumpDetector<S> jump_detector;
  GroundDetector<S, 6 + A + L> ground;
  // The last good step.
  Vector6<S> disturbance;
  Vector6<S> wrench;
  Vector6<S> feedback;
  Vector6<S> trim;         // the wrench that a fallback command gives
  Vector3<S> force_trend;  // how fast adaptation moves the world force
  S thrust_rate;
  S yaw;
  Vector<S, 2> heading;
  S outage;  // s of invalid input
  Status status;
  bool adapting;
  bool started;
  bool has_sample;
  Actuators<S, A, History> actuators;
};

/// Working memory that does not outlive a step, and is too large for a firmware's stack.
template <typename S, int A, int L>
struct Workspace {
  alignas(32) Matrix<S, 6 + A + L, 6> gain;
  NetworkPass<float, L> pass;
  Matrix<S, L, 6> features;  // W', the learned columns
  Motion<S> motion;
  Disturbance<S> disturbance;
  Demand<S> demand;
};

template <typename S, int A, int L, int History, typename Body>
class Pipeline {
 public:
  using Memory = detail::Memory<S, A, L, History>;
  using Workspace = detail::Workspace<S, A, L>;
  using Command = Vector<S, A>;
  using Weights = Vector<S, 6 + A + L>;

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
    m.estimate.weights.setZero();
    m.estimate.covariance.setZero();
    m.disturbance = m.wrench = m.feedback = m.trim = m.momentum = m.drift = Vector6<S>::Zero();
    m.force_trend.setZero();
    m.impulse.setZero();
    m.jump_detector.noise.setZero();
    m.elapsed = m.thrust_rate = m.yaw = m.outage = 0;
    m.heading << 1, 0;
    m.jumps = 0;
    m.started = m.has_sample = m.ground.grounded = false;
    m.actuators.settle(Command::Zero(), period_);
    m.status = error_ == nullptr ? kOk : kInvalidConfig;
    if (error_ == nullptr) {
      estimator_.reset(m.estimate, estimator_.prior());
    }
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
      m.has_sample = false;
    }
    m.actuators.advance(dt, lag_);
    const Command impulse = m.actuators.impulse(delay_ + dt, delay_);
    m.impulse += impulse;
    m.elapsed += dt;
    if (valid) {
      status |= control(m, w, state, reference, impulse * (1 / dt), dt);
    }
    if (!valid || (status & kNumerical) != 0) {
      status |= fall_back(m, dt);
    }
    m.status = status;
    return status;
  }

 private:
  using Matrices = BodyMatrices<S, A>;

  static constexpr int kMostJumps = 3;      // more in a row are the new truth
  static constexpr S kLongOutage = S(0.5);  // s, after which a multirotor sinks

  const char* configure(const Config<S, A>& config, const Network<float, L>* network) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    if (!body_.configure(vehicle)) {
      return "vehicle: the mass matrix is not positive definite, or the actuators cannot drive each axis";
    }
    network_ = network;
    gains_ = config.gains;
    law_ = config.law;
    period_ = config.period;
    delay_ = config.delay;
    lag_ = vehicle.lag;
    multirotor_ = vehicle.multirotor;
    free_ = free_mask(vehicle);
    per_scale_ = free_.cwiseQuotient(wrench_scale(vehicle));
    limits_ = {Command::Zero(), Command::Zero(), vehicle.actuators};
    per_actuator_ = 1 / static_cast<S>(vehicle.actuators);

    const Matrices& matrices = body_.at(Pose<S>{Vector3<S>::Zero(), Matrix3<S>::Identity()});
    const Vector6<S> reach = matrices.inverse_mass.diagonal().cwiseProduct(wrench_scale(vehicle));
    slack_ << linear(reach).maxCoeff() / 2, angular(reach).maxCoeff() / 2;
    S max_thrust = S(1e18);
    for (int j = 0; j < vehicle.actuators; ++j) {
      limits_.low[j] = vehicle.command_min[j];
      limits_.high[j] = vehicle.command_max[j];
      const S share = matrices.inverse_input(j, 2);
      max_thrust = std::min(max_thrust, share > 0 ? limits_.high[j] / share : S(0));
    }
    if (multirotor_ && !(vehicle.potential_position[2] > 0 && max_thrust > vehicle.potential_position[2])) {
      return "vehicle: a multirotor needs gravity along -z, and rotors that all lift and can carry it";
    }
    const S response = std::min(lag_, gains_.response_time);
    const auto reached = [this](S time_constant) {
      const S x = period_ / std::max(time_constant, period_ * S(1e-3));
      return x * mean_decay(x);
    };
    boost_ = reached(response) / reached(lag_);
    control_law_.configure(config, response + period_ / 2, max_thrust);
    estimator_.configure(config, network);
    return nullptr;
  }

  /// `output` is the actuators' mean output over the period that ends at the state's own time.
  Status control(Memory& m, Workspace& w, const State<S>& state, const Reference<S>& reference,
                 Command output, S dt) const {
    Motion<S>& motion = w.motion;
    motion.pose = {state.position, rotation_from_xyzw(state.quaternion_xyzw)};
    motion.velocity_world = state.velocity_world;
    motion.twist = stack<S>(motion.pose.rotation.transpose() * state.velocity_world, state.rate_body)
                       .cwiseProduct(free_);
    const Matrices& matrices = body_.at(motion.pose);
    const Vector6<S> momentum = matrices.mass * motion.twist;
    const Vector6<S> pose_wrench = body_.pose_wrench(motion.pose, motion.twist);
    const Vector6<S> drift = coriolis(momentum, motion.twist) + pose_wrench;
    if (!m.started) {
      output = (matrices.inverse_input * -pose_wrench).cwiseMax(limits_.low).cwiseMin(limits_.high);
    }

    Status status = evaluate_features(m, w, reference, output);
    status |= observe(m, w, matrices, state, momentum, drift);
    const Vector6<S> external = estimate_disturbance(m, w);
    const Command efficiency = m.estimate.faults().array() + 1;
    m.disturbance =
        (external + matrices.input * m.estimate.faults().cwiseProduct(output)).cwiseProduct(free_);
    if (delay_ > 0) {
      const Command pending = m.started ? Command(m.actuators.impulse(delay_, 0) * (1 / delay_)) : output;
      const Vector6<S> wrench = drift + external + matrices.input * efficiency.cwiseProduct(pending) -
                                body_.mass_rate(motion.pose, motion.twist, motion.twist);
      predict(w, state, matrices.inverse_mass * wrench);
    }

    if (reference.yaw != m.yaw) {
      m.yaw = reference.yaw;
      m.heading = cos_sin(reference.yaw);
    }
    Demand<S>& demand = w.demand;
    if (multirotor_) {
      m.thrust_rate =
          control_law_.multirotor(matrices.mass, motion, reference, m.heading, w.disturbance, demand);
    } else {
      control_law_.rigid_body(body_, matrices.mass, free_, motion, reference, m.heading, w.disturbance,
                              demand);
    }
    // Overdrive lagging actuators, so that they reach the demand in the response time.
    Vector6<S> wrench = demand.wrench;
    if (m.started && boost_ > 1) {
      wrench += (boost_ - 1) * (wrench - matrices.input * efficiency.cwiseProduct(m.actuators.output));
    }
    Command command;
    status |= allocate(matrices, wrench, efficiency, command) | (demand.limited ? kLimited : kOk);
    if ((status & kNumerical) != 0) {
      reset(m);
      return kNumerical;
    }
    remember(m, w, state, command, pose_wrench, matrices);
    if (law_ == Law::kPaper && m.adapting && !m.ground.grounded &&
        (status & (kSaturated | kLimited | kOutlier)) == 0) {
      status |= adapt_as_in_paper(m, w, std::min(dt, 2 * period_));
    }
    return status | watch_ground(m, w, state, status, dt);
  }

  /// W at the measured state, and its rate as the vehicle accelerates along the reference.
  Status evaluate_features(const Memory& m, Workspace& w, const Reference<S>& reference,
                           const Command& output) const {
    if constexpr (L > 0) {
      if (network_ != nullptr) {
        const Motion<S>& motion = w.motion;
        const Matrix3<S>& r = motion.pose.rotation;
        const Vector3<S> rate = angular(motion.twist);
        Vector<S, kSignals> signal;
        Vector<S, kSignals> change;
        signal.template head<6>() = motion.twist;
        change.template head<3>() = r.transpose() * reference.acceleration - rate.cross(linear(motion.twist));
        change.template segment<3>(3) =
            multirotor_ ? Vector3<S>::Zero() : reference.angular_acceleration_body;
        for (int i = 0; i < 3; ++i) {
          signal.template segment<3>(6 + 3 * i) = r.row(i);
          change.template segment<3>(6 + 3 * i) = r.row(i).transpose().cross(rate);
        }
        signal.template tail<2>() << output.sum() * per_actuator_, motion.pose.position[2];
        change.template tail<2>() << m.thrust_rate * per_actuator_, motion.velocity_world[2];
        const bool limited = evaluate(*network_, signal, change, w.pass);
        w.features = as_matrix<L>(w.pass.output).template cast<S>();
        return limited ? kOutOfRange : kOk;
      }
    }
    w.features.setZero();
    return kOk;
  }

  /// Compares the momentum with what the last sample and the commands since should have given. A sample
  /// that jumps is passed over like a missing one.
  Status observe(Memory& m, Workspace& w, const Matrices& matrices, const State<S>& state,
                 const Vector6<S>& momentum, const Vector6<S>& drift) const {
    Status status = kOk;
    const S dt = m.elapsed;
    if (m.has_sample && dt < std::max(S(0.1), 4 * period_)) {
      const Vector6<S> unexplained =
          momentum - m.momentum - (drift + m.drift) * (dt / 2) - matrices.input * m.impulse;
      const Vector6<S> twist = matrices.inverse_mass * (unexplained - m.disturbance * dt);
      const State<S>& last = m.sample;
      const Vector4<S> jump(
          (state.position - last.position - (state.velocity_world + last.velocity_world) * (dt / 2))
              .squaredNorm(),
          squared_angle(state.quaternion_xyzw,
                        turn<S>(last.quaternion_xyzw, (state.rate_body + last.rate_body) * (dt / 2))),
          linear(twist).squaredNorm(), angular(twist).squaredNorm());
      if (m.jump_detector.is_jump(jump, slack_[0] * dt, slack_[1] * dt)) {
        if (++m.jumps <= kMostJumps) {
          return kOutlier;
        }
        status = kOutlier;
      } else {
        status = adapt(m, w, matrices, unexplained, dt);
      }
    }
    m.sample = state;
    m.momentum = momentum;
    m.drift = drift;
    m.impulse.setZero();
    m.elapsed = 0;
    m.jumps = 0;
    m.has_sample = true;
    return status;
  }

  /// The composite and observer laws. `unexplained` is the disturbance's impulse over `dt`.
  Status adapt(Memory& m, Workspace& w, const Matrices& matrices, const Vector6<S>& unexplained, S dt) const {
    Estimate<S, A, L>& estimate = m.estimate;
    if (!m.adapting || m.ground.grounded || law_ == Law::kNone || law_ == Law::kPaper) {
      estimate.restart_filter();
      m.force_trend.setZero();
      return kOk;
    }
    const S per_impulse = gains_.filter_bandwidth * mean_decay(gains_.filter_bandwidth * dt);
    const S blend = per_impulse * dt;
    estimate.residual += per_impulse * unexplained - blend * estimate.residual;
    estimate.output += per_impulse * m.impulse - blend * estimate.output;
    estimate.features += blend * (w.features - estimate.features);
    estimate.rotation += blend * (w.motion.pose.rotation - estimate.rotation);
    estimate.unity += blend * (1 - estimate.unity);
    if (estimate.unity < S(0.5)) {
      return kOk;  // Until the filter has settled, it holds little but the first samples' noise.
    }
    // The tracking error counts only while it is small: a large one says little about the disturbance.
    const S share = gains_.tracking_share / (1 + 400 * m.feedback.cwiseProduct(per_scale_).squaredNorm());
    Weights change;
    if (!estimator_.update(estimate, matrices.input, free_, m.feedback * share, dt, w.gain, change)) {
      return kNumerical;
    }
    const Vector3<S> moved =
        change.template head<3>() +
        w.motion.pose.rotation * (w.features.template leftCols<3>().transpose() * change.template tail<L>());
    m.force_trend += per_impulse * moved - blend * m.force_trend;
    limit_norm(m.force_trend, 1 / per_scale_.template head<3>().cwiseMax(S(1e-9)).maxCoeff());
    return estimator_.apply(estimate, change);
  }

  /// da/dt = W' (c_p e_p + c_v e_v, c_R e_R + c_omega e_omega), where e_p and e_R hold their gains.
  Status adapt_as_in_paper(Memory& m, const Workspace& w, S dt) const {
    const Demand<S>& demand = w.demand;
    const Vector3<S> force =
        gains_.c_position * vector3(gains_.position).cwiseProduct(demand.position_error) +
        gains_.c_velocity * demand.velocity_error;
    const Vector3<S> torque =
        gains_.c_attitude * vector3(gains_.attitude).cwiseProduct(demand.attitude_error) +
        gains_.c_rate * demand.rate_error;
    const Vector6<S> error = stack<S>(w.motion.pose.rotation.transpose() * force, torque).cwiseProduct(free_);
    Weights change = Weights::Zero();
    change.template tail<L>() = w.features * error * dt;
    return estimator_.apply(m.estimate, change);
  }

  /// Fills w.disturbance, and returns it as a body wrench.
  Vector6<S> estimate_disturbance(const Memory& m, Workspace& w) const {
    const Estimate<S, A, L>& estimate = m.estimate;
    const Matrix3<S>& r = w.motion.pose.rotation;
    Vector6<S> learned = Vector6<S>::Zero();
    Vector6<S> change = Vector6<S>::Zero();
    if constexpr (L > 0) {
      if (network_ != nullptr) {
        learned = w.features.transpose() * estimate.learned();
        if (law_ == Law::kComposite) {
          change = as_matrix<L>(w.pass.output_rate).template cast<S>().transpose() * estimate.learned();
          change.template head<3>() += angular(w.motion.twist).cross(linear(learned));
        }
      }
    }
    Disturbance<S>& d = w.disturbance;
    d.force_world = estimate.force() + r * linear(learned);
    d.force_rate_world = r * linear(change) + gains_.rate_feedforward * m.force_trend;
    d.torque = estimate.torque() + angular(learned);
    d.torque_rate = angular(change);
    return stack<S>(r.transpose() * d.force_world, d.torque);
  }

  /// Carries the motion and the disturbance from the state's time to now.
  void predict(Workspace& w, const State<S>& state, const Vector6<S>& twist_rate) const {
    Motion<S>& motion = w.motion;
    const Vector3<S> rate = angular(motion.twist);
    const Vector3<S> gained =
        motion.pose.rotation * (linear(twist_rate) + rate.cross(linear(motion.twist))) * delay_;
    const Vector3<S> spun = angular(twist_rate) * delay_;
    Vector3<S> turned = (rate + spun / 2) * delay_;
    limit_norm(turned, S(1));
    motion.pose.position += (motion.velocity_world + gained / 2) * delay_;
    motion.pose.rotation = rotation_from_xyzw(turn(state.quaternion_xyzw, turned));
    motion.velocity_world += gained;
    motion.twist =
        stack<S>(motion.pose.rotation.transpose() * motion.velocity_world, rate + spun).cwiseProduct(free_);
    w.disturbance.force_world += w.disturbance.force_rate_world * delay_;
    w.disturbance.torque += w.disturbance.torque_rate * delay_;
  }

  /// The command that gives `wrench` through actuators of this efficiency. Always within the limits.
  Status allocate(const Matrices& matrices, const Vector6<S>& wrench, const Command& efficiency,
                  Command& command) const {
    const Limits<S, A> reach{limits_.low.cwiseProduct(efficiency), limits_.high.cwiseProduct(efficiency),
                             limits_.count};
    const bool saturated = multirotor_ ? allocate_multirotor(matrices.inverse_input, wrench, reach, command)
                                       : allocate_rigid_body(matrices.inverse_input, wrench, reach, command);
    const bool finite = command.squaredNorm() + wrench.cwiseAbs().sum() < std::numeric_limits<S>::max();
    if (!finite) {
      command.setZero();
    }
    command = command.cwiseQuotient(efficiency).cwiseMax(limits_.low).cwiseMin(limits_.high);
    return (saturated ? kSaturated : kOk) | (finite ? kOk : kNumerical);
  }

  void remember(Memory& m, const Workspace& w, const State<S>& state, const Command& command,
                const Vector6<S>& pose_wrench, const Matrices& matrices) const {
    if (!m.started) {
      m.actuators.settle(command, period_);
      m.ground.position = state.position;
      m.ground.miss = 0;
      m.ground.anchor(state, m.disturbance.cwiseProduct(per_scale_), m.estimate.weights);
      m.started = true;
    }
    m.actuators.command = command;
    m.wrench.noalias() = matrices.input * command;
    m.feedback = w.demand.feedback;
    m.outage = 0;
    if (multirotor_) {
      const S hover = control_law_.weight() - w.disturbance.force_world[2];
      m.trim << 0, 0, clamp(w.demand.wrench[2], S(0), std::max(S(0), hover)), -w.disturbance.torque;
    } else {
      m.trim = -pose_wrench;
    }
  }

  Status watch_ground(Memory& m, const Workspace& w, const State<S>& state, Status status, S dt) const {
    if (!multirotor_ || law_ == Law::kNone) {
      return kOk;
    }
    if ((status & kOutlier) == 0 &&
        m.ground.update(state, w.demand.position_error.squaredNorm(), w.demand.attitude_error.squaredNorm(),
                        m.disturbance.cwiseProduct(per_scale_), m.feedback.cwiseProduct(per_scale_),
                        (status & (kSaturated | kLimited | kWeightsLimited)) != 0, m.estimate.weights, dt)) {
      estimator_.reset(m.estimate, m.ground.anchor_weights);
    }
    return m.ground.grounded ? kGrounded : kOk;
  }

  /// Without feedback, balance the last known load; before any good sample, stay idle.
  Status fall_back(Memory& m, S dt) const {
    m.outage += dt;
    Command& command = m.actuators.command;
    if (!m.started) {
      command = limits_.low.cwiseMax(S(0)).cwiseMin(limits_.high);
      return kOk;
    }
    Vector6<S> wrench = m.trim;
    if (multirotor_ && m.outage > kLongOutage) {
      wrench *= S(0.9);
    }
    const Matrices& matrices =
        body_.at(Pose<S>{m.sample.position, rotation_from_xyzw(m.sample.quaternion_xyzw)});
    const Status status = allocate(matrices, wrench, m.estimate.faults().array() + 1, command);
    m.wrench.noalias() = matrices.input * command;
    return status;
  }

  Body body_;
  const char* error_;
  const Network<float, L>* network_ = nullptr;
  ControlLaw<S> control_law_{};
  Estimator<S, A, L> estimator_{};
  Gains<S> gains_{};
  Limits<S, A> limits_{};
  Vector6<S> free_;
  Vector6<S> per_scale_;
  Vector<S, 2> slack_;  // half of what the actuators can accelerate the body by: linear, angular
  S period_ = 1;
  S delay_ = 0;
  S lag_ = 0;
  S boost_ = 1;
  S per_actuator_ = 1;
  Law law_ = Law::kNone;
  bool multirotor_ = false;
};

}  // namespace hamadapt::detail
