// The order of a step's stages. A Pipeline is constant; all that changes is in a Memory, so that many
// vehicles can share one.
#pragma once

#include <cstring>

#include "hamadapt/state/actuators.hpp"
#include "hamadapt/state/checks.hpp"
#include "hamadapt/state/prediction.hpp"
#include "hamadapt/state/tracker.hpp"
#include "hamadapt/validation.hpp"
#include "hamadapt/vehicles/ground.hpp"
#include "hamadapt/vehicles/kinds.hpp"

namespace hamadapt::detail {

template <typename S, int A, int L, int History, typename Body>
class Pipeline {
 public:
  /// Everything that one vehicle carries from step to step. It holds no pointer.
  struct Memory {
    typename Estimator<S, A, L>::Memory estimator;
    typename Tracker<S, A>::Memory tracker;
    S anchor_weights[Estimate<S, A, L>::kPadded];
    GroundDetector<S> ground;
    Demand<S> demand;  // of the last good step
    S yaw;
    Angle<S> heading;
    S outage;  // s of invalid input
    Status status;
    bool adapting;
    bool started;
    Actuators<S, A, History> actuators;
  };

  /// The values that pass between the stages. They are too large for a firmware's stack.
  struct Workspace {
    typename Estimator<S, A, L>::Workspace estimator;
    Observation<S, A> seen;
    Disturbance<S> disturbance;
  };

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
  void reset(Memory& memory) const {
    const bool adapting = memory.adapting;
    std::memset(&memory, 0, sizeof memory);  // Assigning {} would build a copy on the stack.
    memory.adapting = adapting;
    memory.heading.cos = 1;
    memory.tracker.sample.motion.place = Place<S>::origin();
    memory.status = error_ == nullptr ? kOk : kInvalidConfig;
    estimator_.restart(memory.estimator, nullptr);
  }

  /// Leaves the command in memory.actuators.command.
  Status step(Memory& memory, Workspace& work, const State<S>& state, const Reference<S>& reference,
              S dt) const {
    if (error_ != nullptr) {
      return kInvalidConfig;
    }
    Status status = check_input(state, reference);
    const bool valid = status == kOk;
    if (!within(dt, period_ * S(1e-3), S(1e3))) {
      status |= kInvalidPeriod;
      dt = period_;
      memory.tracker.has_sample = false;
    }
    memory.actuators.advance(dt, lag_, traits_.lags_in_speed, depth_);
    const Outputs output = memory.actuators.mean(delay_ + dt, delay_, depth_);
    tracker_.wait(memory.tracker, output, dt);
    if (valid) {
      status |= control(memory, work, state, reference, output, dt);
    }
    if ((status & kNumerical) != 0) {
      reset(memory);
    }
    if (!valid || (status & kNumerical) != 0) {
      status |= fall_back(memory, dt);
    }
    memory.status = status;
    return status;
  }

  /// g u for the last command.
  [[nodiscard]] V6<S> wrench(const Memory& memory) const {
    return body_.at(memory.tracker.sample.motion.place).wrench(memory.actuators.command);
  }

 private:
  using Matrices = BodyMatrices<S, A>;
  using Outputs = PerActuator<S, A>;

  static constexpr S kLongOutage = S(0.5);  // s, after which a multirotor sinks

  const char* configure(const Config<S, A>& config, const Network<float, L>* network) {
    if (!body_.configure(config.vehicle)) {
      return "vehicle: the mass matrix is not positive definite, or the actuators cannot drive each axis";
    }
    const Matrices& matrices = body_.at(Place<S>::origin());
    if (const char* error = kind_.configure(config, matrices)) {
      return error;
    }
    traits_ = kind_.visit([](const auto& kind) { return kind.kTraits; });
    law_ = config.law;
    period_ = config.period;
    delay_ = config.delay;
    lag_ = config.vehicle.lag;
    depth_ = smaller(2 + static_cast<int>(4 * delay_ / period_), History);  // enough for short periods too
    tracker_.configure(config, matrices);
    estimator_.configure(config, network, tracker_.free());
    allocator_.configure(config, traits_.priority);
    S scale[6];
    wrench_scale(config.vehicle, scale);
    per_authority_ = {reciprocal(v3(scale)), reciprocal(v3(scale + 3))};
    return nullptr;
  }

  /// `output` is the actuators' mean output over the period that ends at the state's own time.
  Status control(Memory& memory, Workspace& work, const State<S>& state, const Reference<S>& reference,
                 Outputs output, S dt) const {
    const bool adapt = memory.adapting && !memory.ground.grounded;
    if (!adapt) {
      estimator_.pause(memory.estimator);
      tracker_.forget_smoothing(memory.tracker);
    }
    const Observation<S, A>& seen = work.seen;
    Motion<S>& motion = work.seen.sample.motion;
    Status status = tracker_.observe(memory.tracker, body_, state, memory.estimator.wrench,
                                     adapt && (law_ == Law::kComposite || law_ == Law::kObserver), work.seen);
    const Matrices& matrices = body_.at(motion.place);
    const S* const weak = faults(memory.estimator.estimate);
    if (!memory.started) {  // The actuators are taken to carry the vehicle already.
      allocator_.allocate(matrices, weak, seen.pose_wrench * S(-1), output);
      memory.actuators.settle(output, period_);
    }

    status |=
        estimator_.evaluate(work.estimator, motion, output,
                            {v3(reference.acceleration),
                             traits_.tracks_attitude ? v3(reference.angular_acceleration_body) : V3<S>{},
                             memory.demand.thrust_rate});
    if (seen.span > 0) {
      status |= estimator_.learn(memory.estimator, work.estimator, motion.place.rotation, matrices.input,
                                 seen.impulse, seen.applied, seen.span, memory.demand.feedback);
    }
    const V6<S> external = estimator_.estimate(memory.estimator, work.estimator, motion, matrices.input,
                                               output, work.disturbance);

    motion.place.position = motion.place.position + memory.tracker.position_offset;
    motion.velocity_world = motion.velocity_world + memory.tracker.velocity_offset;
    if (delay_ > 0) {
      const V6<S> since = delivered(matrices, weak, memory.actuators.mean(delay_, 0, depth_));
      carry(motion, body_, tracker_.free(), external + since, delay_);
      carry(work.disturbance, delay_);
    }

    if (reference.yaw != memory.yaw) {
      memory.yaw = reference.yaw;
      memory.heading = cos_sin(reference.yaw);
    }
    Demand<S>& demand = memory.demand;
    kind_.visit([&](const auto& kind) HAMADAPT_ALWAYS {
      kind.control(body_, matrices.mass, motion, reference, memory.heading, work.disturbance,
                   seen.pose_wrench, memory.ground.grounded, demand);
    });
    status |= demand.limited ? kLimited : kOk;
    status |= allocator_.allocate(
        matrices, weak, allocator_.overdriven(matrices, weak, memory.actuators.output, demand.wrench),
        memory.actuators.command);

    if (law_ == Law::kPaper && adapt && (status & (kSaturated | kLimited | kOutlier)) == 0) {
      status |= estimator_.learn_as_in_paper(memory.estimator, work.estimator, motion.place.rotation,
                                             demand.error, smaller(dt, 2 * period_));
    }
    if (traits_.senses_ground && law_ != Law::kNone) {
      status |= watch_ground(memory, state, reference, status, dt);
    }
    memory.started = true;
    memory.outage = 0;
    return status;
  }

  HAMADAPT_STAGE Status watch_ground(Memory& memory, const State<S>& state, const Reference<S>& reference,
                                     Status status, S dt) const {
    using Event = typename GroundDetector<S>::Event;
    if ((status & kOutlier) == 0) {
      const bool at_limit = (status & (kSaturated | kLimited | kWeightsLimited)) != 0;
      const Demand<S>& demand = memory.demand;
      const Event event = memory.ground.update(
          state, v3(reference.position), {demand.error.position, demand.error.attitude},
          memory.estimator.wrench, demand.feedback, per_authority_, at_limit, !memory.started, dt);
      if (event == Event::kAnchored) {
        std::memcpy(memory.anchor_weights, memory.estimator.estimate.weights, sizeof memory.anchor_weights);
      } else if (event == Event::kGrounded) {
        estimator_.restart(memory.estimator, memory.anchor_weights);
        tracker_.forget_smoothing(memory.tracker);
      }
    }
    return memory.ground.grounded ? kGrounded : kOk;
  }

  /// Without feedback, balance the last known load; before any good sample, stay idle.
  Status fall_back(Memory& memory, S dt) const {
    memory.outage += dt;
    if (!memory.started) {
      allocator_.idle(memory.actuators.command);
      return kOk;
    }
    const S share =
        memory.outage > kLongOutage ? kind_.visit([](const auto& kind) { return kind.kOutageShare; }) : S(1);
    return allocator_.allocate(body_.at(memory.tracker.sample.motion.place),
                               faults(memory.estimator.estimate), memory.demand.trim * share,
                               memory.actuators.command);
  }

  Body body_;
  const char* error_;
  Tracker<S, A> tracker_{};
  Estimator<S, A, L> estimator_{};
  AnyKind<S> kind_{};
  Allocator<S, A> allocator_{};
  V6<S> per_authority_{};
  Traits traits_{};
  S period_ = 1;
  S delay_ = 0;
  S lag_ = 0;
  int depth_ = 2;
  Law law_ = Law::kNone;
};

}  // namespace hamadapt::detail
