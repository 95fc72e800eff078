#include "support/files.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <system_error>

#include "support/fail.hpp"

namespace arcfpm {
namespace {

std::string last_error() { return std::generic_category().message(errno); }

void require_absent(const fs::path& path) {
  if (std::error_code ignored; fs::exists(fs::symlink_status(path, ignored)))
    refuse(path, "already exists; choose another name or pass --overwrite");
}

fs::path partial_name(const fs::path& path, bool overwrite) {
  std::error_code ignored;
  if (!path.has_filename() || (fs::exists(path, ignored) && !fs::is_regular_file(path, ignored))) {
    refuse(path, "is not a file name; name a file to write");
  }
  if (!overwrite) require_absent(path);
  if (!fs::is_directory(fs::absolute(path).parent_path(), ignored)) {
    refuse(path, "its folder does not exist; create it first");
  }
  return path.string() + ".partial";
}

bool still_named(const File& file) {
  struct stat by_name {};
  struct stat by_descriptor {};
  return stat(file.path().c_str(), &by_name) == 0 && fstat(file.descriptor(), &by_descriptor) == 0 &&
         by_name.st_ino == by_descriptor.st_ino;
}

}  // namespace

File::File(fs::path path, int flags)
    : path_(std::move(path)), descriptor_(open(path_.c_str(), flags | O_CLOEXEC, 0666)) {
  if (descriptor_ >= 0) return;
  if (errno == ENOSPC || errno == EDQUOT) write_failed();
  refuse(path_, "cannot be opened ({}); check the path and its permissions", last_error());
}

File File::scratch(const fs::path& folder) {
  static std::atomic<int> count = 0;
  File file(folder / fmt::format(".arcfpm-scratch-{:x}-{}-{}", gethostid(), getpid(), count++),
            O_RDWR | O_CREAT | O_EXCL);
  fs::remove(file.path());
  return file;
}

File::File(File&& other) noexcept
    : path_(std::move(other.path_)), descriptor_(std::exchange(other.descriptor_, -1)) {}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

void File::read(std::uint64_t offset, void* data, std::size_t bytes) const {
  for (std::size_t done = 0; done < bytes;) {
    const auto count =
        pread(descriptor_, static_cast<char*>(data) + done, bytes - done, static_cast<off_t>(offset + done));
    if (count < 0 && errno == EINTR) continue;
    if (count == 0) refuse(path_, "is truncated before byte {}; copy it again", offset + bytes);
    if (count < 0) fail<Error>("{}: reading failed ({})", path_.string(), last_error());
    done += count;
  }
}

void File::write(std::uint64_t offset, const void* data, std::size_t bytes) const {
  for (std::size_t done = 0; done < bytes;) {
    const auto count = pwrite(descriptor_, static_cast<const char*>(data) + done, bytes - done,
                              static_cast<off_t>(offset + done));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) write_failed();
    done += count;
  }
}

void File::truncate(std::uint64_t bytes) const {
  // Once a file has been cut to nothing, ext4 writes it out when it is closed, even if it was removed.
  if (bytes != size() && ftruncate(descriptor_, static_cast<off_t>(bytes)) != 0) write_failed();
}

void File::sync() const {
  if (fsync(descriptor_) != 0 && errno != EINVAL) write_failed();
}

void File::start_sync() const { sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE); }

std::uint64_t File::size() const { return lseek(descriptor_, 0, SEEK_END); }

void File::write_failed() const {
  fail<Error>("{}: writing failed ({}); free some space or write elsewhere", path_.string(), last_error());
}

OutputFile::OutputFile(fs::path path, bool overwrite)
    : path_(std::move(path)), partial_(partial_name(path_, overwrite), O_RDWR | O_CREAT) {
  const bool locked = flock(partial_.descriptor(), LOCK_EX | LOCK_NB) == 0;
  if (locked ? !still_named(partial_) : errno == EWOULDBLOCK) {
    refuse(path_, "another job is writing it; wait for that job or choose another name");
  }
  if (!locked) {
    // Some cluster file systems have no locks. mkdir is atomic on all of them, but outlives a killed job.
    const fs::path folder = path_.string() + ".lock";
    if (!fs::create_directory(folder)) {
      refuse(path_, "another job is writing it; if none is running, remove {}", folder.string());
    }
    lock_folder_ = folder;
  }
  partial_.truncate(0);
}

OutputFile::~OutputFile() {
  std::error_code ignored;
  if (!committed_) fs::remove(partial(), ignored);
  if (!lock_folder_.empty()) fs::remove(lock_folder_, ignored);
}

void OutputFile::commit() {
  partial_.sync();
  fs::rename(partial(), path_);
  committed_ = true;
}

OutputFolder::OutputFolder(const fs::path& path, bool overwrite, IsOurs is_ours)
    : path_(path),
      work_(path.string() + ".work"),
      overwrite_(overwrite),
      is_ours_(std::move(is_ours)),
      lock_(path.string() + ".writing", true) {
  if (!overwrite_) require_absent(path_);
  // And what a killed job left.
  for (const fs::path& folder : {path_, work_ / "new", work_ / "old"}) require_ours(folder);
  for (const char* part : {"new", "old"}) fs::remove_all(work_ / part);
  fs::create_directories(partial());
}

void OutputFolder::require_ours(const fs::path& folder) const {
  constexpr const char* kRemedy = "and is not replaced; remove it or choose another name";
  if (!fs::exists(fs::symlink_status(folder))) return;
  if (!fs::is_directory(folder)) refuse(folder, "is not an earlier export, {}", kRemedy);
  for (const auto& entry : fs::recursive_directory_iterator(folder)) {
    const fs::path name = entry.path().lexically_relative(folder);
    if (entry.is_symlink() || (!entry.is_directory() && !is_ours_(folder, name)))
      refuse(folder, "is not an earlier export alone, as arcfpm did not write its {}, {}", name.string(),
             kRemedy);
  }
}

OutputFolder::~OutputFolder() {
  std::error_code ignored;
  fs::remove_all(partial(), ignored);
  if (fs::exists(path_, ignored)) fs::remove_all(work_ / "old", ignored);
  fs::remove(work_, ignored);
}

void OutputFolder::commit() {
  if (const File folder(partial(), O_RDONLY | O_DIRECTORY); syncfs(folder.descriptor()) != 0)
    fail<Error>("{}: writing failed ({}); free some space or write elsewhere", path_.string(), last_error());
  // An export may take an hour, in which the old one is in use.
  if (!overwrite_) require_absent(path_);
  require_ours(path_);
  if (fs::exists(fs::symlink_status(path_))) fs::rename(path_, work_ / "old");
  fs::rename(partial(), path_);
}

void write_file(const fs::path& path, std::string_view content, bool overwrite) {
  OutputFile output(path, overwrite);
  output.write(content);
  output.commit();
}

void require_regular_file(const fs::path& path) {
  std::error_code ignored;
  if (!fs::exists(path, ignored)) refuse(path, "no such file; check the path");
  if (!fs::is_regular_file(path, ignored)) refuse(path, "is not a regular file; name a file");
}

fs::path resolved(const fs::path& path) {
  std::error_code ignored;
  return fs::weakly_canonical(fs::absolute(path, ignored), ignored);
}

void require_distinct(const fs::path& input, const fs::path& output) {
  std::error_code ignored;
  if (fs::equivalent(input, output, ignored))
    refuse(output, "is an input; choose another name for the output");
  const std::string ending = input.extension().string();
  if ((ending == ".partial" || ending == ".tiles") &&
      fs::equivalent(input, output.string() + ending, ignored))
    refuse(input, "is an input, and has the name of a working file of {}; choose another name for the output",
           output.string());
}

}  // namespace arcfpm
