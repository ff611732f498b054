// An out-of-tree controller for Bitcraze's Crazyflie firmware. It flies position and velocity
// setpoints, and leaves all others, manual flight among them, to the firmware's PID controller.
#define DEBUG_MODULE "HAMADAPT"

// clang-format off
#include "autoconf.h"  // before controller.h, which reads it
#include "controller.h"
// clang-format on

#include "hamadapt_crazyflie.h"

#include "controller_pid.h"
#include "debug.h"
#include "estimator.h"
#include "log.h"
#include "param.h"
#include "platform_defaults.h"
#include "power_distribution.h"
#include "supervisor.h"

#ifndef CONFIG_ENABLE_THRUST_BAT_COMPENSATED
#error "hamadapt commands newtons, which the firmware gives only with CONFIG_ENABLE_THRUST_BAT_COMPENSATED"
#endif

static Pilot pilot;
static PilotInput input = {.parameters = {.adapt = 1, .allow_tight = 1, .factors = {1, 1, 1, 1, 1}}};
static control_t pid_control;
static const char* reported;
static bool reported_refusal;
static logVarId_t variance_ids[6];
static logVarId_t signal_ids[sizeof input.signals / sizeof(float)];

static AxisMode axis_mode(stab_mode_t mode) {
  return mode == modeAbs ? kAxisAbsolute : mode == modeVelocity ? kAxisVelocity : kAxisOff;
}

static YawMode yaw_mode(const setpoint_t* setpoint) {
  if (setpoint->mode.yaw != modeDisable) {
    return setpoint->mode.yaw == modeAbs ? kYawAngle : kYawRate;
  }
  return setpoint->mode.quat == modeAbs ? kYawQuaternion : kYawHold;
}

static void copy_vector(float to[3], const vector_t* from) {
  to[0] = from->x;
  to[1] = from->y;
  to[2] = from->z;
}

static void copy_quaternion(float to[4], const quaternion_t* from) {
  to[0] = from->x;
  to[1] = from->y;
  to[2] = from->z;
  to[3] = from->w;
}

static void report_error(void) {
  if (pilot.error != reported && pilot.error != NULL) {
    DEBUG_PRINT("Not in use: %s\n", pilot.error);
  }
  if (pilot.factors_refused && !reported_refusal) {
    DEBUG_PRINT("Gains unchanged: each factor must be from 0.25 to 4\n");
  }
  reported = pilot.error;
  reported_refusal = pilot.factors_refused;
}

/// The export has checked that the name is "group.name", of at most 25 characters.
static logVarId_t find_variable(const char* name) {
  char group[26] = {0};
  const char* dot = strchr(name, '.');
  memcpy(group, name, (size_t)(dot - name));
  return logGetVarId(group, dot + 1);
}

static void find_variables(void) {
  static const char* const variances[] = {"kalman.varX",  "kalman.varY",  "kalman.varZ",
                                          "kalman.varPX", "kalman.varPY", "kalman.varPZ"};
  static const char* const signals[] = HAMADAPT_SIGNAL_NAMES;
  for (int i = 0; i < 6; ++i) {
    variance_ids[i] = find_variable(variances[i]);
  }
  for (int i = 0; i < HAMADAPT_SIGNALS; ++i) {
    signal_ids[i] = find_variable(signals[i]);
    if (!logVarIdIsValid(signal_ids[i])) {
      DEBUG_PRINT("No log variable %s\n", signals[i]);
      pilot.error = "the model reads a signal that this firmware does not log";
    }
  }
}

static void read_variables(void) {
  // The complementary estimator knows the height alone. Any third kind is trusted.
  const StateEstimatorType estimator = stateEstimatorGetType();
  for (int i = 0; i < 3; ++i) {
    input.position_variance[i] = INFINITY;
    input.velocity_variance[i] = estimator == StateEstimatorTypeComplementary && i < 2 ? INFINITY : 0;
#ifdef CONFIG_ESTIMATOR_KALMAN_ENABLE
    if (estimator == StateEstimatorTypeKalman && logVarIdIsValid(variance_ids[i]) &&
        logVarIdIsValid(variance_ids[3 + i])) {
      input.position_variance[i] = logGetFloat(variance_ids[i]);
      input.velocity_variance[i] = logGetFloat(variance_ids[3 + i]);
    }
#endif
  }
  for (int i = 0; i < HAMADAPT_SIGNALS && pilot.error == NULL; ++i) {
    input.signals[i] = logGetFloat(signal_ids[i]);
  }
}

static void read_setpoint(const setpoint_t* from, PilotSetpoint* to) {
  to->mode[0] = axis_mode(from->mode.x);
  to->mode[1] = axis_mode(from->mode.y);
  to->mode[2] = axis_mode(from->mode.z);
  to->yaw_mode = yaw_mode(from);
  to->velocity_body = from->velocity_body;
  copy_vector(to->position, &from->position);
  copy_vector(to->velocity, &from->velocity);
  copy_vector(to->acceleration, &from->acceleration);
  copy_vector(to->jerk, &from->jerk);
  to->yaw_deg = from->attitude.yaw;
  to->rate_deg[0] = from->attitudeRate.roll;
  to->rate_deg[1] = from->attitudeRate.pitch;  // Unlike the pitch angle, this is not negated.
  to->rate_deg[2] = from->attitudeRate.yaw;
  copy_quaternion(to->quaternion_xyzw, &from->attitudeQuaternion);
}

void controllerOutOfTreeInit(void) {
  controllerPidInit();
  pilot_init(&pilot, THRUST_MIN, powerDistributionGetMaxThrust() / 4);
  find_variables();
  report_error();
}

/// A failure here would halt the firmware, so an error of ours only leaves the PID controller flying.
bool controllerOutOfTreeTest(void) {
  return controllerPidTest();
}

void controllerOutOfTree(control_t* control, const setpoint_t* setpoint, const sensorData_t* sensors,
                         const state_t* state, const stabilizerStep_t step) {
  // The PID controller always runs, so that it is ready to take over.
  controllerPid(&pid_control, setpoint, sensors, state, step);

  input.tick = step;
  input.motors_off =
      !supervisorAreMotorsAllowedToRun() || (setpoint->mode.z == modeDisable && setpoint->thrust <= 0);
  copy_vector(input.position, &state->position);
  copy_vector(input.velocity, &state->velocity);
  copy_quaternion(input.quaternion_xyzw, &state->attitudeQuaternion);
  memcpy(input.gyro_deg, sensors->gyro.axis, sizeof input.gyro_deg);
  memcpy(input.accelerometer_g, sensors->acc.axis, sizeof input.accelerometer_g);
  read_setpoint(setpoint, &input.setpoint);
  read_variables();

  if (pilot_update(&pilot, &input)) {
    // Motor by motor. A wrench would pass through the firmware's own mixer and limits, and each
    // rotor would no longer get the thrust from which the core estimates its efficiency.
    control->controlMode = controlModeForce;
    memcpy(control->normalizedForces, pilot.motor_share, sizeof pilot.motor_share);
  } else {
    *control = pid_control;
  }
  report_error();
}

PARAM_GROUP_START(hamadapt)
PARAM_ADD(PARAM_UINT8, adapt, &input.parameters.adapt)
PARAM_ADD(PARAM_UINT8, allowTight, &input.parameters.allow_tight)
PARAM_ADD(PARAM_UINT8, useAccel, &input.parameters.use_accelerometer)
PARAM_ADD(PARAM_FLOAT, kPosition, &input.parameters.factors.position)
PARAM_ADD(PARAM_FLOAT, kVelocity, &input.parameters.factors.velocity)
PARAM_ADD(PARAM_FLOAT, kAttitude, &input.parameters.factors.attitude)
PARAM_ADD(PARAM_FLOAT, kRate, &input.parameters.factors.rate)
PARAM_ADD(PARAM_FLOAT, kAdaptation, &input.parameters.factors.adaptation)
PARAM_GROUP_STOP(hamadapt)

LOG_GROUP_START(hamadapt)
LOG_ADD(LOG_UINT8, active, &pilot.active)
LOG_ADD(LOG_UINT8, onGround, &pilot.on_ground)
LOG_ADD(LOG_UINT32, status, &pilot.status)
LOG_ADD(LOG_UINT8, tight, &pilot.tight)
LOG_ADD(LOG_UINT8, lostXY, &pilot.lost[0])
LOG_ADD(LOG_FLOAT, forceX, &pilot.disturbance[0])
LOG_ADD(LOG_FLOAT, forceY, &pilot.disturbance[1])
LOG_ADD(LOG_FLOAT, forceZ, &pilot.disturbance[2])
LOG_ADD(LOG_FLOAT, torqueX, &pilot.disturbance[3])
LOG_ADD(LOG_FLOAT, torqueY, &pilot.disturbance[4])
LOG_ADD(LOG_FLOAT, torqueZ, &pilot.disturbance[5])
LOG_GROUP_STOP(hamadapt)
