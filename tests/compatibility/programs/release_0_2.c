// Written against what version 0.2 added to the C interface, for an export of fixtures/v2/model.safetensors
// with output "rates". Never edit it to follow a change: that it still compiles and passes is the promise.
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "hamadapt_controller.h"

_Static_assert(HAMADAPT_STALE == 0x1000 && HAMADAPT_INVALID_SIGNAL == 0x2000, "the status bits");
_Static_assert(HAMADAPT_DETECT_GROUND == 0 && HAMADAPT_IN_AIR == 1 && HAMADAPT_ON_GROUND == 2, "the ground");
_Static_assert(HAMADAPT_ACTUATORS == 1 && HAMADAPT_COMMANDS == 4 && HAMADAPT_OUTPUT_RATES == 1 &&
                   HAMADAPT_SIGNALS == 2,
               "the sizes");

static const float kWeight = 0.027F * 9.8F;
static const float kSignals[HAMADAPT_SIGNALS] = {0.45F, 1.2F};
static const hamadapt_state kState = {.position = {0, 0, 1}, .quaternion_xyzw = {0, 0, 0, 1}};
static int failures;

static void expect(bool holds, const char* what) {
  if (!holds) {
    printf("failed: %s\n", what);
    ++failures;
  }
}

static uint32_t step(const hamadapt_state* state, const hamadapt_reference* reference, float* command) {
  uint32_t (*const with)(const hamadapt_state*, const hamadapt_reference*, float, bool,
                         const hamadapt_extras*, float*) = hamadapt_step_with;
  const hamadapt_extras extras = {kSignals, NULL};
  return with(state, reference, HAMADAPT_PERIOD, true, &extras, command);
}

static void check_layouts(void) {
  const char* const names[] = HAMADAPT_SIGNAL_NAMES;
  expect(!strcmp(names[0], "distance") && !strcmp(names[1], "above"), "the signals' names");
  hamadapt_reference r = {{0}, {0}, {0}, {0}, {0}, 0, 0, {0}, {0}, {0}, {1, 2, 3}};
  hamadapt_reference_from_ned(&r);
  expect(r.velocity_only[0] == 1 && r.velocity_only[2] == 3, "the reference's last field");
  const hamadapt_gain_factors f = {1, 2, 3, 4, 5};
  expect(f.position == 1 && f.velocity == 2 && f.attitude == 3 && f.rate == 4 && f.adaptation == 5,
         "the factors' fields");
  const hamadapt_extras e = {kSignals, kSignals + 1};
  expect(e.signals == kSignals && e.specific_force == kSignals + 1, "the extras' fields");
  float command[HAMADAPT_COMMANDS] = {1, 2, 3, 4};
  hamadapt_command_to_ned(command);
  expect(command[0] == 1 && command[1] == 2 && command[2] == -3 && command[3] == -4, "a command in NED");
}

/// The rate that rights a vehicle which is rolled by 0.1 rad.
static float righting_rate(void) {
  hamadapt_state state = kState;
  state.quaternion_xyzw[0] = sinf(0.05F);
  state.quaternion_xyzw[3] = cosf(0.05F);
  const hamadapt_reference reference = {.position = {0, 0, 1}};
  float command[HAMADAPT_COMMANDS];
  hamadapt_reset();
  step(&state, &reference, command);
  return command[1];
}

static void check_gains(void) {
  const float usual = righting_rate();
  expect(usual < -0.05F, "the sign of the rate");
  expect(!hamadapt_scale_gains(&(hamadapt_gain_factors){.attitude = 5}), "a factor out of range");
  expect(righting_rate() == usual, "the gains after a refusal");
  expect(hamadapt_scale_gains(&(hamadapt_gain_factors){.attitude = 0.5F}), "a factor in range");
  expect(righting_rate() > 0.8F * usual, "a softer attitude loop");
  expect(hamadapt_scale_gains(&(hamadapt_gain_factors){0}), "factors of zero");
  hamadapt_use_tight_gains(true);
  expect(righting_rate() == usual, "the second gains of a generic export");
  hamadapt_use_tight_gains(false);
}

static void check_flags(void) {
  const hamadapt_reference reference = {.position = {0, 0, 1}};
  float command[HAMADAPT_COMMANDS];
  hamadapt_reset();
  hamadapt_set_airborne(HAMADAPT_ON_GROUND);
  expect(step(&kState, &reference, command) & HAMADAPT_GROUNDED, "told of the ground");
  hamadapt_set_airborne(HAMADAPT_IN_AIR);
  hamadapt_reset();
  expect(!(step(&kState, &reference, command) & (HAMADAPT_GROUNDED | HAMADAPT_INVALID_SIGNAL)), "in the air");
  expect(hamadapt_step(&kState, &reference, HAMADAPT_PERIOD, true, command) & HAMADAPT_INVALID_SIGNAL,
         "missing signals");
  hamadapt_state lost = kState;
  lost.position[0] = lost.position[1] = lost.position[2] = NAN;
  uint32_t status = 0;
  for (int k = 0; k < 500; ++k) {
    status = step(&lost, &reference, command);
  }
  expect(status & HAMADAPT_STALE, "a lost position");
  expect(command[0] >= HAMADAPT_COMMAND_MIN && command[0] <= HAMADAPT_COMMAND_MAX, "the thrust's limits");
}

/// Climbs at a commanded velocity, with an accelerometer and a load of 0.02 N.
static void check_flight(void) {
  hamadapt_state state = kState;
  const hamadapt_reference reference = {.velocity = {0, 0, 0.3F}, .velocity_only = {0, 0, 1}};
  float command[HAMADAPT_COMMANDS];
  float felt[3] = {0, 0, 9.8F};
  hamadapt_reset();
  for (int k = 0; k < 4000; ++k) {
    hamadapt_step_with(&state, &reference, HAMADAPT_PERIOD, true, &(hamadapt_extras){kSignals, felt},
                       command);
    felt[2] += HAMADAPT_PERIOD / 0.05F * ((command[0] - 0.02F) / 0.027F - felt[2]);
    state.velocity_world[2] += HAMADAPT_PERIOD * (felt[2] - 9.8F);
    state.position[2] += HAMADAPT_PERIOD * state.velocity_world[2];
  }
  expect(fabsf(state.velocity_world[2] - 0.3F) < 0.02F && state.position[2] > 2, "the climb");
  expect(fabsf(command[0] - kWeight - 0.02F) < 0.005F, "the thrust");
}

int main(void) {
  expect(hamadapt_init() == NULL, "init");
  expect(hamadapt_self_test() == NULL, "the self-test");
  check_layouts();
  check_gains();
  check_flags();
  check_flight();
  return failures;
}
