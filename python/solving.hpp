#pragma once

#include <nanobind/nanobind.h>

namespace arcfpm::python {

/// reconstruct(), follow() and Slide.
void bind_solving(nanobind::module_& module);

}  // namespace arcfpm::python
