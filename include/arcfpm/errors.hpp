#pragma once

#include <stdexcept>

namespace arcfpm {

/// Base of everything that arcfpm throws on purpose. Messages name the file, the cause and the remedy.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A wrong option or an unusable file. The program exits with 2.
class InputError : public Error {
 public:
  using Error::Error;
};

/// The requested back end has no device here. The program exits with 3.
class DeviceUnavailable : public Error {
 public:
  using Error::Error;
};

/// The frames do not reveal a pose. The program exits with 4.
class CalibrationError : public Error {
 public:
  using Error::Error;
};

/// Job::should_stop asked for it. Finished tiles are kept for a resumed run. The program exits with 75.
class Stopped : public Error {
 public:
  using Error::Error;
};

}  // namespace arcfpm
