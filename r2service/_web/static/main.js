// Starts the page as a report, as one live session, or as the list of sessions.

function setTitle(text) {
  fill(byId("title"), text);
  document.title = `${text} · r2service`;
}

// Returns a function that takes in news: `progress`, `results` or both.
// `models` is a `LiveModels` or a `SavedModels`.
function sessionPage(name, models) {
  const explorer = new Explorer(name, models);
  const known = { progress: null, results: null };
  setTitle(name);

  const redraw = settled(() => {
    explorer.redraw();
    if (known.results) showConvergence(known.results);
  }, 100);
  let width = innerWidth; // a phone changes the height at every scroll
  addEventListener("resize", () => width !== innerWidth && redraw((width = innerWidth)));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

  return (news) => {
    Object.assign(known, news);
    byId("session").hidden = false;
    if (known.progress) showProgress(known.progress, known.results);
    if (news.results) {
      showFailures(news.results);
      showConvergence(news.results);
      explorer.update(news.results);
      showAside(news.results, (id) => explorer.visit(id));
      showRevisions(news.results);
    }
  };
}

function startReport(report) {
  byId("home").removeAttribute("href");
  fill(byId("stamp"), `Report of ${dateText(report.progress.now)}`);
  sessionPage(report.progress.name, new SavedModels(report.insight))(report);
}

function startSession(session) {
  const poller = new Poller();
  const show = sessionPage(session, new LiveModels(session, poller));
  let last = null;
  // Results that came while plotly was loading get their turn first.
  plotlyReady.then(() => setTimeout(() => last || rehearsePlot(), 50));
  poller.follow(
    "progress",
    () => ({ session }),
    (progress) => show({ progress }),
  );
  poller.follow(
    "results",
    () => ({ session, have: last?.version ?? "" }),
    (results) => {
      if (last && last.uid !== results.uid)
        location.reload(); // another session has taken the name
      else show({ results });
      last = results;
    },
  );
}

const sessionName = new URLSearchParams(location.search).get("session");
if (byId("report")) {
  startReport(JSON.parse(byId("report").textContent));
} else if (sessionName) {
  startSession(sessionName);
} else {
  setTitle("Sessions");
  new Poller().follow("sessions", () => ({}), showSessions);
}
