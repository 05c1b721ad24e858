// Asks the server for news. It decides how often that is worth computing.

const POLL_MILLISECONDS = 1500;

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

  // Calls `show` with each reply that holds news.
  async follow(part, query, show) {
    for (;;) {
      const news = await this.#fetch(part, query());
      // Nothing moves under a drag.
      while (this.#pressed || (news && this.#paused)) await this.#sleep(100);
      const start = performance.now();
      if (news) show(news);
      await this.#sleep(0); // the plots are drawn by now
      // The browser may share its cores with the simulations.
      await this.#sleep(Math.max(POLL_MILLISECONDS, Math.min(10 * (performance.now() - start), 10000)));
      while (this.#paused || document.hidden) await this.#sleep(200);
    }
  }

  async #fetch(part, query) {
    let news = null;
    this.#troubles.delete(part);
    try {
      // Against `location`, which unlike the document's own address never holds a user name and password.
      const reply = await fetch(
        new URL(`api/${part}?${new URLSearchParams(query)}`, location.origin + location.pathname),
      );
      if (!reply.ok) this.#troubles.set(part, shortened(await reply.text(), 500));
      else if (reply.status === 200) news = await reply.json();
    } catch {
      this.#troubles.set(part, "The server does not answer. What you see may be out of date; trying again.");
    }
    const [trouble] = this.#troubles.values();
    Object.assign(byId("trouble"), { hidden: !trouble, textContent: trouble ?? "" });
    return news;
  }

  #sleep(milliseconds) {
    return new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}
