#include "cli/command.hpp"
namespace arcfpm::cli { std::vector<Command> result_commands() { return {}; } }
