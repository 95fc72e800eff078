#pragma once

#include <toml++/toml.h>

#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace arcfpm {

toml::table parse_toml(const std::filesystem::path& path);

/// One table of a rig file. Keys match in any letter case; a key outside `known` is an error. Every message
/// names the file, the line and the key.
class RigTable {
 public:
  RigTable(const toml::table* table, std::filesystem::path path, std::string title,
           const std::vector<std::string>& known);

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] bool has(const std::string& key) const { return nodes_.contains(key); }
  /// An absent table is an empty one.
  [[nodiscard]] RigTable table(const std::string& key, const std::vector<std::string>& known) const;
  [[nodiscard]] std::vector<RigTable> tables(const std::string& key,
                                             const std::vector<std::string>& known) const;

  /// The entries of a table whose keys are the user's own, in the file's order. A plain value stands for the
  /// first of the known keys.
  [[nodiscard]] std::vector<std::pair<std::string, RigTable>> entries(
      const std::string& key, const std::vector<std::string>& known) const;
  [[nodiscard]] bool is_list(const std::string& key) const { return has(key) && nodes_.at(key)->is_array(); }

  [[nodiscard]] std::optional<double> number(const std::string& key) const;
  [[nodiscard]] std::optional<double> metres(const std::string& key) const;
  [[nodiscard]] std::optional<int> integer(const std::string& key, int low, int high) const;
  [[nodiscard]] std::optional<bool> flag(const std::string& key) const;
  [[nodiscard]] std::optional<std::string> text(const std::string& key) const;
  /// Relative to the rig file, with $NAME and ${NAME} taken from the environment.
  [[nodiscard]] std::optional<std::filesystem::path> file(const std::string& key) const;
  /// The index of the value among `choices`.
  [[nodiscard]] std::optional<int> choice(const std::string& key,
                                          const std::vector<std::string>& choices) const;
  /// The items of an array, each as a table that holds it under `key`.
  [[nodiscard]] std::vector<RigTable> items(const std::string& key, int exact_count = -1) const;

  /// Without a value, notes the key as missing and gives a stand-in, so that reading goes on to the others.
  template <class T>
  [[nodiscard]] T required(const std::optional<T>& value, const std::string& key, const char* example) const {
    if (!value) note_missing(key, example);
    return value.value_or(T{1});
  }
  void note_missing(const std::string& key, const std::string& example) const;
  /// Calls `read`, and then refuses all keys of the file that were noted as missing, in place of any error
  /// that their stand-ins caused.
  void read_complete(const std::function<void()>& read) const;
  [[noreturn]] void complain(const std::string& key, const std::string& message) const;

 private:
  [[nodiscard]] std::string name_of(const std::string& key) const;

  std::filesystem::path path_;
  std::string title_;
  std::map<std::string, const toml::node*> nodes_;
  /// Each key with its table, and a line that would state it. All tables of a file share this.
  using Missing = std::vector<std::pair<std::string, std::string>>;
  std::shared_ptr<Missing> missing_ = std::make_shared<Missing>();
};

}  // namespace arcfpm
