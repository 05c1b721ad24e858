// A session's counts, pace, workers and failures.

// A cheap run uses less than 1 of the budget, so the runs are drawn at their mean cost.
function meter(counts) {
  const cost = counts.spent / (counts.completed + counts.failed) || 1;
  const part = (name) =>
    html("div", { class: name, style: `width: ${(100 * cost * counts[name]) / counts.budget}%` });
  return (
    counts.budget !== null && html("div", { class: "meter" }, ["completed", "failed", "pending"].map(part))
  );
}

// A study needs no budget: it ends with its sample.
const withTotal = (progress) => {
  const { searches, budget, spent, pending, queued } = progress;
  return searches || budget !== null ? progress : { ...progress, budget: spent + pending + queued || null };
};

// `results` is null until they have been read.
function showProgress(counts, results) {
  const progress = withTotal(counts);
  const { completed, failed, pending, budget, added, feasible, now, state, last, spent, designs } = progress;
  const finished = completed + failed;
  const { rate, outcomes, conditions } = results ?? {};
  const levels = conditions?.levels.length > 0 || spent !== finished;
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
  const [pace, unit] = rate ? rateText(rate) : ["–"];
  const left =
    rate &&
    state === "running" &&
    budget !== null &&
    `about ${duration(((budget - spent) / rate) * (finished / spent || 1))} left`;
  refill(
    byId("tiles"),
    tile(
      levels ? "Spent" : designs === null ? "Evaluations" : "Runs",
      amount(spent),
      budget !== null && `of ${whole(budget)}`,
      meter(progress),
      levels && `on ${counted(finished, "run")} `,
      added > 0 && `and ${whole(added)} imported`,
    ),
    designs !== null &&
      tile("Designs", whole(designs), "", conditions && `${whole(conditions.outcomes.complete)} complete`),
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
      outcomes?.failed > 0 &&
        `${number((100 * outcomes.failed) / results.results, 2)}%${conditions ? " of the runs" : ""}`,
    ),
    tile("Feasible", whole(feasible), "", designs !== null && "designs"),
    progress.searches &&
      tile(
        "On the front",
        results ? whole(results.frontSize) : "–",
        "",
        results?.results < finished + added &&
          `at ${counted(results.results, conditions ? "run" : "result")}`,
      ),
    tile("Throughput", pace, unit, left || (last && `last result ${duration(now - last)} ago`)),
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

// The cases and levels in which runs failed, the most frequent first.
function whereFailed(where) {
  const counts = Object.entries(where).sort(([, a], [, b]) => b - a);
  const named = counts.slice(0, 8).map(([name, count]) => `${whole(count)} in ${name}`);
  const more = counts.length > named.length && `; and in ${whole(counts.length - named.length)} more`;
  return counts.length > 0 && html("div", { class: "muted" }, named.join("; "), more);
}

function showFailures({ failures, otherFailures }) {
  const rows = failures.map(({ count, reason, latest, ids, where }) => [
    whole(count),
    [reason, whereFailed(where), latest !== reason && html("div", { class: "muted" }, `Latest: ${latest}`)],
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
