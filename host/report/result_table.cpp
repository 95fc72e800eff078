#include "arcfpm/errors.hpp"
#include "arcfpm/report.hpp"
#include "io/exports/result_file.hpp"
#include "report/text_table.hpp"
#include "store/layout.hpp"
#include "support/files.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

Json row_of(const fs::path& path) {
  Json row{{"slide", path.string()},
           {"verdict", "unreadable"},
           {"fields", nullptr},
           {"channels", nullptr},
           {"area_mm2", nullptr},
           {"resolution_um", nullptr},
           {"work_s", nullptr},
           {"wait_s", nullptr},
           {"input", ""},
           {"reason", ""}};
  try {
    const ResultFile result(path);
    const ResultInfo& info = result.info;
    row["channels"] = info.channels.size();
    row["area_mm2"] = 1e6 * info.rows * info.cols * info.pixel_size_m * info.pixel_size_m;
    if (info.quality.resolution_m > 0) row["resolution_um"] = 1e6 * info.quality.resolution_m;
    if (const std::optional<Layout> layout = layout_in(result.file)) row["fields"] = layout->positions();
    if (result.file.has_attribute("provenance")) {
      const Json provenance = result.json("provenance");
      std::array<double, 2> seconds{};
      for (const auto& [stage, own] : provenance.at("seconds").items())
        seconds.at(stage == "wait" ? 1 : 0) += own.get<double>();
      row.update({{"work_s", seconds[0]}, {"wait_s", seconds[1]}, {"input", provenance.at("input")}});
    }
    row["verdict"] = result.verdict();
    if (!info.quality.reasons.empty() && !info.is_preview) row["reason"] = info.quality.reasons[0];
  } catch (const InputError& error) {
    row["reason"] = error.what();
  } catch (const Json::exception& error) {
    row["reason"] = std::string("its record is damaged: ") + error.what();
  }
  return row;
}

}  // namespace

std::string result_table(const std::vector<fs::path>& results, TableFormat format) {
  Json rows = Json::array();
  for (const fs::path& path : results) rows.push_back(row_of(path));
  if (format == TableFormat::json) return dump_json(rows, 2) + "\n";
  return format == TableFormat::csv ? csv_table(rows) : column_table(rows);
}

}  // namespace arcfpm
