// Fetches the page again every two seconds, and says so when the process stops answering.
const PERIOD_MS = 2000;

/** A table that the reader has scrolled sideways stays where it is. */
function replace(old, fresh) {
  const places = [...old.querySelectorAll("section")].map((card) => card.scrollLeft);
  old.replaceWith(fresh);
  fresh.querySelectorAll("section").forEach((card, at) => (card.scrollLeft = places[at] ?? 0));
}

async function refresh() {
  const lost = document.getElementById("lost");
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(5 * PERIOD_MS) });
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = fresh.querySelector("main");
    if (!main) throw new Error("not the page");
    if (getSelection().isCollapsed) replace(document.querySelector("main"), main);
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
