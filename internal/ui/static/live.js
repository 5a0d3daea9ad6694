// Follows changes: asks whether there are any, and only then loads the page again.
"use strict";

(() => {
  const toggle = one("#live");
  const shortestWait = 1500;
  let pointedAt = -Infinity;

  if (toggle) {
    toggle.ariaPressed = preference("live") !== "false";
    toggle.addEventListener("click", () => (toggle.ariaPressed = preference("live", String(toggle.ariaPressed !== "true"))));
  }
  on("pointermove", "[data-region], [data-load]", () => (pointedAt = performance.now()));

  // Rows must not move under a pointer that is aiming at one, nor text that is being selected.
  const paused = () => document.hidden || toggle?.ariaPressed === "false" ||
    performance.now() - pointedAt < shortestWait || getSelection().toString() !== "";

  async function refresh() {
    const reply = await request(location.href);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (one(".welcome") && !one(".welcome", fresh)) return location.replace(reply.url);
    if (paused()) return;
    const focused = document.activeElement.id;
    document.dispatchEvent(new Event("before-refresh"));
    for (const region of all("[data-region]")) {
      const next = fresh.getElementById(region.id);
      if (!next) continue;
      region.replaceChildren(...next.childNodes);
      dress(region);
    }
    document.getElementById(focused)?.focus({ preventScroll: true });
    document.body.dataset.live = fresh.body.dataset.live;
    document.dispatchEvent(new Event("after-refresh"));
    await loadFragments();
  }

  async function poll() {
    const started = performance.now();
    try {
      // The first trace may come to any project, so the welcome page always looks.
      if (one(".welcome") ? !document.hidden : !paused() && await (await request(document.body.dataset.live)).json()) await refresh();
    } catch {
      // The server may be restarting; the next turn tries again.
    }
    // A slow search is repeated less often, so that an open tab stays a light load.
    if (document.body.dataset.live) setTimeout(poll, Math.max(shortestWait, 5 * (performance.now() - started)));
  }

  if (document.body.dataset.live) setTimeout(poll, shortestWait);
})();
