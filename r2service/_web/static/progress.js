// A session's counts, pace, workers and failures.

function meter(counts) {
  const part = (name) =>
    html("div", { class: name, style: `width: ${(100 * counts[name]) / counts.budget}%` });
  return (
    counts.budget !== null && html("div", { class: "meter" }, ["completed", "failed", "pending"].map(part))
  );
}

// `results` is null until they have been read.
function showProgress(progress, results) {
  const { completed, failed, pending, budget, added, feasible, now, state, last } = progress;
  const finished = completed + failed;
  const { rate, outcomes } = results ?? {};
  Object.assign(byId("state"), { hidden: false, className: `badge ${state}`, textContent: state });
  refill(byId("last-result"), state !== "running" && last && `last result ${dateText(last)}`);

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
    rate && state === "running" && budget !== null && `about ${duration((budget - finished) / rate)} left`;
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
    // From the results, like the list of failures. `progress.failed` has withdrawn ones, and no imported ones.
    tile(
      "Failed",
      results ? whole(outcomes.failed) : "–",
      "",
      outcomes?.failed > 0 && `${number((100 * outcomes.failed) / results.results, 2)}%`,
    ),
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
