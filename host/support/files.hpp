#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace arcfpm {

namespace fs = std::filesystem;

/// An open POSIX file. Reads and writes are whole or they throw, and may come from several threads.
class File {
 public:
  File(fs::path path, int flags);
  /// A nameless file in `folder` that vanishes with the process.
  static File scratch(const fs::path& folder);
  File(File&& other) noexcept;
  File& operator=(File&&) = delete;
  ~File();

  void read(std::uint64_t offset, void* data, std::size_t bytes) const;
  void write(std::uint64_t offset, const void* data, std::size_t bytes) const;
  void truncate(std::uint64_t bytes) const;
  void sync() const;
  /// Sets the disk to work without waiting for it, so that sync() finds little left.
  void start_sync() const;
  [[nodiscard]] std::uint64_t size() const;
  [[nodiscard]] int descriptor() const { return descriptor_; }
  [[nodiscard]] const fs::path& path() const { return path_; }

 private:
  [[noreturn]] void write_failed() const;

  fs::path path_;
  int descriptor_;
};

/// An output that is written as NAME.partial and gets its name on commit(). While it lives, no other job
/// can write the same output.
class OutputFile {
 public:
  OutputFile(fs::path path, bool overwrite);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  [[nodiscard]] const fs::path& partial() const { return partial_.path(); }
  [[nodiscard]] fs::path folder() const { return fs::absolute(path_).parent_path(); }
  /// After what it was given before.
  void write(std::string_view content) const {
    partial_.write(partial_.size(), content.data(), content.size());
  }
  void commit();

 private:
  fs::path path_;
  File partial_;
  fs::path lock_folder_;
  bool committed_ = false;
};

/// The same for a folder, which is made within NAME.work. An old one is replaced only if all in it is ours.
class OutputFolder {
 public:
  /// Whether a file, by its name within a folder, is one that this kind of output has.
  using IsOurs = std::function<bool(const fs::path& folder, const fs::path& name)>;

  OutputFolder(const fs::path& path, bool overwrite, IsOurs is_ours);
  OutputFolder(const OutputFolder&) = delete;
  OutputFolder& operator=(const OutputFolder&) = delete;
  ~OutputFolder();

  [[nodiscard]] fs::path partial() const { return work_ / "new"; }
  void commit();

 private:
  void require_ours(const fs::path& folder) const;

  fs::path path_, work_;
  bool overwrite_;
  IsOurs is_ours_;
  /// Never committed: it only keeps other jobs away.
  OutputFile lock_;
};

void write_file(const fs::path& path, std::string_view content, bool overwrite);
void require_regular_file(const fs::path& path);
/// One spelling for all names of a place, which need not exist.
fs::path resolved(const fs::path& path);
/// Even --overwrite must not replace an input, nor may the files that a job keeps beside its output.
void require_distinct(const fs::path& input, const fs::path& output);

}  // namespace arcfpm
