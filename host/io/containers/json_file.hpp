#pragma once

#include <filesystem>
#include <nlohmann/json.hpp>

#include "arcfpm/result.hpp"

namespace arcfpm {

using Json = nlohmann::ordered_json;

/// Allows comments. Refuses a key that stands twice in one object. `path` is for messages.
Json parse_json(const std::string& text, const std::filesystem::path& path);
/// Never throws: bytes that are not UTF-8, as in some file names, are replaced.
std::string dump_json(const Json& value, int indent = -1);

std::string verdict_in_words(const Quality& quality);
Json quality_to_json(const Quality& quality);
Quality quality_from_json(const Json& document, const std::filesystem::path& path);

Json pose_to_json(const PoseEstimate& estimate);
PoseEstimate pose_from_json(const Json& document, const std::filesystem::path& path);
/// Refuses a pose that no microscope could have.
void validate(const Pose& pose, const std::filesystem::path& path);
/// With its instrument and its channels.
void validate(const PoseEstimate& estimate, const std::filesystem::path& path);
/// The first thing that no board can have, if a pose has any.
std::optional<std::string> why_impossible(const Pose& pose);

}  // namespace arcfpm
