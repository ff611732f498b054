// The built-in simulator, behind an interface that is the same for each instruction set.
#pragma once

#include "host/engine.hpp"

namespace hamadapt_host {

/// A vehicle, and the fields of hamadapt.sim.Condition that the plant applies itself.
struct PlantSettings {
  Vehicle vehicle;
  Vehicle loaded;                // takes its place at the payload's time
  double output[kMaxActuators];  // at the start
  double force_world[3];
  double torque_body[3];
  double linear_drag[6];
  double quadratic_drag[6];
  double friction[6];
  double efficiency[kMaxActuators];
  double fault_time;
  double payload_time;
  double ground_height;
};

class Plant {
 public:
  Plant() = default;
  Plant(const Plant&) = delete;
  Plant(Plant&&) = delete;
  Plant& operator=(const Plant&) = delete;
  Plant& operator=(Plant&&) = delete;
  virtual ~Plant() = default;

  [[nodiscard]] virtual bool valid() const noexcept = 0;
  /// Moves `state` on by `dt`, and gives the true `disturbance` at the start, apart from a changed mass.
  /// True if the body hit the ground hard.
  virtual bool step(double time, double dt, const double* command, const double* wind_world, double* state,
                    double* disturbance) noexcept = 0;
};

/// Throws ConfigError.
std::unique_ptr<Plant> make_plant(const PlantSettings& settings);
Plant* new_avx2_plant(const PlantSettings& settings);

}  // namespace hamadapt_host
