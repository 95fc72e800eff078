#include <fcntl.h>
#include <zip.h>

#include "io/containers/arrays.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// NumPy's own reader takes no longer header.
constexpr std::size_t kMostHeaderBytes = 10240;
constexpr const char* kStreamedForm =
    "save them with numpy.save as [frame, row, col], which is read in parts";

struct NpyHeader {
  ArrayLayout layout;
  std::size_t bytes = 0;
};

[[noreturn]] void numpy_damaged(const fs::path& path) {
  refuse(path, "is a truncated or damaged NumPy file; copy it again");
}

/// Empty for an array of anything but real numbers.
std::optional<NpyHeader> parse_npy_header(std::string_view start, const fs::path& path) {
  if (start.size() < 12 || !start.starts_with("\x93NUMPY")) numpy_damaged(path);
  const int size_bytes = start[6] == 1 ? 2 : 4;
  std::size_t size = 0;
  for (int i = size_bytes - 1; i >= 0; --i) size = size << 8 | static_cast<unsigned char>(start[8 + i]);
  if (8 + size_bytes + size > start.size()) numpy_damaged(path);
  const std::string_view text = start.substr(8 + size_bytes, size);
  const auto value_of = [&](std::string_view key) {
    const auto colon = text.find(':', text.find(key));
    if (colon == std::string_view::npos) numpy_damaged(path);
    return trimmed(text.substr(colon + 1));
  };
  // Like '<u2'.
  const std::string_view type = value_of("descr");
  const auto kind =
      type.size() < 5 || type[0] != type[4] ? std::string_view::npos : std::string_view("uif").find(type[2]);
  if (kind == std::string_view::npos) return std::nullopt;
  NpyHeader header{.layout = ArrayLayout{.sides = {},
                                         .type = {static_cast<SampleType::Kind>(kind), type[3] - '0',
                                                  needs_swap(type[1] == '>')},
                                         .column_major = value_of("fortran_order").starts_with("True")},
                   .bytes = 8 + size_bytes + size};
  if (!header.layout.type.is_known()) return std::nullopt;
  const std::string_view shape = value_of("shape");
  if (!shape.starts_with('(') || shape.find(')') == std::string_view::npos) numpy_damaged(path);
  for (std::string side : split(shape.substr(1, shape.find(')') - 1), ',')) {
    std::erase(side, 'L');  // as Python 2 wrote long numbers
    if (trimmed(side).empty()) continue;
    const double value = parse_number(side).value_or(-1);
    if (value < 0 || value > 1e15 || value != std::floor(value) || header.layout.sides.size() == 16)
      numpy_damaged(path);
    header.layout.sides.push_back(value);
  }
  return header;
}

FrameSource npy_frames(const std::shared_ptr<const File>& file, FrameAxis axis) {
  const fs::path& path = file->path();
  std::string bytes(std::min<std::uint64_t>(kMostHeaderBytes, file->size()), '\0');
  file->read(0, bytes.data(), bytes.size());
  const auto header = parse_npy_header(bytes, path);
  if (!header) refuse(path, "does not hold real numbers; save one array of integers or floats");
  const ArrayLayout& layout = header->layout;
  const auto [count, rows, cols] = frames_extent(path, layout.sides, axis);
  if (layout.bytes() > static_cast<double>(file->size() - header->bytes)) numpy_damaged(path);
  if (!layout.column_major && axis == FrameAxis::first)
    return raw_frames(file, header->bytes, count, {cols, rows}, layout.type);
  require_room(path, 3 * layout.bytes(), kStreamedForm);
  bytes.resize(static_cast<std::size_t>(layout.bytes()));
  file->read(header->bytes, bytes.data(), bytes.size());
  return array_frames(path, bytes.data(), layout, axis);
}

FrameSource npz_frames(const fs::path& path, const ArrayChoice& choice) {
  const std::unique_ptr<zip_t, void (*)(zip_t*)> archive(zip_open(path.c_str(), ZIP_RDONLY, nullptr),
                                                         zip_discard);
  if (!archive) numpy_damaged(path);
  const auto start_of = [&](const std::string& name, std::size_t most) {
    const std::unique_ptr<zip_file_t, int (*)(zip_file_t*)> member(
        zip_fopen(archive.get(), (name + ".npy").c_str(), 0), zip_fclose);
    std::string bytes(most, '\0');
    std::size_t done = 0;
    for (zip_int64_t count = 1; count > 0 && done < most; done += count) {
      count = member ? zip_fread(member.get(), &bytes[done], most - done) : -1;
      if (count < 0) numpy_damaged(path);
    }
    bytes.resize(done);
    return bytes;
  };
  std::map<std::string, NpyHeader> headers;
  std::map<std::string, Sides> arrays;
  const zip_int64_t members = zip_get_num_entries(archive.get(), 0);
  require_count(path, "arrays", static_cast<double>(members), kMaxLeds);
  for (zip_int64_t i = 0; i < members; ++i) {
    const char* stored = zip_get_name(archive.get(), i, 0);
    const std::string member = stored != nullptr ? stored : "";
    if (!member.ends_with(".npy")) continue;
    const std::string name = member.substr(0, member.size() - 4);
    if (const auto header = parse_npy_header(start_of(name, kMostHeaderBytes), path)) {
      headers[name] = *header;
      arrays[name] = header->layout.sides;
    }
  }
  const std::string name = choose_array(path, arrays, choice.variable);
  const auto& [layout, header_bytes] = headers.at(name);
  if (layout.bytes() > kMaxCompression * static_cast<double>(fs::file_size(path))) numpy_damaged(path);
  require_room(path, 3 * layout.bytes(), kStreamedForm);
  const std::size_t size = header_bytes + static_cast<std::size_t>(layout.bytes());
  // Only a read past the end makes libzip test the checksum.
  const std::string bytes = start_of(name, size + 1);
  if (bytes.size() != size) numpy_damaged(path);
  return array_frames(path, bytes.data() + header_bytes, layout, choice.axis.value_or(FrameAxis::first));
}

}  // namespace

FrameSource numpy_frames(const fs::path& path, const ArrayChoice& choice) {
  require_regular_file(path);
  const auto file = std::make_shared<const File>(path, O_RDONLY);
  std::string signature(2, '\0');
  file->read(0, signature.data(), signature.size());
  return signature == "PK" ? npz_frames(path, choice)
                           : npy_frames(file, choice.axis.value_or(FrameAxis::first));
}

}  // namespace arcfpm
