// The list of streams, the facts of the chosen one, and its filter.
import { getJson, hasToken, request, setToken, sleep, streamPath } from "./api.js";
import { updateHistory } from "./history.js";
import { showStream } from "./viewer.js";

const POLL_MS = 500;
const TONES = { live: "good", down: "bad", failed: "bad", waiting: "warn", warming: "warn", connecting: "warn" };
const VEILS = {
  waiting: "Waiting for a worker", warming: "Preparing the filters", connecting: "Waiting for the source",
  down: "The source is down", failed: "The filter failed", ended: "The stream has ended",
};

const byId = (id) => document.getElementById(id);
const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const signalLost = (stream) => stream.state === "live" && stream.stats?.damage?.includes("lost-signal");

let chosen = null;
let filters = null;
let editing = false;

function badge(element, text, tone = "") {
  element.textContent = text;
  element.className = `badge ${tone}`;
}

function showPage(id) {
  for (const page of ["login", "empty", "layout"]) byId(page).hidden = page !== id;
}

function drawList(streams) {
  const list = byId("streams");
  while (list.children.length > streams.length) list.lastElementChild.remove();
  while (list.children.length < streams.length) list.append(byId("stream-card").content.cloneNode(true));
  streams.forEach((stream, index) => {
    const card = list.children[index];
    const [name, state, figures] = card.children;
    card.value = card.title = name.textContent = stream.name;
    card.ariaCurrent = String(stream.name === chosen.name);
    badge(state, ...(signalLost(stream) ? ["no signal", "warn"] : [stream.state, TONES[stream.state]]));
    figures.textContent = stream.state === "live" && stream.stats
      ? `${stream.fps.toFixed(0)} fps · ${stream.stats.latency_ms.toFixed(0)} ms · ${stream.filter}`
      : stream.error ?? stream.source;
  });
}

function drawFacts(stream) {
  const { stats } = stream;
  document.title = `${stream.name} · unspeck`;
  byId("name").textContent = stream.name;
  const facts = [stream.source === "demo:" ? "built-in footage" : stream.source, stream.width && `${stream.width}×${stream.height}`, stream.worker && `worker ${stream.worker}`];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  const problems = [stream.error, ...stream.outputs.map(({ target, error }) => error && `Output ${target}: ${error}`)];
  byId("problem").textContent = problems.filter(Boolean).join("\n");
  byId("problem").hidden = !byId("problem").textContent;
  byId("veil").textContent = VEILS[stream.state] ?? "";
  byId("veil").hidden = stream.state === "live";

  const levels = stats?.levels.length ? ` at ${stats.levels.join(", ")}` : "";
  byId("damage").textContent = !stats ? "–" : stats.damage ? (stats.damage.join(", ") || "none") + levels : "not diagnosed";
  byId("repaired").textContent = stats ? `${(100 * stats.repaired).toFixed(2)}%` : "–";
  byId("effort").textContent = !stats ? "–" : stats.economy ? `${count(stats.economy, "step")} down to keep up` : "full quality";
  byId("effort").className = stats?.economy ? "warn" : "";
  if (!editing) {
    byId("filter").value = stream.filter;
    const pending = stream.state === "live" && stats && stats.filter !== stream.filter;
    const about = filters.find(({ name }) => name === stream.filter.split("=")[0])?.summary;
    note(pending ? `Preparing it; ${stats.filter} runs meanwhile.` : about ?? "A chain, run from left to right.");
  }
}

function note(text, bad = false) {
  byId("filter-note").textContent = text;
  byId("filter-note").classList.toggle("bad", bad);
}

async function refresh() {
  const service = await getJson("api/streams");
  if (!filters) {
    filters = (await getJson("api/filters")).filter(({ alone }) => alone);
    byId("filters").append(...filters.map(({ name, suits }) => new Option(`${name} – ${suits}`, name)));
  }
  badge(byId("health"), ...(service.ready ? ["ready", "good"] : [service.workers.length ? "starting" : "no worker", "warn"]));
  byId("totals").textContent = `${count(service.streams.length, "stream")} · ${count(service.workers.length, "worker")}`;
  const wanted = new URLSearchParams(location.hash.slice(1)).get("stream");
  chosen = service.streams.find(({ name }) => name === wanted) ?? service.streams[0];
  showPage(chosen ? "layout" : "empty");
  showStream(chosen);
  if (chosen) {
    drawList(service.streams);
    drawFacts(chosen);
    await updateHistory(chosen);
  }
}

function showFailure(error) {
  if (error.status === 401) {
    showPage("login");
    showStream(null);
    byId("login-error").textContent = hasToken() ? "That token is not the right one." : "";
    badge(byId("health"), "locked", "warn");
  } else {
    badge(byId("health"), "offline", "bad");
    Object.assign(byId("veil"), { hidden: false, textContent: "The service does not answer" });
  }
}

const refreshNow = () => refresh().catch(showFailure);

async function applyFilter() {
  editing = true;
  try {
    await request(`${streamPath(chosen.name)}/filter`, { method: "PUT", body: JSON.stringify({ filter: byId("filter").value }) });
    editing = false;
  } catch (error) {
    note(error.message, true);
  }
}

byId("streams").addEventListener("click", ({ target }) => {
  const card = target.closest(".stream");
  if (card) location.hash = new URLSearchParams({ stream: card.value });
});
addEventListener("hashchange", () => {
  editing = false;
  refreshNow();
});
for (const type of ["focus", "input"]) byId("filter").addEventListener(type, () => (editing = true));
byId("filter").addEventListener("blur", ({ target }) => (editing = target.value !== chosen.filter));
byId("filter-form").addEventListener("submit", (event) => {
  event.preventDefault();
  applyFilter();
});
byId("filters").addEventListener("change", ({ target }) => {
  byId("filter").value = target.value;
  target.value = "";
  applyFilter();
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  refreshNow();
});

for (;;) {
  if (!document.hidden && byId("login").hidden) await refreshNow();
  await sleep(POLL_MS);
}
