// The C interface over the core, in float, with the constants of one export.
#include "hamadapt_controller.h"

#ifndef EIGEN_NO_DEBUG
#define EIGEN_NO_DEBUG  // Its assertions print, and so would link the heap.
#endif

#include <cstddef>
#include <cstring>
#include <new>

#include "hamadapt/controller.hpp"
#include "hamadapt/frames.hpp"
#include "hamadapt_constants.hpp"

namespace {

namespace constants = hamadapt_constants;
using State = hamadapt::State<float>;
using Reference = hamadapt::Reference<float>;
using Controller = hamadapt::Controller<float, HAMADAPT_ACTUATORS, constants::kFeatures, constants::kHistory>;

static_assert(HAMADAPT_SATURATED == hamadapt::kSaturated &&
              HAMADAPT_INVALID_STATE == hamadapt::kInvalidState &&
              HAMADAPT_INVALID_QUATERNION == hamadapt::kInvalidQuaternion &&
              HAMADAPT_INVALID_REFERENCE == hamadapt::kInvalidReference &&
              HAMADAPT_INVALID_PERIOD == hamadapt::kInvalidPeriod && HAMADAPT_OUTLIER == hamadapt::kOutlier &&
              HAMADAPT_OUT_OF_RANGE == hamadapt::kOutOfRange && HAMADAPT_GROUNDED == hamadapt::kGrounded &&
              HAMADAPT_LIMITED == hamadapt::kLimited &&
              HAMADAPT_WEIGHTS_LIMITED == hamadapt::kWeightsLimited &&
              HAMADAPT_NUMERICAL == hamadapt::kNumerical &&
              HAMADAPT_INVALID_CONFIG == hamadapt::kInvalidConfig);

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
              HAMADAPT_SAME(hamadapt_reference, Reference, angular_acceleration_body));

template <typename To, typename From>
void copy(To& to, const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  std::memcpy(static_cast<void*>(&to), static_cast<const void*>(&from), sizeof(To));
}

struct Instance {
  Controller controller{constants::kConfig, constants::kNetwork};
  State state;  // here, to spare the caller's stack
  Reference reference;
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

}  // namespace

const char* hamadapt_init(void) {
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

uint32_t hamadapt_step(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                       bool adapting, float command[HAMADAPT_ACTUATORS]) {
  if (!built) {
    std::memset(command, 0, HAMADAPT_ACTUATORS * sizeof(float));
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
  const hamadapt::Status status = self.controller.step(self.state, self.reference, dt);
  std::memcpy(command, self.controller.command().data(), HAMADAPT_ACTUATORS * sizeof(float));
  return status;
}

void hamadapt_disturbance(float wrench_body[6]) {
  std::memset(wrench_body, 0, 6 * sizeof(float));
  if (built) {
    std::memcpy(wrench_body, instance().controller.disturbance().data(), 6 * sizeof(float));
  }
}

const char* hamadapt_self_test(void) {
  if (!built || instance().stepped) {
    return "the self-test runs only after hamadapt_init or hamadapt_reset, before any step";
  }
  const char* error = instance().controller.error();
  for (const constants::Sample& sample : constants::kRecording) {
    float command[HAMADAPT_ACTUATORS];
    float disturbance[6];
    hamadapt_step(&sample.state, &constants::kRecordedReference, constants::kRecordedPeriod, true, command);
    hamadapt_disturbance(disturbance);
    if (error == nullptr &&
        !(agree(command, sample.command, constants::kCommandTolerance, HAMADAPT_ACTUATORS) &&
          agree(disturbance, sample.disturbance, constants::kDisturbanceTolerance, 6))) {
      error = "the results differ from Python's: check the compiler's flags, and export again";
    }
  }
  hamadapt_reset();
  return error;
}

void hamadapt_state_from_ned(hamadapt_state* state) {
  State ned;
  copy(ned, *state);
  copy(*state, hamadapt::state_from_ned(ned));
}

void hamadapt_reference_from_ned(hamadapt_reference* reference) {
  Reference ned;
  copy(ned, *reference);
  copy(*reference, hamadapt::reference_from_ned(ned));
}
