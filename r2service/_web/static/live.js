// Polls the server. The server decides how often its answers are worth computing anew.

const POLL_MILLISECONDS = 1500;
// These parts are quick on any session, so a slow reply means that the server hangs. Others may take minutes.
const QUICK_PARTS = { names: ["progress", "sessions"], noticeAfter: 4000, retryAfter: 30000 };
const NO_ANSWER = "The server does not answer. What you see may be out of date; trying again.";

class RequestError extends Error {}

// Returns the reply's JSON, or null if it has no content.
async function fetchPart(part, query, signal) {
  // Against `location`, which unlike the document's own address never holds a user name and password.
  const url = new URL(`api/${part}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  let reply, text;
  try {
    reply = await fetch(url, { signal });
    text = await reply.text();
  } catch {
    throw new RequestError(NO_ANSWER);
  }
  if (!reply.ok) throw new RequestError(shortened(text, 500));
  return text ? JSON.parse(text) : null;
}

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
      let start = null;
      try {
        const news = await this.#fetch(part, query(), report);
        report(null);
        // Nothing moves under a drag. A part that is opened while the view is held still gets its content.
        while (this.#pressed || (news && this.#paused && !first)) await this.#sleep(100);
        start = performance.now();
        if (news) await show(news);
      } catch (error) {
        if (!(error instanceof RequestError)) throw error;
        report(error.message);
      }
      await this.#sleep(0); // the plots are drawn by now
      // Rest longer after slow drawing: the browser may share its cores with the simulations.
      const drawing = start === null ? 0 : performance.now() - start;
      await this.#sleep(clamp(10 * drawing, POLL_MILLISECONDS, 10000));
      while (this.#paused || document.hidden) await this.#sleep(200);
    }
  }

  async #fetch(part, query, report) {
    if (!QUICK_PARTS.names.includes(part)) return fetchPart(part, query);
    const notice = setTimeout(() => report(NO_ANSWER), QUICK_PARTS.noticeAfter);
    const signal = AbortSignal.timeout(QUICK_PARTS.retryAfter);
    return fetchPart(part, query, signal).finally(() => clearTimeout(notice));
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
