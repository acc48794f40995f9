// The card `custom:edgepv-card`: some days' forecast in kW, with its likely range.
// docs/owner/ems/home-assistant.md lists its settings.

const HOUR_MS = 3600000;
const HEIGHT = 220;
const MARGIN = { left: 46, right: 8, top: 12, bottom: 22 };
const STYLE = `
  :host { display: block; }
  .content { padding: 16px; --sun: var(--energy-solar-color, #ff9800); }
  ha-card[header] .content { padding-top: 0; }
  .days, .legend { display: flex; flex-wrap: wrap; gap: 4px 16px; }
  .days { margin-bottom: 8px; }
  .days div { flex: 1; white-space: nowrap; }
  .days b { display: block; font-size: 1.4em; font-weight: 500; }
  small, .legend { color: var(--secondary-text-color); font-size: 0.85em; }
  svg { display: block; overflow: visible; }
  .legend svg { display: inline; margin-right: 4px; }
  text { fill: var(--secondary-text-color); font-size: 11px; }
  path { fill: none; stroke-width: 2; stroke-linejoin: round; }
  .grid { stroke: var(--divider-color); stroke-width: 1; }
  .now { stroke: var(--secondary-text-color); stroke-width: 1; }
  .band { fill: var(--sun); opacity: 0.25; }
  .power { stroke: var(--sun); }
  .before { stroke: var(--primary-text-color); stroke-width: 1.5; stroke-dasharray: 5 4; }`;

const escaped = (text) => String(text).replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);

// A row holds the kWh of half an hour, so twice its value is the mean power in kW.
const toPoint = (row) => ({
  time: Date.parse(row.period_start) + HOUR_MS / 4,
  kw: 2 * row.pv_estimate,
  low: 2 * row.pv_estimate10,
  high: 2 * row.pv_estimate90,
});

function roundStep(span) {
  const power = 10 ** Math.floor(Math.log10(span));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= span);
}

function chart(points, before, width, hass) {
  const [start, end] = [points[0].time - HOUR_MS / 4, points.at(-1).time + HOUR_MS / 4];
  const most = Math.max(0.1, ...points.map((p) => p.high), ...before.map((p) => p.kw));
  const step = roundStep(most / 5);
  const steps = Math.ceil(most / step);
  const inner = width - MARGIN.left - MARGIN.right;
  const x = (time) => MARGIN.left + (inner * (time - start)) / (end - start);
  const y = (kw) => MARGIN.top + (HEIGHT - MARGIN.top - MARGIN.bottom) * (1 - kw / steps / step);
  const line = (list, key) => list.map((p) => `${x(p.time)},${y(p[key])}`).join("L");
  const parts = [];
  for (let index = 0; index <= steps; index++) {
    const kw = index * step;
    const label = kw.toLocaleString(hass.language) + (index === steps ? " kW" : "");
    parts.push(`<path class="grid" d="M${x(start)},${y(kw)}H${x(end)}"/>`);
    parts.push(`<text x="${MARGIN.left - 6}" y="${y(kw) + 4}" text-anchor="end">${label}</text>`);
  }
  const zone = { timeZone: hass.config.time_zone };
  const everyHours = [3, 6, 12].find((h) => x(start + h * HOUR_MS) - x(start) > 36) ?? 24;
  for (let time = start; time < end; time += HOUR_MS) {
    const hour = +new Date(time).toLocaleString("en", { ...zone, hour: "2-digit", hourCycle: "h23" });
    const weekday = new Date(time).toLocaleString(hass.language, { ...zone, weekday: "short" });
    const place = `x="${x(time)}" y="${HEIGHT - 6}" text-anchor="middle"`;
    if (hour % everyHours === 0) parts.push(`<text ${place}>${hour ? `${hour}:00` : weekday}</text>`);
  }
  const band = `${line(points, "high")}L${line([...points].reverse(), "low")}`;
  parts.push(`<path class="band" d="M${band}Z"/><path class="power" d="M${line(points, "kw")}"/>`);
  if (before.length) parts.push(`<path class="before" d="M${line(before, "kw")}"/>`);
  if (start < Date.now() && Date.now() < end) {
    parts.push(`<path class="now" d="M${x(Date.now())},${y(0)}V${MARGIN.top}"/>`);
  }
  return `<svg width="${width}" height="${HEIGHT}" aria-hidden="true">${parts.join("")}</svg>`;
}

class EdgepvCard extends HTMLElement {
  static getStubConfig(hass) {
    const isDay = (id) => hass.states[id].attributes.detailedForecast;
    const ours = Object.keys(hass.states).filter((id) => /^sensor\.edgepv_.*_to(day|morrow)$/.test(id));
    return { entities: ours.filter(isDay).sort().slice(0, 2) };
  }

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).innerHTML = `<style>${STYLE}</style>`;
    new ResizeObserver(() => this.draw()).observe(this);
  }

  setConfig(config) {
    if (!Array.isArray(config.entities) || !config.entities.length) {
      throw new Error("List the days' sensors under entities, such as sensor.edgepv_roof_today.");
    }
    [this.config, this.days, this.before] = [config, undefined, []];
  }

  getCardSize() {
    return 6;
  }

  // Home Assistant sets this whenever any state of the house changes.
  set hass(hass) {
    const days = this.config.entities.map((id) => hass.states[id]);
    this.home = hass;
    if (this.days && days.every((day, index) => day === this.days[index])) return;
    this.days = days;
    this.points = days.flatMap((day) => day?.attributes.detailedForecast ?? []).map(toPoint);
    this.points.sort((a, b) => a.time - b.time);
    this.load().finally(() => this.draw());
  }

  async load() {
    this.localize = await this.home.loadBackendTranslation("common", "edgepv");
    const { statistic } = this.config;
    if (!statistic || !this.points.length) return;
    const found = await this.home.callWS({
      type: "recorder/statistics_during_period",
      statistic_ids: [statistic],
      start_time: new Date(this.points[0].time - HOUR_MS / 4).toISOString(),
      period: "hour",
      types: ["state"],
    });
    this.before = (found[statistic] ?? []).map((r) => ({ time: r.start + HOUR_MS / 2, kw: r.state }));
  }

  draw() {
    if (!this.days || !this.localize || !this.clientWidth) return;
    const hass = this.home;
    const text = (key) => escaped(this.localize(`component.edgepv.common.${key}`));
    const kwh = (value) => Number(value).toLocaleString(hass.language, { maximumFractionDigits: 1 });
    const days = this.days.map((day, index) => {
      if (!day) return `<div>${escaped(this.config.entities[index])}<b>?</b></div>`;
      const { p10_kwh: low, p90_kwh: high } = day.attributes;
      const name = escaped(hass.formatEntityName(day, { type: "entity" }));
      const band = low === undefined ? "" : `<small>${kwh(low)} – ${kwh(high)} kWh</small>`;
      return `<div>${name}<b>${escaped(hass.formatEntityState(day))}</b>${band}</div>`;
    });
    const key = (kind, path) =>
      `<span><svg width="18" height="8"><path class="${kind}" d="${path}"/></svg>${text(kind)}</span>`;
    const legend = [key("power", "M0,4H18"), key("band", "M0,0H18V8H0Z")];
    if (this.before.length) legend.push(key("before", "M0,4H18"));
    const figure = this.points.length
      ? `${chart(this.points, this.before, this.clientWidth - 34, hass)}
         <div class="legend">${legend.join("")}</div>`
      : "";
    const header = this.config.title ? `header="${escaped(this.config.title)}"` : "";
    this.shadowRoot.innerHTML = `<style>${STYLE}</style><ha-card ${header}>
      <div class="content"><div class="days">${days.join("")}</div>${figure}</div></ha-card>`;
  }
}

// Home Assistant replaces the registry of elements as it starts, so the card waits for that.
customElements.whenDefined("home-assistant").then(() => {
  customElements.define("edgepv-card", EdgepvCard);
  (window.customCards ??= []).push({ type: "edgepv-card", name: "edgepv", preview: true });
});
