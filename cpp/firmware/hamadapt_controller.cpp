// The C interface over the core, in float, with the constants of one export.
#include "hamadapt_controller.h"

#ifndef EIGEN_NO_DEBUG
#define EIGEN_NO_DEBUG  // Its assertions print, and so would link the heap.
#endif

#include <cstddef>
#include <cstring>
#include <initializer_list>
#include <new>
#include <type_traits>

// This copy of the core is cut to the model's size. Its namespace is renamed, so that the linker cannot mix
// it with another copy in the same program.
#define HAMADAPT_MOST_INPUTS HAMADAPT_NETWORK_INPUTS
#define hamadapt hamadapt_exported

#include "hamadapt/controller.hpp"
#include "hamadapt_constants.hpp"

namespace {

namespace constants = hamadapt_constants;
using State = hamadapt::State<float>;
using Reference = hamadapt::Reference<float>;

struct Body
    : hamadapt::RigidBody<float, HAMADAPT_ACTUATORS, hamadapt::detail::is_plain(constants::kConfig.vehicle)> {
  static constexpr hamadapt::Kind kKind = hamadapt::detail::kind_of(constants::kConfig.vehicle);
  static constexpr hamadapt::Law kLaw = constants::kConfig.law;
  static constexpr hamadapt::Output kOutput = constants::kConfig.output;
};

using Controller =
    hamadapt::Controller<float, HAMADAPT_ACTUATORS, constants::kFeatures, constants::kHistory, Body>;

static_assert(HAMADAPT_SATURATED == hamadapt::kSaturated &&
              HAMADAPT_INVALID_STATE == hamadapt::kInvalidState &&
              HAMADAPT_INVALID_QUATERNION == hamadapt::kInvalidQuaternion &&
              HAMADAPT_INVALID_REFERENCE == hamadapt::kInvalidReference &&
              HAMADAPT_INVALID_PERIOD == hamadapt::kInvalidPeriod && HAMADAPT_OUTLIER == hamadapt::kOutlier &&
              HAMADAPT_OUT_OF_RANGE == hamadapt::kOutOfRange && HAMADAPT_GROUNDED == hamadapt::kGrounded &&
              HAMADAPT_LIMITED == hamadapt::kLimited &&
              HAMADAPT_WEIGHTS_LIMITED == hamadapt::kWeightsLimited &&
              HAMADAPT_NUMERICAL == hamadapt::kNumerical &&
              HAMADAPT_INVALID_CONFIG == hamadapt::kInvalidConfig && HAMADAPT_STALE == hamadapt::kStale &&
              HAMADAPT_INVALID_SIGNAL == hamadapt::kInvalidSignal &&
              HAMADAPT_OSCILLATING == hamadapt::kOscillating && HAMADAPT_SURFACED == hamadapt::kSurfaced);

constexpr float kMostFactor = 4;  // on a gain; more, or less than its inverse, is a slip of the finger

// Each C structure holds the same floats as the core's, in the same order.
#define HAMADAPT_SAME(c, core, field) (offsetof(c, field) == offsetof(core, field))
static_assert(HAMADAPT_SAME(hamadapt_state, State, quaternion_xyzw) &&
              HAMADAPT_SAME(hamadapt_state, State, velocity_world) &&
              HAMADAPT_SAME(hamadapt_state, State, rate_body));
static_assert(HAMADAPT_SAME(hamadapt_reference, Reference, velocity) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, acceleration) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, jerk) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, snap) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, yaw) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, yaw_rate) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, quaternion_xyzw) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, rate_body) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, angular_acceleration_body) &&
              HAMADAPT_SAME(hamadapt_reference, Reference, velocity_only));

template <typename To, typename From>
void copy(To& to, const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  std::memcpy(static_cast<void*>(&to), static_cast<const void*>(&from), sizeof(To));
}

struct Instance {
  Controller controller{constants::kConfig, constants::kNetwork};
  State state;  // here, to spare the caller's stack
  Reference reference;
  hamadapt_gain_factors factors{};
  bool tight = false;
  bool stepped = false;
};

// Built in place by hamadapt_init, as some firmware never runs global constructors.
alignas(Instance) unsigned char storage[sizeof(Instance)];
bool built = false;

Instance& instance() {
  return *std::launder(reinterpret_cast<Instance*>(storage));
}

bool agree(const float* actual, const float* expected, const float* tolerance, int count) {
  for (int i = 0; i < count; ++i) {
    if (!(std::abs(actual[i] - expected[i]) <= tolerance[i])) {
      return false;
    }
  }
  return true;
}

/// Half a turn about x, of vectors or quaternions, as in hamadapt/frames.hpp.
HAMADAPT_APART void flip(std::initializer_list<float*> vectors) {
  for (float* vector : vectors) {
    vector[1] = -vector[1];
    vector[2] = -vector[2];
  }
}

void write_command(const Controller& controller, float* command) {
  if constexpr (Body::kOutput == hamadapt::Output::kActuators) {
    std::memcpy(command, controller.command().data(), HAMADAPT_COMMANDS * sizeof(float));
  } else {
    const hamadapt::Setpoint<float> setpoint = controller.setpoint();
    const bool rates = Body::kOutput == hamadapt::Output::kRates;
    command[0] = setpoint.thrust;
    std::memcpy(command + 1, rates ? setpoint.rate_body.data() : setpoint.quaternion_xyzw.data(),
                (HAMADAPT_COMMANDS - 1) * sizeof(float));
  }
}

HAMADAPT_SETUP bool retune(const hamadapt_gain_factors& factors, bool tight) {
  bool valid = true;
  const auto scale = [&valid](float& gain, float factor) {
    valid = valid && (factor == 0 || (factor >= 1 / kMostFactor && factor <= kMostFactor));
    gain *= factor == 0 ? 1 : factor;
  };
  auto config = constants::kConfig;
  hamadapt::Gains<float>& gains = config.gains;
  if (tight) {
    gains = constants::kTightGains;
  }
  for (int i = 0; i < 3; ++i) {
    scale(gains.position[i], factors.position);
    scale(gains.velocity[i], factors.velocity);
    scale(gains.attitude[i], factors.attitude);
    scale(gains.rate[i], factors.rate);
  }
  scale(gains.force_adaptation, factors.adaptation);
  scale(gains.torque_adaptation, factors.adaptation);
  scale(gains.actuator_adaptation, factors.adaptation);
  scale(gains.feature_adaptation, factors.adaptation);
  Instance& self = instance();
  if (!valid || !self.controller.retune(config, constants::kNetwork)) {
    return false;
  }
  self.factors = factors;
  self.tight = tight;
  return true;
}

/// Whether the controller makes of the recording what Python did.
bool replays() {
  bool same = true;
  for (const constants::Sample& sample : constants::kRecording) {
    float command[HAMADAPT_COMMANDS];
    float disturbance[6];
    const hamadapt_extras extras{sample.signals, constants::kRecordedSpecificForce};
    hamadapt_step_with(&sample.state, &constants::kRecordedReference, constants::kRecordedPeriod, true,
                       &extras, command);
    hamadapt_disturbance(disturbance);
    same = same && agree(command, sample.command, constants::kCommandTolerance, HAMADAPT_COMMANDS) &&
           agree(disturbance, sample.disturbance, constants::kDisturbanceTolerance, 6);
  }
  return same;
}

}  // namespace

HAMADAPT_SETUP const char* hamadapt_init(void) {
  new (storage) Instance;
  built = true;
  return instance().controller.error();
}

void hamadapt_reset(void) {
  if (built) {
    instance().controller.reset();
    instance().stepped = false;
  }
}

void hamadapt_set_airborne(hamadapt_airborne airborne) {
  using hamadapt::Airborne;
  if (built) {
    instance().controller.set_airborne(airborne == HAMADAPT_IN_AIR      ? Airborne::kYes
                                       : airborne == HAMADAPT_ON_GROUND ? Airborne::kNo
                                                                        : Airborne::kDetect);
  }
}

bool hamadapt_scale_gains(const hamadapt_gain_factors* factors) {
  return built && retune(*factors, instance().tight);
}

void hamadapt_use_tight_gains(bool tight) {
  if (built) {
    retune(instance().factors, tight);
  }
}

uint32_t hamadapt_step(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                       bool adapting, float command[HAMADAPT_COMMANDS]) {
  return hamadapt_step_with(state, reference, dt, adapting, nullptr, command);
}

uint32_t hamadapt_step_with(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                            bool adapting, const hamadapt_extras* extras, float command[HAMADAPT_COMMANDS]) {
  if (!built) {
    std::memset(command, 0, HAMADAPT_COMMANDS * sizeof(float));
    if constexpr (Body::kOutput == hamadapt::Output::kAttitude) {
      command[HAMADAPT_COMMANDS - 1] = 1;
    }
    return HAMADAPT_INVALID_CONFIG;
  }
  Instance& self = instance();
  copy(self.state, *state);
  copy(self.reference, *reference);
  const float* q = reference->quaternion_xyzw;
  if (q[0] == 0 && q[1] == 0 && q[2] == 0 && q[3] == 0) {
    self.reference.quaternion_xyzw.w() = 1;
  }
  self.stepped = true;
  self.controller.set_adapting(adapting);
  const hamadapt_extras given = extras == nullptr ? hamadapt_extras{} : *extras;
  const hamadapt::Status status =
      self.controller.step(self.state, self.reference, dt, {given.signals, given.specific_force});
  write_command(self.controller, command);
  return status;
}

void hamadapt_set_applied(const float applied[HAMADAPT_ACTUATORS]) {
  if (built) {
    instance().controller.set_applied(Eigen::Map<const Controller::Command>(applied));
  }
}

void hamadapt_disturbance(float wrench_body[6]) {
  std::memset(wrench_body, 0, 6 * sizeof(float));
  if (built) {
    std::memcpy(wrench_body, instance().controller.disturbance().data(), 6 * sizeof(float));
  }
}

HAMADAPT_SETUP const char* hamadapt_self_test(void) {
  if (!built || instance().stepped) {
    return "self-test only after hamadapt_init or a reset, before any step";
  }
  Instance& self = instance();
  if (const char* error = self.controller.error()) {
    return error;
  }
  // The recording was made with the settings of a new controller.
  const hamadapt::Airborne airborne = self.controller.airborne();
  const hamadapt_gain_factors factors = self.factors;
  const bool tight = self.tight;
  hamadapt_init();
  const bool same = replays();
  retune(factors, tight);
  instance().controller.set_airborne(airborne);
  hamadapt_reset();
  return same ? nullptr : "results differ from Python's: check the compiler's flags";
}

void hamadapt_state_from_ned(hamadapt_state* state) {
  flip({state->position, state->quaternion_xyzw, state->velocity_world, state->rate_body});
}

void hamadapt_reference_from_ned(hamadapt_reference* reference) {
  flip({reference->position, reference->velocity, reference->acceleration, reference->jerk, reference->snap,
        reference->quaternion_xyzw, reference->rate_body, reference->angular_acceleration_body});
  reference->yaw = -reference->yaw;
  reference->yaw_rate = -reference->yaw_rate;
}

void hamadapt_command_to_ned([[maybe_unused]] float command[HAMADAPT_COMMANDS]) {
  if constexpr (Body::kOutput != hamadapt::Output::kActuators) {
    flip({command + 1});
  }
}
