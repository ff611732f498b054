// The order of a step's stages. A Pipeline is constant; all that changes is in a Memory, so that many
// vehicles can share one.
#pragma once

#include <cstddef>
#include <cstring>

#include "hamadapt/monitors/oscillation_detector.hpp"
#include "hamadapt/reference/guidance.hpp"
#include "hamadapt/state/actuators.hpp"
#include "hamadapt/state/tracker.hpp"
#include "hamadapt/validation.hpp"
#include "hamadapt/vehicles/kinds.hpp"
#include "hamadapt/vehicles/rigid_body/boundary.hpp"

namespace hamadapt::detail {

/// A step calls its `meanwhile` with 0 to kPauses - 1, between stages. A batch fetches its next vehicle
/// there.
constexpr int kPauses = 6;
struct Nothing {
  HAMADAPT_INLINE void operator()(int /*pause*/) const {}
};

template <typename S, int A, int L, int History, typename Body>
class Pipeline {
  using Matrices = BodyMatrices<S, A>;
  using Outputs = PerActuator<S, A>;
  using Kinds = typename Compiled<S, Body>::Kinds;
  using Allocation = Allocator<S, A, (A > 4 || !Kinds::kAlwaysTilts)>;  // Four rotors spare none.
  using Oscillation = OscillationDetector<S>;
  using Landing = LandDetector<S, Estimate<S, A, L>::kPadded>;
  static constexpr bool kMayBeRigid = !Kinds::kAlwaysTilts;
  using Bounds = std::conditional_t<kMayBeRigid, Boundary<S, A>, NoBoundary>;

 public:
  /// Everything that one vehicle carries from step to step. It holds no pointer.
  struct Memory {
    typename Estimator<S, A, L>::Memory estimator;
    typename Tracker<S>::Memory tracker;
    typename SetpointHold<S>::Memory hold;
    typename Guidance<S>::Memory guidance;
    typename Landing::Memory landing;
    typename Oscillation::Memory oscillation[Oscillation::kLoops];
    Demand<S> demand;  // of the last step with feedback
    S hover;           // the thrust that a hover takes, by the estimate, over the weight
    S efficiency;      // of the rotors together, likewise
    S outage;          // s without feedback
    Status status;
    Airborne airborne;
    bool adapting;
    bool adapted;  // as the caller had set it at the last step
    bool started;
    bool sways;  // whose turn it is among the oscillation detectors
    typename Bounds::Memory boundary;
    Actuators<S, A, History> actuators;  // last, as its history may be cut short
  };

  /// The values that pass between the stages. They are too large for a firmware's stack.
  struct Workspace {
    typename Estimator<S, A, L>::Workspace estimator;
    typename Allocation::Workspace allocator;
    Reading<S> reading;
    Observation<S> seen;
    Target<S> target;
    Disturbance<S> disturbance;
    Applied<S, A> applied;
    V6<S> external;  // the disturbance, as a body wrench
    Continuity continuity;
    typename Bounds::Workspace boundary;
  };

  template <typename... BodyArguments>
  Pipeline(const Config<S, A>& config, const Network<float, L>* network, const BodyArguments&... body)
      : body_(body...), error_(check(config, network)) {
    retune(config, network);
  }

  HAMADAPT_SETUP bool retune(const Config<S, A>& config, const Network<float, L>* network) {
    if (error_ != nullptr || check(config, network) != nullptr) {
      return false;
    }
    const bool observes = kMayBeRigid && config.law == Law::kObserver && network_error(network) == nullptr &&
                          network->for_observer;
    const bool learned = config.law == Law::kComposite || config.law == Law::kPaper;
    error_ = configure(config, learned || observes ? network : nullptr);
    return error_ == nullptr;
  }

  [[nodiscard]] const char* error() const { return error_; }
  [[nodiscard]] S period() const { return period_; }

  /// For an owner that never retunes: from now on, a Memory needs no more history than this delay does.
  std::size_t shorten() {
    kept_ = depth_;
    return memory_size();
  }

  /// The bytes of a Memory that are ever read or written.
  [[nodiscard]] std::size_t memory_size() const {
    using Lagging = Actuators<S, A, History>;
    return offsetof(Memory, actuators) + offsetof(Lagging, past) + kept_ * sizeof(typename Lagging::Period);
  }

  /// Forgets everything but what the caller has set.
  HAMADAPT_APART void reset(Memory& memory) const {
    const bool adapting = memory.adapting;
    const Airborne airborne = memory.airborne;
    std::memset(&memory, 0, memory_size());  // Assigning {} would build a copy on the stack.
    memory.adapting = adapting;
    memory.airborne = airborne;
    memory.hover = memory.efficiency = 1;
    memory.tracker.last.motion.place = Place<S>::origin();
    memory.demand.desired.rotation = Place<S>::origin().rotation;
    memory.tracker.last.motion.attitude.w = memory.demand.attitude.w = 1;
    memory.status = error_ == nullptr ? kOk : kInvalidConfig;
    estimator_.restart(memory.estimator, nullptr);
  }

  /// Leaves the command in memory.actuators.command and, for an autopilot, in memory.demand.
  template <typename Meanwhile = Nothing>
  Status step(Memory& memory, Workspace& work, const State<S>& state, const Reference<S>& reference, S dt,
              const Extras<S>& extras, Meanwhile meanwhile = {}) const {
    if (error_ != nullptr) {
      return kInvalidConfig;
    }
    const bool timed = within(dt, period_ * kShortestShare, kLongestPeriod);
    dt = timed ? dt : period_;
    meanwhile(0);
    Status status = has_boundary() ? receive_within(memory, work, state, reference, dt)
                                   : receive(memory, work, state, reference, dt);
    memory.actuators.advance(dt, lag_, traits_.lags_in_speed, depth_);
    meanwhile(1);
    if (memory.started || can_start(status, work)) {
      status |= track(memory, work, timed, dt);
      status |=
          work.seen.oriented ? fly(memory, work, extras, status, dt, meanwhile) : fall_back(memory, work, dt);
    }
    if ((status & kNumerical) != 0) {
      reset(memory);
    }
    if (!memory.started) {
      allocator_.idle(memory.actuators.command);
    }
    at_boundary([&](const auto& boundary) { boundary.leave(memory.boundary, dt, memory.actuators.command); });
    memory.status = status | work.reading.status | (timed ? kOk : kInvalidPeriod);
    return memory.status;
  }

  /// g u for the last command.
  [[nodiscard]] V6<S> wrench(const Memory& memory) const {
    Outputs output = memory.actuators.command;
    at_boundary([&](const auto& boundary) { boundary.curve().to_outputs(output); });
    return body_.at(memory.tracker.last.motion.place).wrench(output);
  }

  [[nodiscard]] Setpoint<S> setpoint(const Memory& memory) const {
    const Quaternion<S> q = kind_.visit([&memory](const auto& kind) { return kind.attitude(memory.demand); });
    return {wrench(memory).linear.z(), to_eigen(memory.demand.rate),
            Vector4<S>(q.xyz.x(), q.xyz.y(), q.xyz.z(), q.w)};
  }

 private:
  static constexpr S kShortestShare = S(1e-3);  // of the usual period; a shorter one is a clock's fault
  static constexpr S kLongestPeriod = S(1e3);   // s, likewise
  static constexpr const char* kExportAgain = "a constant is wrong: export again";
  static constexpr Status kInvalid = kInvalidState | kInvalidQuaternion | kInvalidReference;

  /// Python has checked an export's configuration, so its firmware is spared the texts of all that can be
  /// wrong.
  HAMADAPT_FLAT_SETUP static const char* check(const Config<S, A>& config, const Network<float, L>* network) {
    const char* const error = config_error(config, network, History);
    return error != nullptr && Compiled<S, Body>::kExported ? kExportAgain : error;
  }

  [[nodiscard]] HAMADAPT_INLINE bool uses(Law law) const {
    return Compiled<S, Body>::has(law) && law_ == law;
  }

  [[nodiscard]] HAMADAPT_INLINE bool has_boundary() const {
    if constexpr (kMayBeRigid) {
      return boundary_.is_on();
    }
    return false;
  }

  /// Calls `use` with a rigid body's boundary. For other kinds, that code is out of the way or not compiled.
  template <typename Use>
  HAMADAPT_INLINE void at_boundary([[maybe_unused]] const Use& use) const {
    if constexpr (kMayBeRigid) {
      if (boundary_.is_on()) {
        apart(use);
      }
    }
  }

  template <typename Use>
  HAMADAPT_APART void apart(const Use& use) const {
    use(boundary_);
  }

  const char* configure(const Config<S, A>& config, const Network<float, L>* network) {
    if constexpr (kMayBeRigid) {
      if (const char* error = boundary_.configure(config)) {
        return error;
      }
    }
    if (!body_.configure(config.vehicle)) {
      return Compiled<S, Body>::kExported ? kExportAgain
                                          : "vehicle: the mass matrix is not positive definite, or the "
                                            "actuators cannot drive each axis";
    }
    const Matrices& matrices = body_.at(Place<S>::origin());
    kind_ = Kinds(kind_of(config.vehicle));
    if (const char* error =
            kind_.visit([&](auto& kind) { return kind.configure(config, matrices, traits_); })) {
      return error;
    }
    law_ = config.law;
    period_ = config.period;
    delay_ = config.delay;
    lag_ = config.vehicle.lag;
    depth_ = smaller(2 + static_cast<int>(4 * delay_ / period_), History);  // enough for short periods too
    tracker_.configure(config, matrices, traits_.modelled);
    hold_.configure(config, traits_.tracks_attitude);
    guidance_.configure(config, traits_.braking, traits_.affordable_yaw,
                        traits_.sinking * traits_.weight / config.vehicle.mass_matrix[0][0]);
    detects_landing_ = config.gains.detect_landing;
    estimator_.configure(config, network, traits_.modelled);
    for (int loop = 0; loop < Oscillation::kLoops; ++loop) {
      oscillation_[loop].configure(config, loop);
    }
    allocator_.configure(config, traits_.priority);
    at_boundary([&](const auto& boundary) { allocator_.limit_outputs(boundary.curve()); });
    return nullptr;
  }

  HAMADAPT_INLINE Status receive(Memory& memory, Workspace& work, const State<S>& state,
                                 const Reference<S>& reference, S dt) const {
    read_state(state, work.reading);
    return hold_.receive(memory.hold, reference, dt, work.target, work.continuity);
  }

  HAMADAPT_APART Status receive_within(Memory& memory, Workspace& work, const State<S>& given,
                                       const Reference<S>& asked, S dt) const {
    State<S> state = given;
    Reference<S> reference = asked;
    at_boundary([&](const auto& boundary) {
      boundary.enter(memory.boundary, dt, state, reference, memory.actuators.command,
                     memory.estimator.wrench);
    });
    return receive(memory, work, state, reference, dt);
  }

  /// The first step needs a reference, and all of the state that this uses.
  static bool can_start(Status reference, const Workspace& work) {
    return reference == kOk && (work.reading.valid | kPosition) == kAllSignals &&
           sum(work.reading.paced) == 3 &&
           same(work.reading.located * work.target.tracked, work.target.tracked);
  }

  /// State. The actuators' output is that of the period which ends at the state's own time.
  HAMADAPT_STAGE Status track(Memory& memory, Workspace& work, bool timed, S dt) const {
    const Outputs output = memory.actuators.mean(delay_ + dt, delay_, depth_);
    const V6<S> applied = body_.at(memory.tracker.last.motion.place).wrench(output);
    const Status status = tracker_.observe(
        memory.tracker, body_, work.reading,
        {applied + memory.estimator.wrench, dt, Landing::is_grounded(memory.landing), timed}, work.seen);
    work.applied = {applied, output};
    if (!memory.started) {  // The actuators are taken to carry the vehicle already.
      const Matrices& matrices = body_.at(work.seen.sample.motion.place);
      const V6<S> load =
          traits_.weight > 0 ? V6<S>{{0, 0, traits_.weight}, {}} : work.seen.pose_wrench * S(-1);
      allocator_.allocate(matrices, faults(memory.estimator.estimate), load, work.allocator,
                          work.applied.output);
      work.applied.wrench = matrices.wrench(work.applied.output);
      memory.actuators.settle(work.applied.output, period_, kept_);
    }
    return status;
  }

  template <typename Meanwhile>
  HAMADAPT_INLINE Status fly(Memory& memory, Workspace& work, const Extras<S>& extras, Status so_far, S dt,
                             Meanwhile meanwhile) const {
    Motion<S>& motion = work.seen.sample.motion;
    meanwhile(2);
    const bool took_off = detect_landing(memory, work, dt);
    const bool grounded = Landing::is_grounded(memory.landing) || memory.airborne == Airborne::kNo;
    const bool adapts = memory.adapting && !grounded;
    // What goes wrong in one signal may have spoilt the others of that step too.
    const bool learns = adapts && work.seen.has_impulse && (so_far & ~memory.status & kInvalid) == 0;
    // The commands may not have reached the actuators while it did not adapt.
    const bool resumes = memory.adapting && !memory.adapted;
    const bool sets_out = !memory.started || took_off || work.seen.relocated || resumes;
    if (resumes) {
      memory.tracker.offset = {};
    }
    memory.adapted = memory.adapting;
    const Motion<S>* guided = &motion;
    at_boundary([&](const auto& boundary) { guided = &boundary.guided(motion, work.boundary); });
    Status status = guidance_.guide(memory.guidance, *guided, work.continuity, sets_out, work.seen.blindness,
                                    dt, work.target);
    meanwhile(3);
    status |= estimate(memory, work, extras, adapts, learns, dt);
    meanwhile(4);
    predict(memory, work);
    at_boundary([&](const auto& boundary) {
      boundary.prepare(memory.boundary, work.seen, work.target, work.external, dt, motion);
    });
    status |= control(memory, work, dt);
    meanwhile(5);
    detect_oscillation(memory, grounded || Landing::in_contact(memory.landing), status, dt);
    if (uses(Law::kPaper) && adapts &&
        ((status | so_far) & (kSaturated | kLimited | kOutlier | kStale | kInvalid)) == 0) {
      status |= estimator_.learn_as_in_paper(memory.estimator, work.estimator, motion.place.rotation,
                                             memory.demand.error, smaller(dt, 2 * period_));
    }
    memory.started = true;
    memory.outage = 0;
    return status | (grounded ? kGrounded : kOk) | (sum(given_up(memory).position) > 0 ? kOscillating : kOk);
  }

  /// The land detector. True when the vehicle has just left the ground.
  HAMADAPT_STAGE bool detect_landing(Memory& memory, const Workspace& work, S dt) const {
    if (traits_.weight == 0 || !(memory.started || memory.airborne == Airborne::kNo)) {
      return false;
    }
    const Target<S>& target = work.target;
    const LandingInputs<S> inputs{
        work.seen.measured_velocity,
        (work.seen.sample.motion.place.position.z() - target.path.position.z()) * target.tracked.z(),
        target.path.velocity.z(), memory.hover,
        memory.demand.wrench.linear.z() / (traits_.weight * memory.efficiency)};
    // Without a velocity it cannot see that there is no motion.
    const bool detects =
        detects_landing_ && (work.seen.blindness.time == 0 || Landing::is_grounded(memory.landing));
    const Airborne told = memory.airborne == Airborne::kDetect && !detects ? Airborne::kYes : memory.airborne;
    const auto event = Landing::update(memory.landing, inputs, told, memory.estimator.estimate.weights, dt);
    if (event == Landing::Event::kLanded) {
      estimator_.restart(memory.estimator, memory.landing.weights);
    }
    return event == Landing::Event::kLeft;
  }

  /// Contact with the ground makes errors too, so the detectors get none while it may be `touching`.
  HAMADAPT_INLINE void detect_oscillation(Memory& memory, bool touching, Status status, S dt) const {
    const TrackingError<S>& error = memory.demand.error;
    const bool stalled = (status & kSaturated) != 0 && allocator_.stalls(memory.actuators.command);
    const S heard = touching ? 0 : 1;
    oscillation_[Oscillation::kTilt].listen(memory.oscillation[Oscillation::kTilt],
                                            error.rate * V3<S>{heard, heard, 0}, stalled, dt);
    memory.sways = !memory.sways;  // The two slow ones take turns.
    const int loop = memory.sways ? Oscillation::kSway : Oscillation::kHeight;
    const V3<S> axes = memory.sways ? V3<S>{heard, heard, 0} : V3<S>{0, 0, heard};
    oscillation_[loop].listen(memory.oscillation[loop], error.velocity * axes, stalled && !memory.sways,
                              2 * dt);
  }

  /// The position loop slows with the attitude loop inside it.
  HAMADAPT_INLINE static GivenUp<S> given_up(const Memory& memory) {
    const S tilt = memory.oscillation[Oscillation::kTilt].given_up;
    const S sideways = larger(memory.oscillation[Oscillation::kSway].given_up, GivenUp<S>::kAround * tilt);
    return {tilt, {sideways, sideways, memory.oscillation[Oscillation::kHeight].given_up}};
  }

  HAMADAPT_STAGE Status estimate(Memory& memory, Workspace& work, const Extras<S>& extras, bool adapts,
                                 bool learns, S dt) const {
    const Observation<S>& seen = work.seen;
    const Motion<S>& motion = seen.sample.motion;
    const Matrices& matrices = body_.at(motion.place);
    Status status = estimator_.evaluate(
        memory.estimator, work.estimator, extras.signals, dt, motion, work.applied.output,
        {work.target.path.acceleration, work.target.angular_acceleration, memory.demand.thrust_rate},
        !seen.has_impulse);
    if (!adapts) {
      estimator_.pause(memory.estimator);
    } else if (learns && (uses(Law::kComposite) || uses(Law::kObserver))) {
      GivenUp<S> slowed = given_up(memory);
      if (Landing::winds_up(memory.landing, memory.hover)) {
        slowed.position = with_z(slowed.position, S(1));
        status |= kLimited;
      }
      const V3<S> acceleration = work.target.path.acceleration;
      const V6<S> nominal =
          traits_.weight > 0
              ? V6<S>{acceleration * matrices.mass.entries[0][0] + V3<S>{0, 0, traits_.weight}, {}}
              : matrices.mass *
                        V6<S>{into(motion.place.rotation, acceleration), work.target.angular_acceleration} -
                    seen.pose_wrench;
      status |= estimator_.learn(memory.estimator, work.estimator, motion.place.rotation, matrices,
                                 {seen.impulse, work.applied, dt, memory.demand.feedback, acceleration,
                                  nominal, Landing::in_contact(memory.landing), slowed});
    }
    work.external =
        estimator_.estimate(memory.estimator, motion, matrices.input, work.applied.output, work.disturbance);
    if (traits_.weight > 0) {
      memory.efficiency = lift_efficiency(matrices, faults(memory.estimator.estimate));
      memory.hover = (1 - work.disturbance.force_world.z() / traits_.weight) / memory.efficiency;
    }
    return status |
           estimator_.feel(memory.estimator, body_, motion, work.applied.wrench, extras.specific_force,
                           seen.has_impulse ? seen.innovation.velocity : V3<S>{}, adapts, dt, work.external,
                           work.disturbance);
  }

  /// Smooths the motion, and carries it and the disturbance from the state's time to now.
  HAMADAPT_STAGE void predict(const Memory& memory, Workspace& work) const {
    Motion<S>& motion = work.seen.sample.motion;
    tracker_.smooth(memory.tracker, motion);
    if (delay_ == 0 || Landing::is_grounded(memory.landing)) {
      return;
    }
    const Matrices& matrices = body_.at(motion.place);
    V6<S> wrench = work.external + delivered(matrices, faults(memory.estimator.estimate),
                                             memory.actuators.mean(delay_, 0, depth_));
    wrench.angular = wrench.angular + kind_.visit([&](const auto& kind) HAMADAPT_ALWAYS {
      return kind.foreign_torque(matrices.mass, motion.twist.angular, memory.demand);
    });
    carry(motion, body_, tracker_.free(), wrench, delay_);
    carry(work.disturbance, delay_);
  }

  /// Position, attitude and rate, by the kind's law; then allocation.
  HAMADAPT_STAGE Status control(Memory& memory, Workspace& work, S dt) const {
    const Motion<S>& motion = work.seen.sample.motion;
    const Matrices& matrices = body_.at(memory.tracker.last.motion.place);
    const Situation<S> situation{motion,
                                 work.target,
                                 work.disturbance,
                                 memory.guidance.heading,
                                 Landing::stance(memory.landing, traits_.weight * memory.efficiency),
                                 given_up(memory),
                                 memory.efficiency};
    kind_.visit([&](const auto& kind)
                    HAMADAPT_ALWAYS { kind.control(body_, matrices.mass, situation, memory.demand); });
    Status status = kOk;
    at_boundary([&](const auto& boundary) {
      status = boundary.limit(memory.boundary, matrices, motion, work.target, memory.actuators.command, dt,
                              memory.estimator.estimate.weights + 6, memory.demand.wrench);
    });
    const S* const weak = faults(memory.estimator.estimate);
    const V6<S> wrench = allocator_.overdriven(matrices, weak, memory.actuators.output, memory.demand.wrench);
    const bool finite = squared(memory.demand.rate) + dot(memory.demand.attitude, memory.demand.attitude) <
                        Plausible<S>::kLength;
    return status | allocator_.allocate(matrices, weak, wrench, work.allocator, memory.actuators.command) |
           (memory.demand.limited ? kLimited : kOk) | (finite ? kOk : kNumerical);
  }

  /// With no attitude there is no feedback: balance the last known load.
  HAMADAPT_APART Status fall_back(Memory& memory, Workspace& work, S dt) const {
    memory.outage += dt;
    kind_.visit([&memory](const auto& kind) { kind.fall_back(memory.demand); });
    const S share = memory.outage > kLongOutage<S> ? 1 - traits_.sinking : S(1);
    return allocator_.allocate(body_.at(memory.tracker.last.motion.place), faults(memory.estimator.estimate),
                               memory.demand.trim * share, work.allocator, memory.actuators.command);
  }

  Body body_;
  const char* error_;
  Tracker<S> tracker_{};
  SetpointHold<S> hold_{};
  Guidance<S> guidance_{};
  Estimator<S, A, L> estimator_{};
  Kinds kind_{};
  Oscillation oscillation_[Oscillation::kLoops]{};
  Allocation allocator_{};
  Traits<S> traits_{};
  S period_ = 1;
  S delay_ = 0;
  S lag_ = 0;
  int depth_ = 2;
  int kept_ = History;
  Law law_ = Law::kNone;
  bool detects_landing_ = false;
  Bounds boundary_{};
};

}  // namespace hamadapt::detail
