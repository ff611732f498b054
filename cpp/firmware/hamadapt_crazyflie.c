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
#include "log.h"
#include "platform_defaults.h"
#include "power_distribution.h"
#include "supervisor.h"

#ifndef CONFIG_ENABLE_THRUST_BAT_COMPENSATED
#error "hamadapt commands newtons, which the firmware gives only with CONFIG_ENABLE_THRUST_BAT_COMPENSATED"
#endif

static Pilot pilot;
static PilotInput input;
static control_t pid_control;
static const char* reported;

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
  reported = pilot.error;
}

void controllerOutOfTreeInit(void) {
  controllerPidInit();
  pilot_init(&pilot, THRUST_MIN, powerDistributionGetMaxThrust() / 4);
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
  input.gyro_deg[0] = sensors->gyro.x;
  input.gyro_deg[1] = sensors->gyro.y;
  input.gyro_deg[2] = sensors->gyro.z;
  input.setpoint.mode[0] = axis_mode(setpoint->mode.x);
  input.setpoint.mode[1] = axis_mode(setpoint->mode.y);
  input.setpoint.mode[2] = axis_mode(setpoint->mode.z);
  input.setpoint.yaw_mode = yaw_mode(setpoint);
  input.setpoint.velocity_body = setpoint->velocity_body;
  copy_vector(input.setpoint.position, &setpoint->position);
  copy_vector(input.setpoint.velocity, &setpoint->velocity);
  copy_vector(input.setpoint.acceleration, &setpoint->acceleration);
  copy_vector(input.setpoint.jerk, &setpoint->jerk);
  input.setpoint.yaw_deg = setpoint->attitude.yaw;
  input.setpoint.yaw_rate_deg = setpoint->attitudeRate.yaw;
  copy_quaternion(input.setpoint.quaternion_xyzw, &setpoint->attitudeQuaternion);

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

LOG_GROUP_START(hamadapt)
LOG_ADD(LOG_UINT8, active, &pilot.active)
LOG_ADD(LOG_UINT8, onGround, &pilot.on_ground)
LOG_ADD(LOG_UINT32, status, &pilot.status)
LOG_GROUP_STOP(hamadapt)
