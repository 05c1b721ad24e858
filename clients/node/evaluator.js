// An evaluator made from the proto file alone. Copy it, and put your own problem in SPEC and `simulate`.
"use strict";

const { randomUUID } = require("node:crypto");
const { readFileSync } = require("node:fs");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const { promisify } = require("node:util");
const grpc = require("@grpc/grpc-js");
const protoLoader = require("@grpc/proto-loader");

const PROTO = path.join(__dirname, "../../proto/r2service/v1/optimizer.proto");
const RETRY_SECONDS = 600; // how long the server may be away
const SPEC = {
  name: "beam-node",
  budget: 100,
  leaseSeconds: 60,
  variables: [
    { name: "width", low: 0.01, high: 0.1 },
    { name: "height", low: 0.02, high: 0.2 },
  ],
  objectives: [
    { name: "mass", direction: "DIRECTION_MINIMIZE" },
    { name: "deflection", direction: "DIRECTION_MINIMIZE" },
  ],
  constraints: [{ name: "stress", max: 200e6 }],
};

// A steel cantilever, 1 m long, with 5 kN at its tip. Leases are renewed only while this awaits.
async function simulate([width, height]) {
  const inertia = (width * height ** 3) / 12;
  return {
    objectives: [7850 * width * height, 5000 / (3 * 210e9 * inertia)],
    constraints: [(5000 * height) / 2 / inertia],
  };
}

function settingFile(name) {
  const file = process.env[`R2SERVICE_${name}`];
  return file ? readFileSync(file) : null;
}

function connect() {
  const definition = protoLoader.loadSync(PROTO, { longs: Number, defaults: true });
  const { OptimizerService } = grpc.loadPackageDefinition(definition).r2service.v1;
  const tls = ["TLS_CA", "TLS_KEY", "TLS_CERT"].map(settingFile);
  const credentials = tls.some(Boolean) ? grpc.credentials.createSsl(...tls) : grpc.credentials.createInsecure();
  // By default gRPC sends even loopback calls to http_proxy, and waits up to two minutes to reconnect.
  const options = { "grpc.enable_http_proxy": 0, "grpc.max_reconnect_backoff_ms": 2000 };
  return new OptimizerService(process.env.R2SERVICE_SERVER || "localhost:50051", credentials, options);
}

// Every call is safe to repeat, so repeat it, with the same request id, while the server is away.
async function call(client, method, request) {
  const metadata = new grpc.Metadata();
  const token = String(settingFile("TOKEN_FILE") ?? process.env.R2SERVICE_TOKEN ?? "").trim();
  if (token) metadata.set("authorization", `Bearer ${token}`);
  const passing = [grpc.status.UNAVAILABLE, grpc.status.DEADLINE_EXCEEDED, grpc.status.CANCELLED];
  const giveUp = Date.now() + RETRY_SECONDS * 1000;
  for (;;) {
    try {
      return await promisify(client[method]).call(client, request, metadata, { deadline: Date.now() + 120_000 });
    } catch (error) {
      if (!passing.includes(error.code) || Date.now() > giveUp) throw error;
      console.error(`waiting for the server: ${error.details}`);
      await sleep(1000);
    }
  }
}

async function evaluate(client, session, { id, x }, { leaseId, leaseSeconds }) {
  const renew = () => call(client, "Renew", { ...session, ids: [id], leaseId }).catch(() => {});
  const timer = leaseSeconds && setInterval(renew, (leaseSeconds * 1000) / 4);
  let outputs;
  try {
    outputs = await simulate(x);
  } catch (error) {
    return await call(client, "Fail", { ...session, id, leaseId, reason: String(error) });
  } finally {
    clearInterval(timer);
  }
  await call(client, "Tell", { ...session, results: [{ id, ...outputs }] });
}

async function printFront(client, session) {
  const columns = [...SPEC.variables, ...SPEC.objectives, ...SPEC.constraints];
  console.log(["id", ...columns.map((column) => column.name)].join(","));
  let pageToken = "";
  do {
    const page = await call(client, "ListFront", { ...session, pageToken });
    for (const row of page.rows) console.log([row.id, ...row.x, ...row.objectives, ...row.constraints].join(","));
    pageToken = page.nextPageToken;
  } while (pageToken);
}

async function main() {
  const client = connect();
  const created = await call(client, "CreateSession", { spec: SPEC });
  const session = { session: SPEC.name, uid: created.session.uid };
  for (;;) {
    const asked = await call(client, "Ask", { ...session, count: 1, requestId: randomUUID() });
    if (asked.done) break;
    if (asked.candidates.length) await evaluate(client, session, asked.candidates[0], asked);
    else await sleep(asked.retryAfterSeconds * 1000); // other workers hold the rest
  }
  await printFront(client, session);
  client.close();
}

main().catch((error) => {
  console.error(error.details ? `${grpc.status[error.code]}: ${error.details}` : error.message);
  process.exit(1);
});
