// A released path. What was here is private, and has moved.
#pragma once

#include "hamadapt/math/lanes.hpp"
