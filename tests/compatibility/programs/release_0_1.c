// Written against the first release's C interface, for an export of the `crazyflie` model. Never edit
// it to follow a change: that it still compiles and passes is the promise.
#include <math.h>
#include <stdio.h>

#include "hamadapt_controller.h"

_Static_assert(HAMADAPT_OK == 0 && HAMADAPT_SATURATED == 1 && HAMADAPT_INVALID_STATE == 2 &&
                   HAMADAPT_INVALID_QUATERNION == 4 && HAMADAPT_INVALID_REFERENCE == 8 &&
                   HAMADAPT_INVALID_PERIOD == 16 && HAMADAPT_OUTLIER == 32 && HAMADAPT_OUT_OF_RANGE == 64 &&
                   HAMADAPT_GROUNDED == 128 && HAMADAPT_LIMITED == 256 && HAMADAPT_WEIGHTS_LIMITED == 512 &&
                   HAMADAPT_NUMERICAL == 1024 && HAMADAPT_INVALID_CONFIG == 2048,
               "the status bits");
_Static_assert(HAMADAPT_ACTUATORS == 4, "one for each rotor");

static int failures;

static void expect(bool holds, const char* what) {
  if (!holds) {
    printf("failed: %s\n", what);
    ++failures;
  }
}

static void check_layouts(void) {
  hamadapt_state s = {{1, 2, 3}, {4, 5, 6, 7}, {8, 9, 10}, {11, 12, 13}};
  hamadapt_reference r = {{1, 2, 3}, {4, 5, 6}, {7, 8, 9},        {10, 11, 12}, {13, 14, 15},
                          16,        17,        {18, 19, 20, 21}, {22, 23, 24}, {25, 26, 27}};
  hamadapt_state_from_ned(&s);
  hamadapt_reference_from_ned(&r);
  expect(
      s.position[2] == -3 && s.quaternion_xyzw[3] == 7 && s.velocity_world[1] == -9 && s.rate_body[0] == 11,
      "the state's fields");
  expect(r.position[0] == 1 && r.velocity[0] == 4 && r.acceleration[0] == 7 && r.jerk[0] == 10 &&
             r.snap[0] == 13 && r.yaw == -16 && r.yaw_rate == -17 && r.quaternion_xyzw[1] == -19 &&
             r.rate_body[0] == 22 && r.angular_acceleration_body[2] == -27,
         "the reference's fields");
}

/// Climbs by 0.2 m, with a load of 0.02 N that the controller is not told about.
static void check_flight(void) {
  uint32_t (*const step)(const hamadapt_state*, const hamadapt_reference*, float, bool, float*) =
      hamadapt_step;
  const float mass = 0.027F;
  const float load = 0.02F;
  hamadapt_state state = {.position = {0, 0, 1}, .quaternion_xyzw = {0, 0, 0, 1}};
  const hamadapt_reference reference = {.position = {0, 0, 1.2F}};
  float thrust[HAMADAPT_ACTUATORS];
  uint32_t status = 0;
  for (int k = 0; k < 3000; ++k) {
    status = step(&state, &reference, HAMADAPT_PERIOD, true, thrust);
    const float lift = thrust[0] + thrust[1] + thrust[2] + thrust[3];
    state.velocity_world[2] += HAMADAPT_PERIOD * ((lift - load) / mass - 9.8F);
    state.position[2] += HAMADAPT_PERIOD * state.velocity_world[2];
  }
  float wrench[6];
  hamadapt_disturbance(wrench);
  expect(fabsf(state.position[2] - 1.2F) < 0.02F, "the height");
  expect(fabsf(wrench[2] + load) < 0.2F * load, "the estimate of the load");
  expect(!(status & HAMADAPT_INVALID_STATE) && thrust[0] <= HAMADAPT_COMMAND_MAX, "the last step");
  state.rate_body[0] = NAN;
  expect(step(&state, &reference, HAMADAPT_PERIOD, true, thrust) & HAMADAPT_INVALID_STATE, "a bad state");
}

int main(void) {
  expect(hamadapt_init() == NULL, "init");
  expect(hamadapt_self_test() == NULL, "the self-test");
  check_layouts();
  check_flight();
  hamadapt_reset();
  expect(hamadapt_self_test() == NULL, "the self-test after a reset");
  return failures;
}
