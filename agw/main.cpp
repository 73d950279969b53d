#include <atomic>
#include <chrono>
#include <future>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "agw/certificate/store.hpp"
#include "agw/context/gateway.hpp"
#include "agw/heap_warmer.hpp"
#include "agw/io/affinity.hpp"
#include "agw/io/driver.hpp"
#include "agw/iq/console.hpp"
#include "agw/iq/server.hpp"
#include "agw/plane_forwarder.hpp"
#include "agw/restart_state.hpp"
#include "agw/settings.hpp"
#include "common/admin_server.hpp"
#include "common/log.hpp"
#include "common/program.hpp"
#include "common/version.hpp"

namespace limen::agw {
namespace {

std::vector<Endpoint> control_ports(const Settings& settings) {
  std::vector<Endpoint> ports{settings.iq.listen};
  if (settings.process.admin_listen) {
    ports.push_back(*settings.process.admin_listen);
  }
  if (settings.process.control.listen) {
    ports.push_back(*settings.process.control.listen);
  }
  return ports;
}

void report(const context::Gateway::Resumed& resumed, Instant started) {
  if (resumed.contexts + resumed.lost != 0) {
    log::info("resumed {} contexts, {} ms after the start; {} could not be resumed",
              resumed.contexts, (Clock::now() - started) / std::chrono::milliseconds(1),
              resumed.lost);
  }
}

void announce(const Settings& settings) {
  if (!settings.iq.tls) {
    log::warning("iq.insecure is set: keys cross Iq in clear, and any client may send commands");
  }
  log::info("ims-agw {} is in service: Iq on {}, driver {}, SRTP by {}, room for {} contexts",
            version(), settings.iq.listen.text(), io::name(settings.plane.io.driver),
            settings.engine.name(), settings.contexts.capacity);
}

void run(const Settings& settings) {
  log::set_level(settings.process.log_level);
  log::set_format(settings.process.log_format);
  const Instant started = Clock::now();
  io::require_cpus(settings.plane.io.cpus);
  RestartState saved(settings);
  // Saved calls are silent until they resume, so their records are read while DPDK starts.
  auto loading = std::async(std::launch::async, [&] { return saved.load(); });
  auto driver = pipeline::open_driver(settings.plane);
  RestartState::Records records = loading.get();

  const srtp::Engine engine = settings.engine.saving_in(saved.ledgers());
  pipeline::ForwardingPlane plane(settings.plane, engine, std::move(driver), saved.shelves());
  stream::StreamPlane streams(settings.streams, settings.plane.realms, control_ports(settings));
  const certificate::Store certificates(settings.media_certificate);
  PlaneForwarder forwarder(plane);
  StreamPlaneForwarder stream_forwarder(streams);
  const context::Planes planes{forwarder, stream_forwarder, [&](bool needs_rsa) {
                                 return needs_rsa ? certificates.current_rsa()
                                                  : certificates.current();
                               }};
  TimerQueue timers(Clock::now());
  context::Gateway gateway(settings.contexts, settings.plane.realms, planes, engine, timers,
                           std::move(records.journal));
  iq::Server server(settings.iq, gateway, timers);
  iq::Console console(settings.process, gateway, timers);

  const auto collect = [&](Metrics& metrics) {
    metrics.gauge("limen_agw_info", "Always 1", 1,
                  {{"version", version()},
                   {"driver", io::name(settings.plane.io.driver)},
                   {"srtp_engine", settings.engine.name()}});
    gateway.collect(metrics);
    server.collect(metrics);
    plane.collect(metrics);
    streams.collect(metrics);
    certificates.collect(metrics);
    saved.collect(metrics);
  };
  std::atomic<bool> forwarding = false;
  std::optional<AdminServer> admin;
  if (const auto& listen = settings.process.admin_listen) {
    admin.emplace(*listen,
                  AdminServer::Probes{[&] { return forwarding && gateway.in_service(); }, collect});
  }

  // After all that a mistake in the configuration can fail, since three deaths from here on set
  // the state aside.
  std::shared_ptr<void> leftovers = saved.hold_leftover_indexes();
  abort_on_exception([&] {
    saved.resume([&] {
      const HeapWarmer warmer(context::heap_for(records.contexts));
      plane.expect_bearers(context::bearers_of(records.contexts));
      const auto resumed = gateway.resume(std::move(records.contexts), leftovers);
      plane.start();
      report(resumed, started);
    });
    forwarding = true;
    // For a late Add of a context that has no record.
    const Timer retries_over =
        timers.after(context::ReleaseRecord::kMemory, [&] { leftovers.reset(); });

    announce(settings);
    while (!gateway.stopped()) {
      server.poll();
    }
  });
  log::info("ims-agw is out of service");
}

}  // namespace
}  // namespace limen::agw

// NOLINTNEXTLINE(bugprone-exception-escape): run_program calls the lambdas, and catches.
int main(int argc, char** argv) {
  const auto configure = [](const limen::config::Value& root) {
    return [settings = limen::agw::read_settings(root)] { limen::agw::run(settings); };
  };
  return limen::run_program({"ims-agw", "Limen's media gateway", configure}, argc, argv);
}
