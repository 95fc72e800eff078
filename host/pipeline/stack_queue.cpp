#include "pipeline/stack_queue.hpp"

#include "arcfpm/calibrate.hpp"
#include "frames/staging.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

std::vector<int> frames_outwards(const DatasetInfo& info, int channel) {
  const Illumination light = illumination_of(info, channel, {nominal_pose(info)});
  return sorted_indices(light.frame_count(),
                        [&](int frame) { return light.incidence(light.lamps(frame).at(0).led).norm(); });
}

OpenStack::OpenStack(const DatasetContents& dataset, int at_position, int of_channel,
                     const std::optional<fs::path>& scratch_folder, Run& run)
    : position(at_position),
      channel(of_channel),
      stack{staged(dataset.stack(channel, position).frames, frames_outwards(dataset.info, channel),
                   MemoryPlan(run.memory_bytes()).staging, scratch_folder, run),
            dataset.stack(channel, position).dark, dataset.stack(channel, position).flat},
      microscope(dataset.info, channel),
      survey(survey_stack(dataset, stack, microscope, run)) {}

StackQueue::StackQueue(const DatasetContents& dataset, std::optional<fs::path> scratch_folder, Run& run)
    : dataset_(&dataset), scratch_folder_(std::move(scratch_folder)), run_(&run) {}

const OpenStack& StackQueue::open(int position, int channel) {
  if (open_ && open_->position == position && open_->channel == channel) return *open_;
  open_.reset();
  if (next_.valid() && coming_ == std::pair(position, channel)) {
    run_->stage("read");
    while (next_.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) run_->checkpoint();
    open_ = next_.get();
  } else {
    close();
    open_ = std::make_unique<OpenStack>(*dataset_, position, channel, scratch_folder_, *run_);
  }
  return *open_;
}

void StackQueue::read_ahead(int position, int channel) {
  const FrameSource& frames = dataset_->stack(channel, position).frames;
  const double share = frames.count * frames.frame_bytes() / MemoryPlan(run_->memory_bytes()).staging;
  // One that is streamed takes next to no memory.
  if (run_->threads() == 1 || next_.valid() || (share > 0.5 && share <= 1)) return;
  coming_ = {position, channel};
  cancelled_ = false;
  next_ = std::async(std::launch::async, [=, this] {
    // A run of its own keeps its progress off the display.
    Run quiet({.threads = run_->threads(),
               .memory_bytes = static_cast<std::uint64_t>(run_->memory_bytes()),
               .should_stop = [this] { return cancelled_.load(); }});
    return std::make_unique<OpenStack>(*dataset_, position, channel, scratch_folder_, quiet);
  });
}

void StackQueue::close() {
  cancelled_ = true;
  if (next_.valid()) next_.wait();
  next_ = {};
  open_.reset();
}

}  // namespace arcfpm
