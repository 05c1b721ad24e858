// An evaluator made from the proto file alone. Copy it, and put your own problem in kSpec and Simulate.
#include <google/protobuf/text_format.h>
#include <grpcpp/grpcpp.h>

#include <chrono>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <future>
#include <iostream>
#include <random>
#include <sstream>
#include <stdexcept>
#include <string>
#include <thread>

#include "r2service/v1/optimizer.grpc.pb.h"

namespace pb = r2service::v1;
using Stub = pb::OptimizerService::Stub;
using Seconds = std::chrono::duration<double>;
using namespace std::chrono_literals;

constexpr auto kRetry = 10min;  // how long the server may be away
constexpr char kSpec[] = R"(
  name: "beam-cpp"  budget: 100  lease_seconds: 60
  variables { name: "width"  low: 0.01 high: 0.1 }
  variables { name: "height" low: 0.02 high: 0.2 }
  objectives { name: "mass"       direction: DIRECTION_MINIMIZE }
  objectives { name: "deflection" direction: DIRECTION_MINIMIZE }
  constraints { name: "stress" max: 200e6 }
)";

// A steel cantilever, 1 m long, with 5 kN at its tip. An exception fails that one candidate.
pb::Result Simulate(const pb::Candidate& candidate) {
  const double width = candidate.x(0), height = candidate.x(1);
  const double inertia = width * std::pow(height, 3) / 12;
  pb::Result result;
  result.set_id(candidate.id());
  result.add_objectives(7850 * width * height);
  result.add_objectives(5000 / (3 * 210e9 * inertia));
  result.add_constraints(5000 * height / 2 / inertia);
  return result;
}

std::string Setting(const std::string& name, const std::string& otherwise = "") {
  const char* value = std::getenv(("R2SERVICE_" + name).c_str());
  return value && *value ? value : otherwise;
}

std::string SettingFile(const std::string& name) {
  if (Setting(name).empty()) return "";
  std::ifstream file(Setting(name));
  if (!file) throw std::runtime_error("cannot read " + Setting(name));
  return {std::istreambuf_iterator<char>(file), {}};
}

std::string NewRequestId() {
  std::random_device random;
  std::ostringstream id;
  for (int i = 0; i < 4; ++i) id << std::hex << random();
  return id.str();
}

class Session {
 public:
  explicit Session(const pb::SessionSpec& spec) : name_(spec.name()) {
    std::istringstream(Setting("TOKEN_FILE").empty() ? Setting("TOKEN") : SettingFile("TOKEN_FILE")) >> token_;
    const grpc::SslCredentialsOptions tls{SettingFile("TLS_CA"), SettingFile("TLS_KEY"), SettingFile("TLS_CERT")};
    const bool plain = tls.pem_root_certs.empty() && tls.pem_cert_chain.empty();
    // By default gRPC sends even loopback calls to http_proxy, and waits up to two minutes to reconnect.
    grpc::ChannelArguments options;
    options.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    options.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
    stub_ = pb::OptimizerService::NewStub(grpc::CreateCustomChannel(
        Setting("SERVER", "localhost:50051"),
        plain ? grpc::InsecureChannelCredentials() : grpc::SslCredentials(tls), options));
    pb::CreateSessionRequest create;
    *create.mutable_spec() = spec;
    uid_ = Send(&Stub::CreateSession, create).session().uid();
  }

  template <class Request, class Response>
  Response Call(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*), Request request) {
    request.set_session(name_);
    request.set_uid(uid_);
    return Send(method, request);
  }

 private:
  // Every call is safe to repeat, so repeat it, with the same request id, while the server is away.
  template <class Request, class Response>
  Response Send(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*),
                const Request& request) {
    const auto give_up = std::chrono::steady_clock::now() + kRetry;
    for (;;) {
      grpc::ClientContext context;
      context.set_deadline(std::chrono::system_clock::now() + 2min);
      if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
      Response response;
      const grpc::Status status = (stub_.get()->*method)(&context, request, &response);
      if (status.ok()) return response;
      const auto code = status.error_code();
      const bool passing = code == grpc::UNAVAILABLE || code == grpc::DEADLINE_EXCEEDED || code == grpc::CANCELLED;
      if (!passing || std::chrono::steady_clock::now() > give_up)
        throw std::runtime_error("gRPC status " + std::to_string(code) + ": " + status.error_message());
      std::cerr << "waiting for the server: " << status.error_message() << '\n';
      std::this_thread::sleep_for(1s);
    }
  }

  std::string name_, uid_, token_;
  std::unique_ptr<Stub> stub_;
};

void Evaluate(Session& session, const pb::Candidate& candidate, const pb::AskResponse& asked) {
  auto simulation = std::async(std::launch::async, Simulate, candidate);
  pb::RenewRequest renew;
  renew.add_ids(candidate.id());
  renew.set_lease_id(asked.lease_id());
  while (asked.has_lease_seconds() &&
         simulation.wait_for(Seconds(asked.lease_seconds() / 4)) == std::future_status::timeout) {
    try {
      session.Call(&Stub::Renew, renew);
    } catch (const std::runtime_error&) {  // a result is accepted even after its lease has run out
    }
  }
  pb::TellRequest tell;
  try {
    *tell.add_results() = simulation.get();
  } catch (const std::exception& error) {
    pb::FailRequest fail;
    fail.set_id(candidate.id());
    fail.set_lease_id(asked.lease_id());
    fail.set_reason(error.what());
    session.Call(&Stub::Fail, fail);
    return;
  }
  session.Call(&Stub::Tell, tell);
}

void PrintFront(Session& session, const pb::SessionSpec& spec) {
  std::cout.precision(17);
  std::cout << "id";
  for (const auto& column : spec.variables()) std::cout << ',' << column.name();
  for (const auto& column : spec.objectives()) std::cout << ',' << column.name();
  for (const auto& column : spec.constraints()) std::cout << ',' << column.name();
  std::cout << '\n';
  pb::ListFrontRequest request;
  do {
    const auto page = session.Call(&Stub::ListFront, request);
    for (const auto& row : page.rows()) {
      std::cout << row.id();
      for (const auto* values : {&row.x(), &row.objectives(), &row.constraints()})
        for (double value : *values) std::cout << ',' << value;
      std::cout << '\n';
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
}

int main() try {
  pb::SessionSpec spec;
  if (!google::protobuf::TextFormat::ParseFromString(kSpec, &spec)) return 1;
  Session session(spec);
  for (;;) {
    pb::AskRequest ask;
    ask.set_count(1);
    ask.set_request_id(NewRequestId());
    const auto asked = session.Call(&Stub::Ask, ask);
    if (asked.done()) break;
    if (asked.candidates_size())
      Evaluate(session, asked.candidates(0), asked);
    else  // other workers hold the rest
      std::this_thread::sleep_for(Seconds(asked.retry_after_seconds()));
  }
  PrintFront(session, spec);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
