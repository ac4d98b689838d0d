// The header, alerts, first steps, services and runs.

import { dayOf, duration, number, timeOfDay } from "./charts.js";
import {
  addressOf,
  byId,
  capitalised,
  counted,
  html,
  inAddress,
  notice,
  put,
  table,
  tag,
  withCode,
} from "./elements.js";
import { RAMP_WARNING, lacksInputs, nounOf, titleOf } from "./fleet.js";

const TONES = {
  ok: "good",
  done: "good",
  none: "idle",
  cancelled: "idle",
  running: "idle",
  warning: "warn",
};
const RAMPS_NAMED = 3;
const STEPS = [
  [
    "data",
    "Import measurements: `galecast import farms farms.csv`, then `galecast import power power.csv`",
  ],
  ["weather", "Import weather forecasts, if you have them: `galecast import weather weather.csv`"],
  ["model", "Fit a model: `galecast fit`"],
  ["forecast", "Issue a forecast with `galecast forecast`, or one every step with `galecast up`"],
];

/** The hour that comes twice when the clocks go back is told apart by a word. */
export function stamp(zone, time) {
  const [before, own, after] = [-3600, 0, 3600].map((shift) => timeOfDay(zone, time + shift));
  const turn = own === after ? " (first)" : own === before ? " (second)" : "";
  return `${dayOf(zone, time)} ${own}${turn}`;
}

/** The server writes times in UTC; the page keeps to one zone, except in commands to be copied. */
function detailOf({ detail }, zone) {
  const local = (time) => {
    if (time.startsWith("`")) return time;
    const year =
      time.slice(0, 4) === `${new Date().getUTCFullYear()}` ? "" : ` in ${time.slice(0, 4)}`;
    return stamp(zone, Date.parse(time) / 1000) + year;
  };
  return withCode(detail.replace(/`[^`]*`|\d{4}-\d\d-\d\dT[\d:]{8}Z/g, local));
}

export function showStatus({ overview, ramps, zone }) {
  const { checks, runs, forecast } = overview;
  const faults = checks.filter((check) => !TONES[check.state]);
  byId("simulated").hidden = !overview.simulated;
  put("updated", `Updated ${timeOfDay(zone, overview.now)}`);
  const calm = inAddress("at") ? null : forecast ? tag("good", "Up to date") : tag("idle", "No forecast yet");
  put("verdict", faults.length ? tag("bad", counted(faults.length, "problem")) : calm);
  const storm = checks.find((check) => check.name === "storm");
  put(
    "alerts",
    faultNotice(faults, zone),
    storm && notice("warn", "Storm warning:", detailOf(storm, zone)),
    !isBlind(overview) && rampNotice(ramps, zone),
    farmNotice(overview),
  );
  showSteps(overview);
  const rows = checks.map((check) => [
    capitalised(check.name),
    tag(TONES[check.state] ?? "bad", check.state),
    detailOf(check, zone),
  ]);
  put("checks", table(["What", "State", "Detail"], rows));
  put("runs", runs.length ? runTable(runs, zone) : html("p", { class: "muted" }, "None yet."));
}

function faultNotice(faults, zone) {
  const line = (check) =>
    html(
      "div",
      {},
      html("b", {}, `${capitalised(check.name)} ${check.state}: `),
      detailOf(check, zone),
    );
  return faults.length > 0 && html("div", { id: "faults", class: "notice bad" }, faults.map(line));
}

/** The spread of the farms' long-run means foretells no ramp. */
const isBlind = ({ farms }) =>
  farms.some((farm) => farm.fallback === "climatology") &&
  farms.every((farm) => farm.mean == null || ["climatology", "unavailable"].includes(farm.fallback));

function rampNotice(ramps, zone) {
  const rank = ({ level }) => (level === "national" ? 0 : level === "region" ? 1 : 2);
  const likely = (ramps?.rows ?? [])
    .flatMap((row) =>
      [
        ["rise", row.up, row.up_by],
        ["fall", row.down, row.down_by],
      ].map(([way, chance, by]) => ({ ...row, way, chance, by })),
    )
    .filter((ramp) => ramp.chance >= RAMP_WARNING)
    .sort((a, b) => rank(a) - rank(b) || b.chance - a.chance);
  if (!likely.length) return null;
  const named = likely
    .slice(0, RAMPS_NAMED)
    .flatMap((ramp) => [
      html("a", { href: addressOf("power", ramp.level, ramp.name) }, titleOf(ramp)),
      ` may ${ramp.way} by ${number(ramp.size_mw, ramp.size_mw < 10 ? 1 : 0)} MW within `,
      `${duration(ramp.within_seconds)} (${number(100 * ramp.chance, 0)} % chance), `,
      `most likely ending at ${stamp(zone, ramp.by)}. `,
    ]);
  const more = likely.length > RAMPS_NAMED && `And ${likely.length - RAMPS_NAMED} more.`;
  return notice("warn", "Ramp warning:", named, more);
}

function farmNotice({ farms, quantity }) {
  const late = farms.filter((farm) => farm.late).length;
  const fallback = farms.filter((farm) => lacksInputs(farm.fallback)).length;
  const facts = [
    late && `${counted(late, nounOf(quantity))} late with data`,
    fallback && `${counted(fallback, nounOf(quantity))} on estimated inputs or a fallback`,
  ].filter(Boolean);
  return (
    facts.length > 0 &&
    notice("warn", "Incomplete data:", `${facts.join("; ")}, of ${farms.length}.`)
  );
}

function showSteps({ checks, forecast, quantities, quantity, products, product }) {
  byId("empty").hidden = Boolean(forecast || inAddress("at"));
  const missing = quantity === "power" ? "No forecast yet" : "No wind-speed forecast yet";
  put("empty-title", quantities.length ? missing : "This store is empty");
  const check = (name) =>
    checks.find((one) => one.name === `${name} ${product}`) ??
    checks.find((one) => one.name === name);
  const done = (name) => name !== "forecast" && check(name).state !== "none";
  const target =
    (product === products[0] ? "" : ` --product ${product}`) +
    (quantity === "power" ? "" : ` --set target=${quantity}`);
  const step = ([name, text]) =>
    html(
      "li",
      {},
      withCode(text.replace(/galecast (fit|forecast)/, `$&${target}`)),
      " ",
      done(name) && tag("good", "done"),
    );
  put("steps", STEPS.map(step));
}

function runTable(runs, zone) {
  const progress = ({ shards, shards_done: done }) => [
    html("progress", { max: shards, value: done }),
    `${done} of ${counted(shards, "shard")}`,
  ];
  const rows = runs.map((run) => [
    run.run,
    [run.kind, run.product !== "default" && run.product, run.model, run.region]
      .filter(Boolean)
      .join(", "),
    stamp(zone, run.created_at),
    tag(TONES[run.state] ?? "bad", run.state),
    run.state === "running" ? progress(run) : run.message,
  ]);
  return table([" Run", "What", "Started", "State", ""], rows);
}
