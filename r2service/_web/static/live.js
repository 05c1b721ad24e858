// Asks the server for news. It decides how often that is worth computing.

const POLL_MILLISECONDS = 1500;

// Against `location`, which unlike the document's own address never holds a user name and password.
const fetchPart = (part, query) =>
  fetch(new URL(`api/${part}?${new URLSearchParams(query)}`, location.origin + location.pathname));

class Poller {
  #paused = false;
  #pressed = false;
  #troubles = new Map();

  constructor() {
    const button = byId("pause");
    button.hidden = false;
    button.onclick = () => {
      this.#paused = !this.#paused;
      button.setAttribute("aria-pressed", this.#paused);
      fill(button, this.#paused ? "Go live" : "Hold view");
    };
    addEventListener("pointerdown", () => (this.#pressed = true), true);
    addEventListener("pointermove", ({ buttons }) => (this.#pressed = buttons > 0), true);
    for (const type of ["pointerup", "pointercancel"])
      addEventListener(type, () => (this.#pressed = false), true);
  }

  // Calls `show` with each reply that holds news. It rests while `query` returns null. What goes wrong is
  // passed to `report`, or else shown at the top of the page.
  async follow(part, query, show, report = (trouble) => this.#report(part, trouble)) {
    for (let first = true; ; first = false) {
      while (!query()) await this.#sleep(200);
      const news = await this.#fetch(part, query(), report);
      // Nothing moves under a drag. A part that is opened while the view is held still gets its content.
      while (this.#pressed || (news && this.#paused && !first)) await this.#sleep(100);
      const start = performance.now();
      if (news) show(news);
      await this.#sleep(0); // the plots are drawn by now
      // The browser may share its cores with the simulations.
      await this.#sleep(Math.max(POLL_MILLISECONDS, Math.min(10 * (performance.now() - start), 10000)));
      while (this.#paused || document.hidden) await this.#sleep(200);
    }
  }

  async #fetch(part, query, report) {
    try {
      const reply = await fetchPart(part, query);
      report(reply.ok ? null : shortened(await reply.text(), 500));
      return reply.status === 200 ? await reply.json() : null;
    } catch {
      report("The server does not answer. What you see may be out of date; trying again.");
      return null;
    }
  }

  #report(part, latest) {
    if (latest) this.#troubles.set(part, latest);
    else this.#troubles.delete(part);
    const [trouble] = this.#troubles.values();
    Object.assign(byId("trouble"), { hidden: !trouble, textContent: trouble ?? "" });
  }

  #sleep(milliseconds) {
    return new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}
