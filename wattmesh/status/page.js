// Fetches the page again every two seconds, and says so when the process stops answering.
const PERIOD_MS = 2000;

async function refresh() {
  const lost = document.getElementById("lost");
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(5 * PERIOD_MS) });
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = fresh.querySelector("main");
    if (!main) throw new Error("not the page");
    if (getSelection().isCollapsed) document.querySelector("main").replaceWith(main);
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
