#pragma once

// The tables of a rig file that say where the frames are, and how they are stored.

#include "io/containers/arrays.hpp"
#include "io/containers/image_frames.hpp"
#include "io/datasets/rig_table.hpp"

namespace arcfpm {

inline constexpr const char* kWavelengthExample = R"("520 nm")";

/// What a [[stack]] or a channel may say for itself, and otherwise takes from [frames].
struct StackTables {
  const RigTable& stack;
  const RigTable& frames;
  const RigTable& operator[](const std::string& key) const { return stack.has(key) ? stack : frames; }
};

RigTable rig_table(const toml::table& document, const std::filesystem::path& path);
RigTable optics_table(const RigTable& rig);
RigTable frames_table(const RigTable& rig);
std::vector<RigTable> stack_tables(const RigTable& rig);
std::vector<std::pair<std::string, RigTable>> channel_tables(const RigTable& rig);

ImageFramesOptions image_options(const StackTables& tables);
/// For the file under `key`.
ArrayChoice array_choice(const StackTables& tables, const std::string& key);

}  // namespace arcfpm
