// Between the core's newtons and PX4's shares of full thrust. An export has one of these two outputs.
#pragma once

#include "hamadapt_airframe.hpp"
#include "inputs.hpp"

namespace hamadapt_px4 {

struct Command {
  float throttle;  // from 0 to 1; for the motors, their mean
  float rate[3];
  float motors[HAMADAPT_ACTUATORS];  // as in actuator_motors
};

#ifdef HAMADAPT_OUTPUT_RATES

constexpr bool kDrivesMotors = false;

class Output {
 public:
  /// PX4's allocator drives the motors, so the file's rotors, if it has any, are not used.
  static int misplaced_rotor(const Parameters& /*parameters*/) { return -1; }

  /// Without a `max_thrust` in the vehicle file, PX4's hover throttle gives it.
  void set_hover(float throttle) { max_thrust_ = kMaxThrust > 0 ? kMaxThrust : kWeight / throttle; }

  [[nodiscard]] float thrust(const Parameters& /*parameters*/, int /*motor*/, float throttle) const {
    return throttle * max_thrust_;
  }

  /// `most` limits the throttle on the ground.
  void convert(const Parameters& parameters, const Input& /*input*/, float /*dt*/, float most,
               const float* core, Command& command) const {
    command.throttle =
        fminf(clamp(core[0] / max_thrust_, parameters.least_throttle, parameters.most_throttle), most);
    for (int i = 0; i < 3; ++i) {
      command.rate[i] = clamp(core[1 + i], -parameters.most_rate[i], parameters.most_rate[i]);
    }
  }

 private:
  float max_thrust_ = 1;
};

#else

constexpr bool kDrivesMotors = true;

class Output {
 public:
  /// The first motor that PX4 has in another direction or turning the other way, or -1. The lengths of the
  /// arms are not compared, as PX4's generic airframes give only their proportions.
  static int misplaced_rotor(const Parameters& parameters) {
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      const Rotor& rotor = parameters.rotors[j];
      const float* p = rotor.position;
      const float* a = rotor.axis;
      const float roll = p[1] * a[2] - p[2] * a[1] - rotor.moment_ratio * a[0];
      const float pitch = p[2] * a[0] - p[0] * a[2] - rotor.moment_ratio * a[1];
      const float yaw = p[0] * a[1] - p[1] * a[0] - rotor.moment_ratio * a[2];
      const float* ours = kTorques[j];
      const float along = roll * ours[0] + pitch * ours[1];
      const float across = roll * ours[1] - pitch * ours[0];
      if (!(fabsf(across) < kMostSkew * along && yaw * ours[2] > 0 && a[2] < 0)) {
        return j;
      }
    }
    return -1;
  }

  void set_hover(float /*throttle*/) {}

  /// A control is a share of full thrust by PX4's curve: f s^2 + (1 - f) s at a duty cycle of s. If the
  /// vehicle file has a curve of its own, that gives the thrust at s.
  static float thrust(const Parameters& parameters, int motor, float control) {
    if (!kHasCurve) {
      return control * kMostThrusts[motor];
    }
    const float f = factor(parameters);
    const float root = sqrtf((1 - f) * (1 - f) + 4 * f * control);
    return fmaxf(curve(control > 0 ? 2 * control / (1 - f + root) : 0), 0);
  }

  /// `most` limits the throttle on the ground.
  static void convert(const Parameters& parameters, const Input& input, float dt, float most,
                      const float* core, Command& command) {
    float mean = 0;
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      command.motors[j] = clamp(control_for(parameters, j, core[j]), 0, 1);
      mean += command.motors[j] / HAMADAPT_ACTUATORS;
    }
    const float share = mean > most ? most / mean : 1;
    command.throttle = 0;
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      float control = share * command.motors[j];
      if (const float time = parameters.rotors[j].slew_time; time > 0 && is_set(input.applied[j])) {
        control = clamp(control, input.applied[j] - dt / time, input.applied[j] + dt / time);
      }
      command.motors[j] = clamp(control, 0, 1);
      command.throttle += command.motors[j] / HAMADAPT_ACTUATORS;
    }
  }

 private:
  // The tangent of 20 degrees. An octocopter's X and + are 22.5 degrees apart, and a stretched frame is
  // within 15 degrees of PX4's square one.
  static constexpr float kMostSkew = 0.364F;
  static constexpr int kHalvings = 14;  // of the duty cycle: finer than DShot's 2,000 steps

  /// PX4 ignores a factor outside this range.
  static float factor(const Parameters& parameters) {
    return parameters.thrust_factor > 0 && parameters.thrust_factor <= 1 ? parameters.thrust_factor : 0;
  }

  static float curve(float s) { return kCurve[0] + s * (kCurve[1] + s * (kCurve[2] + s * kCurve[3])); }

  static float control_for(const Parameters& parameters, int motor, float newtons) {
    if (!kHasCurve) {
      return newtons / kMostThrusts[motor];
    }
    float s = 0.5F;
    float step = 0.25F;
    for (int i = 0; i < kHalvings; ++i, step /= 2) {
      s += curve(s) < newtons ? step : -step;
    }
    const float f = factor(parameters);
    return s * (f * s + 1 - f);
  }
};

#endif

}  // namespace hamadapt_px4
