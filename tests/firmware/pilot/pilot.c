// Makes the inline functions of hamadapt_crazyflie.h callable from Python.
#include "hamadapt_crazyflie.h"

const size_t probe_sizes[] = {sizeof(Pilot), sizeof(PilotInput)};

void probe_init(Pilot* pilot, float least_thrust, float most_thrust) {
  pilot_init(pilot, least_thrust, most_thrust);
}

bool probe_update(Pilot* pilot, const PilotInput* input) {
  return pilot_update(pilot, input);
}
