#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <string>
#include <variant>
#include <vector>

#include "arcfpm/job.hpp"
#include "cli/values.hpp"
#include "support/option_table.hpp"

namespace arcfpm::cli {

struct Output {
  std::string output;
  bool overwrite = false;
};

struct InputOutput : Output {
  std::string input;
};

/// A subcommand as data. Only main.cpp includes the parser, which is slow to compile.
struct Command {
  struct Choice {
    std::vector<std::string> names;
    int initial;
    std::function<void(int)> set;
  };
  using Target =
      std::variant<bool*, int*, unsigned*, double*, std::string*, std::vector<int>*, std::vector<double>*,
                   std::vector<std::string>*, std::map<std::string, double>*, Choice, Depth*>;
  struct Option {
    std::string flags;
    Target target;
    std::string help;
    bool required = false;
  };

  /// Adds all options of one of the API's structs.
  template <class Options>
  void add_all(Options& values) {
    for_each_option(values, [&]<class T>(std::string flag, T& value, const char* help) {
      std::ranges::replace(flag, '_', '-');
      add("--" + flag, value, help);
    });
  }

  template <class T>
  void add(const std::string& flags, T& value, const std::string& help) {
    if constexpr (std::is_enum_v<T>) {
      options.push_back({flags,
                         Choice{names_of(value), static_cast<int>(value),
                                [&value](int index) { value = static_cast<T>(index); }},
                         help});
    } else {
      options.push_back({flags, &value, help});
    }
  }

  template <class T>
  void require(const std::string& flags, T& value, const std::string& help) {
    options.push_back({flags, &value, help, true});
  }

  void add_output(Output& values, const std::string& help) {
    require("-o,--output", values.output, help);
    add("--overwrite", values.overwrite, "Replace an existing output");
  }

  std::string name;
  std::string summary;
  std::vector<Option> options{};
  /// Owns what the options point to.
  std::function<void(const Job&)> run{};
};

/// The verdicts that a result must reach.
struct Requirement {
  void add_to(Command& command);
  [[nodiscard]] bool is_set() const { return std::max({both, amplitude, phase}) != Grade::unknown; }
  /// Throws if the result falls short.
  void check(const std::string& result) const;

  Grade both = Grade::unknown;
  Grade amplitude = Grade::unknown;
  Grade phase = Grade::unknown;
};

std::vector<Command> data_commands();
std::vector<Command> result_commands();

}  // namespace arcfpm::cli
