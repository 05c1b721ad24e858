// Where the parts of the page that are shown on request come from: the server, or a report's own data.
//
// A profile has each output's `mean` and `std` at a design, and then along each of `grids` in turn.
// `forbidden` lists the places in it that a constraint on the variables forbids.

class LiveSource {
  live = true;

  constructor(session, poller) {
    Object.assign(this, { session, poller });
  }

  details(id, revision) {
    return fetchPart("detail", { session: this.session, revision, id });
  }

  csv(ids, revision) {
    return fetchPart("csv", { session: this.session, revision, ids });
  }

  // Calls `show` with each new explanation, and asks for one only while `wanted()`.
  follow(wanted, show, report) {
    let have = "";
    const taken = (explanation) => {
      have = explanation.version;
      show(explanation);
    };
    this.poller.follow("insight", () => (wanted() ? { session: this.session, have } : null), taken, report);
  }

  async profile({ revision, variables }, x) {
    const query = { session: this.session, revision, x, along: variables };
    const { profiles, ...more } = await fetchPart("profile", query);
    return { ...more, ...profiles[0] };
  }

  // Returns the design that has a profile and is most like this one.
  nearest(selection, design) {
    return design;
  }
}

class ReportSource {
  live = false;

  constructor(report) {
    this.report = report;
    this.saved = report.insight;
  }

  async details(id) {
    return this.report.details[id];
  }

  async csv() {
    return this.report.csv;
  }

  follow(wanted, show, report) {
    if (this.saved.error) report(this.saved.error);
    else show(this.saved);
  }

  async profile({ grids, profiles, ids, warnings }, x, { id, inactive }, first) {
    return {
      grids,
      warnings,
      inactive: inactive.map((index) => index - first),
      ...profiles[ids.indexOf(id)],
    };
  }

  nearest(selection, design) {
    if (this.saved.ids.includes(design.id)) return design;
    const gap = (column, a, b) =>
      column.choices
        ? Number(a !== b)
        : share(column, a, column.min, column.max) - share(column, b, column.min, column.max);
    const distance = ({ values }) =>
      Math.hypot(...selection.variables.map((c) => gap(c, values[c.index], design.values[c.index]) || 0));
    return this.saved.ids
      .map((id) => selection.find(id))
      .reduce((a, b) => (distance(b) < distance(a) ? b : a));
  }
}
