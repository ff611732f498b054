// Trajectories, the built-in plant and the flight loop.
#include <cstring>
#include <optional>

#include "bindings/common.hpp"
#include "hamadapt/trajectories.hpp"
#include "sim/flight.hpp"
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

PlantSettings to_plant(const py::dict& source) {
  PlantSettings plant{};
  plant.vehicle = to_vehicle(source["vehicle"]);
  plant.loaded = to_vehicle(source["loaded"]);
  read(source, "output", plant.output, plant.vehicle.actuators);
  read(source, "force_world", plant.force_world, 3);
  read(source, "torque_body", plant.torque_body, 3);
  read(source, "linear_drag", plant.linear_drag, 6);
  read(source, "quadratic_drag", plant.quadratic_drag, 6);
  read(source, "friction", plant.friction, 6);
  read(source, "efficiency", plant.efficiency, plant.vehicle.actuators);
  read(source, "fault_time", &plant.fault_time, 1);
  read(source, "payload_time", &plant.payload_time, 1);
  read(source, "ground_height", &plant.ground_height, 1);
  return plant;
}

/// The data of `arrays[key]`, which is used in place.
template <typename T = double>
T* rows_of(const py::dict& arrays, const char* key, py::ssize_t size) {
  using Array = py::array_t<T, py::array::c_style>;
  if (!Array::check_(arrays[key].ptr()) || arrays[key].cast<Array>().size() != size) {
    throw ConfigError(std::string("the flight's array ") + key + " has the wrong type or size");
  }
  return arrays[key].cast<Array>().mutable_data();
}

void copy_result(const py::object& result, const char* what, double* target, py::ssize_t size) {
  const auto values = Doubles::ensure(result);
  if (!values || values.size() != size) {
    throw ConfigError(std::string(what) + " must hold " + std::to_string(size) + " numbers");
  }
  std::copy_n(values.data(), size, target);
}

/// `pilot` is a Controllers, or a function of the step's number that returns a command. `world` is the
/// description of a built-in plant, or a function of the step's number that returns the next state and
/// whether it crashed. With neither in Python, the flight runs without the GIL.
py::ssize_t run_flight(const py::dict& arrays, const py::object& pilot, const py::object& world,
                       py::ssize_t steps, py::ssize_t actuators, double delay, double lost_distance) {
  if (steps < 1 || actuators < 1 || actuators > kMaxActuators) {
    throw ConfigError("a flight needs at least one step and one actuator");
  }
  const Flight flight{steps,
                      rows_of(arrays, "time", steps + 1),
                      rows_of(arrays, "reference", steps * kReferenceSize),
                      rows_of(arrays, "sensor_error", steps * 12),
                      delay,
                      lost_distance,
                      rows_of(arrays, "state", steps * kStateSize),
                      rows_of(arrays, "measured", steps * kStateSize)};
  double* commands = rows_of(arrays, "command", steps * actuators);
  Pilot control = [&](py::ssize_t k) {
    double* command = commands + k * actuators;
    copy_result(pilot(k), "the controller's command", command, actuators);
    return std::all_of(command, command + actuators, [](double value) { return std::isfinite(value); });
  };
  std::optional<Claim> claim;
  if (py::isinstance<Controllers>(pilot)) {
    auto& controller = pilot.cast<Controllers&>();
    if (controller.actuators != actuators) {
      throw ConfigError("the controller and the vehicle have different numbers of actuators");
    }
    claim.emplace(controller);
    control = [&, engine = controller.engine.get(), period = controller.period,
               status = rows_of<hamadapt::Status>(arrays, "status", steps),
               estimate = rows_of(arrays, "estimate", steps * 6)](py::ssize_t k) {
      const double* x = flight.measured + k * kStateSize;
      const double dt = k > 0 ? flight.time[k] - flight.time[k - 1] : period;
      status[k] = engine->step({x, x + 3, x + 7, x + 10, flight.reference + k * kReferenceSize}, dt,
                               commands + k * actuators);
      engine->disturbance(0, estimate + k * 6);
      return true;
    };
  }
  World advance = [&](py::ssize_t k, double* state) {
    const py::tuple result = world(k);
    copy_result(result[0], "the simulator's state", state, kStateSize);
    return !result[1].cast<bool>();
  };
  const auto plant = py::isinstance<py::dict>(world) ? make_plant(to_plant(world)) : nullptr;
  if (plant) {
    advance = [&, wind = rows_of(arrays, "wind", steps * 3),
               truth = rows_of(arrays, "disturbance", steps * 6)](py::ssize_t k, double* state) {
      return !plant->step(flight.time[k], flight.time[k + 1] - flight.time[k], commands + k * actuators,
                          wind + k * 3, state, truth + k * 6);
    };
  }
  std::optional<py::gil_scoped_release> release;
  if (claim && plant) {
    release.emplace();
  }
  return fly(flight, control, advance);
}

}  // namespace

void bind_simulation(py::module_& module) {
  module.def("sample_sinusoid", &sample_sinusoid);
  module.def("sample_waypoints", &sample_waypoints);
  module.def("fly", &run_flight);
}

}  // namespace hamadapt_host
