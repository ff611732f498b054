// Trajectories, the built-in plant and the flight loop.
#include <cstring>
#include <optional>

#include "bindings/common.hpp"
#include "hamadapt/trajectories.hpp"
#include "sim/loop.hpp"
#include "sim/pid.hpp"
#include "sim/plant.hpp"

namespace hamadapt_host {
namespace {

template <typename Trajectory>
Doubles sample(const Trajectory& trajectory, const Doubles& times) {
  Doubles rows({times.size(), py::ssize_t{kReferenceSize}});
  const double* time = times.data();
  const py::ssize_t count = times.size();
  double* row = rows.mutable_data();
  const py::gil_scoped_release release;
  for (py::ssize_t i = 0; i < count; ++i, row += kReferenceSize) {
    const hamadapt::Reference<double> r = trajectory(time[i]);
    std::memcpy(row, static_cast<const void*>(&r), sizeof r);
  }
  return rows;
}

Doubles sample_sinusoid(const py::dict& source, const Doubles& times) {
  hamadapt::Sinusoid<double> path;
  read(source, "center", path.center.data(), 3);
  read(source, "drift", path.drift.data(), 3);
  read(source, "amplitude", path.amplitude.data(), 3);
  read(source, "frequency", path.frequency.data(), 3);
  read(source, "phase", path.phase.data(), 3);
  return sample(path, times);
}

Doubles sample_waypoints(const Doubles& arrivals, const Doubles& points, bool smooth, const Doubles& times) {
  if (arrivals.size() == 0 || points.size() != 3 * arrivals.size()) {
    throw ConfigError("waypoints need one time for each point");
  }
  return sample(
      hamadapt::Waypoints<double>{arrivals.data(), points.data(), static_cast<int>(arrivals.size()), smooth},
      times);
}

double number(const py::dict& source, const char* key) {
  return source[key].cast<double>();
}

GroundSettings to_ground(const py::dict& source) {
  GroundSettings ground{};
  ground.feet = static_cast<int>(py::len(source["feet"]));
  if (ground.feet > kMaxFeet) {
    throw ConfigError("a vehicle has at most " + std::to_string(kMaxFeet) + " feet");
  }
  read(source, "feet", &ground.foot[0][0], py::ssize_t{3} * ground.feet);
  read(source, "normal", ground.normal, 3);
  ground.height = number(source, "height");
  ground.friction = number(source, "friction");
  ground.foot_mass = number(source, "foot_mass");
  return ground;
}

RopeSettings to_rope(const py::dict& source) {
  RopeSettings rope{};
  read(source, "direction", rope.direction, 3);
  read(source, "hook", rope.hook, 3);
  read(source, "gravity", rope.gravity, 3);
  rope.mass = number(source, "mass");
  rope.length = number(source, "length");
  rope.reduced_mass = number(source, "reduced_mass");
  return rope;
}

PlantSettings to_plant(const py::dict& source) {
  PlantSettings plant{};
  plant.vehicle = to_vehicle(source["vehicle"]);
  plant.loaded = to_vehicle(source["loaded"]);
  read(source, "output", plant.output, plant.vehicle.actuators);
  read(source, "linear_drag", plant.linear_drag, 6);
  read(source, "quadratic_drag", plant.quadratic_drag, 6);
  read(source, "friction", plant.friction, 6);
  plant.payload_time = number(source, "payload_time");
  plant.ground = to_ground(source["ground"]);
  plant.rope = to_rope(source["rope"]);
  plant.battery = {number(source, "voltage_sag"), number(source, "voltage_drain"),
                   number(source, "hover_output"), number(source, "full_voltage")};
  plant.inner_loop = {number(source, "rate_frequency"), number(source, "rate_damping"),
                      number(source, "attitude_gain")};
  return plant;
}

py::ssize_t command_size(const PlantSettings& settings) {
  return settings.vehicle.actuators + (settings.inner_loop.attitude_gain > 0 ? 1 : 0);
}

hamadapt::sim::SensorSettings to_sensors(const py::dict& source) {
  hamadapt::sim::SensorSettings sensors{number(source, "delay"),
                                        number(source, "fix_rate"),
                                        number(source, "flow_coupling"),
                                        number(source, "flow_lag"),
                                        number(source, "heading"),
                                        number(source, "imu_cutoff"),
                                        number(source, "resolution"),
                                        {},
                                        {}};
  read(source, "velocity_lag", sensors.velocity_lag, 3);
  read(source, "gravity", sensors.gravity, 3);
  return sensors;
}

hamadapt::sim::PidSettings to_pid(const py::dict& source, py::ssize_t commands) {
  hamadapt::sim::PidSettings pid{};
  pid.rotors = static_cast<int>(py::len(source["mixer"]));
  pid.commands = static_cast<int>(commands);
  if (pid.rotors > 0 ? pid.rotors != commands : commands != 4 && commands != 5) {
    throw ConfigError("the PID's mixer does not fit its commands");
  }
  for (const auto& [key, gains] : {std::pair{"position", &pid.position},
                                   {"velocity", &pid.velocity},
                                   {"velocity_integral", &pid.velocity_integral},
                                   {"velocity_derivative", &pid.velocity_derivative},
                                   {"attitude", &pid.attitude},
                                   {"rate", &pid.rate},
                                   {"rate_integral", &pid.rate_integral},
                                   {"rate_derivative", &pid.rate_derivative},
                                   {"inertia", &pid.inertia}}) {
    read(source, key, *gains, 3);
  }
  pid.velocity_filter = number(source, "velocity_filter");
  pid.rate_filter = number(source, "rate_filter");
  pid.delay = number(source, "delay");
  pid.max_tilt = number(source, "max_tilt");
  pid.mass = number(source, "mass");
  pid.gravity = number(source, "gravity");
  read(source, "mixer", &pid.mixer[0][0], py::ssize_t{4} * pid.rotors);
  read(source, "command_min", pid.command_min, std::max(pid.rotors, 1));
  read(source, "command_max", pid.command_max, std::max(pid.rotors, 1));
  return pid;
}

void copy_result(const py::object& result, const char* what, double* target, py::ssize_t size) {
  const auto values = Doubles::ensure(result);
  if (!values || values.size() != size) {
    throw ConfigError(std::string(what) + " must hold " + std::to_string(size) + " numbers");
  }
  std::copy_n(values.data(), size, target);
}

/// The dictionary of a flight's arrays, which are used in place.
class Rows {
 public:
  explicit Rows(const py::dict& arrays)
      : arrays_(arrays), steps_(static_cast<py::ssize_t>(py::len(arrays["state"]))) {}

  [[nodiscard]] py::ssize_t steps() const { return steps_; }
  [[nodiscard]] py::ssize_t width(const char* key) const { return arrays_[key].cast<py::array>().shape(1); }

  /// Null if the array is None.
  template <typename T = double>
  [[nodiscard]] T* optional(const char* key, py::ssize_t width) const {
    return arrays_[key].is_none() ? nullptr : of<T>(key, width);
  }

  template <typename T = double>
  [[nodiscard]] T* of(const char* key, py::ssize_t width, py::ssize_t more = 0) const {
    using Array = py::array_t<T, py::array::c_style>;
    if (!Array::check_(arrays_[key].ptr()) || arrays_[key].cast<Array>().size() != steps_ * width + more) {
      throw ConfigError(std::string("the flight's array ") + key + " has the wrong type or size");
    }
    return arrays_[key].cast<Array>().mutable_data();
  }

 private:
  py::dict arrays_;
  py::ssize_t steps_;
};

using Control = decltype(Loop::control);

/// What a step tells the controller of the ground. The first three are those of hamadapt::Airborne.
enum class Telling : std::int8_t { kDetect, kAirborne, kGrounded, kAskFeet, kTakeOff };

double period_before(const StepArrays& arrays, py::ssize_t step, double usual) {
  return step > 0 ? arrays.time[step] - arrays.time[step - 1] : usual;
}

/// kTakeOff says "on the ground" until the vehicle has risen, and then leaves it to the land detector.
class Teller {
 public:
  Teller(const Rows& rows, const StepArrays& arrays)
      : tellings_(reinterpret_cast<Telling*>(rows.optional<std::int8_t>("telling", 1))),
        readings_(rows.of("reading", kReadingSize)),
        states_(arrays.state) {}

  /// Settles what step `k` tells, in the flight's array.
  void settle(py::ssize_t k) {
    if (tellings_ == nullptr) {
      return;
    }
    constexpr double kLiftOff = 0.01;  // m: ten times what the feet give
    has_risen_ = has_risen_ || states_[k * kStateSize + 2] > states_[2] + kLiftOff;
    Telling& told = tellings_[k];
    if (told == Telling::kAskFeet) {
      told = readings_[k * kReadingSize + kFeetReading] > 0 ? Telling::kGrounded : Telling::kAirborne;
    } else if (told == Telling::kTakeOff) {
      told = has_risen_ ? Telling::kDetect : Telling::kGrounded;
    }
  }

 private:
  Telling* tellings_;
  const double* readings_;
  const double* states_;
  bool has_risen_ = false;
};

Control native_control(Controllers& controller, const Rows& rows, const StepArrays& arrays) {
  const py::ssize_t size = rows.width("command");
  Engine* const engine = controller.engine.get();
  if (controller.command_size != size || controller.signals > arrays.signals) {
    throw ConfigError("the controller does not fit the flight's commands and signals");
  }
  return [=, period = controller.period, commands = rows.of("command", size),
          status = rows.of<hamadapt::Status>("status", 1), estimate = rows.of("estimate", 6),
          telling = rows.optional<std::int8_t>("telling", 1)](py::ssize_t k) {
    if (telling != nullptr) {
      engine->set_airborne(0, static_cast<hamadapt::Airborne>(telling[k]));
    }
    const double* x = arrays.measured + k * kStateSize;
    status[k] = engine->step({x, x + 3, x + 7, x + 10, arrays.sent + k * kReferenceSize,
                              arrays.measured_signals + k * arrays.signals,
                              arrays.specific_force != nullptr ? arrays.specific_force + k * 3 : nullptr},
                             period_before(arrays, k, period), commands + k * size);
    engine->disturbance(0, estimate + k * 6);
    return true;
  };
}

Control pid_control(const py::dict& source, const Rows& rows, const StepArrays& arrays) {
  const py::ssize_t size = rows.width("command");
  return [=, pid = hamadapt::sim::CascadedPid(to_pid(source, size)), period = number(source, "period"),
          commands = rows.of("command", size),
          readings = rows.of("reading", kReadingSize)](py::ssize_t k) mutable {
    hamadapt::Reference<double> reference;
    std::memcpy(static_cast<void*>(&reference), arrays.sent + k * kReferenceSize, sizeof reference);
    pid.step(BodyState::load(arrays.measured + k * kStateSize), reference,
             readings[k * kReadingSize + kFeetReading] > 0, period_before(arrays, k, period),
             commands + k * size);
    return true;
  };
}

Control python_control(const py::object& pilot, const Rows& rows) {
  const py::ssize_t size = rows.width("command");
  return [&pilot, size, commands = rows.of("command", size)](py::ssize_t k) {
    double* command = commands + k * size;
    copy_result(pilot(k), "the controller's command", command, size);
    return std::all_of(command, command + size, [](double value) { return std::isfinite(value); });
  };
}

/// The voltage goes into that column of the signals, unless the column is negative.
void use_plant(Plant& plant, py::ssize_t voltage_column, const Rows& rows, const StepArrays& arrays,
               Loop& loop) {
  if (voltage_column >= arrays.signals) {
    throw ConfigError("the voltage has no column among the signals");
  }
  plant.start(arrays.state);
  loop.observe = [&plant, arrays, voltage_column,
                  readings = rows.of("reading", kReadingSize)](py::ssize_t k) {
    double* reading = readings + k * kReadingSize;
    plant.read(reading);
    if (voltage_column >= 0) {
      arrays.true_signals[k * arrays.signals + voltage_column] = reading[kVoltageReading];
    }
  };
  const py::ssize_t size = rows.width("command");
  loop.advance = [&plant, size, time = arrays.time, commands = rows.of("command", size),
                  wind = rows.of("wind", 3), push = rows.of("push", 6),
                  efficiency = rows.of("efficiency", size),
                  truth = rows.of("disturbance", 6)](py::ssize_t k, double* state) {
    return !plant.step(time[k], time[k + 1] - time[k],
                       {commands + k * size, wind + k * 3, push + k * 6, efficiency + k * size}, state,
                       truth + k * 6);
  };
}

/// `pilot` is a Controllers, the description of a PID, or a function of the step's number that returns a
/// command. `world` is the description of a built-in plant, or a function of the step's number that returns
/// the next state and whether it crashed. `observe` is None, or a function of the step's number that fills in
/// its signals. With none of these in Python, the flight runs without the GIL.
py::ssize_t run_flight(const py::dict& source, const py::object& pilot, const py::object& world,
                       const py::object& observe, const py::dict& sensing, double lost_distance) {
  const Rows rows(source);
  if (rows.steps() < 1 || rows.width("command") < 1 || rows.width("command") > kMaxActuators) {
    throw ConfigError("a flight needs at least one step and one actuator");
  }
  const py::ssize_t signals = rows.width("true_signals");
  const StepArrays arrays{rows.steps(),
                          signals,
                          rows.of("time", 1, 1),
                          rows.of("reference", kReferenceSize),
                          rows.of("sent", kReferenceSize),
                          rows.optional<bool>("from_vehicle", 1),
                          rows.of("sensor_error", 12),
                          rows.of("state", kStateSize),
                          rows.of("measured", kStateSize),
                          rows.of("true_signals", signals),
                          rows.of("signals", signals),
                          rows.optional("specific_force", 3)};
  Loop loop;
  std::optional<Claim> claim;
  const bool pid = py::isinstance<py::dict>(pilot);
  if (py::isinstance<Controllers>(pilot)) {
    claim.emplace(pilot.cast<Controllers&>());
    loop.control = native_control(pilot.cast<Controllers&>(), rows, arrays);
  } else {
    loop.control = pid ? pid_control(pilot, rows, arrays) : python_control(pilot, rows);
  }
  std::unique_ptr<Plant> plant;
  if (py::isinstance<py::dict>(world)) {
    const PlantSettings settings = to_plant(world);
    if (rows.width("command") != command_size(settings)) {
      throw ConfigError("the flight's commands do not fit the plant");
    }
    plant = make_plant(settings);
    use_plant(*plant, world["voltage_column"].cast<py::ssize_t>(), rows, arrays, loop);
  } else {
    loop.observe = [](py::ssize_t /*step*/) {};
    loop.advance = [&](py::ssize_t k, double* state) {
      const py::tuple result = world(k);
      copy_result(result[0], "the simulator's state", state, kStateSize);
      return !result[1].cast<bool>();
    };
  }
  if (!observe.is_none()) {
    loop.observe = [&observe, first = loop.observe](py::ssize_t k) {
      first(k);
      observe(k);
    };
  }
  loop.control = [teller = Teller(rows, arrays), control = loop.control](py::ssize_t k) mutable {
    teller.settle(k);
    return control(k);
  };
  const hamadapt::sim::SensorSettings sensors = to_sensors(sensing);
  std::optional<py::gil_scoped_release> release;
  if ((claim || pid) && plant && observe.is_none()) {
    release.emplace();
  }
  return fly(arrays, sensors, lost_distance, loop);
}

/// A built-in plant outside the flight loop, for a caller that has a loop of its own.
class SteppedPlant {
 public:
  explicit SteppedPlant(const py::dict& source) {
    const PlantSettings settings = to_plant(source);
    commands_ = command_size(settings);
    plant_ = make_plant(settings);
    efficiency_.fill(1);
  }

  /// The state after `dt`.
  Doubles step(double dt, const Doubles& state, const Doubles& command, const Doubles& wind) {
    if (state.size() != kStateSize || command.size() != commands_ || wind.size() != 3) {
      throw ConfigError("the state, the command or the wind does not fit the plant");
    }
    Doubles next(kStateSize, state.data());
    const std::array<double, 6> push{};
    std::array<double, 6> disturbance{};
    plant_->step(0, dt, {command.data(), wind.data(), push.data(), efficiency_.data()}, next.mutable_data(),
                 disturbance.data());
    return next;
  }

 private:
  std::unique_ptr<Plant> plant_;
  py::ssize_t commands_ = 0;
  std::array<double, kMaxActuators> efficiency_{};
};

/// The PID above an autopilot's rate loop, likewise.
class SteppedPid {
 public:
  explicit SteppedPid(const py::dict& source) : pid_(to_pid(source, kCommands)) {}

  /// The thrust and body rates.
  Doubles step(double dt, const Doubles& state, const Doubles& reference, bool grounded) {
    if (state.size() != kStateSize || reference.size() != kReferenceSize) {
      throw ConfigError("the state or the reference does not fit the PID");
    }
    hamadapt::Reference<double> wanted;
    std::memcpy(static_cast<void*>(&wanted), reference.data(), sizeof wanted);
    Doubles command(kCommands);
    pid_.step(BodyState::load(state.data()), wanted, grounded, dt, command.mutable_data());
    return command;
  }

 private:
  static constexpr py::ssize_t kCommands = 4;

  hamadapt::sim::CascadedPid pid_;
};

}  // namespace

void bind_simulation(py::module_& module) {
  py::class_<SteppedPlant>(module, "Plant").def(py::init<const py::dict&>()).def("step", &SteppedPlant::step);
  py::class_<SteppedPid>(module, "Pid").def(py::init<const py::dict&>()).def("step", &SteppedPid::step);
  module.def("sample_sinusoid", &sample_sinusoid);
  module.def("sample_waypoints", &sample_waypoints);
  module.def("fly", &run_flight);
}

}  // namespace hamadapt_host
