#include <malloc.h>

#include <CLI/CLI.hpp>

#include "arcfpm/errors.hpp"
#include "cli/command.hpp"
#include "cli/console.hpp"

namespace arcfpm::cli {
namespace {

struct Binder {
  CLI::App& app;
  const Command::Option& option;

  CLI::Option* operator()(bool* value) const { return app.add_flag(option.flags, *value, option.help); }
  CLI::Option* operator()(std::map<std::string, double>* values) const {
    const auto set = [values](const std::vector<std::string>& texts) { *values = parse_assignments(texts); };
    return app.add_option_function<std::vector<std::string>>(option.flags, set, option.help)
        ->delimiter(',')
        ->allow_extra_args(false);
  }
  CLI::Option* operator()(const Command::Choice& choice) const {
    const auto set = [choice](const std::string& name) {
      choice.set(static_cast<int>(std::ranges::find(choice.names, name) - choice.names.begin()));
    };
    return app.add_option_function<std::string>(option.flags, set, option.help)
        ->check(CLI::IsMember(choice.names))
        ->default_str(choice.names[choice.initial]);
  }
  CLI::Option* operator()(Depth* depth) const {
    const auto set = [depth](const std::string& text) { *depth = parse_depth(text); };
    return app.add_option_function<std::string>(option.flags, set, option.help)->type_name("UM|auto");
  }
  template <class T>
  CLI::Option* operator()(std::vector<T>* values) const {
    CLI::Option* added = app.add_option(option.flags, *values, option.help);
    return option.flags.starts_with('-') ? added->delimiter(',') : added;
  }
  template <class T>
  CLI::Option* operator()(T* value) const {
    return app.add_option(option.flags, *value, option.help)->capture_default_str();
  }
};

int run(int argc, char** argv, Console& console) {
  CLI::App app(
      "Fourier ptychographic microscopy: raw frames to amplitude and phase, with the LED board calibrated "
      "from the frames.",
      "arcfpm");
  app.set_version_flag("--version", "arcfpm " + version());
  app.require_subcommand(1);
  Job job{.log = [&](Severity severity, const std::string& message) { console.say(severity, message); },
          .progress = [&](const std::string& stage, double fraction) { console.progress(stage, fraction); },
          .should_stop = stop_requested};
  std::string memory;
  std::vector<Command> commands = data_commands();
  std::ranges::move(result_commands(), std::back_inserter(commands));
  for (Command& command : commands) {
    command.add("--threads", job.threads, "0 takes the cores that the job was given");
    command.add("--memory", memory, "A budget like 4G; by default what the job was given");
    command.add("-q,--quiet", console.quiet, "Show only warnings and errors");
    CLI::App& sub = *app.add_subcommand(command.name, command.summary);
    for (const Command::Option& option : command.options)
      std::visit(Binder{sub, option}, option.target)->required(option.required);
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::ConversionError& error) {
    const bool comma = std::string_view(error.what()).find(',') != std::string_view::npos;
    throw InputError(error.what() +
                     std::string(comma ? "; write a decimal point, not a comma" : "; see --help"));
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kDone : kWrongInput;
  }
  if (!memory.empty()) job.memory_bytes = parse_bytes(memory);
  watch_signals();
  for (const Command& command : commands) {
    if (app.got_subcommand(command.name)) command.run(job);
  }
  console.clear();
  return kDone;
}

}  // namespace
}  // namespace arcfpm::cli

int main(int argc, char** argv) {
  using namespace arcfpm;
#ifdef __GLIBC__
  // Every tile frees and allocates a few megabytes, which glibc would hand back to the kernel each time.
  mallopt(M_MMAP_THRESHOLD, 16 << 20);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
#endif
  cli::Console console;
  const auto report = [&](const std::string& message, cli::ExitCode code) {
    console.error(message);
    return code;
  };
  try {
    return cli::run(argc, argv, console);
  } catch (const InputError& error) {
    return report(error.what(), cli::kWrongInput);
  } catch (const DeviceUnavailable& error) {
    return report(error.what(), cli::kNoDevice);
  } catch (const CalibrationError& error) {
    return report(error.what(), cli::kNoPose);
  } catch (const Stopped&) {
    return report("stopped early; a reconstruction's finished tiles are kept, and --resume goes on from them",
                  cli::kResumable);
  } catch (const std::bad_alloc&) {
    return report("out of memory; give the job more, or set a lower --memory or --threads", cli::kFailed);
  } catch (const std::exception& error) {
    return report(error.what(), cli::kFailed);
  }
}
