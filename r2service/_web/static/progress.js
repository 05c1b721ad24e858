// A session's counts, pace, workers and failures.

function stateOf({ done, pending, completed, failed, added }) {
  return done ? "done" : pending ? "running" : completed + failed + added ? "idle" : "new";
}

function meter(counts) {
  const part = (name) =>
    html("div", { class: name, style: `width: ${(100 * counts[name]) / counts.budget}%` });
  return (
    counts.budget !== null && html("div", { class: "meter" }, ["completed", "failed", "pending"].map(part))
  );
}

// `results` is null until they have been read.
function showProgress(progress, results) {
  const { completed, failed, pending, budget, added, feasible, now } = progress;
  const finished = completed + failed;
  const { rate, last, pause } = results?.throughput ?? {};
  // Between two calls a quick worker holds nothing, yet it is at work.
  const flowing =
    Boolean(last) && (finished + added > results.results || now - last < Math.max(10, 2 * pause));
  const state = flowing && !progress.done ? "running" : stateOf(progress);
  Object.assign(byId("state"), { hidden: false, className: `badge ${state}`, textContent: state });

  const tile = (label, value, unit, ...notes) =>
    html(
      "div",
      {},
      html("dt", {}, label),
      html("dd", {}, html("strong", {}, value), unit && ` ${unit}`),
      html("dd", { class: "muted" }, notes),
    );
  const [amount, unit] = rate ? rateText(rate) : ["–"];
  const left =
    rate &&
    flowing &&
    budget !== null &&
    !progress.done &&
    `about ${duration((budget - finished) / rate)} left`;
  refill(
    byId("tiles"),
    tile(
      "Evaluations",
      whole(finished),
      budget !== null && `of ${whole(budget)}`,
      meter(progress),
      added > 0 && `and ${whole(added)} imported`,
    ),
    tile(
      "Pending",
      whole(pending),
      "",
      progress.workerCount > 0 && `with ${counted(progress.workerCount, "worker")}`,
    ),
    tile("Failed", whole(failed), "", failed > 0 && `${number((100 * failed) / finished, 2)}%`),
    tile("Feasible", whole(feasible)),
    tile(
      "On the front",
      results ? whole(results.frontSize) : "–",
      "",
      results?.results < finished + added && `at ${counted(results.results, "result")}`,
    ),
    tile("Throughput", amount, unit, left || (last && `last result ${duration(now - last)} ago`)),
  );
  showWorkers(progress);
}

function showWorkers({ workers, workerCount, waiting, now }) {
  const rows = workers.map(({ name, count, oldest }) => [
    name || "unnamed",
    [
      oldest.map(({ id, since }) => html("div", {}, `#${id} for ${duration(now - since)}`)),
      count > oldest.length && html("div", { class: "muted" }, `and ${whole(count - oldest.length)} more`),
    ],
  ]);
  const note = (text) => html("p", { class: "muted" }, text);
  refill(
    byId("workers"),
    rows.length > 0
      ? simpleTable(
          [
            ["Worker", "text"],
            ["Candidates", "number"],
          ],
          rows,
        )
      : note("No worker holds a candidate."),
    workerCount > rows.length && note(`And ${counted(workerCount - rows.length, "more worker")}.`),
    waiting > 0 &&
      note(`Waiting to be offered again: ${counted(waiting, "candidate")}, released or past the lease.`),
  );
}

function showFailures({ failures, otherFailures }) {
  const rows = failures.map(({ count, reason, latest, ids }) => [
    whole(count),
    [reason, latest !== reason && html("div", { class: "muted" }, `Latest: ${latest}`)],
    (count > ids.length ? "…, " : "") + ids.join(", "),
  ]);
  if (otherFailures) rows.push([whole(otherFailures), "other reasons", ""]);
  const heads = [
    ["Count", "number"],
    ["Reason", "text"],
    ["Candidates", "number wide-only"],
  ];
  refill(
    byId("failures"),
    rows.length > 0 ? simpleTable(heads, rows) : html("p", { class: "muted" }, "None."),
  );
}
