#include <functional>
#include <map>

#include <CLI/CLI.hpp>
#include <fmt/core.h>
#include <grpc/grpc.h>

#include "common/host_and_port.hpp"
#include "common/version.hpp"
#include "tools/limenctl/commands.hpp"

namespace limen::ctl {
namespace {

struct Arguments {
  Options options;
  bool insecure = false;
  MutualTls tls;
  ContextFilter filter;
  std::string user;
  std::string call_id;
  std::optional<std::uint32_t> drain_seconds;
  std::function<std::string()> command;
};

std::string check_host_and_port(const std::string& text) {
  return is_host_and_port(text) ? "" : "expected an address or a name with a port";
}

void add_options(CLI::App& app, Options& options) {
  app.set_version_flag("--version", fmt::format("limenctl {}", version()));
  app.add_option("-s,--socket", options.socket, "The program's control.socket")
      ->type_name("PATH")
      ->envname("LIMEN_SOCKET")
      ->capture_default_str();
  CLI::Option* const server =
      app.add_option("--server", options.server, "Or its control.listen, over mutual TLS")
          ->type_name("HOST:PORT")
          ->check(check_host_and_port);
  app.add_option("-g,--gateway", options.gateway, "Or a gateway's Iq, for status and contexts")
      ->type_name("HOST:PORT")
      ->check(check_host_and_port)
      ->excludes(server);
  app.add_option("--timeout", options.timeout_seconds, "Seconds to wait for each reply")
      ->check(CLI::Range(1, 3600))
      ->capture_default_str();
  app.add_flag("--json", options.json, "Print the reply as JSON instead of a table");
}

void add_security(CLI::App& app, Arguments& arguments) {
  CLI::Option* const insecure = app.add_flag("--insecure", arguments.insecure,
                                             "Use Iq without TLS; by default at 127.0.0.1:50051")
                                    ->excludes("--server");
  const auto add_file = [&](const char* name, std::filesystem::path& file, const char* help) {
    app.add_option(name, file, help)->check(CLI::ExistingFile)->excludes(insecure);
  };
  add_file("--certificate", arguments.tls.certificate, "This client's certificate, in PEM");
  add_file("--key", arguments.tls.key, "Its private key");
  add_file("--ca", arguments.tls.ca, "The authority of the program's certificate");
  app.add_option("--server-name", arguments.options.server_name,
                 "The name in the program's certificate, if it is not its host")
      ->excludes(insecure);
}

void add_commands(CLI::App& app, Arguments& arguments) {
  const Options& options = arguments.options;
  const auto add = [&](const char* name, const char* help, std::function<std::string()> command) {
    return app.add_subcommand(name, help)->callback([&arguments, command = std::move(command)] {
      arguments.command = command;
    });
  };
  add("status", "Show a program's state and load", [&] {
    return options.gateway.empty() ? show_status(options) : show_gateway_status(options);
  });
  add("gateways", "List an ALG's gateways", [&] { return show_gateways(options); });
  add("registrations", "List an ALG's registrations", [&] {
    return show_registrations(options, arguments.user);
  })->add_option("--user", arguments.user, "Only those with this text in an identity");
  add("calls", "List an ALG's calls", [&] {
    return show_calls(options, arguments.user);
  })->add_option("--user", arguments.user, "Only those with this text in From or To");
  add("call", "Show one call, with the media on each leg",
      [&] { return show_call(options, arguments.call_id); })
      ->add_option("CALL-ID", arguments.call_id)
      ->required();
  add("end", "End one call", [&] { return end_call(options, arguments.call_id); })
      ->add_option("CALL-ID", arguments.call_id)
      ->required();
  CLI::App* const contexts =
      add("contexts", "List a gateway's contexts, with each termination's packets and drops",
          [&] { return show_contexts(options, arguments.filter); });
  contexts->add_option("--alg", arguments.filter.alg_id, "Only this ALG's");
  contexts->add_option("--context", arguments.filter.context_id, "Only this one")->needs("--alg");
  add("drain", "Take nothing new, serve the calls for a time, and exit",
      [&] { return drain(options, arguments.drain_seconds); })
      ->add_option("--within", arguments.drain_seconds, "Such as 90s or 10m; else drain.timeout")
      ->transform(CLI::AsNumberWithUnit(
          std::map<std::string, std::uint32_t>{{"s", 1}, {"m", 60}, {"h", 3600}},
          CLI::AsNumberWithUnit::UNIT_REQUIRED));
}

// Only the socket needs neither certificates nor --insecure.
void settle_security(const CLI::App& app, Arguments& arguments) {
  Options& options = arguments.options;
  const MutualTls& tls = arguments.tls;
  if (arguments.insecure && options.gateway.empty()) {
    options.gateway = "127.0.0.1:50051";
  }
  if (!options.gateway.empty() && !app.got_subcommand("status") &&
      !app.got_subcommand("contexts")) {
    throw CLI::ValidationError("Iq has only status and contexts; use --socket or --server");
  }
  if (options.gateway.empty() && options.server.empty()) {
    if (!tls.certificate.empty() || !tls.key.empty() || !tls.ca.empty()) {
      throw CLI::ValidationError("expected --server or --gateway to use the certificates with");
    }
  } else if (!arguments.insecure) {
    if (tls.certificate.empty() || tls.key.empty() || tls.ca.empty()) {
      throw CLI::ValidationError(fmt::format("expected --certificate, --key and --ca{}",
                                             options.server.empty() ? ", or else --insecure" : ""));
    }
    options.tls = tls;
  }
}

int run(int argc, const char* const* argv) {
  Arguments arguments;
  CLI::App app("Looks into a running Limen.", "limenctl");
  app.require_subcommand(1)->fallthrough();
  add_options(app, arguments.options);
  add_security(app, arguments);
  add_commands(app, arguments);
  try {
    app.parse(argc, argv);
    settle_security(app, arguments);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  // Never undone, or gRPC's last object could start a shutdown that runs on while the process
  // exits.
  grpc_init();
  fmt::print("{}", arguments.command());
  return 0;
}

}  // namespace
}  // namespace limen::ctl

int main(int argc, char** argv) {
  try {
    return limen::ctl::run(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "limenctl: %s\n", error.what());
    return 1;
  }
}
