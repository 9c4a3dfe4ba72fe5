// The recent stats records of one stream, as tiles and charts.
/* global Chart, COLOURS, stageSeries */
import { getJson, streamPath } from "./api.js";

const SECONDS = 30;
const byId = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => (values.length ? sum(values) / values.length : null);
const known = (records, key) => records.map((record) => record[key]).filter((value) => value != null);

const charts = {
  latency: new Chart(byId("chart-latency"), { unit: "ms", height: 190 }),
  rate: new Chart(byId("chart-rate"), { unit: "", digits: 0, least: 10 }),
  noise: new Chart(byId("chart-noise"), { unit: "%" }),
  psnr: new Chart(byId("chart-psnr"), { unit: "dB", least: 40 }),
};

let name = null;
let records = [];
let clockOffset = 0; // the service's clock less ours, as of the last new record

export async function updateHistory(stream) {
  if (stream.name !== name || stream.received <= records.at(-1)?.seq) [name, records] = [stream.name, []];
  const fresh = await getJson(`${streamPath(name)}/stats?after=${records.at(-1)?.seq ?? -1}`);
  if (stream.name !== name) return;
  for (const record of fresh) {
    if (record.seq <= records.at(-1)?.seq) continue;
    const before = records.at(-1)?.dropped ?? record.dropped;
    records.push({ ...record, time: record.captured + record.latency_ms / 1000, drops: record.dropped - before });
  }
  if (fresh.length) clockOffset = records.at(-1).time - Date.now() / 1000;
  const now = Date.now() / 1000 + clockOffset;
  records = records.filter((record, index) => record.time > now - SECONDS - 2 || index === records.length - 1);
  drawTiles(stream, stream.state === "live" ? records.filter((record) => record.time > now - 3) : []);
  drawCharts(now, stream.fps);
}

/** Whole intervals of the clock, so that a point keeps its value as it scrolls. */
function binned(now, width) {
  const [count, end] = [Math.round(SECONDS / width), Math.floor(now / width)];
  const bins = Array.from({ length: count }, () => []);
  for (const record of records) bins[Math.floor(record.time / width) - end + count]?.push(record);
  return [bins.map((_, index) => (index + 1 - count) * width), bins];
}

function drawCharts(now, fps) {
  const [times, bins] = binned(now, fps >= 8 ? 0.25 : fps >= 2 ? 1 : 2);
  const means = (key, scale = 1) => bins.map((bin) => mean(known(bin, key).map((value) => value * scale)));
  const stages = [...new Set(records.flatMap((record) => Object.keys(record.stages_ms)))];
  const byStage = stages.map((stage) => [stage, bins.map((bin) => mean(bin.map((record) => record.stages_ms[stage] ?? 0)))]);
  charts.latency.draw(times, [
    ...stageSeries(Object.fromEntries(byStage)),
    { label: "slowest", colour: COLOURS.muted, values: bins.map((bin) => (bin.length ? Math.max(...known(bin, "latency_ms")) : null)) },
    { label: "deadline", colour: COLOURS.bad, dashed: true, values: means("deadline_ms") },
  ]);
  charts.noise.draw(times, [{ label: "estimated", colour: COLOURS.warn, values: means("noise_density", 100) }]);
  byId("psnr-card").hidden = !known(records, "psnr").length;
  charts.psnr.draw(times, [
    { label: "after", colour: COLOURS.accent, values: means("psnr") },
    { label: "before", colour: COLOURS.muted, values: means("psnr_in") },
  ]);
  const [seconds, perSecond] = binned(now, 1);
  const sinceFirst = (value) => perSecond.map((bin, index) => (Math.floor(now) + seconds[index] - 1 >= records[0]?.time ? value(bin) : null));
  charts.rate.draw(seconds, [
    { label: "delivered", colour: COLOURS.accent, values: sinceFirst((bin) => bin.length) },
    { label: "dropped", colour: COLOURS.bad, values: sinceFirst((bin) => sum(known(bin, "drops"))) },
  ]);
}

function drawTiles(stream, recent) {
  const tile = (id, value, unit, note, bad = false) => {
    const [figure, caption] = byId(id).querySelectorAll("b, small");
    figure.textContent = value == null ? "–" : `${value.toFixed(1)}${unit}`;
    figure.className = bad ? "bad" : "";
    caption.textContent = note;
  };
  const latencies = known(recent, "latency_ms").sort((a, b) => a - b);
  const [median, deadline] = [latencies[latencies.length >> 1], recent.at(-1)?.deadline_ms];
  const [density, psnr, psnrIn] = ["noise_density", "psnr", "psnr_in"].map((key) => mean(known(recent, key)));
  const late = `${stream.deadline_misses.toLocaleString()} late`;
  tile("tile-latency", median, " ms", deadline ? `deadline ${deadline.toFixed(0)} ms · ${late}` : late, deadline && median > deadline);
  tile("tile-rate", stream.fps, " fps", `${stream.dropped.toLocaleString()} of ${stream.received.toLocaleString()} dropped`, sum(known(recent, "drops")) > 0);
  tile("tile-noise", density == null ? null : 100 * density, "%", "of samples, estimated");
  tile("tile-psnr", psnr, " dB", psnr == null ? "needs a truth: try --noise" : `from ${psnrIn.toFixed(1)} dB`);
}
