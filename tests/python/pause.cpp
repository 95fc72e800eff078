// Preloaded, this holds a program at a chosen point, so that no test has to race it: where it first reads or
// writes byte PAUSE_AT or later of a file whose name ends in PAUSE_IN. It leaves a mark of that name in the
// folder PAUSE_MARKS, and goes on at SIGUSR2 or once the program has handled a signal. A file with a mark is
// let through.

#include <dlfcn.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <string>

namespace {

std::atomic<bool> signalled = false;
std::array<void (*)(int), NSIG> handlers;

std::string setting(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

ssize_t transfer(long call, int descriptor, const void* data, size_t count, off_t offset) {
  std::error_code ignored;
  const auto file = std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor), ignored);
  if (file.string().ends_with(setting("PAUSE_IN"))) {
    const off_t ahead = std::stol(setting("PAUSE_AT")) - offset;
    if (ahead > 0) {
      count = std::min<size_t>(count, ahead);
    } else {
      std::signal(SIGUSR2, [](int /*number*/) { signalled = true; });
      const bool is_first = mknod((setting("PAUSE_MARKS") / file.filename()).c_str(), S_IFREG | 0600, 0) == 0;
      while (is_first && !signalled) usleep(1000);
    }
  }
  return syscall(call, descriptor, data, count, offset);
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
ssize_t pread(int file, void* data, size_t count, off_t at) {
  return transfer(SYS_pread64, file, data, count, at);
}
ssize_t pread64(int file, void* data, size_t count, off_t at) { return pread(file, data, count, at); }
ssize_t pwrite(int file, const void* data, size_t count, off_t at) {
  return transfer(SYS_pwrite64, file, data, count, at);
}
ssize_t pwrite64(int file, const void* data, size_t count, off_t at) { return pwrite(file, data, count, at); }

int sigaction(int number, const struct sigaction* action, struct sigaction* before) noexcept {
  const auto real = reinterpret_cast<decltype(&sigaction)>(dlsym(RTLD_NEXT, "sigaction"));
  if (action == nullptr || (number != SIGTERM && number != SIGUSR1)) return real(number, action, before);
  struct sigaction noting = *action;
  handlers[number] = action->sa_handler;
  noting.sa_handler = [](int which) {
    handlers[which](which);
    signalled = true;
  };
  return real(number, &noting, before);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
