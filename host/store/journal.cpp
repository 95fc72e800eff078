#include "store/journal.hpp"

#include <fcntl.h>
#include <libdeflate.h>

#include <array>
#include <span>

#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr std::array<char, 7> kMagic{'a', 'r', 'c', 't', 'i', 'l', 'e'};
/// A killed process loses nothing that it wrote; this bounds what a crashed machine loses.
constexpr double kSecondsBetweenSyncs = 30;

/// Followed by the notes as JSON, the pupil, and the image with its planes.
struct Header {
  std::array<char, 7> magic = kMagic;
  /// Counted from the digit 1.
  std::uint8_t planes_from_one = '1';
  std::int32_t key = 0;
  std::uint32_t checksum = 0;
  std::array<std::uint64_t, 3> bytes{};

  [[nodiscard]] int planes() const { return static_cast<std::uint8_t>(planes_from_one - '1'); }
  [[nodiscard]] std::uint64_t image_pixels() const { return bytes[2] / sizeof(Complex) / (1 + planes()); }
};

using Parts = std::vector<std::span<const std::byte>>;

std::uint32_t checksum_of(const Header& header, const Parts& parts) {
  auto sum = static_cast<std::uint32_t>(header.key) + header.planes();
  for (const auto& part : parts) sum = part.empty() ? sum : libdeflate_crc32(sum, part.data(), part.size());
  return sum;
}

}  // namespace

Journal::Journal(const fs::path& path, bool resume) : file_(path, O_RDWR | O_CREAT) {
  const std::uint64_t size = resume ? file_.size() : 0;
  std::vector<std::byte> payload;
  for (Header header; end_ + sizeof header <= size; end_ += sizeof header + payload.size()) {
    file_.read(end_, &header, sizeof header);
    const std::uint64_t left = size - end_ - sizeof header;
    if (header.magic != kMagic || std::ranges::max(header.bytes) > left ||
        header.bytes[0] + header.bytes[1] + header.bytes[2] > left)
      break;
    payload.resize(header.bytes[0] + header.bytes[1] + header.bytes[2]);
    file_.read(end_ + sizeof header, payload.data(), payload.size());
    if (checksum_of(header, {payload}) != header.checksum) break;
    offsets_[header.key] = end_;
  }
  file_.truncate(end_);
}

Journal::~Journal() {
  const bool has_blocks = !offsets_.empty() && offsets_.begin()->first <= block_key(0, 0);
  if (std::error_code ignored; !is_scratch_ && tile_count() == 0 && !has_blocks)
    fs::remove(file_.path(), ignored);
}

void Journal::append(int key, const Record& record) {
  const std::string notes = dump_json(record.notes);
  Parts parts{std::as_bytes(std::span(notes)), std::as_bytes(std::span(record.pupil)),
              std::as_bytes(std::span(record.image))};
  for (const std::vector<Complex>& plane : record.planes) {
    ARCFPM_CHECK(plane.size() == record.image.size());
    parts.push_back(std::as_bytes(std::span(plane)));
  }
  Header header{.key = key,
                .bytes = {parts[0].size(), parts[1].size(), parts[2].size() * (1 + record.planes.size())}};
  header.planes_from_one += record.planes.size();
  header.checksum = checksum_of(header, parts);
  std::unique_lock lock(mutex_);
  file_.write(end_, &header, sizeof header);
  std::uint64_t at = end_ + sizeof header;
  for (const auto& part : parts) {
    file_.write(at, part.data(), part.size());
    at += part.size();
  }
  offsets_[key] = std::exchange(end_, at);
  if (is_scratch_ || since_sync_.seconds() < kSecondsBetweenSyncs) return;
  since_sync_ = {};
  // The other workers need not wait for the disk.
  lock.unlock();
  file_.sync();
}

bool Journal::has(int key) const {
  const std::lock_guard lock(mutex_);
  return offsets_.contains(key);
}

int Journal::tile_count() const {
  const std::lock_guard lock(mutex_);
  return static_cast<int>(std::distance(offsets_.lower_bound(0), offsets_.end()));
}

void Journal::discard() {
  const std::lock_guard lock(mutex_);
  offsets_.clear();
}

std::uint64_t Journal::mark() const {
  const std::lock_guard lock(mutex_);
  return end_;
}

void Journal::roll_back(std::uint64_t mark) {
  const std::lock_guard lock(mutex_);
  std::erase_if(offsets_, [&](const auto& record) { return record.second >= mark; });
  file_.truncate(end_ = mark);
}

Record Journal::read(int key, bool with_image) const {
  std::unique_lock lock(mutex_);
  std::uint64_t at = offsets_.at(key);
  lock.unlock();
  const auto next = [&](void* into, std::size_t bytes) {
    file_.read(std::exchange(at, at + bytes), into, bytes);
  };
  Header header;
  next(&header, sizeof header);
  std::string notes(header.bytes[0], '\0');
  next(notes.data(), notes.size());
  Record record{Json::parse(notes)};
  record.pupil.resize(header.bytes[1] / sizeof(Complex));
  next(record.pupil.data(), header.bytes[1]);
  record.image.resize(with_image ? header.image_pixels() : 0);
  next(record.image.data(), record.image.size() * sizeof(Complex));
  return record;
}

cv::Mat_<Complex> Journal::read_part(int key, const cv::Rect& part, std::optional<int> plane) const {
  std::unique_lock lock(mutex_);
  std::uint64_t at = offsets_.at(key);
  lock.unlock();
  Header header;
  file_.read(at, &header, sizeof header);
  if (header.bytes[2] == 0 || part.empty()) return {};
  at += sizeof header + header.bytes[0] + header.bytes[1];
  const std::uint64_t count = header.image_pixels();
  if (plane && *plane < header.planes()) at += (1 + *plane) * count * sizeof(Complex);
  cv::Mat_<Complex> rows(part.height, round_to_int(std::sqrt(count)));
  file_.read(at + part.y * rows.step, rows.data, rows.rows * rows.step);
  return rows.colRange(part.x, part.br().x);
}

}  // namespace arcfpm
