// What the flight mode decides: whether it is available, when it flies, and what it commands.
#pragma once

#include <string.h>

#include "outputs.hpp"
#include "setpoints.hpp"

namespace hamadapt_px4 {

/// As in HamadaptStatus.msg.
enum class Phase : uint8_t { kOff, kLearning, kLanded, kTakeOff, kFlying, kTouchdown };

/// Why the mode is unavailable. Logs hold these numbers, so new ones go at the end.
enum class Fault : uint8_t {
  kNone,
  kStopped,
  kSelfTest,
  kAirframe,
  kRotorCount,
  kRotorPlace,
  kHoverThrust,
  kStaleState,
  kNoPosition,
  kSlowGyro,
  kNoSignal,
  kBadStatus,
  kSaturated,
  kTilt,
};

inline const char* describe(Fault fault) {
  static constexpr const char* kTexts[] = {
      "available",
      "the module is stopped",
      "the self-test failed",
      "CA_AIRFRAME or CA_R_REV is not a plain multirotor's",
      "CA_ROTOR_COUNT differs from the vehicle file",
      "CA_ROTORn_P*, _A* or _KM contradicts the vehicle file",
      "the hover throttle contradicts the vehicle file's thrust",
      "the state estimate is stale",
      "no valid local position",
      "IMU_GYRO_RATEMAX is too low for the export's dt",
      "a signal of the model is missing",
      "the step keeps refusing its state or setpoint",
      "the motors stay saturated",
      "the tilt is beyond its limit",
  };
  static_assert(sizeof kTexts / sizeof *kTexts == static_cast<unsigned>(Fault::kTilt) + 1);
  return kTexts[static_cast<int>(fault)];
}

/// What others may read after each update.
struct Report {
  Phase phase;
  Fault fault;
  bool following;
  bool factors_refused;
  int32_t misplaced_rotor;  // from 0, with Fault::kRotorPlace
  uint32_t status;
  float disturbance[6];  // body force, then torque
  float position[3];     // that it tracks
  Command command;
};

class FlightMode {
 public:
  /// Builds the core and tests it. Returns why that failed, or null.
  const char* init() {
    const char* error = hamadapt_init();
    error = error != nullptr ? error : hamadapt_self_test();
    tested_ = error == nullptr;
    return error;
  }

  void configure(const Parameters& parameters) {
    // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): a NaN must equal itself here
    if (memcmp(&parameters_.factors, &parameters.factors, sizeof parameters.factors) != 0) {
      report_.factors_refused = !hamadapt_scale_gains(&parameters.factors);
    }
    parameters_ = parameters;
    report_.misplaced_rotor = Output::misplaced_rotor(parameters);
  }

  void set_stopped(bool stopped) { stopped_ = stopped; }

  /// Call it for each sample of the gyro, and at least every 20 ms. True if report().command is new, and is
  /// to be published. With a fault, the caller gives the vehicle back to PX4's controllers.
  bool update(const Input& input) {
    const float dt = seconds(stepped_, input.estimate.rate_time);
    const bool due = dt >= kEarliest * HAMADAPT_PERIOD;
    if (due) {
      stepped_ = input.estimate.rate_time;
      mean_period_ += kPeriodShare * (fminf(dt, kOldestRate) - mean_period_);
    }
    if (!commands()) {  // In flight the core's own estimate takes over from PX4's.
      hover_throttle_ = is_set(input.hover_throttle) ? input.hover_throttle : hover_throttle_;
      output_.set_hover(is_set(hover_throttle_) ? hover_throttle_ : parameters_.hover_throttle);
    }
    watch_age(input);
    report_.fault = judge(input);
    const bool flies = report_.fault == Fault::kNone && input.armed && input.selected && input.granted;
    if (!due && (flies || !commands())) {
      return false;
    }
    setpoints_.follow(input.estimate);
    if (flies) {
      advance(input, dt);
    } else {
      stand_by(input, dt);
    }
    const Phase phase = report_.phase;
    float core[HAMADAPT_COMMANDS] = {};
    if (due && phase != Phase::kOff && phase != Phase::kLanded) {
      step(input, dt, core);
    }
    report_.following = setpoints_.following();
    if (flies) {
      output_.convert(parameters_, input, dt, most_throttle(), core, report_.command);
    }
    return flies;
  }

  [[nodiscard]] const Report& report() const { return report_; }

 private:
  static constexpr float kEarliest = 0.75F;     // periods: of a faster gyro, samples are left out
  static constexpr float kSlowest = 2.2F;       // periods: the default gains bear a step half as often
  static constexpr float kPeriodShare = 0.02F;  // of each period in their mean: one late sample is no fault
  static constexpr float kOldestRate = 0.05F;   // s, of the gyro and the attitude: ten of their usual periods
  static constexpr float kOldestPosition = 0.1F;  // s, likewise
  static constexpr float kLongestStale = 0.03F;   // s beyond those: several of the estimator's cycles
  static constexpr float kRampTime = 1;      // s, to full throttle: a hover's takes several of a rotor's lags
  static constexpr float kRampLead = 0.05F;  // of the ramp over the throttle, which it then no longer limits
  // Of the weight. With less thrust the ground may bear the rest, before PX4's land detector says so.
  static constexpr float kLeastLift = 0.6F;
  // By which the hover throttle may differ from the file's: as far as the core estimates an efficiency.
  static constexpr float kThrustMismatch = 1.6F;
  static constexpr float kLongestBadStatus = 0.5F;  // s: a reset of the estimator is believed far sooner
  static constexpr float kLongestSaturation = 2;    // s: longer than a gust or a sharp turn takes
  static constexpr uint32_t kBadStatus = HAMADAPT_INVALID_STATE | HAMADAPT_INVALID_QUATERNION |
                                         HAMADAPT_INVALID_REFERENCE | HAMADAPT_OUTLIER | HAMADAPT_STALE;

  [[nodiscard]] bool commands() const { return report_.phase > Phase::kLearning; }

  /// PX4's land detector needs a throttle as low as that of a manual mode. The little that it is damps a
  /// turn.
  [[nodiscard]] float most_throttle() const {
    const Phase phase = report_.phase;
    return phase == Phase::kLanded      ? 0
           : phase == Phase::kTouchdown ? parameters_.idle_throttle
           : phase == Phase::kTakeOff   ? ramp_
                                        : 1;
  }

  /// A fault in flight stays until the pilot chooses another mode or disarms. Otherwise PX4 would end its
  /// failsafe, and come back to this mode, as soon as the cause had gone.
  Fault judge(const Input& input) {
    Fault fault = setup_fault();
    fault = fault != Fault::kNone ? fault : state_fault(input);
    fault = fault != Fault::kNone ? fault : flight_fault(input);
    if (!input.armed || !input.intended) {
      latched_ = Fault::kNone;
    } else if (latched_ == Fault::kNone) {
      latched_ = fault;
    }
    return latched_ != Fault::kNone ? latched_ : fault;
  }

  /// If this mode was held up too, so was the estimator, and it gets the time to catch up.
  void watch_age(const Input& input) {
    const Estimate& estimate = input.estimate;
    const bool current = seconds(estimate.rate_time, input.now) <= kOldestRate &&
                         seconds(estimate.attitude_time, input.now) <= kOldestRate &&
                         seconds(estimate.position_time, input.now) <= kOldestPosition;
    if (current || (was_current_ && seconds(current_, input.now) > kLongestStale)) {
      current_ = input.now;
    }
    was_current_ = current;
  }

  [[nodiscard]] Fault setup_fault() const {
    if (stopped_ || !tested_) {
      return stopped_ ? Fault::kStopped : Fault::kSelfTest;
    }
    if (parameters_.airframe != 0 || parameters_.reversible != 0) {
      return Fault::kAirframe;
    }
    if (kDrivesMotors && parameters_.rotor_count != HAMADAPT_ACTUATORS) {
      return Fault::kRotorCount;
    }
    return report_.misplaced_rotor >= 0 ? Fault::kRotorPlace : Fault::kNone;
  }

  [[nodiscard]] Fault state_fault(const Input& input) const {
    if (seconds(current_, input.now) > kLongestStale) {
      return Fault::kStaleState;
    }
    if (!input.estimate.valid) {
      return Fault::kNoPosition;
    }
    return mean_period_ > kSlowest * HAMADAPT_PERIOD ? Fault::kSlowGyro : Fault::kNone;
  }

  [[nodiscard]] Fault flight_fault(const Input& input) const {
    const float* q = input.estimate.quaternion_wxyz;
    if (1 - 2 * (q[1] * q[1] + q[2] * q[2]) < kLeastUpright) {
      return Fault::kTilt;  // PX4's own check of the attitude is off while its attitude controller is.
    }
    if (commands()) {
      return bad_time_ > kLongestBadStatus          ? Fault::kBadStatus
             : saturated_time_ > kLongestSaturation ? Fault::kSaturated
                                                    : Fault::kNone;
    }
    // These only keep the mode from starting. In flight the core copes with a payload or a lost signal.
    for (int i = 0; i < HAMADAPT_SIGNALS; ++i) {
      if (!is_set(input.signals[i])) {
        return Fault::kNoSignal;
      }
    }
    const float lift = total_thrust(input.hover_throttle) / kWeight;
    const bool stated = kDrivesMotors || kMaxThrust > 0;
    return stated && is_set(input.hover_throttle) && (lift > kThrustMismatch || lift < 1 / kThrustMismatch)
               ? Fault::kHoverThrust
               : Fault::kNone;
  }

  [[nodiscard]] float total_thrust(float throttle) const {
    float sum = 0;
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      sum += output_.thrust(parameters_, j, throttle);
    }
    return sum;
  }

  void forget() {
    if (!fresh_) {
      hamadapt_reset();
    }
    fresh_ = true;
    setpoints_.clear_origin();
    report_.status = HAMADAPT_OK;
    for (int i = 0; i < 3; ++i) {
      report_.disturbance[i] = report_.disturbance[3 + i] = 0;
      report_.position[i] = kUnset;
    }
  }

  /// Another mode has the vehicle. The core learns from that mode's commands, to take over without a jolt.
  void stand_by(const Input& input, float dt) {
    const bool learns = input.armed && !input.landed && !input.ground_contact && !commands() &&
                        setup_fault() == Fault::kNone && state_fault(input) == Fault::kNone;
    // After a plain change of mode the estimate is still good; after a fault it may be the cause.
    const bool keeps = report_.phase == Phase::kFlying && report_.fault == Fault::kNone && input.armed;
    report_.phase = learns || keeps ? Phase::kLearning : Phase::kOff;
    if (report_.phase == Phase::kOff) {
      forget();
    }
    setpoints_.shadow(input, dt);
    bad_time_ = saturated_time_ = 0;
  }

  /// This mode has the vehicle. As PX4's own controller does, it idles until a setpoint climbs, and cuts the
  /// thrust if the land detector reports contact during a commanded descent.
  void advance(const Input& input, float dt) {
    Phase& phase = report_.phase;
    if (!commands()) {
      entry_ = input.now;
      setpoints_.stop(input.estimate);
      phase = input.landed ? Phase::kLanded : Phase::kFlying;
    }
    setpoints_.update(input, entry_, parameters_.setpoint_timeout, dt);
    const int vertical = setpoints_.vertical(input.estimate);
    if (input.landed && vertical <= 0) {
      phase = Phase::kLanded;
    } else if (phase == Phase::kLanded || phase == Phase::kTouchdown) {
      if (phase == Phase::kTouchdown && !input.ground_contact) {
        phase = Phase::kFlying;
      } else if (vertical > 0 && input.spooled_up) {
        phase = Phase::kTakeOff;
        ramp_ = 0;
      }
    } else if (phase == Phase::kTakeOff) {
      ramp_ += dt / kRampTime;
      phase = ramp_ < 1 && report_.command.throttle + kRampLead > ramp_ ? phase : Phase::kFlying;
    } else if (input.ground_contact && vertical < 0) {
      phase = Phase::kTouchdown;
      forget();  // The estimate has taken the ground for a force.
    }
    if (phase == Phase::kLanded) {
      forget();
      setpoints_.rest(input.estimate);
    }
  }

  /// By PX4's land detector. That reports a touchdown about a second late, so during a commanded descent the
  /// core's own detector may be first: it keeps the vehicle from leaning on its feet meanwhile.
  [[nodiscard]] hamadapt_airborne airborne(const Input& input) const {
    if (input.landed || report_.phase == Phase::kTakeOff || report_.phase == Phase::kTouchdown) {
      return HAMADAPT_ON_GROUND;
    }
    return setpoints_.vertical(input.estimate) < 0 ? HAMADAPT_DETECT_GROUND : HAMADAPT_IN_AIR;
  }

  void step(const Input& input, float dt, float* core) {
    const Estimate& estimate = input.estimate;
    setpoints_.fill(estimate, dt, state_, reference_);
    hamadapt_state_from_ned(&state_);
    hamadapt_reference_from_ned(&reference_);
    const float* felt = estimate.specific_force;
    const float specific_force[3] = {felt[0], -felt[1], -felt[2]};
    const hamadapt_extras extras{input.signals, parameters_.use_accelerometer ? specific_force : nullptr};

    float applied[HAMADAPT_ACTUATORS];
    float lift = 0;
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      applied[j] = is_set(input.applied[j]) ? output_.thrust(parameters_, j, input.applied[j]) : kUnset;
      lift += applied[j];
    }
    hamadapt_set_applied(applied);
    hamadapt_set_airborne(airborne(input));
    const bool adapting = parameters_.adapt && (commands() || lift > kLeastLift * kWeight);
    report_.status =
        hamadapt_step_with(&state_, &reference_, fresh_ ? HAMADAPT_PERIOD : dt, adapting, &extras, core);
    hamadapt_command_to_ned(core);
    fresh_ = false;

    hamadapt_disturbance(report_.disturbance);
    for (int i = 0; i < 6; ++i) {
      report_.disturbance[i] *= i % 3 == 0 ? 1 : -1;
    }
    memcpy(report_.position, setpoints_.setpoint().position, sizeof report_.position);
    // Each time runs down while its cause is absent, so that a fault of most steps counts too.
    const bool failed = (report_.status & HAMADAPT_NUMERICAL) != 0;
    bad_time_ = failed ? 2 * kLongestBadStatus : count(bad_time_, (report_.status & kBadStatus) != 0, dt);
    saturated_time_ = count(saturated_time_, (report_.status & HAMADAPT_SATURATED) != 0, dt);
  }

  static float count(float time, bool present, float dt) { return fmaxf(time + (present ? dt : -dt), 0); }

  Report report_{Phase::kOff, Fault::kStaleState, false, false, -1, 0, {}, {}, {}};
  Parameters parameters_{};
  Setpoints setpoints_;
  Output output_;
  hamadapt_state state_{};  // here, to spare the work queue's stack
  hamadapt_reference reference_{};
  uint64_t stepped_ = 0;
  uint64_t entry_ = 0;
  uint64_t current_ = 0;  // when the state was last known to be current
  float mean_period_ = HAMADAPT_PERIOD;
  float hover_throttle_ = kUnset;  // PX4's last valid estimate
  float ramp_ = 0;
  float bad_time_ = 0;
  float saturated_time_ = 0;
  Fault latched_ = Fault::kNone;
  bool was_current_ = false;
  bool tested_ = false;
  bool stopped_ = false;
  bool fresh_ = true;  // The core has not stepped since its reset.
};

}  // namespace hamadapt_px4
