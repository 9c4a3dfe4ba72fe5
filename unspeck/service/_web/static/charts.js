// Charts over uPlot, for the dashboard and the profiler's report. A classic script, so that the report can inline it.
"use strict";

const COLOURS = { accent: "#4fd1c5", muted: "#939fb1", grid: "#222a36", warn: "#f2b84b", bad: "#ff7373" };
const PALETTE = ["#4fd1c5", "#f2b84b", "#b392f0", "#6cb2ff", "#f08fb8", "#a3d977"];
const STAGE_COLOURS = {
  filter: "#4fd1c5", decode: "#6cb2ff", send: "#6cb2ff", noise: "#f08fb8", measure: "#b392f0",
  transit: "#a3d977", lookahead: "#e8956b", queueing: "#f2b84b",
};

/** Stacked series from {stage: values}, with all the queues as one. */
function stageSeries(stages) {
  const merged = new Map();
  for (const [stage, values] of Object.entries(stages)) {
    const label = stage.endsWith("_queue") ? "queueing" : stage;
    const earlier = merged.get(label);
    merged.set(label, earlier ? earlier.map((value, index) => (value == null ? null : value + values[index])) : values);
  }
  const order = (label) => (label === "filter" ? -1 : label === "queueing" ? 1 : 0);
  return [...merged]
    .sort(([a], [b]) => order(a) - order(b))
    .map(([label, values]) => ({ label, values, stacked: true, colour: STAGE_COLOURS[label] ?? COLOURS.muted }));
}

/** Draws series of {label, colour, values, stacked, dashed}. Its key shows the values at the pointer, or the last. */
class Chart {
  #element; #options; #plot; #labels; #series = [];
  #key = Object.assign(document.createElement("div"), { className: "key" });

  constructor(element, options) {
    this.#element = element;
    this.#options = { height: 150, xUnit: " s", digits: 1, least: 1, ...options };
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(element);
  }

  draw(xs, series) {
    this.#series = series;
    let floor = xs.map(() => 0);
    const heights = series.map(({ values, stacked }) =>
      stacked ? (floor = values.map((value, index) => (value == null ? null : value + floor[index]))) : values);
    const data = [xs, ...heights.reverse()]; // the tallest band is painted first
    const labels = JSON.stringify(series.map(({ label }) => label));
    if (labels === this.#labels) this.#plot.setData(data);
    else this.#build(data);
    this.#labels = labels;
    this.#showKey();
  }

  #size() {
    return { width: Math.max(this.#element.clientWidth, 120), height: this.#options.height };
  }

  #build(data) {
    const { xUnit, least } = this.#options;
    const axis = { stroke: COLOURS.muted, font: "11px system-ui, sans-serif", ticks: { show: false }, grid: { stroke: COLOURS.grid, width: 1 } };
    const line = ({ colour, stacked, dashed }) =>
      ({ stroke: colour, fill: stacked ? colour : undefined, width: stacked ? 0 : 1.5, dash: dashed ? [5, 5] : undefined, points: { show: false } });
    this.#plot?.destroy();
    this.#plot = new uPlot({
      ...this.#size(),
      padding: [12, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      scales: { x: { time: false }, y: { range: (_, __, most) => [0, Math.max(least, (most ?? 0) * 1.12)] } },
      axes: [{ ...axis, size: 26, space: 64, values: (_, ticks) => ticks.map((tick) => tick + xUnit) }, { ...axis, size: 42, space: 28 }],
      series: [{}, ...this.#series.map(line).reverse()],
      hooks: { setCursor: [() => this.#showKey()] },
    }, data, this.#element);
    this.#element.append(this.#key);
  }

  #showKey() {
    const { unit, digits } = this.#options;
    this.#key.replaceChildren(...this.#series.map(({ label, colour, values }) => {
      const value = values[this.#plot?.cursor.idx ?? values.findLastIndex((each) => each != null)];
      const [entry, swatch, figure] = ["span", "i", "b"].map((tag) => document.createElement(tag));
      swatch.style.background = colour;
      figure.textContent = value == null ? "–" : `${value.toFixed(digits)} ${unit}`;
      entry.append(swatch, label, figure);
      return entry;
    }));
  }
}
