// What stands between a rigid body's caller and the stages that all kinds share. Those stages see a whole,
// calm state, and actuators whose output is their command.
#pragma once

#include "hamadapt/state/tracker.hpp"
#include "hamadapt/vehicles/demand.hpp"
#include "hamadapt/vehicles/rigid_body/actuator_curve.hpp"
#include "hamadapt/vehicles/rigid_body/look_ahead.hpp"
#include "hamadapt/vehicles/rigid_body/open_loop.hpp"
#include "hamadapt/vehicles/rigid_body/surface_detector.hpp"
#include "hamadapt/vehicles/rigid_body/turn_limit.hpp"
#include "hamadapt/vehicles/rigid_body/wave_filter.hpp"

namespace hamadapt::detail {

/// For a firmware that holds no rigid body.
struct NoBoundary {
  struct Memory {};
  struct Workspace {};
};

template <typename S, int A>
class Boundary {
 public:
  struct Memory {
    typename ActuatorCurve<S, A>::Memory curve;
    typename WaveFilter<S>::Memory waves;
    typename OpenLoop<S>::Memory open_loop;
    typename SurfaceDetector<S>::Memory surface;
    S given[13];    // the last state, in the order of its members, with zeros where it is not measured
    S derived[13];  // what was made of it
  };

  struct Workspace {
    Motion<S> point;
  };

  /// Returns what is wrong, or null.
  const char* configure(const Config<S, A>& config) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    is_on_ = kind_of(vehicle) == Kind::kRigidBody;
    curve_.configure(vehicle, lead_time(config));
    waves_.configure(vehicle.wave_period, config.period);
    open_loop_.configure(vehicle);
    surface_.configure(config);
    ahead_ = vehicle.look_ahead;
    drifts_in_height_ = vehicle.passive_axes[2] && steered_axes(vehicle).z() == 0;
    return is_on_ ? error_of(config) : nullptr;
  }

  [[nodiscard]] HAMADAPT_INLINE bool is_on() const { return is_on_; }
  [[nodiscard]] const ActuatorCurve<S, A>& curve() const { return curve_; }

  /// First in a step. `command` is the last one, and becomes its output. `expected` is the disturbance.
  void enter(Memory& memory, S dt, State<S>& state, Reference<S>& reference, PerActuator<S, A>& command,
             V6<S>& expected) const {
    curve_.to_outputs(command);
    reference.velocity_only.z() = drifts_in_height_ ? S(1) : reference.velocity_only.z();
    if (!waves_.is_on() && !open_loop_.is_on()) {
      return;
    }
    const State<S> given = state;
    if (waves_.is_on()) {
      waves_.remove(memory.waves, dt, state);
    }
    if (open_loop_.is_on()) {
      open_loop_.complete(memory.open_loop, dt, state, reference);
      expected = expected + memory.open_loop.wrench;
    }
    keep_held(memory, given, state);
  }

  /// The motion of the point that follows the reference.
  const Motion<S>& guided(const Motion<S>& motion, Workspace& work) const {
    work.point = ahead_of(motion, ahead_);
    return work.point;
  }

  /// Before the law.
  void prepare(Memory& memory, const Observation<S>& seen, const Target<S>& target, const V6<S>& disturbance,
               S dt, Motion<S>& motion) const {
    if (waves_.is_on() && seen.has_impulse) {
      waves_.learn(memory.waves, seen.innovation, dt);
    }
    if (open_loop_.is_on()) {
      open_loop_.follow(memory.open_loop, target, disturbance, motion);
    }
  }

  /// After the law: the limit of the turn, and the surface detector. `faults` are the actuators' efficiencies
  /// minus 1.
  Status limit(Memory& memory, const BodyMatrices<S, A>& matrices, const Motion<S>& motion,
               const Target<S>& target, const PerActuator<S, A>& last_output, S dt, S* faults,
               V6<S>& wrench) const {
    keep_each_axis_driven(matrices, faults);
    const Status status =
        ahead_ > 0 && limit_turn(matrices, curve_.reach(), faults, wrench) ? kSaturated : kOk;
    if (!surface_.is_on()) {
      return status;
    }
    const V3<S> up = transposed(motion.place.rotation).z;
    const S height = motion.place.position.z();
    const S tracked = target.tracked.z();
    if (!surface_.update(
            memory.surface,
            {height, (target.path.position.z() - height) * tracked, target.path.velocity.z() * (1 - tracked),
             dot(up, matrices.wrench(last_output).linear)},
            dt)) {
      return status;
    }
    wrench.linear = wrench.linear - up * larger(dot(up, wrench.linear) - surface_.gentle_push(), S(0));
    for (int j = 0; j < A; ++j) {  // A thruster in the air is not broken, and must not be driven harder.
      const V3<S> force = matrices.input[j].linear;
      faults[j] = 2 * square(dot(up, force)) > squared(force) ? S(0) : faults[j];
    }
    return status | kSurfaced | kLimited;
  }

  /// Last in a step: `command` holds the outputs, and becomes their commands.
  void leave(Memory& memory, S dt, PerActuator<S, A>& command) const {
    curve_.to_commands(memory.curve, dt, command);
  }

 private:
  static constexpr S kMostLoss = S(0.55);  // of an axis: half of its actuators dead, and a little more
  static constexpr S kLeastWaveSteps = 5;  // in a period of the waves
  static constexpr S kRest = S(0.002);     // m/s or rad/s, as the gates have it
  static constexpr S kNudge = S(1e-5);     // m/s or rad/s: far below any noise, and above a float's rounding

  static const char* error_of(const Config<S, A>& config) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const auto within = [](S value, S low, S high) { return value >= low && value <= high; };
    bool fits = within(vehicle.reverse_loss, -1, S(0.95)) && within(vehicle.expo, 0, 1) &&
                within(vehicle.reverse_expo, 0, 1);
    for (int j = 0; j < vehicle.actuators; ++j) {
      fits = fits && within(vehicle.dead_band[j], 0, S(0.5));
    }
    if (!fits) {
      return "vehicle: dead_band must be from 0 to 0.5, each expo from 0 to 1, and reverse_loss from -1 to "
             "0.95";
    }
    if (vehicle.wave_period != 0 && !within(vehicle.wave_period, kLeastWaveSteps * config.period, S(1e3))) {
      return "vehicle: wave_period must span at least 5 steps; shorten dt, or leave it out";
    }
    if (vehicle.speed_lag != 0 && !within(vehicle.speed_lag, larger(config.period, config.delay), S(1e3))) {
      return "vehicle: speed_lag must be at least the period and the delay";
    }
    if (vehicle.look_ahead != 0 &&
        !(within(vehicle.look_ahead, S(1e-3), S(1e4)) && steered_axes(vehicle).y() > 0)) {
      return "vehicle: look_ahead must be at least 1 mm, and is for a body that drives x and yaw but not y";
    }
    return nullptr;
  }

  /// One actuator may be found dead if others take its place. If all those of an axis seem so, the cause is
  /// outside them, and dividing the commands by their efficiencies would make the loop unstable.
  static void keep_each_axis_driven(const BodyMatrices<S, A>& matrices, S* faults) {
    for (int i = 0; i < 6; ++i) {
      S share[A];  // of that axis's wrench
      S lacking = -kMostLoss;
      S size = 0;
      for (int j = 0; j < A; ++j) {
        S column[6];
        store(matrices.input[j], column);
        share[j] = column[i] * matrices.inverse_input[i][j];
        lacking -= share[j] * faults[j];
        size += square(share[j]);
      }
      for (int j = 0; j < A && lacking > 0; ++j) {
        faults[j] += larger(share[j], S(0)) * lacking / size;
      }
    }
  }

  /// The gates take a repeated sample for a held one. So what a sensor repeats must stay as it was, and what
  /// has no sensor must not repeat.
  void keep_held(Memory& memory, const State<S>& given, State<S>& state) const {
    const V6<S>& measured = open_loop_.measured();
    const V3<S> velocity = select(measured.linear, v3(given.velocity_world), {});
    const V3<S> rate = select(measured.angular, v3(given.rate_body), {});
    const V3<S> samples[4] = {select(measured.linear, v3(given.position), {}),
                              v3(given.quaternion_xyzw.data()), velocity, rate};
    S* const signals[4] = {state.position.data(), state.quaternion_xyzw.data(), state.velocity_world.data(),
                           state.rate_body.data()};
    for (int i = 0, at = 0; i < 4; at += i == 1 ? 4 : 3, ++i) {
      const bool moves = !is_within(i % 2 == 0 ? velocity : rate, kRest);
      const bool held = moves && same(samples[i], v3(memory.given + at));
      store(samples[i], memory.given + at);
      if (!held && i >= 2 && same(v3(signals[i]), v3(memory.derived + at))) {
        const V3<S> unmeasured = V3<S>{1, 1, 1} - (i == 2 ? measured.linear : measured.angular);
        store(v3(signals[i]) + unmeasured * kNudge, signals[i]);
      }
      for (int k = 0; k < (i == 1 ? 4 : 3); ++k) {
        memory.derived[at + k] = signals[i][k] = held ? memory.derived[at + k] : signals[i][k];
      }
    }
  }

  ActuatorCurve<S, A> curve_;
  WaveFilter<S> waves_;
  OpenLoop<S> open_loop_;
  SurfaceDetector<S> surface_;
  S ahead_;
  bool drifts_in_height_;
  bool is_on_;
};

}  // namespace hamadapt::detail
