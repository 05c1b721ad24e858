// Starts the page as a report, as one live session, or as the list of sessions.

function setTitle(text) {
  fill(byId("title"), text);
  document.title = `${text} · r2service`;
}

// Returns a function that takes in news: `progress`, `results` or both.
function sessionPage(explorer) {
  const known = { progress: null, results: null };
  setTitle(explorer.name);

  const redraw = debounced(() => {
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
      explorer.update(news.results, news.requested ?? []);
      showSetAside(news.results, (id) => explorer.visit(id));
      showRevisions(news.results);
    }
  };
}

function startReport(report) {
  byId("home").removeAttribute("href");
  fill(byId("stamp"), `Report of ${dateText(report.progress.now)}`);
  sessionPage(new Explorer(report.progress.name, new ReportSource(report)))(report);
}

function startSession(session) {
  const poller = new Poller();
  const explorer = new Explorer(session, new LiveSource(session, poller));
  const show = sessionPage(explorer);
  let last = null;
  // If the results arrive while plotly loads, drawing them makes the warm-up needless.
  plotlyReady.then(() => setTimeout(() => last || warmUpPlotly(), 50));

  // The chosen designs may have left the front, so they are asked for by id. The user may choose meanwhile.
  async function requestChosen({ designs, baseline, setAside, revision }) {
    const [requested, asked] = [[], { ids: [] }];
    for (;;) {
      const [id] = explorer.missingFrom([designs, baseline, setAside, asked]);
      if (id === undefined) return requested;
      asked.ids.push(id);
      requested.push(await fetchPart("design", { session, revision, id }));
    }
  }

  poller.follow(
    "progress",
    () => ({ session }),
    (progress) => show({ progress }),
  );
  poller.follow(
    "results",
    () => ({ session, have: last?.version ?? "" }),
    async (results) => {
      // The settings in the address are not meant for another session that has taken the name.
      if (last && last.uid !== results.uid) return location.replace(`?${new URLSearchParams({ session })}`);
      show({ results, requested: await requestChosen(results) });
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
