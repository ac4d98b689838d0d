// A farm's forecast taken apart: contributions, and coefficients by site, lag and condition.

import { drawChart, duration, number, palette } from "./charts.js";
import { addressOf, byId, choices, html, put, table, words } from "./elements.js";

const SHARES_SHOWN = 9;
const ROWS_SHOWN = 10;
const LINES_SHOWN = 5;
const CONDITION_UNITS = { wind_direction: "°", wind_speed: " m/s" };

const sum = (values) => values.reduce((total, value) => total + value, 0);
const range = (values) => Math.max(...values) - Math.min(...values);
const strongest = (items, strength) => items.sort((a, b) => strength(b) - strength(a));

/** The drivers that are sites' past measurements; all of them, for a model that has none. */
const readings = (drivers) =>
  drivers.some((one) => one.measured) ? drivers.filter((one) => one.measured) : drivers;

/** The terms of one site and input, whatever their lags. */
function grouped(terms) {
  const groups = new Map();
  for (const { source, input, ...term } of terms) {
    const key = JSON.stringify([source, input]);
    if (!groups.has(key)) groups.set(key, { source, input, terms: [] });
    groups.get(key).terms.push(term);
  }
  return [...groups.values()];
}

function labelOf({ source, input }, { overview, subject }) {
  const link = html("a", { href: addressOf(overview.quantity, "farm", source) }, source);
  return source == null
    ? words(input)
    : [source === subject.name ? "Own" : link, ` ${words(input)}`];
}

export function showExplanation(page) {
  const { subject, detail, explanation } = page;
  byId("explanation").hidden = subject.level !== "farm" || !detail.forecast;
  const ready = Boolean(explanation?.contributions);
  for (const id of ["explanation-parts", "lags-box", "horizon"]) byId(id).hidden = !ready;
  if (!ready) return put("explanation-note", explanation?.error ?? "Working it out…");

  const { horizons_seconds: horizons, drivers, model } = explanation;
  choices(
    "horizon",
    horizons.map((ahead) => [ahead, `${duration(ahead)} ahead`]),
    explanation.horizon_seconds,
  );
  put("explanation-note", !drivers.length && `${model} has no coefficients to show for this site.`);
  showShares(page);
  showTurning(page);
  showLags(page);
}

function showShares(page) {
  const { contributions, mean, unit } = page.explanation;
  const shares = strongest(
    grouped(contributions).map((group) => ({
      ...group,
      value: sum(group.terms.map((term) => term.value)),
    })),
    (share) => Math.abs(share.value),
  );
  if (shares.length > SHARES_SHOWN + 1) {
    const rest = shares.splice(SHARES_SHOWN);
    shares.push({
      input: `${rest.length} smaller terms`,
      value: sum(rest.map((share) => share.value)),
    });
  }
  const ends = [0];
  for (const { value } of shares) ends.push(ends.at(-1) + value);
  const percent = (length) => `${((100 * length) / (range(ends) || 1)).toFixed(1)}%`;
  const bar = (from, to, tone) => {
    const style = {
      left: percent(Math.min(from, to) - Math.min(...ends)),
      width: percent(Math.abs(to - from)),
    };
    return html("div", { class: "track" }, html("span", { class: tone, style }));
  };
  const digits = range(ends) < 2 ? 3 : 2;
  const rows = shares.map((share, at) => [
    labelOf(share, page),
    bar(ends[at], ends[at + 1], share.value < 0 && "negative"),
    (share.value > 0 ? "+" : "") + number(share.value, digits),
  ]);
  rows.push([
    html("b", {}, "Forecast mean"),
    bar(0, mean, "total"),
    html("b", {}, number(mean, digits)),
  ]);
  put("shares-title", "How it adds up");
  put("shares", table(["Input, over all its lags", "", ` ${unit}`], rows));
}

function showTurning({ explanation, subject }) {
  const { drivers, centres, condition } = explanation;
  const lines = readings(drivers.filter((driver) => range(driver.coefficients) > 0)).map((one) => ({
    label: `${one.source === subject.name ? "Own" : one.source} ${words(one.input)}, lag ${duration(one.lag_seconds)}`,
    values: one.coefficients,
  }));
  byId("turning-box").hidden = !lines.length;
  if (!lines.length) return;
  put("turning-title", `How the weights change with ${words(condition)}`);
  const compass = { label: "Wind from, degrees", range: [0, 360], splits: [0, 90, 180, 270, 360] };
  const plain = { label: words(condition) + (condition === "wind_speed" ? ", m/s" : "") };
  const circular = condition === "wind_direction";
  const closed = (values, turn = 0) =>
    circular ? [values.at(-1) - turn, ...values, values[0] + turn] : values;
  drawChart(byId("turning"), {
    xs: closed(centres, 360),
    x: circular ? compass : plain,
    y: { label: "Coefficient", digits: 3 },
    series: strongest(lines, (line) => range(line.values))
      .slice(0, LINES_SHOWN)
      .map(({ label, values }, at) => ({ label, values: closed(values), colour: palette(at) })),
    height: 250,
  });
}

function showLags(page) {
  const { drivers, centres, condition } = page.explanation;
  byId("lags-box").hidden = !drivers.length;
  byId("centre").hidden = centres.length < 2;
  const chosen =
    byId("centre").value !== "" && byId("centre").value < centres.length
      ? byId("centre").value
      : "";
  const named = centres.map((centre, at) => [
    at,
    `${words(condition)} ${+centre.toPrecision(3)}${CONDITION_UNITS[condition] ?? ""}`,
  ]);
  choices("centre", [["", `Averaged over ${words(condition ?? "")}`], ...named], chosen);

  const valueOf = ({ coefficients }) =>
    chosen ? coefficients[chosen] : sum(coefficients) / coefficients.length;
  const active = readings(drivers).filter((driver) => Math.abs(valueOf(driver)) >= 5e-4);
  const all = strongest(grouped(active), ({ terms }) =>
    sum(terms.map((term) => Math.abs(valueOf(term)))),
  );
  const groups = all.slice(0, ROWS_SHOWN);
  const terms = groups.flatMap((group) => group.terms);
  const lags = [...new Set(terms.map((term) => term.lag_seconds))].sort((a, b) => a - b);
  const largest = Math.max(...terms.map((term) => Math.abs(valueOf(term))));
  const cell = (term) => {
    const value = term ? valueOf(term) : 0;
    const share = Math.round(50 * Math.sqrt(Math.abs(value) / largest));
    const background = `color-mix(in srgb, var(${value < 0 ? "--negative" : "--accent"}) ${share}%, transparent)`;
    return html("td", { class: "n", style: { background } }, term && number(value, 3));
  };
  const heading =
    all.length > groups.length ? `The ${groups.length} strongest of ${all.length}` : "Input";
  const grid = table([heading, ...lags.map((lag) => ` ${lag ? duration(lag) : "Lag 0"}`)], []);
  for (const group of groups) {
    const cells = lags.map((lag) => cell(group.terms.find((term) => term.lag_seconds === lag)));
    grid.append(html("tr", {}, html("td", {}, labelOf(group, page)), cells));
  }
  put("lags", grid);
}
