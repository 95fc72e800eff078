// Login nodes are shared. So the server listens on the loopback address alone, answers only who has the
// token, and has a fixed list of answers: nothing in a request ever names a file.

#include <httplib.h>
#undef _res  // resolv.h defines it, and Eigen has variables of that name.
#include <sys/random.h>

#include <future>

#include "arcfpm/view.hpp"
#include "io/containers/image_file.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"
#include "support/text.hpp"
#include "viewer/assets.hpp"
#include "viewer/slide.hpp"

namespace arcfpm {
namespace {

constexpr const char* kLoopback = "127.0.0.1";
/// A browser keeps six connections open, and each holds a thread.
constexpr int kServerThreads = 16;

std::string random_token() {
  std::array<unsigned char, 16> bytes{};
  if (getrandom(bytes.data(), bytes.size(), 0) != length(bytes))
    fail<Error>("the system gives no random numbers for a token");
  return fmt::format("{:02x}", fmt::join(bytes, ""));
}

/// In a time that does not tell how much of it was right.
bool is_token(const std::string& given, const std::string& token) {
  int difference = given.size() == token.size() ? 0 : 1;
  for (std::size_t i = 0; i < std::min(given.size(), token.size()); ++i) difference |= given[i] ^ token[i];
  return difference == 0;
}

/// Another site's page could reach the loopback address under a name of its own. A tunnel may change the
/// port.
bool is_local_host(const httplib::Request& request) {
  const std::string host = lowercase(request.get_header_value("Host"));
  return request.get_header_value_count("Host") == 1 &&
         std::ranges::any_of(
             std::array<std::string, 3>{kLoopback, "localhost", "[::1]"}, [&](const std::string& name) {
               return host == name ||
                      (host.starts_with(name + ":") &&
                       host.find_first_not_of("0123456789", name.size() + 1) == std::string::npos);
             });
}

struct Answer {
  std::string body;
  std::string type = "application/json";
};

class Query {
 public:
  explicit Query(const httplib::Request& request) : request_(&request) {}

  [[nodiscard]] double number(const char* name) const {
    const auto value = parse_number(request_->get_param_value(name));
    if (!value) fail("'{}' must be a number", name);
    return *value;
  }
  [[nodiscard]] int whole(const char* name, int end = 1 << 30) const {
    const double value = number(name);
    if (value < 0 || value >= end || value != std::floor(value))
      fail("'{}' must be a whole number under {}", name, end);
    return static_cast<int>(value);
  }
  [[nodiscard]] std::optional<int> plane() const {
    return request_->has_param("plane") ? std::optional(whole("plane")) : std::nullopt;
  }
  [[nodiscard]] ViewedLayer layer(const ViewedSlide& slide) const {
    const std::vector<std::string> names = names_of(Quantity());
    const auto found = std::ranges::find(names, request_->get_param_value("quantity"));
    if (found == names.end()) fail("'quantity' must be one of {}", fmt::join(names, ", "));
    return {static_cast<Quantity>(found - names.begin()),
            whole("channel", length(slide.result.info.channels)), request_->has_param("raw"), plane()};
  }

 private:
  const httplib::Request* request_;
};

std::optional<Answer> page_part(const std::string& path, const std::string& token) {
  if (path == "/") {
    std::string page(viewer_asset("index.html"));
    for (std::size_t at = 0; (at = page.find("TOKEN", at)) != std::string::npos;) page.replace(at, 5, token);
    return Answer{page, "text/html; charset=utf-8"};
  }
  for (const char* name : {"/viewer.js", "/viewer.css", "/leaflet.js", "/leaflet.css"}) {
    if (path == name)
      return Answer{std::string(viewer_asset(name + 1)),
                    path.ends_with(".js") ? "text/javascript" : "text/css"};
  }
  return std::nullopt;
}

std::optional<Answer> slide_part(const ViewedSlide& slide, const std::string& path, const Query& query) {
  if (path == "/description") return Answer{dump_json(slide.description())};
  if (path == "/values")
    return Answer{dump_json(slide.values({query.whole("x"), query.whole("y")}, query.plane()))};
  if (path == "/range") {
    const auto [low, high] = slide.range(query.layer(slide));
    return Answer{dump_json({{"low", low}, {"high", high}})};
  }
  if (path == "/tile") {
    return Answer{slide.tile(query.layer(slide), query.whole("level"), {query.whole("x"), query.whole("y")},
                             {query.number("low"), query.number("high")}),
                  "image/png"};
  }
  if (path == "/profile")
    return Answer{dump_json(slide.profile(query.layer(slide), {query.whole("x0"), query.whole("y0")},
                                          {query.whole("x1"), query.whole("y1")}))};
  if (path != "/map" && path != "/caption") return std::nullopt;
  const TileMap map = slide.map(static_cast<MapKind>(query.whole("focus", 3)),
                                query.whole("channel", length(slide.result.info.channels)));
  return path == "/map" ? Answer{encode_png(map.picture), "image/png"} : Answer{dump_json(map.caption)};
}

void respond(const ViewedSlide& slide, const std::string& token, const httplib::Request& request,
             httplib::Response& response) {
  const auto deny = [&](int status, const std::string& why) {
    response.status = status;
    response.set_content(why + "\n", "text/plain; charset=utf-8");
  };
  // Every answer is small and is sent whole, as HTTP allows. cpp-httplib would cut out a range unchecked.
  const_cast<httplib::Request&>(request).ranges.clear();
  if (!is_local_host(request) || !is_token(request.get_param_value("token"), token))
    return deny(403, "Open the address that arcfpm view printed, with its token, on localhost.");
  if (request.method != "GET" && request.method != "HEAD") return deny(405, "This server only reads.");
  try {
    auto answer = page_part(request.path, token);
    if (!answer) answer = slide_part(slide, request.path, Query(request));
    if (!answer) return deny(404, "There is no such page.");
    // As a stream, which cpp-httplib does not compress: its Brotli would take longer than the first view may.
    const std::size_t size = answer->body.size();
    response.set_content_provider(
        size, answer->type.c_str(),
        [body = std::move(answer->body)](std::size_t from, std::size_t count, httplib::DataSink& sink) {
          return from < body.size() && count <= body.size() - from && sink.write(&body[from], count);
        });
  } catch (const InputError& error) {
    deny(400, error.what());
  } catch (const std::exception& error) {
    deny(500, error.what());
  }
}

void configure(httplib::Server& server) {
  server.new_task_queue = [] { return new httplib::ThreadPool(kServerThreads); };
  // The default would also let another process listen on the same port.
  server.set_socket_options([](socket_t socket) {
    const int yes = 1;
    setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  });
  server.set_tcp_nodelay(true);
  server.set_keep_alive_max_count(1000);
  server.set_keep_alive_timeout(1);
  server.set_default_headers({{"Content-Security-Policy",
                               "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' "
                               "data:; connect-src 'self'; base-uri 'none'; "
                               "form-action 'none'; frame-ancestors 'none'"},
                              {"Accept-Ranges", "none"},
                              {"Referrer-Policy", "no-referrer"},
                              {"X-Content-Type-Options", "nosniff"},
                              {"Cache-Control", "private, max-age=3600"}});
}

}  // namespace

void view(const fs::path& result, const ViewOptions& options, const Job& job) {
  Run run(job);
  if (options.port < 0 || options.port > UINT16_MAX)
    fail("port is {}; give 1 to 65535, or 0 for a free one", options.port);
  const ViewedSlide slide(result, options.input, run);
  const std::string token = random_token();
  httplib::Server server;
  configure(server);
  server.set_pre_routing_handler([&](const httplib::Request& request, httplib::Response& response) {
    respond(slide, token, request, response);
    return httplib::Server::HandlerResponse::Handled;
  });
  const int port = options.port == 0                              ? server.bind_to_any_port(kLoopback)
                   : server.bind_to_port(kLoopback, options.port) ? options.port
                                                                  : -1;
  if (port < 0)
    fail("port {} is taken or not allowed; give another, or leave --port out for a free one", options.port);
  const std::string url = fmt::format("http://{}:{}/?token={}", kLoopback, port, token);
  if (options.on_ready) options.on_ready(url);
  run.info(fmt::format(
      "serving {0} until Ctrl-C. From another machine, first run there: ssh -L {1}:{2}:{1} THIS_HOST",
      result.string(), port, kLoopback));
  auto listening = std::async(std::launch::async, [&] { return server.listen_after_bind(); });
  // A server that has not yet begun would ignore stop().
  const std::shared_ptr<void> stopper(nullptr, [&](void*) {
    while (listening.wait_for(std::chrono::milliseconds(10)) != std::future_status::ready) {
      if (server.is_running()) {
        server.stop();
        listening.wait();
      }
    }
  });
  while (!(job.should_stop && job.should_stop())) {
    if (listening.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready)
      fail<Error>("the server on port {} has failed; start it again", port);
  }
}

}  // namespace arcfpm
