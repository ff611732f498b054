// The built-in simulator, behind an interface that is the same for each instruction set.
#pragma once

#include "host/engine.hpp"

namespace hamadapt_host {

constexpr int kMaxFeet = 8;

/// A plane through (0, 0, height). Without feet it is level, and holds the body where it touched down.
struct GroundSettings {
  double height;
  double normal[3];
  double friction;
  int feet;
  double foot[kMaxFeet][3];  // m, in the body frame
  double foot_mass;          // kg: the least that a push on a foot has to move
};

/// A point mass on a rope. There is none if `mass` is zero.
struct RopeSettings {
  double mass;
  double length;
  double direction[3];  // from the hook to the load, at the start
  double hook[3];       // m, in the body frame
  double gravity[3];
  double reduced_mass;  // of the load and the hook
};

/// The voltage is a share of the full one, and the power a share of that of a hover.
struct BatterySettings {
  double sag;    // of the voltage, for each unit of power
  double drain;  // the same, for each second
  double hover_output;
  double full_voltage;  // in the unit of the reading
};

/// An autopilot's loops. There are none if `rate_frequency` is zero.
struct InnerLoopSettings {
  double rate_frequency;  // rad/s
  double rate_damping;
  double attitude_gain;  // 1/s; zero if the commands are rates
};

/// A vehicle, and the fields of hamadapt.sim.Condition that the plant applies itself.
struct PlantSettings {
  Vehicle vehicle;               // above an autopilot, its actuators are the thrust and three torques
  Vehicle loaded;                // takes its place at the payload's time
  double output[kMaxActuators];  // at the start
  double linear_drag[6];
  double quadratic_drag[6];
  double friction[6];
  double payload_time;
  GroundSettings ground;
  RopeSettings rope;
  BatterySettings battery;
  InnerLoopSettings inner_loop;
};

/// What acts on the plant through one step.
struct PlantInputs {
  const double* command;
  const double* wind_world;
  const double* push;  // a world force and a body torque
  const double* efficiency;
};

// What can be seen of the plant beside its state: the feet that touch, the voltage and the load's position.
constexpr std::ptrdiff_t kFeetReading = 0;
constexpr std::ptrdiff_t kVoltageReading = 1;
constexpr std::ptrdiff_t kLoadReading = 2;
constexpr std::ptrdiff_t kReadingSize = 5;

class Plant {
 public:
  Plant() = default;
  Plant(const Plant&) = delete;
  Plant(Plant&&) = delete;
  Plant& operator=(const Plant&) = delete;
  Plant& operator=(Plant&&) = delete;
  virtual ~Plant() = default;

  [[nodiscard]] virtual bool valid() const noexcept = 0;
  /// Hangs the load and sets the feet down.
  virtual void start(const double* state) noexcept = 0;
  virtual void read(double* reading) const noexcept = 0;
  /// Moves `state` on by `dt`, and gives the true `disturbance` at the start, apart from a changed mass.
  /// True if the body hit the ground hard, or tipped over.
  virtual bool step(double time, double dt, const PlantInputs& inputs, double* state,
                    double* disturbance) noexcept = 0;
};

/// Throws ConfigError.
std::unique_ptr<Plant> make_plant(const PlantSettings& settings);
Plant* new_avx2_plant(const PlantSettings& settings);

}  // namespace hamadapt_host
