// A libFuzzer target for the parsers of rig files, LED lists, patterns, BMP and poses; scripts/fuzz.sh builds
// and runs it. Any outcome but a value or an InputError is a finding.

#include <fmt/format.h>
#include <unistd.h>

#include <fstream>

#include "arcfpm/errors.hpp"
#include "arcfpm/patterns.hpp"
#include "io/containers/image_file.hpp"
#include "io/containers/json_file.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/led_list.hpp"
#include "support/text.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data,
                                      std::size_t size) {  // NOLINT(readability-identifier-naming)
  using namespace arcfpm;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  const auto attempt = [](const auto& parse) {
    try {
      parse();
    } catch (const InputError& error) {
      if (*error.what() == '\0') std::abort();
    }
  };
  attempt([&] { parse_led_list(decode_text(bytes), "list", 1e-3); });
  attempt([&] { pose_from_json(parse_json(decode_text(bytes), "pose"), "pose"); });
  const std::string path = fmt::format("rig-{}.toml", getpid());
  std::ofstream(path, std::ios::binary) << bytes;
  attempt([&] { read_patterns(path, 25); });
  attempt([&] { read_bmp(path); });
  // Paths stay inside the fuzzer's own folder.
  if (bytes.find_first_of("/\\$") != std::string::npos || bytes.find("..") != std::string::npos) return 0;
  attempt([&] { completed(read_rig(path)); });
  return 0;
}
