// A libFuzzer target for the parsers that we wrote; scripts/fuzz.sh builds and runs it. ARCFPM_FUZZ names a
// group, all of whose parsers get every input. Any outcome but a value or an InputError is a finding.

#include <fmt/format.h>
#include <unistd.h>

#include <fstream>

#include "arcfpm/errors.hpp"
#include "arcfpm/patterns.hpp"
#include "io/containers/frame_names.hpp"
#include "io/containers/hdf5_filters.hpp"
#include "io/containers/image_file.hpp"
#include "io/containers/image_metadata.hpp"
#include "io/containers/json_file.hpp"
#include "io/containers/name_pattern.hpp"
#include "io/containers/page_layout.hpp"
#include "io/containers/tree_pattern.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/led_list.hpp"
#include "io/datasets/stage_table.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

void attempt(const std::function<void()>& parse) {
  try {
    parse();
  } catch (const InputError& error) {
    if (*error.what() == '\0') std::abort();
  }
}

void parse_texts(const std::string& bytes, const std::string& path) {
  attempt([&] { parse_led_list(decode_text(bytes), "list", 1e-3); });
  attempt([&] { pose_from_json(parse_json(decode_text(bytes), "pose"), "pose"); });
  attempt([&] { parse_image_metadata(bytes); });
  attempt([&] { parse_page_layout(bytes, "a.ome.tif", 6, {0, 1, 2, 4, 5, 6}); });
  attempt([&] {
    static_cast<void>(parse_stage_table(decode_text(bytes), "stage", 1e-3).rows_of({"1", "fov2", ""}));
  });
  attempt([&] { read_patterns(path, 25); });
  std::vector<std::string> names = split(bytes, '\n');
  std::erase_if(names, [](const std::string& name) { return name.size() > 255; });
  if (!names.empty()) {
    attempt([&] { order_by_pattern(names, names[0]); });
    match_name(names[0], names.back(), {"red", "1"});
    guess_tree_pattern(names, names.size() % 2 == 0);
    if (!std::ranges::is_permutation(order_by_numbers(names).names, names)) std::abort();
  }
  // Paths stay inside the fuzzer's own folder.
  if (bytes.find_first_of("/\\$") == std::string::npos && bytes.find("..") == std::string::npos)
    attempt([&] { completed(read_rig(path)); });
}

void parse_pixels(std::span<const std::uint8_t> bytes, const std::string& path) {
  // LZF, Blosc, LZ4 and Zstandard.
  for (const H5Z_filter_t codec : {32000, 32001, 32004, 32015}) {
    std::vector<std::uint8_t> chunk(512);
    h5::unpack(codec, bytes, chunk);
  }
  attempt([&] {
    const ImageFile image = open_image(path);
    for (const int page : {0, image.count - 1}) image.read(page);
    read_page_layout(FileList({path}));
  });
  for (const FrameAxis axis : {FrameAxis::first, FrameAxis::last}) {
    attempt([&] {
      const FrameSource frames = numpy_frames(path, {.axis = axis});
      frames.read(frames.count - 1, frames.area());
    });
  }
}

}  // namespace
}  // namespace arcfpm

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data,
                                      std::size_t size) {  // NOLINT(readability-identifier-naming)
  static const char* const group = std::getenv("ARCFPM_FUZZ");
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  const std::string path = fmt::format("input-{}", getpid());
  std::ofstream(path, std::ios::binary) << bytes;
  if (group != nullptr && std::string_view(group) == "pixels") {
    arcfpm::parse_pixels({data, size}, path);
  } else {
    arcfpm::parse_texts(bytes, path);
  }
  return 0;
}
